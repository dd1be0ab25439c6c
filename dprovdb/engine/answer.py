"""The paper's Algorithm 1: linear queries in, noisy numbers out."""

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from threading import Semaphore
from typing import NamedTuple

from dprovdb.engine.policy import Policy
from dprovdb.engine.quote import Quote, Request, first_admitted
from dprovdb.engine.reading import Readings, read
from dprovdb.engine.refusal import refusal
from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret
from dprovdb.sources.source import Source
from dprovdb.state.accountant import Accountant
from dprovdb.state.records import Event, new_snapshot
from dprovdb.state.registration import Registration
from dprovdb.views.linear import LinearQuery
from dprovdb.views.planner import Accuracy
from dprovdb.views.view import View


class Outcome(NamedTuple):
    readings: Readings
    paid: Quote


class Engine:
    def __init__(self, policy: Policy, accountant: Accountant, source: Source) -> None:
        self.policy, self.accountant, self.source = policy, accountant, source
        self._scans = defaultdict[str, Semaphore](lambda: Semaphore(self.policy.scans))

    def answer(self, request: Request, text: str, interrupt: Interrupt) -> Outcome:
        """One whole purchase, so a later stage of a statement may be chosen from its outcome.

        The statement's `text` goes into the history with the charge, if there is one.
        """
        plans = request.select_views()
        quotes = map(request.translate, plans)
        quote = _check(request, quotes)
        return self._run(request, quote, text, interrupt)

    def request(self, analyst: str, queries: Sequence[LinearQuery], accuracy: Accuracy) -> Request:
        self.accountant.notice_changes()
        request = Request(analyst, queries, accuracy, self.policy, self.accountant)
        if self.accountant.is_shared and next(request.select_views()):
            self.accountant.catch_up_with_peers()  # another proxy may have just sold it to them
            return Request(analyst, queries, accuracy, self.policy, self.accountant)
        return request

    def adopt(self, policy: Policy, source: Source, registration: Registration) -> None:
        """Every charge from now on is under this policy, even that of a statement under way."""
        with self.accountant.ledger.exclusive:
            self.accountant.follow(policy.mechanism, registration)
            self.policy, self.source = policy, source
            self._scans.clear()

    def _run(self, request: Request, quote: Quote, text: str, interrupt: Interrupt) -> Outcome:
        accountant, scanned = self.accountant, dict[str, Secret]()
        while quote.releases:
            # Scans are slow, so they run outside the lock. One that is not then charged is dropped.
            refreshes = accountant.refreshes
            if self._unread(quote, scanned):
                with interrupt.holding(self._scans[request.analyst]):
                    scanned |= self.source.scan(self._unread(quote, scanned), interrupt)
            interrupt.check()
            with accountant.charging():
                if refreshes != accountant.refreshes:
                    scanned.clear()
                if request.entries != accountant.entries or request.policy is not self.policy:
                    request = request.renewed(self.policy)
                    quote = request.quote()
                if quote.releases and quote.admitted and not self._unread(quote, scanned):
                    self._charge(request, quote, scanned, text)
                    break
            _check(request, [quote])
        return Outcome(
            read(accountant, request.policy.planner, request.holdings, request.asked), quote
        )

    def _unread(self, quote: Quote, scanned: dict[str, Secret]) -> list[View]:
        return [view for view in self._new(quote) if view.id not in scanned]

    def _new(self, quote: Quote) -> list[View]:
        accountant = self.accountant
        return [v for v in quote.views if accountant.current(v.id) not in accountant.snapshots]

    def _charge(
        self, request: Request, quote: Quote, scanned: dict[str, Secret], text: str
    ) -> None:
        if any(view.table.unit != self.policy.unit for view in quote.views):
            message = "the unit of privacy was changed while the query ran"
            raise Error(message, sqlstate="40001", hint="Run it again.")
        neighbors, mechanism = self.policy.planner.neighbors, self.policy.mechanism
        snapshots = [
            new_snapshot(view, self.accountant.current(view.id), neighbors, scanned[view.id])
            for view in self._new(quote)
        ]
        event = Event(time.time(), request.analyst, text, "charged", request.epsilon_cost(quote))
        self.accountant.ledger.append(snapshots, quote.releases, event, mechanism.release_delta)


def _check(request: Request, quotes: Iterable[Quote]) -> Quote:
    if not (quote := first_admitted(quotes)).admitted:
        raise refusal(request, quote)
    return quote
