"""The ledger in SQLite: snapshots, the log of releases, and the history of queries."""

import json
import logging
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from fractions import Fraction
from pathlib import Path

from dprovdb.errors import Unavailable
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import Loss, Release, SnapshotId
from dprovdb.state.folder import FILE_NAME, connect, lock_folder, open_file
from dprovdb.state.records import Event, NewSnapshot, Snapshot

log = logging.getLogger("dprovdb")

# Of each analyst's free and refused queries, the history keeps about this many.
UNCHARGED_HISTORY = 10_000
_QUERY_CHARACTERS = 4096
_FLUSH_SECONDS = 1.0

_INSERT_EVENT = "INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)"


class Ledger:
    """Thread-safe. Every failure is `Unavailable`, with its cause in the log alone."""

    def __init__(self, folder: Path) -> None:
        self._path = folder.absolute() / FILE_NAME
        self._folder_lock = lock_folder(folder)
        try:
            self._db = open_file(self._path.parent)
        except BaseException:
            os.close(self._folder_lock)
            raise
        self._file = self._path.stat()
        self.exclusive = threading.RLock()
        self._read_up_to = 0
        self._unwritten: deque[Event] = deque(maxlen=UNCHARGED_HISTORY)
        self._since_pruning: dict[str, int] = {}
        self._closed = threading.Event()
        self._flusher = threading.Thread(target=self._flush_regularly, daemon=True)
        self._flusher.start()

    def close(self) -> None:
        self._closed.set()
        self._flusher.join()
        with self.exclusive:
            self._flush()
            self._db.close()
        os.close(self._folder_lock)

    def fact(self, name: str) -> str | None:
        with self.exclusive, _reporting():
            row = self._db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return str(row[0]) if row else None

    def set_fact(self, name: str, value: str) -> None:
        if self.fact(name) != value:
            with self.transaction():
                self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", [name, value])

    def has_spending(self) -> bool:
        with self.exclusive, _reporting():
            return self._db.execute("SELECT 1 FROM releases").fetchone() is not None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Excludes other writers. What it wrote is on disk when it ends without an error."""
        with self.exclusive, _reporting():
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield
                # SQLite would go on writing to a file that has been deleted or replaced.
                if not os.path.samestat(self._file, self._path.stat()):
                    raise OSError("the ledger's file has been replaced")
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def news(self) -> tuple[list[Snapshot], list[Release]]:
        """The committed releases that no earlier call returned, and the snapshots they began."""
        with self.exclusive, _reporting():
            snapshots = [
                Snapshot(SnapshotId(view, gen), label, relation, tuple(json.loads(columns)), *rest)
                for view, gen, label, relation, columns, *rest in self._db.execute(
                    "SELECT view, generation, label, relation, columns, is_grid, footprint,"
                    " sensitivity, scale FROM releases JOIN snapshots USING (view, generation)"
                    " WHERE id > ? AND number = 0",
                    [self._read_up_to],
                )
            ]
            rows = self._db.execute(
                "SELECT * FROM releases WHERE id > ? ORDER BY id", [self._read_up_to]
            ).fetchall()
            releases = [_release(*row[2:]) for row in rows]
            if rows:
                self._read_up_to = rows[-1][0]
        return snapshots, releases

    def append(
        self, snapshots: Sequence[NewSnapshot], releases: Sequence[Release], event: Event
    ) -> None:
        """Writes one statement's purchases, within a transaction."""
        for snapshot, definition, secret in snapshots:
            self._db.execute(
                "INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                [
                    *(*snapshot.id, event.at, snapshot.label, snapshot.relation),
                    *(json.dumps(snapshot.columns), snapshot.is_grid, snapshot.footprint),
                    *(snapshot.sensitivity, snapshot.scale, secret.key, definition),
                    json.dumps(secret.cells, separators=(",", ":")),
                ],
            )
        self._db.executemany(
            "INSERT INTO releases VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            [
                (
                    *(event.at, r.analyst, *r.snapshot, r.number, r.precision),
                    *map(str, (r.entry.amount, r.entry.delta, r.pooled.amount, r.pooled.delta)),
                    *(r.epsilon and str(r.epsilon), r.fresh),
                )
                for r in releases
            ],
        )
        self._db.execute(_INSERT_EVENT, _shortened(event))

    def secret(self, snapshot: SnapshotId) -> Secret:
        with self.exclusive, _reporting():
            key, cells = self._db.execute(
                "SELECT key, cells FROM snapshots WHERE view = ? AND generation = ?", snapshot
            ).fetchone()
        return Secret(json.loads(cells), key)

    def note(self, analyst: str, query: str, outcome: str) -> None:
        """Adds an uncharged query to the history, without waiting for the disk."""
        self._unwritten.append(_shortened(Event(time.time(), analyst, query, outcome, 0.0)))

    def history(self, analyst: str | None) -> list[Event]:
        """One analyst's queries or everyone's, oldest first."""
        self._flush()
        which = "analyst = ?" if analyst is not None else "? IS NULL"
        with _reporting(), closing(connect(self._path)) as reader:
            rows = reader.execute(f"SELECT * FROM history WHERE {which} ORDER BY at", [analyst])
            return [Event(*row[1:]) for row in rows]

    def _flush_regularly(self) -> None:
        while not self._closed.wait(_FLUSH_SECONDS):
            self._flush()

    def _flush(self) -> None:
        with self.exclusive, suppress(Unavailable):
            if not (events := [self._unwritten.popleft() for _ in range(len(self._unwritten))]):
                return
            with self.transaction():
                self._db.executemany(_INSERT_EVENT, events)
                for event in events:
                    self._prune_now_and_then(event.analyst)

    def _prune_now_and_then(self, analyst: str) -> None:
        count = self._since_pruning[analyst] = self._since_pruning.get(analyst, -1) + 1
        if count % UNCHARGED_HISTORY == 0:
            uncharged = "history WHERE analyst = ?1 AND outcome <> 'charged'"
            self._db.execute(
                f"DELETE FROM {uncharged} AND id <= "
                f"(SELECT id FROM {uncharged} ORDER BY id DESC LIMIT 1 OFFSET ?2)",
                [analyst, UNCHARGED_HISTORY],
            )


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        log.error("the state is unavailable: %s", error)
        raise Unavailable(
            "the privacy ledger is unavailable, so nothing new can be released",
            hint="Try again later, or ask the curator to look at the server's log.",
        ) from None


def _shortened(event: Event) -> Event:
    return event._replace(query=event.query[:_QUERY_CHARACTERS])


def _release(
    analyst: str,
    view: str,
    generation: int,
    number: int,
    precision: float,
    entry: str,
    entry_delta: str,
    pooled: str,
    pooled_delta: str,
    epsilon: str | None,
    fresh: float,
) -> Release:
    return Release(
        analyst,
        SnapshotId(view, generation),
        number,
        precision,
        Loss(Fraction(entry), Fraction(entry_delta)),
        Loss(Fraction(pooled), Fraction(pooled_delta)),
        Fraction(epsilon) if epsilon else None,
        fresh,
    )
