"""A statement as a short series of ordinary purchases, each chosen from those before it.

Every rule that uses this reads what the analyst holds first, and buys only if that falls short. So
a repeat replays its stages for free, and so does another proxy or a restarted one.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import TypeVar, cast

from dprovdb.engine.answer import Engine, Outcome, Purchases
from dprovdb.engine.quote import Quote, Request, Stage
from dprovdb.engine.reading import read
from dprovdb.engine.refusal import refusal
from dprovdb.errors import LimitReached, Unsupported
from dprovdb.privacy import ladder
from dprovdb.privacy.mechanisms import LEAST_PRECISION, Demand
from dprovdb.privacy.provenance import NO_LOSS, Loss, Release
from dprovdb.views.learned import LearnedView
from dprovdb.views.linear import LinearQuery
from dprovdb.views.planner import Accuracy, Plan, Purchase
from dprovdb.views.view import View

_NEARLY = 1 - 1e-9  # so that shares, added up in floats, stay within the whole
_LEAST_WORTH_SPENDING = 0.01  # of `max_cost`; with less left, a statement is refused

SomeView = TypeVar("SomeView", bound=View)


class NotHeld(Exception):
    """Ends a statement that may not buy, at the first purchase that it needs."""

    def __init__(self, request: Request, ceiling: Fraction | None = None) -> None:
        self.request, self.ceiling = request, ceiling  # of all the rest, where that is known


class Stages:
    """`widest` are views that together read all that the statement will, and `first` is its first.

    Without `purchases` it buys nothing, and raises `NotHeld` instead.
    """

    def __init__(
        self,
        engine: Engine,
        analyst: str,
        accuracy: Accuracy,
        widest: Sequence[View],
        first: Sequence[View],
        purchases: Purchases | None,
    ) -> None:
        self.engine, self.analyst, self.accuracy = engine, analyst, accuracy
        self.policy, self.accountant = engine.policy, engine.accountant
        if not (self.policy.mechanism.nested and self.policy.planner.automatic):
            raise Unsupported(
                "relative errors, open columns, learned bounds and noisy subqueries need the"
                " lossless mechanism and automatic views",
                hint="Set dprovdb.error, use declared columns, and write the result of a subquery"
                " as a constant. Or ask the curator.",
            )
        self.accountant.notice_changes()
        self.holdings = self.accountant.holdings[analyst]
        self.cost = NO_LOSS
        self._admitted_on = Fraction()  # where there is no `budget`
        self._widest, self._first, self._purchases = widest, first, purchases
        self._releases: dict[str, Release] = {}  # that it has read, which a refresh may retire
        self._bought: dict[str, Fraction] = {}  # what those views now hold
        self.follow(())
        self._has_caught_up = not self.accountant.is_shared
        self.has_budget = accuracy.kind in ("epsilon", "relative_error")
        self.budget = self._budget()

    def renewed_budget(self) -> float:
        self.budget = self._budget()
        return self.budget

    def _budget(self) -> float:
        """The most precision that its views may hold together. 0 if that depends on a bound."""
        if self.accuracy.kind == "epsilon":
            return self.policy.mechanism.share(self.accuracy.value, 1).precision * _NEARLY
        if self.accuracy.kind != "relative_error":
            return 0.0
        stage = self._stage([])
        is_paid = any(self._paid_by_table(view) > self.precision(view) for view in self._first)
        left = [n for limit, n in stage.left().items() if limit.kind == "analyst" or not is_paid]
        return max(float(min(stage.max_cost, *left)), 0.0) * _NEARLY

    def follow(self, releases: Iterable[Release]) -> None:
        """Makes these synopses part of the definition of every view that it buys from now on."""
        self._after = tuple(sorted({(*each.snapshot, each.precision) for each in releases}))
        self._views: dict[str, View] = {}
        self._queries: dict[LinearQuery, LinearQuery] = {}

    def request(self, queries: Sequence[LinearQuery], accuracy: Accuracy) -> Request:
        for query in queries if self._after else ():
            if query not in self._queries:
                view = replace(query.fitted.view, after=self._after)
                self._queries[query] = replace(query, fitted=replace(query.fitted, view=view))
        own = [self._queries.get(query, query) for query in queries]
        return Request(self.analyst, own, accuracy, self.policy, self.accountant)

    def own(self, view: SomeView) -> SomeView:
        """With what it follows. A grid has no constant in it, and is read only if it is held."""
        if not self._after or view.after or view.is_grid:
            return view
        if view.id not in self._views:
            self._views[view.id] = replace(view, after=self._after)
        return cast(SomeView, self._views[view.id])

    @property
    def looks(self) -> list[Release]:
        """All that it has read so far."""
        return list(self._releases.values())

    def held(self, view: View) -> Release | None:
        view = self.own(view)
        if view.id not in self._releases and (release := self.holdings.releases.get(view.id)):
            self._releases[view.id] = release
        return self._releases.get(view.id)

    def precision(self, view: View) -> float:
        return release.precision if (release := self.held(view)) else 0.0

    def purchase_of(self, view: View, precision: float) -> Purchase:
        rate = 0.0
        if isinstance(view, LearnedView) and view.kind == "keys":
            exact = self.policy.mechanism.delta_for_keys / self.policy.limits.table.amount
            rate = math.nextafter(float(exact), 0)
        return Purchase(view, Demand(max(precision, LEAST_PRECISION), delta_rate=Fraction(rate)))

    def buy(self, view: View, precision: float) -> None:
        if self.precision(view) < max(precision, LEAST_PRECISION):
            self.purchase([self.purchase_of(view, precision)])

    def refine(self, plan: Plan, later: float = 0.0) -> bool:
        """The same as `purchase`, but under a relative error a limit just ends the refining."""
        if self.accuracy.kind == "relative_error" and all(self.held(view) for view, _ in plan):
            try:
                return self.purchase(plan)
            except NotHeld as needed:
                if needed.request.quote().admitted:
                    raise
            except LimitReached:
                pass
            return False
        return self.purchase(plan, later)

    def purchase(self, plan: Plan, later: float = 0.0) -> bool:
        """Whether there was any to make. With no `budget`, `later` is what is sure to follow."""
        if not plan:
            return False
        plan = [Purchase(self.own(view), demand) for view, demand in plan]
        if not self._has_caught_up:  # another proxy may have just sold it to them
            self._has_caught_up = True
            self.accountant.catch_up_with_peers()
        stage, own = self._stage_after_the_rest(plan), sum(Fraction(d.precision) for _, d in plan)
        held, promised = stage.counted + own, self._admitted_on - self.cost.amount - own
        rest = max(Fraction(self.budget) - held, Fraction(later), promised)
        if self.accuracy.kind == "relative_error" and not self._bought:
            rest = max(rest, stage.max_cost * Fraction(_LEAST_WORTH_SPENDING) - held)
        stage.later = rest if later or not self._bought else Fraction()
        outcome = self.answer(stage, rest)
        self.holdings = outcome.holdings
        self._releases.update((v.id, outcome.holdings.releases[v.id]) for v, _ in plan)
        return True

    @contextmanager
    def without_buying(self) -> Iterator[None]:
        purchases, self._purchases = self._purchases, None
        try:
            yield
        finally:
            self._purchases = purchases

    def admit(self, plan: Plan, later: float, is_all: bool) -> None:
        """Refuses the statement unless it could pay for `plan` and `later`. Buys nothing."""
        stage = self._stage_after_the_rest(plan)
        stage.later = Fraction(later)
        quote, ceiling = stage.quote(), Request.translate(stage, plan).cost.amount + stage.later
        if self._purchases is None:
            raise NotHeld(stage, ceiling if is_all else None)
        if not quote.admitted:
            raise refusal(stage, quote)
        self._admitted_on = ceiling

    def answer(self, request: Request, later: Fraction = Fraction()) -> Outcome:
        """Makes any request one of the statement's purchases."""
        if not isinstance(request, Stage):
            request.counted = sum(self._counted().values(), Fraction())
        if self._purchases is None:
            if request.quote().releases:
                raise NotHeld(request)
            readings = read(self.accountant, self.policy.planner, request.holdings, request.asked)
            return Outcome(readings, Quote(), request.holdings)
        self._purchases.later = later
        outcome = self.engine.answer(request, self._purchases)
        self.cost += outcome.paid.cost
        self._bought.update((r.snapshot.view, r.entry.amount) for r in outcome.paid.releases)
        return outcome

    @property
    def paid(self) -> Quote:
        """All that it has been charged, as if that were one purchase."""
        spent: Loss = self.accountant.provenance.spent(self.analyst)
        return Quote(spent=spent - self.cost, cost=self.cost)

    def _counted(self) -> dict[str, Fraction]:
        """Against `max_cost`. With a `budget`, the rules themselves count what was held before.

        A view that another statement has bought far better counts only in part.
        """
        most, read = self._stage([]).max_cost / 3, {} if self.has_budget else self._releases
        return {view: min(each.entry.amount, most) for view, each in read.items()} | self._bought

    def _stage(self, plan: Plan) -> Stage:
        stage = Stage(self.analyst, (), self.accuracy, self.engine.policy, self.accountant)
        stage.plan, stage.widest = plan, self._widest
        return stage

    def _stage_after_the_rest(self, plan: Plan) -> Stage:
        stage, own = self._stage(plan), {view.id for view, _ in plan}
        stage.counted = sum((n for id, n in self._counted().items() if id not in own), Fraction())
        return stage

    def _paid_by_table(self, view: View) -> Fraction:
        snapshot = self.accountant.current(view.id)
        return self.accountant.provenance.paid_by_group(self.analyst, snapshot).amount


def rung_at_most(precision: float) -> float:
    return ladder.PRECISIONS[max(ladder.rung_at_most(precision), 1)]


def power_of_2(precision: float) -> float:
    """Rounded down. Analysts who ask alike then read the same keys and bounds, and share views."""
    return math.ldexp(0.5, math.frexp(min(max(precision, 2.0**-47), 2.0**80))[1])
