"""Plans a statement's blocks, and remembers the plans for a repeat."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

from dprovdb.cache import Cache
from dprovdb.errors import TooLarge, Unsupported
from dprovdb.mirror.session import MirrorSession, Notice
from dprovdb.sql.aggregate.block import BlockPlan, GroupingSet
from dprovdb.sql.aggregate.moments import NeedsStages
from dprovdb.sql.aggregate.searches import SearchSet
from dprovdb.sql.analyse.tree import too_deep
from dprovdb.sql.compile.compiler import QUICK_POINTS, Compiler
from dprovdb.sql.compile.snapping import OFF, Snapping
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.views.linear import LinearQuery

_MOST_QUERIES = 500  # one scan has a column for each, and PostgreSQL allows 1,664
_REMEMBERED_CELLS = 500_000  # each takes about 100 bytes, over all the arrays of its plan
_CELLS_FOR_A_PLAN = 400  # what its objects take besides their arrays


class Asking(NamedTuple):
    """All that decides a plan."""

    blocks: tuple[Block, ...]
    values: tuple[str | None, ...]  # of the statement's parameters, then of its literals
    threshold: float
    settings: object  # those that can change what a statement means
    snap_time: str = OFF


@dataclass(frozen=True)
class Plans:
    blocks: Mapping[Block, BlockPlan] = field(default_factory=dict)
    size: int = 0  # roughly, in cells

    @cached_property
    def queries(self) -> list[LinearQuery]:
        return [query for plan in self.blocks.values() for query in plan.queries]

    @cached_property
    def sets(self) -> list[GroupingSet | SearchSet]:
        return [each for plan in self.blocks.values() for each in plan.sets]

    @cached_property
    def notices(self) -> list[Notice]:
        """Of values that a declared column cannot have."""
        texts = dict.fromkeys(text for plan in self.blocks.values() for text in plan.unlisted)
        return list(map(Notice, texts))

    @cached_property
    def is_learned(self) -> bool:
        return any(plan.is_learned for plan in self.blocks.values())


class Planning:
    """`can_learn` says that there are stages, and `can_select` that there are open groups too."""

    def __init__(
        self,
        automatic_views: bool,
        most_cells: int,
        person_rows: int,
        can_learn: bool,
        can_select: bool,
    ) -> None:
        self._automatic, self._most_cells = automatic_views, most_cells
        self._person_rows = person_rows
        self._can_learn, self._can_select = can_learn, can_select
        self.remembered = Cache[Plans](_REMEMBERED_CELLS)

    def plans(self, asking: Asking, mirror: MirrorSession, timeless: bool) -> Plans:
        if (plans := self.remembered.get(asking)) is None:
            plans = self._plan(asking, mirror)
            if timeless and plans.size < _REMEMBERED_CELLS // 2:
                self.remembered.put(asking, plans, plans.size)
        return plans

    def _plan(self, asking: Asking, mirror: MirrorSession) -> Plans:
        quick_points = QUICK_POINTS if self._automatic else self._most_cells
        compiler = Compiler(mirror.exact, self._most_cells, quick_points)
        try:
            plans = {block: self._block(block, asking, compiler) for block in asking.blocks}
        except RecursionError:
            raise too_deep() from None
        if sum(each.size for plan in plans.values() for each in plan.sets) > _MOST_QUERIES:
            raise TooLarge(
                f"the statement needs more than {_MOST_QUERIES} counts and sums",
                hint="Use GROUP BY in place of many filtered aggregates.",
            )
        texts = sum(len(value or "") for value in asking.values)
        return Plans(plans, _CELLS_FOR_A_PLAN + compiler.effort.kept + texts)

    def _block(self, block: Block, asking: Asking, compiler: Compiler) -> BlockPlan:
        """From declared views if they can answer it, and else from each person's clipped vector.

        If neither can, the first refusal stands, since its hint leads back to the declared views.
        """
        plan = partial(
            BlockPlan,
            block,
            asking.values,
            compiler,
            self._automatic,
            asking.threshold,
            self._person_rows,
            Snapping(asking.snap_time, block.table.public_paths, compiler.mirror),
        )
        if block.is_learned:
            if not self._can_learn:
                raise Unsupported(
                    "this join, subquery or column needs a learned bound, which this configuration"
                    " does not allow",
                    hint="Ask the curator for the `lossless` mechanism and automatic views.",
                )
            if self._has_groups(learned := plan(is_learned=True)):
                return learned
            raise Unsupported(
                "these groups have no public list of values, or too long a one, and no column is"
                " open",
                hint="Group by declared or public columns, or by a CASE of constants.",
            )
        try:
            declared = plan(is_learned=False)
        except (Unsupported, TooLarge) as refusal:
            if not self._can_learn:
                raise
            if isinstance(refusal, NeedsStages):
                if self._has_groups(learned := plan(is_learned=True)):
                    return learned
                raise TooLarge(
                    "the groups are too many to list for this aggregate",
                    hint="Group by fewer columns, filter them, or use buckets, as in x / 10 * 10.",
                ) from None
            with suppress(Unsupported, TooLarge):
                if self._has_groups(learned := plan(is_learned=True)):
                    return learned
            raise
        with suppress(Unsupported, TooLarge):
            is_better = self._can_learn and declared.is_better_in_stages
            if is_better and self._has_groups(learned := plan(is_learned=True)):
                return learned
        return declared

    def _has_groups(self, plan: BlockPlan) -> bool:
        aggregations = (each.aggregation for each in plan.sets)
        return self._can_select or all(each.groups is not None for each in aggregations if each)
