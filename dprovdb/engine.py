"""The paper's Algorithm 1: linear queries in, noisy numbers out."""

import threading
import time
from collections.abc import Sequence
from typing import NamedTuple

from dprovdb.interrupt import Interrupt
from dprovdb.policy import Policy
from dprovdb.privacy.noise import Secret, variance_of
from dprovdb.quote import FREE, Quote, Request
from dprovdb.sources.postgres import PostgresSource
from dprovdb.state.books import Books
from dprovdb.state.records import Event, NewSnapshot, snapshot_of
from dprovdb.views.linear import LinearQuery, Reading, Weights
from dprovdb.views.planner import Accuracy
from dprovdb.views.view import View


class Outcome(NamedTuple):
    readings: dict[LinearQuery, Reading]
    paid: Quote


class Engine:
    def __init__(self, policy: Policy, books: Books, source: PostgresSource) -> None:
        self.policy = policy
        self.books = books
        self._source = source
        self._scans = {name: threading.Semaphore(policy.scans) for name in policy.analyst_epsilons}

    def request(self, analyst: str, queries: Sequence[LinearQuery], accuracy: Accuracy) -> Request:
        holdings = self.books.holdings[analyst]
        asked = [(query, self.policy.planner.options(query, holdings)) for query in queries]
        return Request(analyst, asked, accuracy, self.policy, self.books)

    def answer(self, request: Request, note: str, interrupt: Interrupt) -> Outcome:
        """`note` is stored in the history with the charge, if there is one."""
        paid = self._buy(request, note, interrupt)
        readings = {query: self._read(request.analyst, options) for query, options in request.asked}
        return Outcome(readings, paid)

    def _buy(self, request: Request, note: str, interrupt: Interrupt) -> Quote:
        scanned: dict[str, Secret] = {}
        while (quote := request.quote()).releases:
            if not quote.admitted:
                raise request.refusal(quote)
            # Scans are slow, so they run outside the lock. One that is not then charged is dropped.
            if self._unread(quote, scanned):
                with interrupt.holding(self._scans[request.analyst]):
                    scanned |= self._source.scan(self._unread(quote, scanned), interrupt)
            interrupt.check()
            with self.books.charging():
                quote = request.quote()
                if quote.releases and quote.admitted and not self._unread(quote, scanned):
                    self._charge(request, quote, scanned, note)
                    return quote
        return FREE

    def _unread(self, quote: Quote, scanned: dict[str, Secret]) -> list[View]:
        return [view for view in self._new(quote) if view.id not in scanned]

    def _new(self, quote: Quote) -> list[View]:
        return [v for v in quote.views if self.books.current(v.id) not in self.books.snapshots]

    def _charge(
        self, request: Request, quote: Quote, scanned: dict[str, Secret], note: str
    ) -> None:
        neighbors = self.policy.planner.neighbors
        snapshots = [
            NewSnapshot(
                snapshot_of(v, self.books.current(v.id), neighbors), v.definition, scanned[v.id]
            )
            for v in self._new(quote)
        ]
        event = Event(time.time(), request.analyst, note, "charged", request.epsilon_cost(quote))
        self.books.ledger.append(snapshots, quote.releases, event)

    def _read(self, analyst: str, options: Sequence[Weights]) -> Reading:
        releases = self.books.holdings[analyst].releases
        held = {w.view.id: releases[w.view.id] for w in options if w.view.id in releases}
        weights = self.policy.planner.best(options, {id: r.precision for id, r in held.items()})
        release = held[weights.view.id]
        snapshot = self.books.snapshots[release.snapshot]
        variance = variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2
        return Reading(weights.apply(self.books.synopsis(release)), weights, variance)
