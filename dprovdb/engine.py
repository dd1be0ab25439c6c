"""The paper's Algorithm 1: linear queries in, noisy numbers out."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from threading import Semaphore
from typing import NamedTuple

from dprovdb.errors import Error
from dprovdb.held import CELLS_AT_HAND, HeldCounts
from dprovdb.interrupt import Interrupt
from dprovdb.policy import Policy
from dprovdb.privacy.noise import Floats, Secret, variance_of
from dprovdb.privacy.provenance import Release
from dprovdb.quote import Quote, Request
from dprovdb.sources.source import Source
from dprovdb.state.books import Books
from dprovdb.state.records import Event, new_snapshot
from dprovdb.state.standing import Standing
from dprovdb.views.boxed import Boxed, NeedsFitted
from dprovdb.views.linear import Box, LinearQuery, Reading, Weights
from dprovdb.views.planner import Accuracy, Asked, Holdings
from dprovdb.views.view import View

_QUERIES_AT_HAND = 16


class Outcome(NamedTuple):
    readings: dict[LinearQuery, Reading]
    paid: Quote


class Engine:
    def __init__(self, policy: Policy, books: Books, source: Source) -> None:
        self.policy, self.books, self.source = policy, books, source
        self.held = HeldCounts(books)
        self._scans = defaultdict[str, Semaphore](lambda: Semaphore(self.policy.scans))

    def adopt(self, policy: Policy, source: Source, standing: Standing) -> None:
        """Every charge from now on is under this policy, even that of a statement under way."""
        with self.books.ledger.exclusive:
            self.books.follow(policy.mechanism, standing)
            self.policy, self.source = policy, source
            self._scans.clear()

    def request(
        self,
        analyst: str,
        queries: Mapping[LinearQuery, Box],
        accuracy: Accuracy,
        caught_up: bool = False,
    ) -> Request:
        """Each query is read within its box. It, or the answer, may then raise `NeedsFitted`."""
        self.books.notice_changes()
        policy, holdings = self.policy, self.books.holdings[analyst]
        if (asked := self._asked(policy, holdings, queries, True)) is None:
            raise NeedsFitted
        if self.books.ledger.store.is_shared:  # another proxy may have just sold it to them
            would_buy = next(policy.planner.plans(asked, accuracy, holdings))
            if would_buy and not caught_up:
                self.books.catch_up_with_peers()
                return self.request(analyst, queries, accuracy, caught_up=True)
        return Request(analyst, asked, accuracy, policy, self.books)

    def answer(self, request: Request, note: str, interrupt: Interrupt) -> Outcome:
        """`note` is stored in the history with the charge, if there is one."""
        paid = self._buy(request, note, interrupt)
        readings = {}
        for query, options in request.asked:
            weights, release = self._best(paid.holdings, options)
            readings[query] = self._reading(weights, release, self.books.synopsis(release))
        return Outcome(readings, paid)

    def held_readings(
        self, analyst: str, queries: Mapping[LinearQuery, Box], accuracy: Accuracy
    ) -> dict[LinearQuery, Reading] | None:
        """What `answer` would read, if that is free and at hand. It never waits."""
        if self.books.is_behind() or len(queries) > _QUERIES_AT_HAND:
            return None
        policy, holdings = self.policy, self.books.holdings[analyst]
        asked = self._asked(policy, holdings, queries, False)
        try:
            if asked is None or next(policy.planner.plans(asked, accuracy, holdings)):
                return None
        except NeedsFitted:
            return None
        readings, room = {}, 2 * CELLS_AT_HAND
        for query, options in asked:
            weights, release = self._best(holdings, options)
            if (room := room - weights.view.cells) < 0 or (
                cells := self.books.cached(release)
            ) is None:
                return None
            readings[query] = self._reading(weights, release, cells)
        return readings

    def _asked(
        self, policy: Policy, holdings: Holdings, queries: Mapping[LinearQuery, Box], wait: bool
    ) -> Asked | None:
        """None if the analyst may hold a view that was fitted to one of the boxes."""
        asked = []
        for query, box in queries.items():
            options = policy.planner.options(query, holdings)
            if box:
                columns = (query.table.label, query.fitted.view.columns)
                runs = self.books.fitted_runs(holdings, columns, wait)
                if runs is None or runs.issuperset(box.values()):
                    return None
                options = [w if w is query.fitted else Boxed(w, box) for w in options]
            asked.append((query, options))
        return asked

    def _buy(self, request: Request, note: str, interrupt: Interrupt) -> Quote:
        scanned: dict[str, Secret] = {}
        entries = self.books.entries
        while (quote := request.quote()).releases:
            if not quote.admitted:
                raise request.refusal(quote)
            # Scans are slow, so they run outside the lock. One that is not then charged is dropped.
            refreshes = self.books.refreshes
            if self._unread(quote, scanned):
                with interrupt.holding(self._scans[request.analyst]):
                    scanned |= self.source.scan(self._unread(quote, scanned), interrupt)
            interrupt.check()
            with self.books.charging():
                if refreshes != self.books.refreshes:
                    scanned.clear()
                if entries != self.books.entries or request.policy is not self.policy:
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

    def _best(self, holdings: Holdings, options: Sequence[Weights]) -> tuple[Weights, Release]:
        held = {
            id: holdings.releases[id] for w in options if (id := w.view.id) in holdings.releases
        }
        weights = self.policy.planner.best(options, {id: r.precision for id, r in held.items()})
        return weights, held[weights.view.id]

    def _reading(self, weights: Weights, release: Release, cells: Floats) -> Reading:
        snapshot = self.books.snapshots[release.snapshot]
        variance = variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2
        return Reading(weights.apply(cells) / snapshot.scale, weights, variance)
