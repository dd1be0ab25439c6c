"""The ledger: snapshots, the log of releases and changes, and the history of queries."""

import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from dprovdb.errors import Error, Unavailable, reportable
from dprovdb.interrupt import InterruptibleLock
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import Release, SnapshotId
from dprovdb.state import rows
from dprovdb.state.chunks import (
    CHUNK_OF_A_SNAPSHOT,
    ERASE_RETIRED,
    NO_CELLS,
    StoredChunks,
    write_chunks,
)
from dprovdb.state.faults import Faults
from dprovdb.state.formats import LEARNED, format_of, upgrade
from dprovdb.state.history import History, read_history
from dprovdb.state.location import Location, open_store
from dprovdb.state.log import START, end_of_log, read_log
from dprovdb.state.records import Change, Event, News, NewSnapshot
from dprovdb.state.store import SET_FACT, Db, read_fact
from dprovdb.views.definition import learned_kind

_TEND_SECONDS = 1.0
_CONFIRM_SECONDS = 3.0
_VIEWS_IN_A_QUERY = 900  # an older SQLite binds at most 999 values
_GONE_BACK = (
    "the ledger no longer holds charges that this proxy has seen, as after a restore or a failover."
    " Lower the limits by what was lost, then restart the proxy"
)

DECLARED_VIEWS = "declared views"  # a fact: their identities by name, as last served


