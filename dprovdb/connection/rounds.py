"""Plans a statement's blocks in rounds, each with the results of the subqueries before it."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from dprovdb.engine.staged import GroupingSet, Round
from dprovdb.errors import Error, TooLarge
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Plans
from dprovdb.sql.compile.constants import PENDING
from dprovdb.sql.compile.refusals import is_about_the_expression
from dprovdb.sql.rewrite.blocks import Block, Subquery
from dprovdb.sql.select import Analysis
from dprovdb.views.values import NUMBERS

Results = Mapping[Subquery, str | None]
_MANY_ROWS = 50  # to match each row with; fewer are not why a block is too large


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
        blocks = self._analysis.blocks
        like = {each: each.like or self._on_no_groups(each) for each in self.noisy}
        ones = {each: "1" for each, text in like.items() if text is None and each.type in NUMBERS}
        try:
            plans = self._plan(blocks, self._public | like | ones)
            like |= ones
        except Error as error:
            if not ones or not is_about_the_expression(error):
                raise
            plans = self._plan(blocks, self._public | like)  # the 1 may be at fault: x / (1 - 1)
        longest = {  # as they would be if all of their public groups stood out
            each: json.dumps(json.loads(each.like) * groups)
            for each in self.noisy
            if each.like and each.type == "json" and each.blocks[0].is_looked_up
            if (groups := plans.blocks[each.blocks[0]].values // each.widths[0]) > _MANY_ROWS
        }
        return self._with_rows(blocks, self._public | like | longest) if longest else plans

    def _with_rows(self, blocks: tuple[Block, ...], results: Results) -> Plans:
        try:
            return self._plan(blocks, results)
        except TooLarge:
            lists = (
                results[s] for b in blocks for s in b.subqueries if s.like and s.type == "json"
            )
            if (rows := max((len(json.loads(t or "[]")) for t in lists), default=0)) <= _MANY_ROWS:
                raise
            raise TooLarge(
                f"a subquery or a window has {rows:,} groups, too many to match each row with",
                hint="Group or partition by fewer values.",
            ) from None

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
        own = self._with_rows(blocks, self._public | self.noisy)
        self.plans = Plans({**self.plans.blocks, **own.blocks}, self.plans.size + own.size)
        return _sets(own, blocks), _sets(self.plans, blocks[0].earlier)

    def _columns(self, block: Block, answers: Answers) -> list[Texts]:
        plan = self.plans.blocks[block]
        columns = plan.columns(answers, only_clear=block.is_looked_up)
        self.left_out[block] = sum(len(each.shown(answers)) for each in plan.sets) - len(columns[0])
        return columns


def _sets(plans: Plans, blocks: Iterable[Block]) -> list[GroupingSet]:
    return [each for block in blocks for each in plans.blocks[block].sets]
