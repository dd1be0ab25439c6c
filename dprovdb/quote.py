"""What a statement would cost, and whether it would be admitted. Quoting spends nothing."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from dprovdb.errors import Error, LimitReached, TooLarge
from dprovdb.policy import Policy
from dprovdb.privacy.mechanisms import MOST_PRECISION
from dprovdb.privacy.provenance import NO_LOSS, Breach, Loss, Release
from dprovdb.state.books import Books
from dprovdb.views.planner import Accuracy, Asked, Purchase
from dprovdb.views.view import View


@dataclass(frozen=True)
class Quote:
    views: tuple[View, ...] = ()  # to buy
    releases: tuple[Release, ...] = ()  # one for each view
    spent: Loss = NO_LOSS  # by the analyst, before
    cost: Loss = NO_LOSS
    breach: Breach | None = None
    overflows: bool = False  # the analyst's stored cells

    @property
    def admitted(self) -> bool:
        return self.breach is None and not self.overflows


FREE = Quote()


@dataclass(frozen=True)
class Request:
    analyst: str
    asked: Asked
    accuracy: Accuracy
    policy: Policy
    books: Books

    def quote(self) -> Quote:
        """The first plan that is admitted, or else the last."""
        for plan in self._plans():
            if (quote := self._priced(plan)).admitted:
                break
        return quote

    def epsilon_cost(self, quote: Quote) -> float:
        epsilon = self.policy.mechanism.epsilon
        return epsilon(quote.spent + quote.cost) - epsilon(quote.spent) if quote.cost else 0.0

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
        after = mechanism.epsilon(quote.spent + quote.cost)
        return LimitReached(
            f"the query would pass the privacy limit of {whose} ({size})",
            detail=f"You have spent epsilon {mechanism.epsilon(quote.spent):.4g}, and it would"
            f" take you to {after:.4g}. Nothing was charged.",
            hint=self._advice(breach),
        )

    def _advice(self, breach: Breach) -> str:
        kind = self.accuracy.kind
        if (best := self._best_allowed()) is None:
            return "Your limit is spent. What dprovdb.provenance lists still answers for free."
        setting = f"SET dprovdb.{kind} = {best:.10g}"
        if breach.kind == "analyst":
            return f"The best accuracy that your limit allows for this query: {setting}"
        return (
            f"Your own limit allows {setting}, but the {breach.kind}'s is shared."
            " Ask for less accuracy, or ask the curator."
        )

    def _best_allowed(self) -> float | None:
        """Bisects over the values with three digits, against this analyst's limit alone."""
        sign = -1 if self.accuracy.kind == "epsilon" else 1

        def value(step: int) -> float:
            return float(f"{10 ** (sign * step / 200):.3g}")

        def allowed(step: int) -> bool:
            request = replace(self, accuracy=Accuracy(self.accuracy.kind, value(step)))
            breaches = (request._priced(plan).breach for plan in request._plans())
            return any(breach is None or breach.kind != "analyst" for breach in breaches)

        low = -200 * 12
        high = 200 * {"epsilon": 4, "error": 6, "variance": 30}[self.accuracy.kind]
        if not allowed(high):
            return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if allowed(middle) else (middle, high)
        return value(high)

    def _plans(self) -> Iterator[list[Purchase]]:
        holdings = self.books.holdings[self.analyst]
        return self.policy.planner.plans(self.asked, self.accuracy, holdings)

    def _priced(self, plan: list[Purchase]) -> Quote:
        if not plan:
            return FREE
        books, holdings = self.books, self.books.holdings[self.analyst]
        with books.lock:
            provenance, spent = books.provenance, books.provenance.spent(self.analyst)
            # Another connection of the same analyst may have bought some of it meanwhile.
            plan = [p for p in plan if not p.demand.is_met_by(holdings.releases.get(p.view.id))]
            releases = tuple(
                self.policy.mechanism.release(
                    provenance.column(books.current(view.id)),
                    self.analyst,
                    replace(demand, precision=min(demand.precision, MOST_PRECISION)),
                )
                for view, demand in plan
            )
            cost = sum(map(provenance.cost, releases), NO_LOSS)
            breach = provenance.breach(releases, self.policy.limits)
        if breach is None and any(demand.precision > MOST_PRECISION for _, demand in plan):
            breach = Breach(
                "analyst", self.analyst, self.policy.limits.analysts[self.analyst], False
            )
        stored = sum(view.footprint for view, _ in plan if view.id not in holdings.releases)
        overflows = stored > 0 and holdings.footprint + stored > self.policy.stored_cells
        return Quote(tuple(view for view, _ in plan), releases, spent, cost, breach, overflows)
