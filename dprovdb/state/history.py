"""The history of queries. A charged one is written with its charge; the rest go in batches."""

import sqlite3
import time
from collections import deque

from dprovdb.state.records import Event

# Of each analyst's free and refused queries, the history keeps between this many and twice that.
UNCHARGED_KEPT = 10_000
_QUERY_CHARACTERS = 4096


class History:
    def __init__(self) -> None:
        self.unwritten: deque[Event] = deque(maxlen=UNCHARGED_KEPT)
        self._since_pruning: dict[str, int] = {}

    def note(self, analyst: str, query: str, outcome: str) -> None:
        self.unwritten.append(Event(time.time(), analyst, query[:_QUERY_CHARACTERS], outcome, 0.0))

    def write(self, db: sqlite3.Connection, event: Event) -> None:
        short = event._replace(query=event.query[:_QUERY_CHARACTERS])
        db.execute("INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)", short)
        db.execute(
            "INSERT INTO outcomes VALUES (?, ?, 1) ON CONFLICT DO UPDATE SET queries = queries + 1",
            [event.analyst, event.outcome],
        )

    def write_batch(self, db: sqlite3.Connection) -> None:
        for _ in range(len(self.unwritten)):
            self.write(db, event := self.unwritten.popleft())
            count = self._since_pruning[event.analyst] = (
                self._since_pruning.get(event.analyst, -1) + 1
            )
            if count % UNCHARGED_KEPT == 0:
                uncharged = "history WHERE analyst = ?1 AND outcome <> 'charged'"
                db.execute(
                    f"DELETE FROM {uncharged} AND id <= "
                    f"(SELECT id FROM {uncharged} ORDER BY id DESC LIMIT 1 OFFSET ?2)",
                    [event.analyst, UNCHARGED_KEPT],
                )


def read_outcomes(db: sqlite3.Connection) -> dict[tuple[str, str], int]:
    """How many queries of each analyst have had each outcome, pruned ones included."""
    return {(analyst, outcome): n for analyst, outcome, n in db.execute("SELECT * FROM outcomes")}


def read_history(db: sqlite3.Connection, analyst: str | None) -> list[Event]:
    """One analyst's queries or everyone's, oldest first."""
    which = "analyst = ?" if analyst is not None else "? IS NULL"
    rows = db.execute(f"SELECT * FROM history WHERE {which} ORDER BY at", [analyst])
    return [Event(*row[1:]) for row in rows]
