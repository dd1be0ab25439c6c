"""Plans a statement's blocks, and remembers the plans: for a repeat, and for other boxes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from dprovdb.cache import Cache
from dprovdb.config import Config
from dprovdb.errors import Error, TooLarge
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.aggregate.block import BlockPlan
from dprovdb.sql.aggregate.boxes import Values
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.analyse.tree import too_deep
from dprovdb.sql.compile.compiler import QUICK_POINTS, Compiler
from dprovdb.sql.compile.refusals import is_about_the_expression
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.sql.select import Analysis
from dprovdb.views.linear import Box, LinearQuery

_MOST_QUERIES = 500  # one scan has a column for each, and PostgreSQL allows 1,664
_REMEMBERED_CELLS = 500_000  # each takes about 100 bytes, over all the arrays of its plan
_CELLS_FOR_A_PLAN = 400  # what its objects take besides their arrays


class Asking(NamedTuple):
    """All that decides a plan."""

    analysis: Analysis
    values: Values
    threshold: float
    settings: object  # those that can change what a statement means


@dataclass(frozen=True)
class Plans:
    """The plan of each block, and the box to read it within if it was planned without one."""

    blocks: Mapping[Block, BlockPlan] = field(default_factory=dict)
    size: int = 0  # roughly, in cells
    boxes: Mapping[Block, Box] = field(default_factory=dict)

    @property
    def queries(self) -> dict[LinearQuery, Box]:
        found = {}
        for block, plan in self.blocks.items():
            box = self.boxes.get(block, {})
            for query in plan.queries_for(box):
                found[query] = box
        return found

    @property
    def values(self) -> int:
        """How many the blocks' rows have, at most."""
        return sum(plan.values for plan in self.blocks.values())

    def columns(self, block: Block, answers: Answers) -> list[Texts]:
        return self.blocks[block].columns(answers, self.boxes.get(block, {}))


_UNSUITED = Plans()  # remembered for a statement that cannot be planned without its box


class Planning:
    """With no `mirror`, a method gives only what it remembers, and so never waits."""

    def __init__(self, config: Config) -> None:
        self._automatic = config.privacy.automatic_views
        self._most_cells = config.limits.view_cells
        self._plans = Cache[Plans](_REMEMBERED_CELLS)

    def exact(self, asking: Asking, mirror: MirrorSession | None) -> Plans | None:
        analysis, values, threshold, settings = asking
        key = (analysis, threshold, settings, tuple(values))
        if (plans := self._plans.get(key)) is None and mirror is not None:
            plans = self._plan({b: b for b in analysis.blocks}, values, threshold, mirror)
            self._remember(key, plans, analysis)
        return plans

    def boxed(self, asking: Asking, mirror: MirrorSession | None) -> Plans | None:
        """None too if the statement has no box, or can only be answered from a fitted view."""
        analysis, values, threshold, settings = asking
        if not analysis.timeless or not analysis.reusable:
            return None
        boxes = {}
        for block, split in analysis.splits.items():
            if (box := split.box(values)) is None:
                return None
            boxes[block] = box
        if not any(boxes.values()):
            return None
        others = [values[i] for split in analysis.splits.values() for i in split.parameters]
        key = (analysis, threshold, settings, "boxed", *others)
        if (plans := self._plans.get(key)) is None and mirror is not None:
            plans = self._without_boxes(analysis, values, threshold, mirror)
            if not self._remember(key, plans, analysis):
                self._remember(key, _UNSUITED, analysis)
        if plans is None or plans is _UNSUITED:
            return None
        return Plans(plans.blocks, plans.size, boxes)

    def _without_boxes(
        self, analysis: Analysis, values: Values, threshold: float, mirror: MirrorSession
    ) -> Plans:
        blocks = {block: split.rest for block, split in analysis.splits.items()}
        try:
            plans = self._plan(blocks, values, threshold, mirror)
        except Error as error:
            if not is_about_the_expression(error) and not isinstance(error, TooLarge):
                raise
            return _UNSUITED
        return plans if all(query.group is not None for query in plans.queries) else _UNSUITED

    def _plan(
        self, blocks: Mapping[Block, Block], values: Values, threshold: float, mirror: MirrorSession
    ) -> Plans:
        quick_points = QUICK_POINTS if self._automatic else self._most_cells
        compiler = Compiler(mirror.exact, self._most_cells, quick_points)
        try:
            plans = {
                block: BlockPlan(planned, values, compiler, self._automatic, threshold)
                for block, planned in blocks.items()
            }
        except RecursionError:
            raise too_deep() from None
        if sum(len(plan.queries) for plan in plans.values()) > _MOST_QUERIES:
            raise TooLarge(
                f"the statement needs more than {_MOST_QUERIES} counts and sums",
                hint="Use GROUP BY in place of many filtered aggregates.",
            )
        return Plans(plans, compiler.effort.kept + sum(len(value or "") for value in values))

    def _remember(self, key: Sequence[object], plans: Plans, analysis: Analysis) -> bool:
        if keeps := analysis.timeless and plans.size < _REMEMBERED_CELLS // 2:
            self._plans.put(tuple(key), plans, _CELLS_FOR_A_PLAN + plans.size)
        return keeps
