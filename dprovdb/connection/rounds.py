"""Plans a statement's blocks in rounds, each with the results of the subqueries before it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from dprovdb.engine.staged import Round
from dprovdb.errors import Error
from dprovdb.sql.aggregate.block import GroupingSet
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Plans
from dprovdb.sql.compile.constants import PENDING
from dprovdb.sql.compile.refusals import is_about_the_expression
from dprovdb.sql.rewrite.blocks import Block, Subquery
from dprovdb.sql.select import Analysis
from dprovdb.views.values import NUMBERS

Results = Mapping[Subquery, str | None]


class Rounds:
    """`outline` has a plan for every block. Those of later rounds rest on placeholders, and serve
    to meet refusals and to share out the budget before anything is charged."""

    def __init__(
        self,
        analysis: Analysis,
        plan: Callable[[tuple[Block, ...], Results], Plans],
        evaluate: Callable[[Subquery, Sequence[Texts]], str | None],
    ) -> None:
        self._analysis, self._plan, self._evaluate = analysis, plan, evaluate
        self._public = {each: evaluate(each, []) for each in analysis.subqueries if not each.blocks}
        pending = sorted(set(analysis.subqueries) - self._public.keys(), key=lambda s: s.parameter)
        self.noisy: dict[Subquery, str | None] = dict.fromkeys(pending, PENDING)
        self.left_out: dict[Block, int] = {}  # groups that a subquery could not tell from empty
        self.outline = self._outline()
        self.plans = self.outline  # until the later rounds have been planned

    def in_order(self) -> list[Round]:
        """Blocks that follow the same blocks make one round."""
        rounds: dict[frozenset[Block], list[Block]] = {}
        for block in sorted(self._analysis.blocks, key=lambda each: len(each.earlier)):
            rounds.setdefault(block.earlier, []).append(block)
        used = frozenset[Block]().union(*rounds)
        return [
            Round(
                _sets(self.outline, blocks),
                not used.isdisjoint(blocks),
                partial(self._replan, tuple(blocks)) if earlier else None,
            )
            for earlier, blocks in rounds.items()
        ]

    def _outline(self) -> Plans:
        empty = {each: each.like or self._on_no_groups(each) for each in self.noisy}
        ones = {each: "1" for each, text in empty.items() if text is None and each.type in NUMBERS}
        try:
            return self._plan(self._analysis.blocks, self._public | empty | ones)
        except Error as error:
            if not ones or not is_about_the_expression(error):
                raise
        # The fault may be with the placeholder, as in x / (1 - 1).
        return self._plan(self._analysis.blocks, self._public | empty)

    def _on_no_groups(self, subquery: Subquery) -> str | None:
        with suppress(Error):
            return self._evaluate(subquery, [[]] * sum(subquery.widths))
        return None

    def _replan(
        self, blocks: tuple[Block, ...], answers: Answers
    ) -> tuple[list[GroupingSet], list[GroupingSet]]:
        for subquery in dict.fromkeys(each for block in blocks for each in block.subqueries):
            if subquery.blocks:
                columns = [c for block in subquery.blocks for c in self._columns(block, answers)]
                self.noisy[subquery] = self._evaluate(subquery, columns)
        own = self._plan(blocks, self._public | self.noisy)
        self.plans = Plans({**self.plans.blocks, **own.blocks}, self.plans.size + own.size)
        return _sets(own, blocks), _sets(self.plans, blocks[0].earlier)

    def _columns(self, block: Block, answers: Answers) -> list[Texts]:
        plan = self.plans.blocks[block]
        columns = plan.columns(answers, only_clear=block.is_looked_up)
        self.left_out[block] = sum(len(each.shown(answers)) for each in plan.sets) - len(columns[0])
        return columns


def _sets(plans: Plans, blocks: Iterable[Block]) -> list[GroupingSet]:
    return [each for block in blocks for each in plans.blocks[block].sets]
