"""Answers a statement that needs stages: each of its grouping sets in turn, on an equal share."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple, Protocol

from dprovdb.engine import distinct, relative
from dprovdb.engine.answer import Engine, Purchases
from dprovdb.engine.learning import Learned, Learning
from dprovdb.engine.reading import Readings, read
from dprovdb.engine.searching import Searching
from dprovdb.engine.stages import NotHeld, Stages
from dprovdb.errors import LimitReached, Unsupported
from dprovdb.privacy.provenance import Loss, Release
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import Aggregation
from dprovdb.views.linear import Errors, LinearQuery
from dprovdb.views.planner import Accuracy, Purchase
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
        self._has_searches = any(isinstance(each, Search) for each in aggregations)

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
        for number, round in enumerate(self._rounds):
            planned, earlier = round.plan(self.readings) if round.plan else (round.sets, ())
            self.stages.follow(r for each in earlier for r in self._synopses.get(id(each), ()))
            self._check_groups(sets := _reading(planned))
            self.sets += sets
            self.learned |= {id(s): Learned(s.aggregation) for s in sets if s.aggregation}
            if self._has_searches and not (self.stages.has_budget or self.stages.cost):
                self._admit(sets, [s for r in self._rounds[number + 1 :] for s in r.sets])
            self._answer(sets, share)
            if round.is_used:
                self._synopses |= {id(each): self._synopses_of(each) for each in sets}

    def _admit(self, sets: Sequence[GroupingSet], outlined: Sequence[GroupingSet]) -> None:
        """Under an error, on the ceilings of all that it does not hold yet, together.

        Where a bound or the groups are still to be learned, only the next purchase is known.
        """
        plan: dict[str, Purchase] = {}
        later, is_all = 0.0, not outlined

        def price(step: Callable[[], None], learned: Learned | None = None) -> None:
            nonlocal later, is_all
            try:
                with self.stages.without_buying():
                    step()
            except NotHeld as needed:
                plans = list(needed.request.select_views())
                own = next((p for p in plans if needed.request.translate(p).admitted), plans[-1])
                new = [each for each in own if each.view.id not in plan]
                plan.update((each.view.id, each) for each in new)
                if learned and learned.ceiling:
                    later += max(learned.ceiling - sum(each.demand.precision for each in new), 0)
                elif learned:
                    is_all = False

        for each in sets:
            if learned := self.learned.get(id(each)):
                price(partial(self._learn, each, learned, 0.0), learned)
        price(partial(self._answer_declared, sets, 0.0))
        for each in outlined if plan else ():
            if isinstance(each.aggregation, Search):
                price(
                    partial(self._learn, each, learned := Learned(each.aggregation), 0.0), learned
                )
        if plan:
            self.stages.admit(list(plan.values()), later, is_all)
        self.learned |= {id(s): Learned(s.aggregation) for s in sets if s.aggregation}

    def _answer(self, sets: Sequence[GroupingSet], share: float) -> None:
        for each in sets:
            if learned := self.learned.get(id(each)):
                self._learn(each, learned, share * each.weight)
                self.readings |= learned.readings
        self._answer_declared(sets, share)

    def _learn(self, each: GroupingSet, learned: Learned, budget: float) -> None:
        if isinstance(search := learned.aggregation, Search):
            Searching(self.stages, learned, self._groups_of(search.within), budget).run()
        else:
            Learning(self.stages, learned, each.errors, budget).run()
        learned.view = learned.view and self.stages.own(learned.view)  # as the ledger names it

    def _answer_declared(self, sets: Sequence[GroupingSet], share: float) -> None:
        stages, accuracy = self.stages, self.stages.accuracy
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
