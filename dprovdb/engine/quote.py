"""What a statement would cost, and whether it would be admitted. Quoting spends nothing."""

from dataclasses import dataclass
from functools import cached_property

from dprovdb.engine.policy import Policy
from dprovdb.errors import Error, LimitReached, TooLarge
from dprovdb.privacy.mechanisms import MOST_PRECISION, Demand
from dprovdb.privacy.provenance import NO_LOSS, Breach, Loss, Release
from dprovdb.state.accountant import Accountant
from dprovdb.views.boxed import NeedsFitted, Unnamed
from dprovdb.views.planner import Accuracy, Asked, Holdings, Purchase
from dprovdb.views.view import View

_STEPS_IN_A_DECADE = 200
# From the most accuracy to the least that is worth a hint. For ε the powers of ten are negated.
_DECADES_SEARCHED = {"epsilon": (-12, 4), "error": (-12, 6), "variance": (-24, 30)}


@dataclass(frozen=True)
class Quote:
    holdings: Holdings  # those that it was planned on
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


@dataclass(frozen=True)
class Request:
    analyst: str
    asked: Asked
    accuracy: Accuracy
    policy: Policy
    accountant: Accountant

    def quote(self) -> Quote:
        """The first plan that is admitted, or else the last."""
        holdings = self.accountant.holdings[self.analyst]
        for plan in self.policy.planner.plans(self.asked, self.accuracy, holdings):
            if (quote := self._priced(plan, holdings)).admitted:
                break
        return quote

    def epsilon_cost(self, quote: Quote) -> float:
        epsilon = self.policy.mechanism.epsilon
        return epsilon(quote.after) - epsilon(quote.spent) if quote.cost else 0.0

    def refusal(self, quote: Quote) -> Error:
        """Tells the analyst which limit refuses, and nothing of how much others have spent."""
        if (breach := quote.breach) is None:
            return TooLarge(
                f"the query would take you past {self.policy.stored_cells:,} stored cells",
                hint="Ask for fewer groups, or ask the curator to raise limits.stored_cells.",
            )
        mechanism = self.policy.mechanism
        size = f"delta {mechanism.delta:g}"
        if not breach.of_delta:
            size = f"epsilon {mechanism.epsilon(breach.limit):.4g}"
        whose = {"analyst": f'analyst "{self.analyst}"', "table": "the table"}.get(breach.kind)
        if whose is None:
            [view] = [view for view in quote.views if view.id == breach.name]
            whose = f'view "{self.policy.view_names.get(view.id, view.label)}"'
        after = mechanism.epsilon(quote.after)
        return LimitReached(
            f"the query would pass the privacy limit of {whose} ({size})",
            detail=f"You have spent epsilon {mechanism.epsilon(quote.spent):.4g}, and it would"
            f" take you to {after:.4g}. Nothing was charged.",
            hint=self._advice(breach),
        )

    def _advice(self, breach: Breach) -> str:
        kind = self.accuracy.kind
        if (best := self._remembered_best()) is None:
            return "Your limit is spent. What dprovdb.provenance lists still answers for free."
        setting = f"SET dprovdb.{kind} = {best:.10g}"
        if breach.kind == "analyst":
            return f"The best accuracy that your limit allows for this query: {setting}"
        return (
            f"Your own limit allows {setting}, but the {breach.kind}'s is shared."
            " Ask for less accuracy, or ask the curator."
        )

    def _remembered_best(self) -> float | None:
        """An analyst at their limit may be refused many times, with the same few hints."""
        holdings = self.accountant.holdings[self.analyst]
        facts: list[object] = [self.analyst, self.accuracy.kind, self.accountant.refreshes]
        facts.append(holdings.version)
        for query, options in self.asked:
            facts.append((query.groups, query.bound, query.quantum, query.derived))
            for each in options:
                column = self.accountant.provenance.column(self.accountant.current(each.view.id))
                facts.append(
                    (each.view.id, each.view.columns, each.squared_norm, len(column.releases))
                )
        if (known := self.policy.hints.get(key := tuple(facts))) is None:
            self.policy.hints.put(key, known := [self._best_allowed()], len(facts))
        return known[0]

    def _best_allowed(self) -> float | None:
        """Bisects over the values with three digits, against this analyst's limit alone."""
        kind, holdings = self.accuracy.kind, self.accountant.holdings[self.analyst]
        sign = -1 if kind == "epsilon" else 1
        limit = self.policy.limits.analysts.get(self.analyst, NO_LOSS)
        room = limit - self.accountant.provenance.spent(self.analyst)

        def value(step: int) -> float:
            return float(f"{10 ** (sign * step / _STEPS_IN_A_DECADE):.3g}")

        def allowed(step: int) -> bool:
            for plan in self.policy.planner.plans(
                self.asked, Accuracy(kind, value(step)), holdings
            ):
                with self.accountant.lock:
                    releases = self._releases(plan, holdings)
                    cost = sum(map(self.accountant.provenance.cost, releases), NO_LOSS)
                if not cost or not cost.exceeds(room):
                    return True
            return False

        low, high = (decades * _STEPS_IN_A_DECADE for decades in _DECADES_SEARCHED[kind])
        if not allowed(high):
            return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if allowed(middle) else (middle, high)
        return value(high)

    def _priced(self, plan: list[Purchase], holdings: Holdings) -> Quote:
        if not plan:
            return Quote(holdings)
        provenance, limits = self.accountant.provenance, self.policy.limits
        with self.accountant.lock:
            releases = self._releases(plan, holdings)
            spent, breach = provenance.spent(self.analyst), provenance.breach(releases, limits)
            cost = sum(map(provenance.cost, releases), NO_LOSS)
        if breach is None and any(demand.precision > MOST_PRECISION for _, demand in plan):
            breach = Breach("analyst", self.analyst, limits.analysts[self.analyst], False)
        bought = {release.snapshot.view for release in releases}
        views = tuple(view for view, _ in plan if view.id in bought)
        stored = sum(view.footprint for view in views if view.id not in holdings.releases)
        overflows = stored > 0 and holdings.footprint + stored > self.policy.stored_cells
        return Quote(holdings, views, releases, spent, cost, breach, overflows)

    def _releases(self, plan: list[Purchase], holdings: Holdings) -> tuple[Release, ...]:
        if any(isinstance(view, Unnamed) for view, _ in plan):
            raise NeedsFitted
        return tuple(
            self.policy.mechanism.release(
                self.accountant.provenance.column(self.accountant.current(view.id)),
                self.analyst,
                Demand(min(demand.precision, MOST_PRECISION), demand.epsilon),
            )
            for view, demand in plan
            # Another connection of the same analyst may have bought it meanwhile.
            if not demand.is_met_by(holdings.releases.get(view.id))
        )
