"""The paper's Algorithm 1: linear queries in, noisy numbers out."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from threading import Semaphore
from typing import NamedTuple

from dprovdb.engine.policy import Policy
from dprovdb.engine.quote import Quote, Request, first_admitted
from dprovdb.engine.reading import Readings, read
from dprovdb.engine.refusal import refusal
from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.clipping import Binned
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.spreading import spread
from dprovdb.sources.source import Source
from dprovdb.state.accountant import Accountant
from dprovdb.state.holds import Hold
from dprovdb.state.records import Event, new_snapshot
from dprovdb.state.registration import Registration
from dprovdb.views.learned import LearnedView
from dprovdb.views.linear import LinearQuery
from dprovdb.views.planner import Accuracy, Holdings
from dprovdb.views.ranges import RangeView
from dprovdb.views.view import View

_SECONDS_BETWEEN_TRIES = 0.02


class Outcome(NamedTuple):
    readings: Readings
    paid: Quote
    holdings: Holdings


class Purchases:
    """What the purchases of one statement share."""

    def __init__(self, analyst: str, text: str, interrupt: Interrupt) -> None:
        self.text = text  # it goes into the history with each charge
        self.interrupt = interrupt
        self.hold = Hold(analyst)
        self.later = Fraction()  # what the next charge leaves in `hold`
        self.scanned: dict[str, Secret] = {}
        self.refreshes = -1  # that there had been when those scans began


class Engine:
    def __init__(self, policy: Policy, accountant: Accountant, source: Source) -> None:
        self.policy, self.accountant, self.source = policy, accountant, source
        self._scans = defaultdict[str, Semaphore](lambda: Semaphore(self.policy.scans))

    def answer(self, request: Request, purchases: Purchases) -> Outcome:
        """One whole purchase, so a later stage of a statement may be chosen from its outcome."""
        plans = request.select_views()
        quotes = map(request.translate, plans)
        quote = _check(request, quotes)
        return self._run(request, quote, purchases)

    def request(self, analyst: str, queries: Sequence[LinearQuery], accuracy: Accuracy) -> Request:
        self.accountant.notice_changes()
        request = Request(analyst, queries, accuracy, self.policy, self.accountant)
        if self.accountant.is_shared and next(request.select_views()):
            self.accountant.catch_up_with_peers()  # another proxy may have just sold it to them
            request = Request(analyst, queries, accuracy, self.policy, self.accountant)
        return self._shortcut(request, queries) or request

    def _shortcut(self, request: Request, queries: Sequence[LinearQuery]) -> Request | None:
        """Only in place of a purchase, so a repeat reads what the first time bought."""
        shortcuts = [query.shortcut for query in queries if query.shortcut]
        if not shortcuts or not next(request.select_views()):
            return None
        others = [query.shortcut.query if query.shortcut else query for query in queries]
        other = Request(request.analyst, others, request.accuracy, self.policy, self.accountant)
        if next(other.select_views()):
            return None
        held = read(self.accountant, self.policy.planner, other.holdings, other.asked)
        return other if all(serves(held[query]) for query, serves in shortcuts) else None

    def adopt(self, policy: Policy, source: Source, registration: Registration) -> None:
        """Every charge from now on is under this policy, even that of a statement under way."""
        with self.accountant.ledger.exclusive:
            self.accountant.follow(policy.mechanism, registration)
            self.policy, self.source = policy, source
            self._scans.clear()

    def _run(self, request: Request, quote: Quote, purchases: Purchases) -> Outcome:
        accountant, interrupt = self.accountant, purchases.interrupt
        while quote.releases:
            # Scans are slow, so they run outside the lock. One that is not then charged is dropped.
            if self._unread(quote, purchases):
                with interrupt.holding(self._scans[request.analyst]):
                    purchases.scanned |= self.source.scan(self._unread(quote, purchases), interrupt)
            interrupt.check()
            with accountant.charging():
                if request.entries != accountant.entries or request.policy is not self.policy:
                    request = request.renewed(self.policy)
                    quote = request.quote()
                is_ready = quote.releases and quote.admitted and not self._unread(quote, purchases)
                if is_ready and not self._must_wait(request, quote, purchases):
                    self._charge(request, quote, purchases)
                    break
            _check(request, [quote])
            if is_ready:
                time.sleep(_SECONDS_BETWEEN_TRIES)
        readings = read(accountant, request.policy.planner, request.holdings, request.asked)
        return Outcome(readings, quote, request.holdings)

    def _unread(self, quote: Quote, purchases: Purchases) -> list[View]:
        if purchases.refreshes != self.accountant.refreshes:
            purchases.refreshes, purchases.scanned = self.accountant.refreshes, {}
        needed = (view.scanned_as for view in self._new(quote))
        return [view for view in needed if view.id not in purchases.scanned]

    def _must_wait(self, request: Request, quote: Quote, purchases: Purchases) -> bool:
        """For budget that other statements hold. One that holds some itself never waits."""
        if purchases.hold.own or not (others := self.accountant.held_by_others(purchases.hold)):
            return False
        provenance, analyst = self.accountant.provenance, request.analyst
        own, shared, *_ = provenance.left(analyst, request.policy.limits, {}).values()
        group = [
            each
            for each in others
            if provenance.group_of(each.analyst) == provenance.group_of(analyst)
        ]
        own_held = sum(each.own for each in others if each.analyst == analyst)
        shared_held = sum(each.shared for each in group) if request.costs_table(quote) else 0
        needed = quote.cost.amount + purchases.later
        return any(
            held and held + needed > left for held, left in ((own_held, own), (shared_held, shared))
        )

    def _new(self, quote: Quote) -> list[View]:
        accountant = self.accountant
        return [v for v in quote.views if accountant.current(v.id) not in accountant.snapshots]

    def _charge(self, request: Request, quote: Quote, purchases: Purchases) -> None:
        if any(view.table.unit != self.policy.unit for view in quote.views):
            message = "the unit of privacy was changed while the query ran"
            raise Error(message, sqlstate="40001", hint="Run it again.")
        neighbors, mechanism = self.policy.planner.neighbors, self.policy.mechanism
        snapshots = [
            new_snapshot(
                view, self.accountant.current(view.id), neighbors, _secret(view, purchases)
            )
            for view in self._new(quote)
        ]
        cost = request.epsilon_cost(quote)
        event = Event(time.time(), request.analyst, purchases.text, "charged", cost)
        self.accountant.ledger.append(snapshots, quote.releases, event, mechanism.release_delta)
        if purchases.later or purchases.hold.own:
            purchases.hold.own = purchases.hold.shared = purchases.later
            self.accountant.hold(purchases.hold)


def _secret(view: View, purchases: Purchases) -> Secret:
    secret = purchases.scanned[view.scanned_as.id]
    if isinstance(view, LearnedView) and view.bound is not None:
        assert isinstance(secret, Binned)
        return secret.clipped(view.bound, view.cells)
    return spread(secret, view.shape, view.axis) if isinstance(view, RangeView) else secret


def _check(request: Request, quotes: Iterable[Quote]) -> Quote:
    if not (quote := first_admitted(quotes)).admitted:
        raise refusal(request, quote)
    return quote
