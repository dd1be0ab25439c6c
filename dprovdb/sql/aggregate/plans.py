"""Plans a statement's blocks, and remembers the plans for a repeat."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from dprovdb.cache import Cache
from dprovdb.errors import TooLarge
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.aggregate.block import BlockPlan, GroupingSet
from dprovdb.sql.analyse.tree import too_deep
from dprovdb.sql.compile.compiler import QUICK_POINTS, Compiler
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


@dataclass(frozen=True)
class Plans:
    blocks: Mapping[Block, BlockPlan] = field(default_factory=dict)
    size: int = 0  # roughly, in cells

    @cached_property
    def queries(self) -> list[LinearQuery]:
        return [query for plan in self.blocks.values() for query in plan.queries]

    @cached_property
    def sets(self) -> list[GroupingSet]:
        return [each for plan in self.blocks.values() for each in plan.sets]


class Planning:
    def __init__(self, automatic_views: bool, most_cells: int) -> None:
        self._automatic, self._most_cells = automatic_views, most_cells
        self.remembered = Cache[Plans](_REMEMBERED_CELLS)

    def plans(self, asking: Asking, mirror: MirrorSession, timeless: bool) -> Plans:
        if (plans := self.remembered.get(asking)) is None:
            plans = self._plan(asking, mirror)
            if timeless and plans.size < _REMEMBERED_CELLS // 2:
                self.remembered.put(asking, plans, plans.size)
        return plans

    def _plan(self, asking: Asking, mirror: MirrorSession) -> Plans:
        blocks, values, threshold, _ = asking
        quick_points = QUICK_POINTS if self._automatic else self._most_cells
        compiler = Compiler(mirror.exact, self._most_cells, quick_points)
        try:
            plans = {b: BlockPlan(b, values, compiler, self._automatic, threshold) for b in blocks}
        except RecursionError:
            raise too_deep() from None
        if sum(each.size for plan in plans.values() for each in plan.sets) > _MOST_QUERIES:
            raise TooLarge(
                f"the statement needs more than {_MOST_QUERIES} counts and sums",
                hint="Use GROUP BY in place of many filtered aggregates.",
            )
        texts = sum(len(value or "") for value in values)
        return Plans(plans, _CELLS_FOR_A_PLAN + compiler.effort.kept + texts)
