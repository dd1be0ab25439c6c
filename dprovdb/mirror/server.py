"""Starts and confines the mirror, lends backends to it, and rebuilds it if it dies."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.resources import files
from typing import Any

import psycopg
from psycopg import pq
from psycopg.sql import SQL, Identifier, Literal

from dprovdb.errors import Error, Unavailable
from dprovdb.mirror.backend import Allowance, Backend
from dprovdb.mirror.catalog import read_catalog
from dprovdb.mirror.embedded import EmbeddedPostgres

log = logging.getLogger("dprovdb")

DATABASE = "dprovdb"
_BUSY_BACKENDS_FOR_EACH_USER = 4
_BACKENDS_FOR_EACH_USER = 16  # counting those that were abandoned and have yet to stop
_IDLE_BACKENDS = 32
_RECOVERY_SECONDS = 30
_PROCESS_MEMORY = 2 << 30

_SETTINGS = {
    "track_activities": "off",
    "track_counts": "off",
    "autovacuum": "off",
    "jit": "off",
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

_Definition = str | tuple[str, Callable[[], Iterator[bytes]]]


class Mirror:
    _postgres: EmbeddedPostgres

    def __init__(
        self, users: Collection[str], locale: Mapping[str, str], time_zone: str, connections: int
    ) -> None:
        self._owner = "dprovdb"
        while self._owner in users:
            self._owner += "_"
        backends = min(connections, _BACKENDS_FOR_EACH_USER * len(users))
        self._settings = _SETTINGS | {"max_connections": str(backends + _IDLE_BACKENDS + 8)}
        self._locale = locale
        self._time_zone = time_zone
        self._definitions: list[_Definition] = [
            files(__package__).joinpath("confine.sql").read_text()
        ]
        self._slots = {user: threading.Semaphore(_BUSY_BACKENDS_FOR_EACH_USER) for user in users}
        self._idle: deque[tuple[str, Backend]] = deque()
        self._idle_lock = threading.Lock()
        self._build_lock = threading.Lock()
        self._closed = False
        self._build()

    def define(self, statements: Sequence[str]) -> None:
        """Adds to the public schema."""
        with self._postgres.connect(DATABASE) as connection:
            for statement in statements:
                connection.execute(statement.encode())
            self.catalog = read_catalog(connection)
            connection.execute("CHECKPOINT")  # so that recovery has nothing to replay
        self._definitions += statements

    def admit_users(self) -> None:
        """Call it last, so that the numbers of tables and types do not depend on the users."""
        roles = [Identifier(user).as_string() for user in self._slots]
        read_only = "SET default_transaction_read_only = on"
        login = f"LOGIN CONNECTION LIMIT {_BACKENDS_FOR_EACH_USER}"
        self.define([f"CREATE ROLE {r} {login}; ALTER ROLE {r} {read_only}" for r in roles])

    def load(self, table: str, rows: Callable[[], Iterator[bytes]]) -> None:
        """Fills a public table from data as COPY writes it, now and at each rebuild."""
        with self._postgres.connect(DATABASE) as connection:
            _apply(connection, (table, rows))
        self._definitions.append((table, rows))

    def ask(self, sql: str, values: Sequence[object] = ()) -> list[Any]:
        """Runs a query of our own as the owner, during set-up."""
        try:
            with self._postgres.connect(DATABASE) as connection:
                return connection.execute(sql.encode(), values or None).fetchall()
        except psycopg.DataError as error:
            raise Error(error.diag.message_primary or "", sqlstate=error.sqlstate) from None

    @contextmanager
    def backend(self, user: str, allowance: Allowance) -> Iterator[Backend]:
        """A backend under this user's own role. An OSError inside means that the mirror died."""
        with allowance.interrupt.holding(self._slots[user]):
            backend = self._idle_backend(user) or Backend(
                self._postgres.socket, user, DATABASE, allowance
            )
            try:
                yield backend
            except BaseException:
                backend.abandon()
                raise
            with self._idle_lock:
                self._idle.append((user, backend))
                if len(self._idle) > _IDLE_BACKENDS:
                    self._idle.popleft()[1].close()

    def revive(self) -> None:
        with self._build_lock:
            self._close_idle_backends()
            if self._closed:
                raise Unavailable("the server is stopping")
            # After one backend crashes, PostgreSQL recovers by itself in a moment.
            deadline = time.monotonic() + _RECOVERY_SECONDS
            while time.monotonic() < deadline:
                time.sleep(0.05)
                status = pq.PGconn.ping(self._postgres.url().encode())
                if status == pq.Ping.OK:
                    return
                if status != pq.Ping.REJECT:
                    break
            log.warning("the mirror has stopped; starting a new one")
            self._postgres.close()
            self._build()

    def close(self) -> None:
        with self._build_lock:
            self._closed = True
            self._close_idle_backends()
            self._postgres.close()

    def _build(self) -> None:
        """The same steps give the same object numbers, so plans outlive a rebuild."""
        postgres = EmbeddedPostgres(self._settings, superuser=self._owner, memory=_PROCESS_MEMORY)
        try:
            with postgres.connect() as connection:
                self.same_locale = self._create_database(connection)
            with postgres.connect(DATABASE) as connection:
                for definition in self._definitions:
                    _apply(connection, definition)
                self.catalog = read_catalog(connection)
        except BaseException:
            postgres.close()
            raise
        self._postgres = postgres  # only now, so that no backend sees half a schema

    def _create_database(self, connection: psycopg.Connection[Any]) -> bool:
        """Whether it could be given the source's locale."""
        options = " ".join(f"{k} {Literal(v).as_string()}" for k, v in self._locale.items())
        create = f"CREATE DATABASE {DATABASE} TEMPLATE template0 STRATEGY file_copy "
        same_locale = True
        try:
            connection.execute((create + options).encode())
        except (psycopg.DataError, psycopg.ProgrammingError, psycopg.NotSupportedError):
            connection.execute(create.encode())
            same_locale = False
        try:
            zone = SQL("ALTER DATABASE {} SET TimeZone = {}")
            connection.execute(zone.format(Identifier(DATABASE), self._time_zone))
        except psycopg.DataError:
            log.warning("the source's time zone, %s, is unknown here; using UTC", self._time_zone)
        return same_locale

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


def _apply(connection: psycopg.Connection[Any], definition: _Definition) -> None:
    if isinstance(definition, str):
        connection.execute(definition.encode())
        return
    table, rows = definition
    with connection.cursor().copy(f"COPY {table} FROM STDIN".encode()) as copy:
        for data in rows():
            copy.write(data)
