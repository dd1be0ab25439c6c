"""The history of queries. A charged one is written with its charge; the rest go in batches."""

import json
import time
from collections import Counter, defaultdict, deque
from collections.abc import Sequence

from dprovdb.errors import Cancelled
from dprovdb.interrupt import check_statement
from dprovdb.state.records import Event
from dprovdb.state.store import Db

# Of each analyst's free and refused queries, the history keeps between this many and twice that.
UNCHARGED_KEPT = 10_000
_MOST_UNWRITTEN = 100_000
_QUERY_CHARACTERS = 4096
# Past this many characters of long queries in one batch, the rest are cut short.
_SHORT, _MOST_LONG = 256, 4_000_000
_NOTES_AT_ONCE = 1000
_INSERT = "INSERT INTO history (at, analyst, query, outcome, epsilon_spent)"

Note = tuple[float, str, str, str]  # an event with nothing spent


class History:
    def __init__(self, json_rows: str) -> None:
        self._json_rows = json_rows
        self.unwritten: deque[Note] = deque(maxlen=_MOST_UNWRITTEN)
        self._long = 0
        self._since_pruning: dict[str, int] = defaultdict(lambda: UNCHARGED_KEPT)

    def note(self, analyst: str, query: str, outcome: str) -> None:
        """Adds an uncharged query, without waiting for the disk."""
        if len(query) > _SHORT:
            query = query[: _QUERY_CHARACTERS if self._long < _MOST_LONG else _SHORT]
            self._long += len(query)
        self.unwritten.append((time.time(), analyst, query, outcome))

    def write(self, db: Db, event: Event) -> None:
        short = event._replace(query=event.query[:_QUERY_CHARACTERS])
        db.execute(f"{_INSERT} VALUES (?, ?, ?, ?, ?)", short)
        _count(db, event.analyst, event.outcome, 1)

    def write_batch(self, db: Db) -> None:
        self._long = 0
        batch = [self.unwritten.popleft() for _ in range(len(self.unwritten))]
        try:
            self._write_batch(db, batch)
        except Cancelled:  # it will be rolled back, and most of it is other statements'
            self.unwritten.extendleft(reversed(batch))
            raise

    def _write_batch(self, db: Db, batch: Sequence[Note]) -> None:
        by_analyst: dict[str, list[Note]] = defaultdict(list)
        for note in batch:
            by_analyst[note[1]].append(note)
        for analyst, notes in by_analyst.items():
            for outcome, queries in Counter([note[3] for note in notes]).items():
                _count(db, analyst, outcome, queries)
            self._write_notes(db, analyst, notes[-UNCHARGED_KEPT:])

    def _write_notes(self, db: Db, analyst: str, notes: Sequence[Note]) -> None:
        # Many in a statement, since other threads run only while the database works.
        for start in range(0, len(notes), _NOTES_AT_ONCE):
            some = notes[start : start + _NOTES_AT_ONCE]
            rows = [(int(at * 1e6), query, outcome) for at, _, query, outcome in some]
            db.execute(
                f"WITH notes (microseconds, query, outcome) AS ({self._json_rows})"
                f" {_INSERT} SELECT microseconds / 1e6, ?1, query, outcome, 0 FROM notes",
                [analyst, json.dumps(rows, ensure_ascii=False)],
            )
        self._since_pruning[analyst] += len(notes)
        if self._since_pruning[analyst] >= UNCHARGED_KEPT:
            self._since_pruning[analyst] = 0
            uncharged = "history WHERE analyst = ?1 AND outcome <> 'charged'"
            db.execute(
                f"DELETE FROM {uncharged} AND id <= "
                f"(SELECT id FROM {uncharged} ORDER BY id DESC LIMIT 1 OFFSET ?2)",
                [analyst, UNCHARGED_KEPT],
            )


def _count(db: Db, analyst: str, outcome: str, queries: int) -> None:
    db.execute(
        "INSERT INTO outcomes VALUES (?, ?, ?) ON CONFLICT (analyst, outcome)"
        " DO UPDATE SET queries = outcomes.queries + excluded.queries",
        [analyst, outcome, queries],
    )


def read_outcomes(db: Db) -> dict[tuple[str, str], int]:
    """How many queries of each analyst have had each outcome, pruned ones included."""
    return {(analyst, outcome): n for analyst, outcome, n in db.execute("SELECT * FROM outcomes")}


def read_history(db: Db, analyst: str | None) -> list[Event]:
    """One analyst's queries or everyone's, oldest first."""
    which, values = ("", []) if analyst is None else ("WHERE analyst = ?", [analyst])
    rows = db.execute(f"SELECT * FROM history {which} ORDER BY at, id", values)
    events = []
    for row in rows:
        check_statement()
        events.append(Event(*row[1:]))
    return events
