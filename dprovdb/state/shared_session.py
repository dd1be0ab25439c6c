"""One connection to a ledger in PostgreSQL, which comes back by itself."""

import os
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import count
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from dprovdb.config.names import LEDGER_SCHEMA as SCHEMA
from dprovdb.errors import Unavailable

# With these, either end notices within about 15 s that the other's host is gone.
_DEFAULTS = {
    "application_name": "dprovdb",
    "target_session_attrs": "read-write",
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 5,
    "tcp_user_timeout": 15_000,
}
_SETTINGS = f"""
SET search_path = {SCHEMA}; SET extra_float_digits = 3; SET jit = off;
SET default_transaction_isolation = 'read committed'; SET statement_timeout = 0;
SET lock_timeout = '13s'; SET idle_session_timeout = 0; SET tcp_user_timeout = '15s';
SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 5;
SELECT set_config('synchronous_commit', 'on', false)
WHERE current_setting('synchronous_commit') <> 'remote_apply'
"""
_SLOW_SECONDS = 1.0

Connection = psycopg.Connection[Any]


def options_of(url: str) -> dict[str, Any]:
    try:
        # libpq would take the rest of a password with an @ for the host, and name it in its errors.
        if not re.match(r"\w+://([^@/]*[@/])[^?]*@", url):
            return _DEFAULTS | conninfo_to_dict(url) | {"client_encoding": "UTF8"}
    except psycopg.Error:
        pass  # its message would quote the URL, password and all
    raise Unavailable(
        "the ledger's URL is not a valid PostgreSQL URL",
        hint="Percent-encode any special character in the password, such as @ as %40.",
    )


class SharedSession:
    """A `Db`. Outside a transaction, a statement that meets a dead connection is tried again."""

    def __init__(
        self, options: dict[str, Any], on_connect: Callable[[Connection], object] = lambda _: None
    ) -> None:
        self.in_transaction = False
        self._options, self._on_connect = options, on_connect
        self._connection: Connection | None = None
        self._not_before = 0.0
        self._waiting: tuple[float, Connection] | None = None  # since when, and on what
        self._guard = threading.Lock()  # over `_waiting`
        self._failure: str | None = None  # of the statement under way, that libpq does not raise

    @property
    def connection(self) -> Connection:
        if self._connection is None or not (self.is_open or self.in_transaction):
            self._connection = self._connect()
        return self._connection

    @property
    def is_open(self) -> bool:
        return self._connection is not None and not self._connection.closed

    def execute(self, sql: str, values: Sequence[Any] = (), /) -> psycopg.Cursor[Any]:
        query, connection = _numbered(sql) if values else sql.encode(), self.connection
        try:
            with self._watched(connection):
                return connection.execute(query, values or None)
        except psycopg.Error:
            if self.in_transaction or not connection.closed or self._failure:
                raise
        with self._watched(connection := self.connection):
            return connection.execute(query, values or None)

    def abandon(self) -> None:
        """Ends a transaction that has not been committed."""
        if self.in_transaction and self.is_open:
            try:
                self.execute("ROLLBACK")
            except psycopg.Error:
                self.close()
        self.in_transaction = False

    def cut_if_silent(self, seconds: float) -> None:
        """From another thread. A cancel would not do: it makes a waiting commit seem to succeed."""
        with self._guard, suppress(OSError, psycopg.Error):
            if self._waiting and time.monotonic() > self._waiting[0] + seconds:
                self._failure = f"the ledger gave no reply in {seconds:g} s"
                with socket.socket(fileno=os.dup(self._waiting[1].fileno())) as copy:
                    copy.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()

    @contextmanager
    def _watched(self, connection: Connection) -> Iterator[None]:
        self._failure, self._waiting = None, (time.monotonic(), connection)
        try:
            yield
        finally:
            with self._guard:
                self._waiting = None
            if self._failure:
                connection.close()
                self._not_before = time.monotonic() + _SLOW_SECONDS
                raise psycopg.OperationalError(self._failure)

    def _hear(self, notice: psycopg.errors.Diagnostic) -> None:
        """A commit that stopped waiting for its replica ends with just this warning."""
        if notice.source_function == "SyncRepWaitForLSN":
            self._failure = "a commit may not have reached the synchronous replica"

    def _connect(self) -> Connection:
        # After a timeout, those who queued behind it fail at once rather than each in turn.
        if (start := time.monotonic()) < self._not_before:
            raise psycopg.OperationalError("connection timeout expired")
        connection = None
        try:
            connection = psycopg.connect(
                autocommit=True, cursor_factory=psycopg.RawCursor, **self._options
            )
            connection.add_notice_handler(self._hear)
            with self._watched(connection):
                connection.execute(_SETTINGS)
                self._on_connect(connection)
        except BaseException:
            if connection is not None:
                connection.close()
            if time.monotonic() > start + _SLOW_SECONDS:
                self._not_before = time.monotonic() + _SLOW_SECONDS
            raise
        return connection


@lru_cache(maxsize=256)
def _numbered(sql: str) -> bytes:
    numbers = count(1)
    return re.sub(r"\?(\d*)", lambda mark: f"${mark[1] or next(numbers)}", sql).encode()
