"""What a request would cost, and whether it would be admitted. Quoting spends nothing."""

from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

from dprovdb.engine.policy import Policy
from dprovdb.privacy.mechanisms import MOST_PRECISION, Mechanism, decimal
from dprovdb.privacy.provenance import NO_LOSS, Breach, Loss, Release
from dprovdb.state.accountant import Accountant
from dprovdb.views.linear import LinearQuery
from dprovdb.views.planner import Accuracy, Plan
from dprovdb.views.view import View


@dataclass(frozen=True)
class Quote:
    views: tuple[View, ...] = ()  # to buy
    releases: tuple[Release, ...] = ()  # one for each view
    spent: Loss = NO_LOSS  # by the analyst, before
    cost: Loss = NO_LOSS
    breach: Breach | None = None
    overflows: bool = False  # the analyst's stored cells

    @cached_property
    def after(self) -> Loss:
        return self.spent + self.cost

    @property
    def admitted(self) -> bool:
        return self.breach is None and not self.overflows

    def epsilon(self, mechanism: Mechanism) -> float:
        """What it adds to the analyst's ε, which depends on what they have spent."""
        return mechanism.epsilon(self.after) - mechanism.epsilon(self.spent) if self.cost else 0.0


class Request:
    """An analyst's linear queries, against the ledger as it was when they were asked."""

    def __init__(
        self,
        analyst: str,
        queries: Sequence[LinearQuery],
        accuracy: Accuracy,
        policy: Policy,
        accountant: Accountant,
    ) -> None:
        self.analyst, self.accuracy = analyst, accuracy
        self.policy, self.accountant = policy, accountant
        self.entries = accountant.entries  # while the log has no more, its quotes hold
        self.holdings = accountant.holdings[analyst]
        self.asked = [(query, policy.planner.options(query, self.holdings)) for query in queries]
        self.counted = Fraction()  # what the statement's earlier stages have bought

    def renewed(self, policy: Policy) -> "Request":
        """With the same options, against the ledger and the policy as they now are."""
        renewed = copy(self)
        renewed.policy, renewed.entries = policy, self.accountant.entries
        renewed.holdings = self.accountant.holdings[self.analyst]
        return renewed

    def select_views(self) -> Iterator[Plan]:
        """What to buy, and then what to try if a limit refuses that."""
        planner, over = self.policy.planner, self.policy.coverage.limits_over
        yield from planner.plans(self.asked, self.accuracy, self.holdings)
        if not self.policy.coverage.columns:
            return
        # A view with more columns than a query reads may come under a limit that it need not.
        asked = []
        for query, options in self.asked:
            needed = over(query.fitted.view.definition)
            asked.append(
                (query, [w for w in options if over(w.view.definition) <= needed] or options)
            )
        if asked != self.asked:
            yield from planner.plans(asked, self.accuracy, self.holdings)

    def translate(self, plan: Plan) -> Quote:
        """From the accuracy that each view needs to its privacy loss, set against the limits."""
        if not plan:
            return Quote()
        provenance, limits, holdings = self.accountant.provenance, self.policy.limits, self.holdings
        covered = self.policy.coverage.of((view for view, _ in plan), self.accountant)
        with self.accountant.lock:
            releases = self.releases(plan)
            spent, breach = (
                provenance.spent(self.analyst),
                provenance.breach(releases, limits, covered),
            )
            cost = sum(map(provenance.cost, releases), NO_LOSS)
        if breach is None and any(demand.precision > MOST_PRECISION for _, demand in plan):
            breach = Breach("analyst", self.analyst, limits.analysts[self.analyst], False)
        if breach is None and releases and self.accuracy.max_cost < 1:
            breach = self._past_max_cost(sum(release.entry.amount for release in releases))
        bought = {release.snapshot.view for release in releases}
        views = tuple(view for view, _ in plan if view.id in bought)
        stored = sum(view.footprint for view in views if view.id not in holdings.releases)
        overflows = stored > 0 and holdings.footprint + stored > self.policy.stored_cells
        return Quote(views, releases, spent, cost, breach, overflows)

    def quote(self) -> Quote:
        return first_admitted(map(self.translate, self.select_views()))

    def releases(self, plan: Plan) -> tuple[Release, ...]:
        return tuple(
            self.policy.mechanism.release(
                self.accountant.provenance.column(self.accountant.current(view.id)),
                self.analyst,
                replace(demand, precision=MOST_PRECISION)
                if demand.precision > MOST_PRECISION
                else demand,
            )
            for view, demand in plan
            # Another connection of the same analyst may have bought it meanwhile.
            if not demand.is_met_by(self.holdings.releases.get(view.id))
        )

    def epsilon_cost(self, quote: Quote) -> float:
        return quote.epsilon(self.policy.mechanism)

    def costs_table(self, quote: Quote) -> bool:
        paid = self.accountant.provenance.paid_by_group
        return any(r.entry.exceeds(paid(self.analyst, r.snapshot)) for r in quote.releases)

    @property
    def max_cost(self) -> Fraction:
        limit = self.policy.limits.analysts.get(self.analyst, NO_LOSS)
        return limit.amount * decimal(self.accuracy.max_cost)

    def _past_max_cost(self, amount: Fraction | int) -> Breach | None:
        """It counts what the views already hold, so that repeats cannot creep past it."""
        if self.counted + amount > self.max_cost:
            return Breach("statement", "", Loss(self.max_cost))
        return None


class Stage(Request):
    """Views that earlier stages chose. It is admitted only if `later` could be paid as well."""

    plan: Plan
    later = Fraction()
    widest: Sequence[View] = ()  # they read every column that later stages will

    def select_views(self) -> Iterator[Plan]:
        yield self.plan

    def translate(self, plan: Plan) -> Quote:
        quote = super().translate(plan)
        if not (self.later and quote.releases):
            return quote
        most = replace(quote, cost=quote.cost + Loss(self.later))
        held = sum(release.entry.amount for release in quote.releases)
        costs_table = self.costs_table(quote)
        for breach, left in self.left().items():
            if most.cost.amount > left and (breach.kind == "analyst" or costs_table):
                return replace(most, breach=breach)
        if self.accuracy.max_cost < 1 and (past := self._past_max_cost(held + self.later)):
            return replace(most, breach=past)
        return quote

    def left(self) -> dict[Breach, Fraction]:
        covered = self.policy.coverage.of(self.widest, self.accountant)
        with self.accountant.lock:
            return self.accountant.provenance.left(self.analyst, self.policy.limits, covered)


def first_admitted(quotes: Iterable[Quote]) -> Quote:
    """Or else the last."""
    for quote in quotes:
        if quote.admitted:
            break
    return quote
