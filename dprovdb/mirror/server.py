"""Starts and confines the mirror, lends backends to it, and rebuilds it if it is damaged."""

import logging
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import IO, Any, TypeVar

from psycopg.sql import Identifier, Literal

from dprovdb.errors import Error, Unavailable, reportable
from dprovdb.mirror.backend import Allowance, Backend
from dprovdb.mirror.catalog import read_catalog
from dprovdb.mirror.embedded import EmbeddedPostgres
from dprovdb.mirror.health import Health
from dprovdb.mirror.owner import Owner

log = logging.getLogger("dprovdb")

DATABASE = "dprovdb"
_BUSY_BACKENDS_FOR_EACH_USER = 4
_BACKENDS_FOR_EACH_USER = 16  # counting those that were abandoned and have yet to stop
_IDLE_BACKENDS = 32
_WATCH_SECONDS = 5
_PROCESS_MEMORY = 2 << 30
_CHUNK_BYTES = 1 << 20

_SETTINGS = {
    "track_activities": "off",
    "track_counts": "off",
    "autovacuum": "off",
    "jit": "off",
    "jit_provider": "none",  # so that `SET jit = on` cannot load LLVM, which a cancel does not stop
    "max_parallel_workers_per_gather": "0",
    "shared_buffers": "16MB",
    "work_mem": "32MB",
    "temp_file_limit": "1GB",
    "client_connection_check_interval": "500",
    # Query trees come to us as LOG messages, and must not also fill the server's log.
    "client_min_messages": "log",
    "log_min_messages": "fatal",
    "log_min_error_statement": "panic",
    "debug_pretty_print": "off",
}

Result = TypeVar("Result")


