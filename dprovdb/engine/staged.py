"""Answers a statement that needs stages: each of its grouping sets in turn, on an equal share."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

from dprovdb.engine import distinct, relative
from dprovdb.engine.answer import Engine, Purchases
from dprovdb.engine.learning import Learned, Learning
from dprovdb.engine.reading import Readings, read
from dprovdb.engine.searching import Searching
from dprovdb.engine.stages import Stages
from dprovdb.errors import LimitReached, Unsupported
from dprovdb.privacy.provenance import Loss, Release
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import Aggregation
from dprovdb.views.linear import Errors, LinearQuery
from dprovdb.views.planner import Accuracy
from dprovdb.views.search import Search
from dprovdb.views.view import View


class GroupingSet(Protocol):
    """It has linear queries or an aggregation."""

    @property
    def queries(self) -> Sequence[LinearQuery]: ...

    @property
    def aggregation(self) -> Aggregation | None: ...

    @property
    def weight(self) -> float: ...

    def errors(self, answers: Readings) -> Sequence[Errors]: ...

    def shown(self, answers: Readings) -> Sequence[int]: ...


class Round(NamedTuple):
    """Grouping sets that are answered together. If they use the results of earlier ones, `sets`
    only outlines them, and `plan` gives the real ones and those earlier ones."""

    sets: Sequence[GroupingSet]
    is_used: bool = False  # by a later round
    plan: Callable[[Readings], tuple[Sequence[GroupingSet], Sequence[GroupingSet]]] | None = None


class Staged:
    """If `run` fails, this still says what was learned and paid until then."""

    def __init__(
        self,
        engine: Engine,
        analyst: str,
        accuracy: Accuracy,
        rounds: Sequence[Round],
        purchases: Purchases | None,
    ) -> None:
        self.sets: list[GroupingSet] = []  # of the rounds that it has reached
        self.learned: dict[int, Learned] = {}  # by the `id` of the set
        self.readings: Readings = {}
        self._rounds, self._purchases = rounds, purchases
        self._synopses: dict[int, list[Release]] = {}  # that each set's answers come from
        outline = [each for round in rounds for each in round.sets]
        aggregations = [each.aggregation for each in outline if each.aggregation]
        widest: list[View] = [each.widest for each in aggregations]
        fitted = [query.fitted.view for each in outline for query in each.queries]
        first = _first_views(rounds[0].sets, engine.policy.planner.most_cells)
        self.stages = Stages(engine, analyst, accuracy, widest + fitted, first, purchases)
        engine.source.check(widest + fitted * (len(rounds) > 1))
        self._check_groups(outline)

    def run(self) -> None:
        stages = self.stages
        try:
            budget = stages.budget
            try:
                self._answer_rounds()
            except LimitReached:  # the statements that it waited for may have left it less
                stages.follow(())
                if stages.cost or stages.renewed_budget() == budget:
                    raise
                self._answer_rounds()
        finally:
            if self._purchases is not None:
                stages.accountant.release(self._purchases.hold)

    def is_used(self, each: GroupingSet) -> bool:
        """By a later round."""
        return id(each) in self._synopses

    def _answer_rounds(self) -> None:
        """The shares are fixed at the start, so no result can change what the whole may cost."""
        self.sets, self.learned = [], {}
        shares = sum(
            s.weight for r in self._rounds for s in (r.sets if r.plan else _reading(r.sets))
        )
        share = self.stages.budget / max(shares, 1)
        for round in self._rounds:
            planned, earlier = round.plan(self.readings) if round.plan else (round.sets, ())
            self.stages.follow(r for each in earlier for r in self._synopses.get(id(each), ()))
            self._check_groups(sets := _reading(planned))
            self.sets += sets
            self.learned |= {id(s): Learned(s.aggregation) for s in sets if s.aggregation}
            self._answer(sets, share)
            if round.is_used:
                self._synopses |= {id(each): self._synopses_of(each) for each in sets}

    def _answer(self, sets: Sequence[GroupingSet], share: float) -> None:
        stages, accuracy = self.stages, self.stages.accuracy
        for each in sets:
            if learned := self.learned.get(id(each)):
                if isinstance(search := learned.aggregation, Search):
                    groups = self._groups_of(search.within)
                    Searching(stages, learned, groups, share * each.weight).run()
                else:
                    Learning(stages, learned, each.errors, share * each.weight).run()
                self.readings |= learned.readings
                learned.view = learned.view and stages.own(learned.view)  # as the ledger names it
        if not (declared := [each for each in sets if each.queries]):
            return
        queries = [query for each in declared for query in each.queries]
        if accuracy.kind == "relative_error":
            for each in declared:
                self._refine(each, share)
        elif accuracy.kind == "epsilon":
            epsilon = stages.policy.mechanism.epsilon(Loss(Fraction(share * len(declared))))
            request = stages.request(queries, accuracy._replace(value=epsilon))
            plans = list(request.select_views())
            stages.purchase(next((p for p in plans if request.translate(p).admitted), plans[-1]))
        else:
            stages.holdings = stages.answer(stages.request(queries, accuracy)).holdings
        self.readings |= self._read(queries)

    def _groups_of(self, aggregation: Aggregation) -> Sequence[str]:
        found = (each.groups for each in self.learned.values() if each.aggregation is aggregation)
        return next(found, aggregation.groups) or ()

    def _refine(self, each: GroupingSet, most: float) -> None:
        stages = self.stages
        asked = stages.request(each.queries, stages.accuracy).asked
        is_layered = any(isinstance(query.fitted.view, DistinctView) for query in each.queries)

        def errors() -> list[Errors]:
            readings = self._read(each.queries)
            return [*each.errors(readings), *distinct.wary(readings.values())]

        relative.refine(
            stages,
            lambda precision: stages.policy.planner.at_precision(asked, precision, stages.holdings),
            errors,
            distinct.FIRST_LOOK * most if is_layered else relative.LEAST_START,
            most,
        )

    def _read(self, queries: Sequence[LinearQuery]) -> Readings:
        stages = self.stages
        asked = stages.request(queries, stages.accuracy).asked
        readings = read(stages.accountant, stages.policy.planner, stages.holdings, asked)
        return {query: readings[own] for query, (own, _) in zip(queries, asked, strict=True)}

    def _synopses_of(self, each: GroupingSet) -> list[Release]:
        """Where there were too few people, it was the looks that said so."""
        stages, learned = self.stages, self.learned.get(id(each))
        readings = [self.readings[query] for query in each.queries]
        readings += learned.readings.values() if learned else ()
        if learned and learned.view is None:
            return stages.looks
        return [r for reading in readings if (r := stages.held(reading.weights.view))]

    def _check_groups(self, sets: Sequence[GroupingSet]) -> None:
        if not self.stages.policy.mechanism.delta_for_keys and any(
            each.aggregation and each.aggregation.groups is None for each in sets
        ):
            raise Unsupported(
                "the query's groups cannot be listed, and no column here is open",
                hint="Group by fewer values, as in x / 10 * 10.",
            )


def _reading(sets: Sequence[GroupingSet]) -> list[GroupingSet]:
    """The others are the same on any data."""
    return [each for each in sets if each.aggregation or each.queries]


def _first_views(sets: Sequence[GroupingSet], most_cells: int) -> list[View]:
    for each in sets:
        if each.aggregation:
            return list(each.aggregation.first_views())
    queries = [query for each in sets for query in each.queries]
    return [w.view for query in queries for w in (query.fitted, *query.own_grids(most_cells))]
