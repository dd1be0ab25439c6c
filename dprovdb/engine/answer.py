"""The paper's Algorithm 1: linear queries in, noisy numbers out."""

import time
from collections import defaultdict
from dataclasses import replace
from threading import Semaphore
from typing import NamedTuple

from dprovdb.engine.held import HeldCounts
from dprovdb.engine.policy import Policy
from dprovdb.engine.quote import Quote, Request
from dprovdb.engine.reading import Queries, Readings, read, with_options
from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret
from dprovdb.sources.source import Source
from dprovdb.state.accountant import Accountant
from dprovdb.state.records import Event, new_snapshot
from dprovdb.state.registration import Registration
from dprovdb.views.planner import Accuracy
from dprovdb.views.view import View


class Outcome(NamedTuple):
    readings: Readings
    paid: Quote


class Engine:
    def __init__(self, policy: Policy, accountant: Accountant, source: Source) -> None:
        self.policy, self.accountant, self.source = policy, accountant, source
        self.held = HeldCounts(accountant)
        self._scans = defaultdict[str, Semaphore](lambda: Semaphore(self.policy.scans))

    def adopt(self, policy: Policy, source: Source, registration: Registration) -> None:
        """Every charge from now on is under this policy, even that of a statement under way."""
        with self.accountant.ledger.exclusive:
            self.accountant.follow(policy.mechanism, registration)
            self.policy, self.source = policy, source
            self._scans.clear()

    def request(self, analyst: str, queries: Queries, accuracy: Accuracy) -> Request:
        """With a box among the queries, this or the answer may raise `NeedsFitted`."""
        policy, accountant = self.policy, self.accountant
        accountant.notice_changes()
        asked = with_options(
            accountant, policy.planner, holdings := accountant.holdings[analyst], queries
        )
        if accountant.ledger.store.is_shared and next(
            policy.planner.plans(asked, accuracy, holdings)
        ):
            accountant.catch_up_with_peers()  # another proxy may have just sold it to them
            asked = with_options(accountant, policy.planner, accountant.holdings[analyst], queries)
        return Request(analyst, asked, accuracy, policy, accountant)

    def answer(self, request: Request, note: str, interrupt: Interrupt) -> Outcome:
        """`note` is stored in the history with the charge, if there is one."""
        paid = self._buy(request, note, interrupt)
        return Outcome(
            read(self.accountant, self.policy.planner, paid.holdings, request.asked), paid
        )

    def _buy(self, request: Request, note: str, interrupt: Interrupt) -> Quote:
        scanned: dict[str, Secret] = {}
        entries = self.accountant.entries
        while (quote := request.quote()).releases:
            if not quote.admitted:
                raise request.refusal(quote)
            # Scans are slow, so they run outside the lock. One that is not then charged is dropped.
            refreshes = self.accountant.refreshes
            if self._unread(quote, scanned):
                with interrupt.holding(self._scans[request.analyst]):
                    scanned |= self.source.scan(self._unread(quote, scanned), interrupt)
            interrupt.check()
            with self.accountant.charging():
                if refreshes != self.accountant.refreshes:
                    scanned.clear()
                if entries != self.accountant.entries or request.policy is not self.policy:
                    request = replace(request, policy=self.policy)
                    quote = request.quote()
                if quote.releases and quote.admitted and not self._unread(quote, scanned):
                    self._charge(request, quote, scanned, note)
                    break
        return quote

    def _unread(self, quote: Quote, scanned: dict[str, Secret]) -> list[View]:
        return [view for view in self._new(quote) if view.id not in scanned]

    def _new(self, quote: Quote) -> list[View]:
        return [
            v for v in quote.views if self.accountant.current(v.id) not in self.accountant.snapshots
        ]

    def _charge(
        self, request: Request, quote: Quote, scanned: dict[str, Secret], note: str
    ) -> None:
        if any(view.table.unit != self.policy.unit for view in quote.views):
            message = "the unit of privacy was changed while the query ran"
            raise Error(message, sqlstate="40001", hint="Run it again.")
        neighbors, mechanism = self.policy.planner.neighbors, self.policy.mechanism
        snapshots = [
            new_snapshot(view, self.accountant.current(view.id), neighbors, scanned[view.id])
            for view in self._new(quote)
        ]
        event = Event(time.time(), request.analyst, note, "charged", request.epsilon_cost(quote))
        self.accountant.ledger.append(snapshots, quote.releases, event, mechanism.release_delta)
