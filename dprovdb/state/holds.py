"""The budget that statements under way hold for their later stages.

A hold is no charge, and the guarantee does not rest on it. It keeps a statement that has paid for
one stage from being refused the next. This process's memory has the truth about its own holds. A
shared ledger has a copy for the other proxies, which is put right whenever it may differ.
"""

import json
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.state.ledger import Ledger

_RELEASE_SECONDS = 0.25


@dataclass(eq=False)
class Hold:
    """One statement's, in the mechanism's currency."""

    analyst: str
    own: Fraction = Fraction()  # of the analyst's limit
    shared: Fraction = Fraction()  # of the table's limit


class Holds:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._peers = ledger, ledger.store.holds
        self._lock = threading.Lock()  # over these two, since a release does not wait for a charge
        self._held: dict[Hold, Hold] = {}  # each with its amounts as they were registered
        self._uncommitted: dict[Hold, Hold] = {}

    def hold(self, hold: Hold) -> None:
        with self._lock:
            self._uncommitted[hold] = replace(hold)
        if self._peers:
            self._peers.write(self._text())

    def end_transaction(self, is_committed: bool) -> None:
        if self._uncommitted:
            with self._lock:
                if is_committed:
                    self._held |= self._uncommitted
                self._uncommitted.clear()

    def release(self, hold: Hold) -> None:
        with self._lock:
            found = [each.pop(hold, None) for each in (self._held, self._uncommitted)]
        if self._peers and any(found):
            interrupt = Interrupt()  # not the statement's, which may have been cancelled
            interrupt.restart(_RELEASE_SECONDS)
            with interrupt.in_force(), suppress(Error):  # the ledger's own thread tries again
                self.tell_peers()

    def others(self, hold: Hold) -> list[Hold]:
        holds = [amounts for each, amounts in self._all().items() if each is not hold]
        for text in self._peers.of_others() if self._peers else ():
            holds += (Hold(name, *map(Fraction, amounts)) for name, *amounts in json.loads(text))
        return holds

    def tell_peers(self) -> None:
        if self._peers and self._peers.written != self._text():
            with self._ledger.transaction():
                self._peers.write(self._text())

    def _all(self) -> dict[Hold, Hold]:
        with self._lock:
            return self._held | self._uncommitted

    def _text(self) -> str:
        rows = [[each.analyst, str(each.own), str(each.shared)] for each in self._all().values()]
        return json.dumps(rows) if rows else ""
