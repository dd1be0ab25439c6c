"""The ledger in SQLite: snapshots, the log of releases and changes, and the history of queries."""

import heapq
import json
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from dprovdb.errors import Error, Unavailable
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import Release, SnapshotId
from dprovdb.state import rows
from dprovdb.state.folder import FILE_NAME, connect, lock_folder, open_file
from dprovdb.state.history import History, read_history
from dprovdb.state.records import Change, Event, News, NewSnapshot

log = logging.getLogger("dprovdb")

_FLUSH_SECONDS = 1.0
_SET_FACT = "INSERT INTO facts VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2"
_LAST_ROWS = """
SELECT (SELECT coalesce(max(id), 0) FROM releases), (SELECT coalesce(max(id), 0) FROM changes)
"""

DECLARED_VIEWS = "declared views"  # a fact: their identities by name, as last served


class Ledger:
    """Thread-safe. Every failure is `Unavailable`, with its cause in the log alone.

    Only one process may be `spending`. The curator's commands open the ledger beside it.
    """

    def __init__(self, folder: Path, spending: bool = True) -> None:
        self.exclusive = threading.RLock()  # over the one connection that writes
        self._path = folder.absolute() / FILE_NAME
        self._history = History()
        self.note = self._history.note
        self._missed = 0  # times that polling found a change
        self._own: News | None = None  # what the last transaction wrote, unless it made a change
        self._last_release = self._last_change = 0  # of those that `news` has returned
        # Two more only read, so that held synopses never wait for a writer.
        self._watching, self._fetching = threading.Lock(), threading.Lock()
        with ExitStack() as stack, _reporting():
            if spending:
                stack.callback(os.close, lock_folder(folder))
            self._db = stack.enter_context(closing(open_file(self._path.parent, create=spending)))
            self._watcher = stack.enter_context(closing(connect(self._path)))
            self._fetcher = stack.enter_context(closing(connect(self._path)))
            self._file = self._path.stat()
            self._folder = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, self._folder)
            self._resources = stack.pop_all()
        self._closed = threading.Event()
        self._flusher = threading.Thread(target=self._flush_regularly, daemon=True)
        self._flusher.start()

    def close(self) -> None:
        self._closed.set()
        self._flusher.join()
        with self.exclusive, self._watching, self._fetching:
            self._flush()
            self._resources.close()

    def fact(self, name: str) -> str | None:
        with self.exclusive, _reporting():
            row = self._db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchone()
        return str(row[0]) if row else None

    def set_fact(self, name: str, value: str) -> None:
        if self.fact(name) != value:
            with self.transaction():
                self._db.execute(_SET_FACT, [name, value])

    def has_spending(self) -> bool:
        with self.exclusive, _reporting():
            return self._db.execute("SELECT 1 FROM releases").fetchone() is not None

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Excludes other writers. What it wrote is on disk when the outermost one ends well."""
        with self.exclusive, _reporting():
            if self._db.in_transaction:
                yield
                return
            try:
                self._own = News([], [], [])
                self._db.execute("BEGIN IMMEDIATE")
                yield
                # SQLite would go on writing to a file that has been deleted or replaced.
                if not os.path.samestat(self._file, self._path.stat()):
                    raise OSError("the ledger's file has been replaced")
                self._db.execute("COMMIT")
                if self._own is None:
                    with suppress(OSError):
                        os.utime(self._folder, ns=(time.time_ns(),) * 2)
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The committed ledger at one moment. It holds up no writer."""
        with _reporting(), closing(connect(self._path)) as reader:
            reader.execute("BEGIN")
            yield reader

    def news(self) -> News:
        """What has been committed since the last call."""
        with self.exclusive, self._watching, _reporting():
            if self._watcher.execute(_LAST_ROWS).fetchall() == [
                (self._last_release, self._last_change)
            ]:
                return News([], [], [])
            self._watcher.execute("BEGIN")
            try:
                news, self._last_release, self._last_change = read_log(
                    self._watcher, self._last_release, self._last_change
                )
            finally:
                self._watcher.execute("ROLLBACK")
        return news

    def own_news(self) -> News | None:
        """Saves reading back what was just committed, by a transaction that began with `news`."""
        news, self._own = self._own, None
        self._last_release += len(news.entries) if news else 0
        return news

    def bell(self) -> int:
        """A number that is another after a curator's change. It takes one quick system call.

        Whoever commits a change touches the folder. In case they die first, the log is polled too.
        """
        return os.fstat(self._folder).st_mtime_ns + self._missed

    def append(
        self,
        snapshots: Sequence[NewSnapshot],
        releases: Sequence[Release],
        event: Event,
        release_delta: float,
    ) -> None:
        """Writes one statement's purchases."""
        with self.transaction():
            sealed = {}
            for new in snapshots:
                self._insert("snapshots", row := rows.snapshot_row(new, event.at))
                sealed[new.snapshot.id] = row[:-3]
            for release in releases:
                row = rows.release_row(release, event.at, release_delta)
                self._extend("releases", row, sealed.get(release.snapshot, []))
            self._history.write(self._db, event)
            if self._own is not None:
                self._own.snapshots.extend(new.snapshot for new in snapshots)
                self._own.entries.extend(releases)

    def change(self, change: Change) -> int:
        """Returns how many snapshots it retires. Their cells and keys are erased."""
        with self.transaction():
            (last,) = self._db.execute("SELECT coalesce(max(id), 0) FROM releases").fetchone()
            self._extend("changes", [time.time(), last, *change], [])
            self._own = None
            if change.kind != "refresh":
                return 0
            return self._db.execute(
                "UPDATE snapshots SET key = NULL, cells = NULL"
                " WHERE key IS NOT NULL"
                " AND (? IN ('', relation) OR view IN (SELECT value FROM json_each(?)))",
                [change.subject, json.dumps(change.value.split())],
            ).rowcount

    def views_that_read(self, schema: str, table: str) -> list[str]:
        """The live views that read this table: as their own, in a join or in EXISTS."""
        named = json.dumps([schema, table], separators=(",", ":"))[1:-1]
        query = "SELECT view FROM snapshots WHERE key IS NOT NULL AND instr(definition, ?)"
        with self.exclusive, _reporting():
            return [view for (view,) in self._db.execute(query, [named])]

    def secret(self, snapshot: SnapshotId) -> Secret:
        with self._fetching, _reporting():
            [(key, cells)] = self._fetcher.execute(
                "SELECT key, cells FROM snapshots WHERE view = ? AND generation = ?", snapshot
            )
        if key is None:
            message = "the data was refreshed while the query ran"
            raise Error(message, sqlstate="40001", hint="Run it again.")
        return Secret(json.loads(cells), key)

    def definition(self, snapshot: SnapshotId) -> str:
        with self._fetching, _reporting():
            query = "SELECT definition FROM snapshots WHERE view = ? AND generation = ?"
            return str(self._fetcher.execute(query, snapshot).fetchall()[0][0])

    def history(self, analyst: str | None) -> list[Event]:
        self._flush()
        with self.reading() as reader:
            return read_history(reader, analyst)

    def _insert(self, table: str, row: Sequence[Any]) -> None:
        self._db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def _extend(self, table: str, row: list[Any], also_sealed: list[Any]) -> None:
        """The last seal is kept apart too, so that rows cannot go missing from the end."""
        seal = rows.seal(self.fact(f"seal of {table}") or "", *row, *also_sealed)
        self._insert(table, [None, *row, seal])
        self._db.execute(_SET_FACT, [f"seal of {table}", seal])

    def _flush_regularly(self) -> None:
        while not self._closed.wait(_FLUSH_SECONDS):
            with self._watching, suppress(sqlite3.Error):
                query = "SELECT 1 FROM changes WHERE id > ?"
                self._missed += bool(self._watcher.execute(query, [self._last_change]).fetchall())
            self._flush()

    def _flush(self) -> None:
        with self.exclusive, suppress(Unavailable):
            if self._history.unwritten:
                with self.transaction():
                    self._history.write_batch(self._db)


def read_log(db: sqlite3.Connection, last_release: int, last_change: int) -> tuple[News, int, int]:
    """The log past these two rows, and the last rows of it."""
    snapshots = db.execute(
        f"SELECT {rows.SNAPSHOT_FACTS} FROM releases JOIN snapshots USING (view, generation)"
        " WHERE id > ? AND number = 0",
        [last_release],
    )
    news = News(list(map(rows.snapshot_from, snapshots)), [], [])
    releases = db.execute(
        f"SELECT id, 0, {rows.RELEASE_FACTS} FROM releases WHERE id > ? ORDER BY id", [last_release]
    )
    changes = db.execute(
        "SELECT after_release, * FROM changes WHERE id > ? ORDER BY id", [last_change]
    )
    for row in heapq.merge(releases, changes):
        if row[1]:
            last_change, at = row[1:3]
            news.entries.append(Change(*row[4:7]))
        else:
            last_release, at = row[0], row[2]
            news.entries.append(rows.release_from(row[2:]))
        news.times.append(at)
    return news, last_release, last_change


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
