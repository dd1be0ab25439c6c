"""Answers a statement that needs stages: each of its grouping sets in turn, on an equal share."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Protocol

from dprovdb.engine import relative
from dprovdb.engine.answer import Engine, Purchases
from dprovdb.engine.learning import Learned, Learning
from dprovdb.engine.quote import Request
from dprovdb.engine.reading import Readings, read
from dprovdb.engine.stages import Stages
from dprovdb.errors import LimitReached, Unsupported
from dprovdb.privacy.provenance import Loss
from dprovdb.views.learned import Aggregation
from dprovdb.views.linear import Errors, LinearQuery
from dprovdb.views.planner import Accuracy, Asked
from dprovdb.views.view import View


class GroupingSet(Protocol):
    """It has linear queries or an aggregation."""

    @property
    def queries(self) -> Sequence[LinearQuery]: ...

    @property
    def aggregation(self) -> Aggregation | None: ...

    def errors(self, answers: Readings) -> Sequence[Errors]: ...

    def shown(self, answers: Readings) -> Sequence[int]: ...


class Staged:
    """If `run` fails, this still says what was learned and paid until then."""

    def __init__(
        self,
        engine: Engine,
        analyst: str,
        accuracy: Accuracy,
        sets: Sequence[GroupingSet],
        purchases: Purchases | None,
    ) -> None:
        self.sets = [each for each in sets if each.aggregation or each.queries]
        self.learned = {id(s): Learned(s.aggregation) for s in self.sets if s.aggregation}
        self.readings: Readings = {}
        self._queries = [query for each in self.sets for query in each.queries]
        aggregations = [each.aggregation for each in self.learned.values()]
        widest: list[View] = [each.widest for each in aggregations]
        first = [view for each in aggregations[:1] for view in each.first_views()]
        fitted = [query.fitted.view for query in self._queries]
        grids = [
            w.view for q in self._queries for w in q.own_grids(engine.policy.planner.most_cells)
        ]
        self.stages = Stages(
            engine, analyst, accuracy, widest + fitted, first or fitted + grids, purchases
        )
        self._purchases = purchases
        engine.source.check(widest)
        if not engine.policy.mechanism.delta_for_keys and any(
            a.groups is None for a in aggregations
        ):
            raise Unsupported(
                "the query's groups cannot be listed, and no column here is open",
                hint="Group by fewer values, as in x / 10 * 10.",
            )

    def run(self) -> None:
        stages = self.stages
        try:
            budget = stages.budget
            try:
                self._answer()
            except LimitReached:  # the statements that it waited for may have left it less
                if stages.cost or stages.renewed_budget() == budget:
                    raise
                self._answer()
        finally:
            if self._purchases is not None:
                stages.accountant.release(self._purchases.hold)

    def _answer(self) -> None:
        stages, accuracy = self.stages, self.stages.accuracy
        share = stages.budget / max(len(self.sets), 1)
        for each in self.sets:
            if learned := self.learned.get(id(each)):
                Learning(stages, learned, each.errors, share).run()
                self.readings |= learned.readings
        declared = [each for each in self.sets if each.queries]
        if accuracy.kind == "relative_error":
            for each in declared:
                self._refine(each, share)
            self.readings |= self._read(self._asked(self._queries))
        elif declared:
            if accuracy.kind == "epsilon":
                rest = Loss(Fraction(share * len(declared)))
                accuracy = accuracy._replace(value=stages.policy.mechanism.epsilon(rest))
            request = Request(
                stages.analyst, self._queries, accuracy, stages.policy, stages.accountant
            )
            self.readings |= stages.answer(request).readings

    def _refine(self, each: GroupingSet, most: float) -> None:
        stages, asked = self.stages, self._asked(each.queries)
        relative.refine(
            stages,
            lambda precision: stages.policy.planner.at_precision(asked, precision, stages.holdings),
            lambda: each.errors(self._read(asked)),
            relative.LEAST_START,
            most,
        )

    def _asked(self, queries: Sequence[LinearQuery]) -> Asked:
        stages = self.stages
        return [(query, stages.policy.planner.options(query, stages.holdings)) for query in queries]

    def _read(self, asked: Asked) -> Readings:
        stages = self.stages
        return read(stages.accountant, stages.policy.planner, stages.holdings, asked)
