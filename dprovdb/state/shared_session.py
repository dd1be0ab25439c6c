"""One connection to a ledger in PostgreSQL, which comes back by itself.

An interrupted statement only stops waiting, and a thread sees its work to the end. A cancel would
make a waiting commit seem to succeed, and closing would tell the other proxies that we have gone.
"""

import os
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import count
from typing import Any, cast

import psycopg
from psycopg.abc import RV, PQGen
from psycopg.conninfo import conninfo_to_dict
from psycopg.waiting import Wait

from dprovdb.config.names import LEDGER_SCHEMA as SCHEMA
from dprovdb.errors import Cancelled, Unavailable
from dprovdb.interrupt import POLL_SECONDS, check_statement
from dprovdb.state.pooling import require_own_session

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


class Connection(psycopg.Connection[Any]):
    """If the statement is interrupted it raises `Cancelled`, and is of no use until `finish`."""

    _unfinished: PQGen[Any]

    def wait(self, gen: PQGen[RV], *args: Any, **kwargs: Any) -> RV:
        return super().wait(self._interruptible(gen), *args, **kwargs)

    def finish(self) -> None:
        """Awaits the reply, and then rolls back. So a COMMIT that was under way takes effect."""
        with suppress(psycopg.Error):
            super().wait(self._unfinished)
        self.rollback()

    def _interruptible(self, steps: PQGen[RV], awaited: Wait | None = None) -> PQGen[RV]:
        """psycopg resumes it when the socket is ready, and ten times a second besides."""
        slow = time.monotonic() + POLL_SECONDS
        try:
            awaited = awaited or next(steps)
            while True:
                awaited = steps.send((yield awaited))
                if time.monotonic() > slow:
                    check_statement()
        except StopIteration as end:
            return cast(RV, end.value)
        except Cancelled:
            self._unfinished = self._interruptible(steps, awaited)
            raise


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
    """A `Db`. Outside a transaction, a statement that meets a dead connection is tried again.

    One with `checks_pool` refuses a pool that would share its session. The first to a URL does so.
    """

    def __init__(
        self,
        options: dict[str, Any],
        on_connect: Callable[[Connection], object] = lambda _: None,
        checks_pool: bool = False,
    ) -> None:
        self.in_transaction = False
        self._options, self._on_connect, self._checks_pool = options, on_connect, checks_pool
        self._connection: Connection | None = None
        self._not_before = 0.0
        self._waiting: tuple[float, Connection] | None = None  # since when, and on what
        self._guard = threading.Lock()  # over `_waiting`
        self._failure: str | None = None  # of the statement under way, that libpq does not raise
        self._background: Future[None] | None = None  # it has the connection until it is done

    @property
    def connection(self) -> Connection:
        if self._background is not None:
            if self.in_transaction:  # the rest of it must not run without its lock
                raise psycopg.OperationalError("the transaction was interrupted")
            _wait_for(self._background)
            self._background = None
        if self._connection is None or not (self.is_open or self.in_transaction):
            _wait_for(connecting := self._in_background(self._connect))
            self._background = None
            connecting.result()
        assert self._connection is not None
        return self._connection

    @property
    def is_open(self) -> bool:
        return self._connection is not None and not self._connection.closed

    def execute(self, sql: str, values: Sequence[Any] = (), /) -> psycopg.Cursor[Any]:
        query, connection = _numbered(sql) if values else sql.encode(), self.connection
        try:
            return self._execute(connection, query, values)
        except psycopg.Error:
            if self.in_transaction or not connection.closed or self._failure:
                raise
        return self._execute(self.connection, query, values)

    def abandon(self) -> None:
        """Ends a transaction that has not been committed."""
        try:
            if self.in_transaction and self._background is None and self.is_open:
                self.execute("ROLLBACK")
        except psycopg.Error:
            self.close()
        finally:
            self.in_transaction = False

    def cut_if_silent(self, seconds: float) -> None:
        """From another thread."""
        with self._guard, suppress(OSError, psycopg.Error):
            if self._waiting and time.monotonic() > self._waiting[0] + seconds:
                self._failure = f"the ledger gave no reply in {seconds:g} s"
                with socket.socket(fileno=os.dup(self._waiting[1].fileno())) as copy:
                    copy.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        """It never waits."""
        before = self._background

        def cut_and_close() -> None:
            while before is not None and not wait([before], POLL_SECONDS).done:
                self.cut_if_silent(0)
            if self._connection is not None:
                self._connection.close()

        if before is None or before.done():
            cut_and_close()
        else:
            self._in_background(cut_and_close)

    def _execute(
        self, connection: Connection, query: bytes, values: Sequence[Any]
    ) -> psycopg.Cursor[Any]:
        try:
            with self._watched(connection):
                return connection.execute(query, values or None)
        except Cancelled:
            self._in_background(lambda: self._finish(connection))
            raise

    def _finish(self, connection: Connection) -> None:
        try:
            with self._watched(connection):
                connection.finish()
        except psycopg.Error:
            connection.close()

    def _in_background(self, work: Callable[[], None]) -> Future[None]:
        future = Future[None]()

        def run() -> None:
            try:
                work()
                future.set_result(None)
            except BaseException as failure:
                future.set_exception(failure)

        threading.Thread(target=run, daemon=True).start()
        self._background = future
        return future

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

    def _connect(self) -> None:
        # After a timeout, those who queued behind it fail at once rather than each in turn.
        if (start := time.monotonic()) < self._not_before:
            raise psycopg.OperationalError("connection timeout expired")
        connection = None
        try:
            connection = Connection.connect(
                autocommit=True, cursor_factory=psycopg.RawCursor, **self._options
            )
            connection.add_notice_handler(self._hear)
            with self._watched(connection):
                if self._checks_pool:
                    require_own_session(connection, self._options)
                connection.execute(_SETTINGS)
                self._on_connect(connection)
        except BaseException:
            if connection is not None:
                connection.close()
            if time.monotonic() > start + _SLOW_SECONDS:
                self._not_before = time.monotonic() + _SLOW_SECONDS
            raise
        self._connection = connection


def _wait_for(future: Future[None]) -> None:
    while not wait([future], POLL_SECONDS).done:
        check_statement()


@lru_cache(maxsize=256)
def _numbered(sql: str) -> bytes:
    numbers = count(1)
    return re.sub(r"\?(\d*)", lambda mark: f"${mark[1] or next(numbers)}", sql).encode()
