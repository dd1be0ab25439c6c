"""Plans a statement's blocks, and remembers the plans for a repeat with the same values."""

from collections.abc import Sequence

from dprovdb.config import Config
from dprovdb.errors import TooLarge
from dprovdb.mirror.visit import Visit
from dprovdb.recent import Recent
from dprovdb.sql.linear.block import BlockPlan
from dprovdb.sql.linear.compiler import QUICK_POINTS, Compiler
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.sql.rewrite.tree import too_deep

Plans = dict[Block, BlockPlan]

_MOST_QUERIES = 500  # one scan has a column for each, and PostgreSQL allows 1,664
_REMEMBERED_CELLS = 2_000_000
_CELLS_FOR_A_PLAN = 10_000  # what its objects take besides their arrays


class Planning:
    def __init__(self, config: Config) -> None:
        self._automatic = config.privacy.automatic_views
        self._most_cells = config.limits.view_cells
        self._plans = Recent[Plans](_REMEMBERED_CELLS)

    def plan(
        self,
        blocks: Sequence[Block],
        values: Sequence[str | None],
        threshold: float,
        visit: Visit,
        timeless: bool,
    ) -> Plans:
        """A `timeless` statement means the same whenever it runs under the same settings."""
        key = (tuple(blocks), tuple(values), threshold, visit.builtin_settings)
        if (plans := self._plans.get(key)) is not None:
            return plans
        quick_points = QUICK_POINTS if self._automatic else self._most_cells
        compiler = Compiler(visit.exact, self._most_cells, quick_points)
        try:
            plans = {b: BlockPlan(b, values, compiler, self._automatic, threshold) for b in blocks}
        except RecursionError:
            raise too_deep() from None
        if sum(len(plan.queries) for plan in plans.values()) > _MOST_QUERIES:
            raise TooLarge(
                f"the statement needs more than {_MOST_QUERIES} counts and sums",
                hint="Use GROUP BY in place of many filtered aggregates.",
            )
        size = _CELLS_FOR_A_PLAN + compiler.effort.kept + sum(len(v or "") for v in values)
        if timeless and size < _REMEMBERED_CELLS // 2:
            self._plans.put(key, plans, size)
        return plans
