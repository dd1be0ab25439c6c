"""The paper's Algorithm 1: linear queries in, noisy numbers out."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from threading import Semaphore
from typing import NamedTuple

from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.policy import Policy
from dprovdb.privacy.noise import Secret, variance_of
from dprovdb.quote import Quote, Request
from dprovdb.sources.postgres import PostgresSource
from dprovdb.state.books import Books
from dprovdb.state.records import Event, new_snapshot
from dprovdb.views.linear import LinearQuery, Reading, Weights
from dprovdb.views.planner import Accuracy, Holdings
from dprovdb.views.relation import Table
from dprovdb.views.view import View

_CELLS_AT_HAND = 100_000  # that can be added up on the event loop


class Outcome(NamedTuple):
    readings: dict[LinearQuery, Reading]
    paid: Quote


class Engine:
    def __init__(self, policy: Policy, books: Books, source: PostgresSource) -> None:
        self.policy, self.books, self._source = policy, books, source
        self._scans = defaultdict[str, Semaphore](lambda: Semaphore(self.policy.scans))

    def adopt(self, policy: Policy, source: PostgresSource, facts: Mapping[str, str]) -> None:
        """Every charge from now on is under this policy, even that of a statement under way."""
        with self.books.ledger.exclusive:
            self.books.follow(policy.mechanism, policy.groups, facts)
            self.policy, self._source = policy, source
            self._scans.clear()

    def request(self, analyst: str, queries: Sequence[LinearQuery], accuracy: Accuracy) -> Request:
        self.books.notice_changes()
        policy, holdings = self.policy, self.books.holdings[analyst]
        asked = [(query, policy.planner.options(query, holdings)) for query in queries]
        return Request(analyst, asked, accuracy, policy, self.books)

    def answer(self, request: Request, note: str, interrupt: Interrupt) -> Outcome:
        """`note` is stored in the history with the charge, if there is one."""
        paid = self._buy(request, note, interrupt)
        readings = {query: self._read(paid.holdings, options) for query, options in request.asked}
        return Outcome(readings, paid)

    def held_count(
        self, analyst: str, table: Table, box: Mapping[str, range], accuracy: Accuracy
    ) -> float | None:
        """What `answer` would give for a count over a box of cells, if that is free and at hand."""
        holdings = self.books.holdings[analyst]
        view = self.policy.planner.held_grid(table, box, accuracy, holdings)
        if view is None or view.cells > _CELLS_AT_HAND or self.books.ledger.has_changed():
            return None
        if (cells := self.books.cached(holdings.releases[view.id])) is None:
            return None
        slices = (
            slice(box[n].start, box[n].stop) if n in box else slice(None) for n in view.columns
        )
        return float(cells.reshape(view.shape)[tuple(slices)].sum())

    def _buy(self, request: Request, note: str, interrupt: Interrupt) -> Quote:
        scanned: dict[str, Secret] = {}
        while (quote := request.quote()).releases:
            if not quote.admitted:
                raise request.refusal(quote)
            # Scans are slow, so they run outside the lock. One that is not then charged is dropped.
            refreshes = self.books.refreshes
            if self._unread(quote, scanned):
                with interrupt.holding(self._scans[request.analyst]):
                    scanned |= self._source.scan(self._unread(quote, scanned), interrupt)
            interrupt.check()
            with self.books.charging():
                if refreshes != self.books.refreshes:
                    scanned.clear()
                request = replace(request, policy=self.policy)
                quote = request.quote()
                if quote.releases and quote.admitted and not self._unread(quote, scanned):
                    self._charge(request, quote, scanned, note)
                    break
        return quote

    def _unread(self, quote: Quote, scanned: dict[str, Secret]) -> list[View]:
        return [view for view in self._new(quote) if view.id not in scanned]

    def _new(self, quote: Quote) -> list[View]:
        return [v for v in quote.views if self.books.current(v.id) not in self.books.snapshots]

    def _charge(
        self, request: Request, quote: Quote, scanned: dict[str, Secret], note: str
    ) -> None:
        if any(view.table.unit != self.policy.unit for view in quote.views):
            message = "the unit of privacy was changed while the query ran"
            raise Error(message, sqlstate="40001", hint="Run it again.")
        neighbors, mechanism = self.policy.planner.neighbors, self.policy.mechanism
        snapshots = [
            new_snapshot(view, self.books.current(view.id), neighbors, scanned[view.id])
            for view in self._new(quote)
        ]
        event = Event(time.time(), request.analyst, note, "charged", request.epsilon_cost(quote))
        self.books.ledger.append(snapshots, quote.releases, event, mechanism.release_delta)

    def _read(self, holdings: Holdings, options: Sequence[Weights]) -> Reading:
        held = {
            id: holdings.releases[id] for w in options if (id := w.view.id) in holdings.releases
        }
        weights = self.policy.planner.best(options, {id: r.precision for id, r in held.items()})
        release = held[weights.view.id]
        snapshot = self.books.snapshots[release.snapshot]
        variance = variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2
        return Reading(weights.apply(self.books.synopsis(release)), weights, variance)