class Ledger:
    """Thread-safe. A failure of its store is `Unavailable`, with the cause in the log alone.

    A `spending` one is a proxy's. The curator's commands open the ledger beside it.
    Any wait for it ends with `Cancelled` if this thread's statement is interrupted.
    """

    def __init__(self, location: Location, spending: bool = True) -> None:
        self.exclusive = InterruptibleLock()  # over the one connection that writes
        self.faults = Faults()
        with self.faults.reporting():
            self.store = open_store(location, spending)
        self.bell = self.store.bell
        self.follower: Callable[[], None] = lambda: None  # called when there may be news
        self.fixed: Mapping[str, str] = {}  # the facts without which a release would be misread
        self._db, self._fetching = self.store.writer, InterruptibleLock()
        self._history = History(self.store.json_rows)
        self.note = self._history.note
        self._seen = START  # the end of what `news` has returned
        self._in_transaction = False
        self._own: News | None = None  # what the last transaction wrote, unless it made a change
        self._own_end = START
        self._closed = threading.Event()
        self._tender = threading.Thread(target=self._tend, daemon=True)
        if spending:
            self._tender.start()

    def close(self) -> None:
        self._closed.set()
        self.store.wake()
        if self._tender.is_alive():
            self._tender.join()
        with self.exclusive, self._fetching:
            self._flush()
            self.store.close()

    def fact(self, name: str) -> str | None:
        with self.exclusive, self.faults.reporting():
            return read_fact(self._db, name)

    def set_fact(self, name: str, value: str) -> None:
        if self.fact(name) != value:
            with self.transaction():
                self._db.execute(SET_FACT, [name, value])

    def format(self) -> int:
        with self.exclusive, self.faults.reporting():
            return format_of(self._db)

    def upgrade(self, format: int) -> None:
        """To at least this format."""
        with self.transaction():
            upgrade(self._db, format)

    def has_spending(self) -> bool:
        with self.exclusive, self.faults.reporting():
            return bool(self._db.execute("SELECT 1 FROM releases LIMIT 1").fetchall())

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Excludes other writers. What it wrote is on disk when the outermost one ends well."""
        with self.exclusive, self.faults.reporting():
            if self._in_transaction:
                yield
                return
            try:
                self._in_transaction, self._own = True, News([], [], [])
                self.store.begin()
                yield
                self.store.commit(bool(self._own and self._own.entries), self._own is None)
            finally:
                self._in_transaction = False
                self.store.rollback()

    @contextmanager
    def reading(self) -> Iterator[Db]:
        """The committed ledger at one moment. It holds up no writer."""
        with self.faults.reporting(), self.store.reading() as reader:
            yield reader

    def news(self) -> News:
        """What has been committed since the last call."""
        with self.exclusive, self.faults.reporting():
            if self._in_transaction and (self._own is None or self._own.entries):
                return News([], [], [])  # it would see what is not yet committed
            if (end := end_of_log(self._db, self._seen)) is None:
                raise self.faults.unavailable(_GONE_BACK)
            if end == self._seen:
                return News([], [], [])
            for name, value in self.fixed.items() if end.release and not self._seen.release else ():
                if (stored := self.fact(name)) != value:
                    cause = f"another proxy has spent with privacy.{name} set to `{stored}`"
                    raise self.faults.unavailable(f"{cause}, and so this one must have it too")
            news, self._seen = read_log(self._db, self._seen, end), end
        return news

    def own_news(self) -> News | None:
        """Saves reading back what was just committed, by a transaction that began with `news`."""
        news, self._own = self._own, None
        if news is not None and news.entries:
            self._seen = self._own_end
        return news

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
            if self._own is not None:
                self._own.snapshots.extend(new.snapshot for new in snapshots)
                self._own.entries.extend(releases)
            for new in snapshots:
                checksum = None
                if not new.secret.cells or learned_kind(new.definition):
                    self.upgrade(LEARNED)
                if not new.secret.cells:
                    checksum = write_chunks(self.store, new.snapshot.id, new.secret)
                self._insert("snapshots", row := rows.snapshot_row(new, event.at, checksum))
                sealed[new.snapshot.id] = row[:-3]
            for release in releases:
                row = rows.release_row(release, event.at, release_delta)
                id, seal = self._extend("releases", row, sealed.get(release.snapshot, []))
                self._own_end = self._seen._replace(release=id, release_seal=seal)
            self._history.write(self._db, event)

    def change(self, change: Change) -> int:
        """Returns how many snapshots it retires. Their cells, chunks and keys are erased."""
        with self.transaction():
            self._own = None
            [(last,)] = self._db.execute("SELECT coalesce(max(id), 0) FROM releases")
            self._extend("changes", [time.time(), last, *change], [])
            if change.kind != "refresh":
                return 0
            retired = self._db.execute(
                "UPDATE snapshots SET key = NULL, cells = NULL WHERE key IS NOT NULL"
                " AND (?1 IN ('', relation) OR replace(?2, view, '') <> ?2)",
                [change.subject, change.value],
            ).rowcount
            if self.format() >= LEARNED:
                self._db.execute(ERASE_RETIRED)
            return retired

    def wait_for_proxies(self) -> list[str]:
        """Until they have taken in every change so far. It names those that are slow to."""
        deadline = time.monotonic() + _CONFIRM_SECONDS
        with self.exclusive, self.faults.reporting():
            [(last,)] = self._db.execute("SELECT coalesce(max(id), 0) FROM changes")
            while (slow := self.store.unconfirmed(last)) and time.monotonic() < deadline:
                time.sleep(0.01)
        return slow

    def views_that_read(self, schema: str, table: str) -> list[str]:
        """The live views that read this table: as their own, in a join or in EXISTS."""
        named = json.dumps([schema, table], separators=(",", ":"))[1:-1]
        query = "SELECT view FROM snapshots WHERE key IS NOT NULL"
        query += " AND replace(definition, ?, '') <> definition ORDER BY at, view"
        with self.exclusive, self.faults.reporting():
            return [view for (view,) in self._db.execute(query, [named])]

    def secret(self, snapshot: SnapshotId) -> Secret:
        """Chunks are fetched as they are iterated, and so that may raise too."""
        key, cells, checksum = self._of_live_snapshot("cells, checksum", snapshot)
        if cells != NO_CELLS:
            return Secret(json.loads(cells), key)

        def fetch(number: int) -> Any:
            return self._of_live_snapshot(CHUNK_OF_A_SNAPSHOT, snapshot, number)[1]

        return Secret([], key, StoredChunks(fetch, key, checksum))

    def definition(self, snapshot: SnapshotId) -> str:
        return str(self._of_snapshot("definition", snapshot)[0])

    def definitions(self, views: set[str]) -> dict[str, str]:
        """By identity, for views that have a snapshot."""
        found, ids = dict[str, str](), list(views)
        for start in range(0, len(ids), _VIEWS_IN_A_QUERY):
            some = ids[start : start + _VIEWS_IN_A_QUERY]
            marks = ", ".join("?" * len(some))
            query = f"SELECT DISTINCT view, definition FROM snapshots WHERE view IN ({marks})"
            with self._fetching, self.faults.reporting():
                found.update(self.store.fetcher.execute(query, some).fetchall())
        if len(found) < len(ids):
            raise self.faults.unavailable(_GONE_BACK)
        return found

    def history(self, analyst: str | None) -> list[Event]:
        self._flush()
        with self.reading() as reader:
            return read_history(reader, analyst)

    def _of_live_snapshot(self, columns: str, snapshot: SnapshotId, *values: int) -> Sequence[Any]:
        """Its key, and then these."""
        row = self._of_snapshot(f"key, {columns}", snapshot, *values)
        if row[0] is None:
            message = "the data was refreshed while the query ran"
            raise Error(message, sqlstate="40001", hint="Run it again.")
        return row

    def _of_snapshot(self, columns: str, snapshot: SnapshotId, *values: int) -> Sequence[Any]:
        """In a ledger that has gone back, it may be another snapshot, whose noise is unpaid for."""
        query = f"SELECT {columns} FROM snapshots WHERE view = ? AND generation = ?"
        query += " AND EXISTS (SELECT 1 FROM releases WHERE id = ? AND seal = ?)"
        with self._fetching, self.faults.reporting():
            found = self.store.fetcher.execute(
                query, [*values, *snapshot, *self._seen[:2]]
            ).fetchall()
        if not found:
            raise self.faults.unavailable(_GONE_BACK)
        return tuple(found[0])

    def _insert(self, table: str, row: Sequence[Any]) -> None:
        self._db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)

    def _extend(self, table: str, row: list[Any], also_sealed: list[Any]) -> tuple[int, str]:
        """The last seal is kept apart too, so that rows cannot go missing from the end."""
        query = f"SELECT max(id), (SELECT value FROM facts WHERE name = ?) FROM {table}"
        [(last, before)] = self._db.execute(query, [f"seal of {table}"])
        id, seal = (last or 0) + 1, rows.seal(before or "", *row, *also_sealed)
        self._insert(table, [id, *row, seal])
        self._db.execute(SET_FACT, [f"seal of {table}", seal])
        return id, seal

    def _tend(self) -> None:
        flushed = time.monotonic()
        while True:
            self.store.wait(max(flushed + _TEND_SECONDS - time.monotonic(), 0))
            if self._closed.is_set():
                return
            try:
                self.follower()
                with self.exclusive, self.faults.reporting():
                    self.store.confirm(self._seen.change)
            except Exception as failure:
                reportable(failure)  # logs a bug; a fault is in the log already
            if time.monotonic() >= flushed + _TEND_SECONDS:
                self._flush()
                flushed = time.monotonic()

    def _flush(self) -> None:
        with self.exclusive, suppress(Unavailable):
            if self._history.unwritten:
                with self.transaction():
                    self._history.write_batch(self._db)