class Mirror:
    """It is set up with `define`, `attempt` and `load`, and serves once it is sealed.

    A rebuild takes the same steps with the same rows. That gives the same object numbers, so
    plans outlive it, and it needs nothing of the source.
    """

    def __init__(
        self,
        users: Collection[str],
        locales: Sequence[Mapping[str, str]],  # as CREATE DATABASE options; the first that works
        time_zone: str,
        connections: int,
        binaries: Path | None = None,  # without them, the bundled ones
    ) -> None:
        self._superuser = "dprovdb"
        while self._superuser in users:
            self._superuser += "_"
        backends = min(connections, _BACKENDS_FOR_EACH_USER * len(users))
        self._settings = _SETTINGS | {"max_connections": str(backends + _IDLE_BACKENDS + 8)}
        self._locales, self._time_zone, self._binaries = locales, time_zone, binaries
        confinement = files(__package__).joinpath("confine.sql").read_text()
        self._steps: list[Callable[[Owner], object]] = [lambda owner: owner.ask(confinement)]
        self._copies = ExitStack()  # the files that keep the public rows
        self._public: list[str] = []
        self._slots = {user: threading.Semaphore(_BUSY_BACKENDS_FOR_EACH_USER) for user in users}
        self._idle: deque[tuple[str, Backend]] = deque()
        self._idle_lock = threading.Lock()
        self._build_lock = threading.Lock()
        self._closed = threading.Event()
        self._postgres = self._build()
        self._owner = self._postgres.owner(DATABASE)
        [(version,)] = self._owner.ask("SHOW server_version")
        origin = f"from {binaries}" if binaries else "as bundled with DProvDB"
        self.build = f"PostgreSQL {version}, {origin}"

    def define(self, statements: Iterable[str]) -> None:
        """Adds to the public schema."""
        for statement in statements:
            self._take(partial(Owner.ask, sql=statement))

    def attempt(self, statement: str) -> str | None:
        """The same, for what may be refused. Returns the reason, if it is."""
        return self._take(partial(_refusal, statement=statement))

    def load(self, table: str, rows: Iterable[bytes]) -> None:
        """Fills a public table from data as COPY writes it."""
        # The file has no name, so nothing that cleans the temporary folder can take it.
        copy = self._copies.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        copy.writelines(rows)
        self._take(lambda owner: owner.copy(table, _chunks(copy)))
        self._public.append(table)

    def seal(self) -> None:
        """The users come last, so that the numbers of tables and types do not depend on them."""
        roles = [Identifier(user).as_string() for user in self._slots]
        read_only = "SET default_transaction_read_only = on"
        login = f"LOGIN CONNECTION LIMIT {_BACKENDS_FOR_EACH_USER}"
        self.define(f"CREATE ROLE {r} {login}; ALTER ROLE {r} {read_only}" for r in roles)
        # After these, reading a public table writes nothing, and recovery has nothing to replay.
        self.define([*(f"VACUUM (FREEZE, ANALYZE) {name}" for name in self._public), "CHECKPOINT"])
        self._owner.close()
        self._serve(self._postgres)
        threading.Thread(target=self._watch, name="mirror watch", daemon=True).start()

    def ask(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        """Runs a query of our own as the owner, with a `%s` for each of any values."""
        if values:
            sql %= tuple(Literal(value).as_string() for value in values)
        with closing(self._postgres.owner(DATABASE)) as owner:
            return owner.ask(sql)

    @contextmanager
    def backend(self, user: str, allowance: Allowance) -> Iterator[Backend]:
        """A backend under this user's own role. After an OSError, call `revive`."""
        with allowance.interrupt.holding(self._slots[user]):
            health = self._health
            health.require_public_rows()
            backend = self._idle_backend(user) or Backend(
                self._postgres.socket, user, DATABASE, allowance
            )
            try:
                yield backend
            except BaseException:
                backend.abandon()
                health.weigh(backend.internal_errors)
                raise
            if backend.internal_errors:
                backend.close()
                health.weigh(backend.internal_errors)
                return
            with self._idle_lock:
                self._idle.append((user, backend))
                if len(self._idle) > _IDLE_BACKENDS:
                    self._idle.popleft()[1].close()

    def revive(self) -> None:
        """Waits until the mirror serves again. One backend's crash ends all the others."""
        self._close_idle_backends()
        self._rebuild_if_damaged()

    def close(self) -> None:
        self._closed.set()
        with self._build_lock:
            self._close_idle_backends()
            self._owner.close()
            self._postgres.close()
            self._copies.close()

    def _take(self, step: Callable[[Owner], Result]) -> Result:
        result = step(self._owner)
        self._steps.append(step)
        return result

    def _watch(self) -> None:
        """A statement cannot tell a mirror that hangs from its own slowness, so this does."""
        pause = _WATCH_SECONDS
        while not self._closed.wait(pause):
            try:
                self._rebuild_if_damaged()
                pause = _WATCH_SECONDS
            except Exception as failure:
                pause = 12 * _WATCH_SECONDS
                if not self._closed.is_set():
                    error = reportable(failure)
                    log.error("the mirror could not be rebuilt: %s", error.detail or error.message)

    def _rebuild_if_damaged(self) -> None:
        with self._build_lock:
            if self._closed.is_set():
                raise Unavailable("the server is stopping")
            if fault := self._health.fault():
                log.warning("the mirror is damaged or has stopped (%s); starting a new one", fault)
                self._postgres.close()
                self._close_idle_backends()
                self._serve(self._build())

    def _build(self) -> EmbeddedPostgres:
        postgres = EmbeddedPostgres(
            self._settings,
            superuser=self._superuser,
            memory=_PROCESS_MEMORY,
            binaries=self._binaries,
        )
        try:
            with closing(postgres.owner()) as owner:
                self.locale = self._create_database(owner)
            with closing(postgres.owner(DATABASE)) as owner:
                for step in self._steps:
                    step(owner)
        except BaseException:
            postgres.close()
            raise
        return postgres

    def _serve(self, postgres: EmbeddedPostgres) -> None:
        """Only now do backends go to it, so that none sees half a schema."""
        self._postgres = postgres
        with closing(postgres.owner(DATABASE)) as owner:
            self.catalog = read_catalog(owner)
        self._health = Health(postgres, DATABASE, self.catalog)

    def _create_database(self, owner: Owner) -> Mapping[str, str]:
        """Returns the locale that it got."""
        create = f"CREATE DATABASE {DATABASE} TEMPLATE template0 STRATEGY file_copy "
        for locale in self._locales:
            options = " ".join(f"{k} {Literal(v).as_string()}" for k, v in locale.items())
            if (reason := _refusal(owner, create + options)) is None:
                break
        else:
            raise Unavailable("the embedded PostgreSQL did not start", detail=reason)
        zone = Literal(self._time_zone).as_string()
        if _refusal(owner, f"ALTER DATABASE {DATABASE} SET TimeZone = {zone}"):
            log.warning("the source's time zone, %s, is unknown here; using UTC", self._time_zone)
        return locale

    def _idle_backend(self, user: str) -> Backend | None:
        with self._idle_lock:
            for entry in reversed(self._idle):
                if entry[0] == user:
                    self._idle.remove(entry)
                    return entry[1]
        return None

    def _close_idle_backends(self) -> None:
        with self._idle_lock:
            while self._idle:
                self._idle.pop()[1].close()


def _refusal(owner: Owner, statement: str) -> str | None:
    try:
        owner.ask(statement)
    except Error as error:
        if error.sqlstate.startswith(("53", "58")):  # such as a full disk
            raise
        return error.message
    return None


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(partial(file.read, _CHUNK_BYTES), b"")
