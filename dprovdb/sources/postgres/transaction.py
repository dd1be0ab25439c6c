"""One read-only transaction on the source, which holds all that DProvDB does on a connection.

It prepares no statement and is always rolled back, settings and all. So a pool in transaction mode
can give it any server connection, and the next client finds that as it was.
"""

import os
import socket
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import Literal

from dprovdb.errors import Unavailable
from dprovdb.interrupt import Interrupt
from dprovdb.sources.postgres.failures import explained
from dprovdb.sources.postgres.qualify import qualify

_DEFAULTS = {"connect_timeout": 10, "keepalives_idle": 30}
_SECONDS_TO_CANCEL = 2

# The catalog is read, and a public table is printed, under these whatever the role's defaults.
_FIXED = {
    "search_path": "pg_catalog, pg_temp",
    "TimeZone": "UTC",
    "DateStyle": "ISO, YMD",
    "IntervalStyle": "postgres",
    "extra_float_digits": "3",
    "standard_conforming_strings": "on",
    "array_nulls": "on",
    "transform_null_equals": "off",
    "quote_all_identifiers": "off",
}
_FIXING = ", ".join(f"pg_catalog.set_config('{k}', '{v}', true)" for k, v in _FIXED.items())

# What a pool may carry over from a client's start-up, each with libpq's variable for it.
_CARRIED = {
    "TimeZone": "PGTZ",
    "DateStyle": "PGDATESTYLE",
    "IntervalStyle": "",
    "standard_conforming_strings": "",
    "search_path": "",
}


class Transaction:
    """It has two sets of settings: fixed ones for the catalog, and the role's own for rows."""

    def __init__(self, connection: psycopg.Connection[Any]) -> None:
        self._connection = connection
        # PgBouncer would pass a name that was given at start-up on to clients that have none.
        name = connection.info.get_parameters().get("application_name", "dprovdb")
        self._name = Literal(name).as_string()
        self._start_up = "".join(_asked_at_start_up(connection.info))
        self._settings = ""
        self.row_security = False  # while it is off, a read that a policy would filter fails

    def catalog(self) -> psycopg.Connection[Any]:
        """For queries of the catalog, until the next `rows`."""
        self._use(f"SELECT {_FIXING}")
        return self._connection

    def rows(self, query: str) -> list[Any]:
        """Runs a query of ours. A curator's SQL beneath it means what it does in their psql."""
        return self._own_settings().execute(qualify(query).encode()).fetchall()

    def stream(self, query: str) -> Iterator[Sequence[str]]:
        """The same, as texts and one row at a time."""
        copying = f"COPY ({qualify(query)}) TO STDOUT".encode()
        with self._own_settings().cursor().copy(copying) as copy:
            yield from copy.rows()

    def copy(self, query: str) -> Iterator[bytes]:
        """All the rows are computed under the role's settings, and then printed under ours."""
        once_computed = f"SELECT ROW({_FIXING}) FROM (SELECT count(*) FROM computed) AS counted"
        printed = f"SELECT * FROM computed WHERE ({once_computed}) IS NOT NULL"
        whole = qualify(f"WITH computed AS MATERIALIZED ({query}) {printed}")
        cursor, self._settings = self._own_settings().cursor(), ""
        with cursor.copy(f"COPY ({whole}) TO STDOUT".encode()) as copy:
            yield from map(bytes, copy)

    @contextmanager
    def savepoint(self, seconds: float) -> Iterator[None]:
        """The transaction outlives an error in the block, whose `rows` get this long."""
        try:
            with self._own_settings().transaction(force_rollback=True):
                self._connection.execute(f"SET LOCAL statement_timeout = {seconds * 1000:.0f}")
                yield
        finally:
            self._settings = ""

    def _own_settings(self) -> psycopg.Connection[Any]:
        self._use(f"SET LOCAL row_security = {self.row_security}")
        return self._connection

    def _use(self, settings: str) -> None:
        # Behind a pool, the session has whatever other clients have set in it.
        if settings != self._settings:
            self._connection.execute(
                "RESET SESSION AUTHORIZATION; RESET ROLE; RESET ALL;"
                f"{self._start_up}"
                " SET LOCAL client_encoding = 'UTF8'; SET LOCAL jit = off;"
                f" SET LOCAL application_name = {self._name}; {settings}".encode()
            )
            self._settings = settings


def _asked_at_start_up(info: psycopg.ConnectionInfo) -> Iterator[str]:
    """Statements that restore it: a pool applies it with SET, which RESET ALL undoes."""
    options = info.options.lower().replace("-", "_")
    for name, variable in _CARRIED.items():
        is_asked = name.lower() in options or os.environ.get(variable)
        if is_asked and (value := info.parameter_status(name)) is not None:
            yield f" SELECT pg_catalog.set_config('{name}', {Literal(value).as_string()}, true);"


@contextmanager
def transaction(
    url: str, interrupt: Interrupt | None = None, isolation: str = "READ COMMITTED"
) -> Iterator[Transaction]:
    """On a new connection. A failure of the source is logged, and leaves as one of our errors."""
    interrupt = interrupt or Interrupt()
    try:
        with closing(_connect(url)) as connection:
            try:
                source = Transaction(connection)  # before a pool gives it a server's session
                with interrupt.watching(_stopping(connection)):
                    connection.execute(f"BEGIN ISOLATION LEVEL {isolation}, READ ONLY".encode())
                    yield source
            finally:
                with suppress(psycopg.Error):  # closing the connection rolls back too
                    connection.rollback()
        return
    except psycopg.Error as error:
        interrupt.check()
        failure = explained(error)
    raise failure from None


def _connect(url: str) -> psycopg.Connection[Any]:
    try:
        options: dict[str, Any] = _DEFAULTS | conninfo_to_dict(url) | {"client_encoding": "UTF8"}
    except psycopg.Error:
        # The parser's message would quote the URL, password and all.
        raise Unavailable(
            "`source` is not a valid PostgreSQL URL",
            hint="Percent-encode any special character in the password.",
        ) from None
    return psycopg.connect(autocommit=True, prepare_threshold=None, **options)


def _stopping(connection: psycopg.Connection[Any]) -> Callable[[], None]:
    """Cancels, and then hangs up: a pool ignores the cancel of a client that is in its queue."""
    deadline = None

    def stop() -> None:
        nonlocal deadline
        deadline = deadline or time.monotonic() + _SECONDS_TO_CANCEL
        with suppress(psycopg.Error, OSError):
            if time.monotonic() < deadline:
                connection.cancel_safe(timeout=_SECONDS_TO_CANCEL)
            else:
                with socket.socket(fileno=os.dup(connection.fileno())) as line:
                    line.shutdown(socket.SHUT_RDWR)

    return stop
