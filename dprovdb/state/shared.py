"""A ledger's tables in PostgreSQL, which several proxies share.

Every writer first locks the one row of `format`, and then reads what the others have committed.
So checking and charging are one step across all proxies.
"""

import json
import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from importlib.resources import files
from typing import Any

import psycopg

from dprovdb.config.names import LEDGER_SCHEMA as SCHEMA
from dprovdb.errors import Cancelled, Unavailable
from dprovdb.state.pooling import backend_of, require_spare_sessions
from dprovdb.state.shared_holds import READ_HOLDS, SharedHolds
from dprovdb.state.shared_session import Connection, SharedSession, options_of
from dprovdb.state.store import FORMAT_VERSION, Db, Peer, too_new

log = logging.getLogger("dprovdb")

_LOCKS = int.from_bytes(b"DPrv")  # the first key of our advisory locks
_OLDEST_VERSION = 14
_SILENCE_SECONDS = 15  # after which a statement's connection is cut
# A writer that has frozen or lost its host gives up the lock after the times set here.
_TIME_LIMIT = """SELECT set_config('transaction_timeout', '{}', true)
WHERE current_setting('server_version_num')::int >= 170000"""
_BEGIN = f"""
BEGIN ISOLATION LEVEL READ COMMITTED READ WRITE;
SET LOCAL idle_in_transaction_session_timeout = '10s';
{_TIME_LIMIT.format("25s")};
SELECT version, is_whole FROM {SCHEMA}.format FOR UPDATE;
{READ_HOLDS}
"""
_NO_TIME_LIMIT = """
SELECT set_config(name, '0', true) FROM pg_settings
WHERE name IN ('idle_in_transaction_session_timeout', 'transaction_timeout')
"""
# Default privileges may have opened the new tables to other roles.
_OTHER_ROLES = f"""
SELECT DISTINCT relname, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
FROM pg_class, aclexplode(relacl)
WHERE relnamespace = '{SCHEMA}'::regnamespace AND relkind = 'r' AND grantee <> relowner
"""
# After a restart of the server no lock is held, so the proxies get a while to come back.
_IS_RUNNING = f"""(
    NOT pg_try_advisory_xact_lock_shared({_LOCKS}, id)
    OR since < pg_postmaster_start_time() AND now() < pg_postmaster_start_time() + interval '10s')
"""


def name_of(url: str) -> str:
    options = options_of(url)
    host, port = options.get("host") or "this host", options.get("port")
    database = options.get("dbname") or options.get("user") or "of this user"
    return f"the database {database} on {host}{f':{port}' if port else ''}"


class SharedStore:
    """A `Store`. Only a `spending` one makes the tables, and only when it is opened."""

    is_shared = True
    json_rows = "SELECT (v ->> 0)::int8, v ->> 1, v ->> 2 FROM jsonb_array_elements(?2::jsonb) v"

    def __init__(self, url: str, spending: bool, moving: bool = False) -> None:
        self.name, self._options, self._moving = name_of(url), options_of(url), moving
        self._id = 0  # in `proxies`
        self._settings: str | None = None
        self._last_change = 0
        self._woken = threading.Event()
        self.writer = SharedSession(self._options, self._register, checks_pool=True)
        self.holds = SharedHolds(self.writer)
        self.fetcher = SharedSession(self._options)
        self._listener = SharedSession(self._options, lambda each: each.execute(f"LISTEN {SCHEMA}"))
        self._watched = {self.writer, self.fetcher, self._listener}
        self._writers_pid = 0
        self._closed = threading.Event()
        if not moving:
            threading.Thread(target=self._watch, daemon=True).start()
        try:
            self._open(spending)
        except BaseException:
            self.close()
            raise

    def begin(self) -> None:
        try:
            results = self.writer.execute(_BEGIN)
        finally:
            self.writer.in_transaction = True  # so that a failure is rolled back
        *_, format, holds = _selected(results)
        self._check(format)
        self.holds.begun(dict(holds))
        if self._moving:
            self.writer.execute(_NO_TIME_LIMIT)

    def prolong(self) -> None:
        self.writer.execute(f"{_TIME_LIMIT.format(0)}; {_TIME_LIMIT.format('25s')}")

    def commit(self, logged: bool, changed: bool) -> None:
        try:
            results = self.writer.execute(f"{f'NOTIFY {SCHEMA}; ' * (logged or changed)}COMMIT")
        except Cancelled as error:
            if logged:
                error.detail = "Its charge may have been committed. If so, asking again is free."
            raise
        while results.nextset():
            pass
        if results.statusmessage != "COMMIT":
            raise psycopg.OperationalError("the transaction had failed")
        self.writer.in_transaction = False
        self.holds.committed()

    def rollback(self) -> None:
        self.writer.abandon()

    @contextmanager
    def reading(self) -> Iterator[Db]:
        with closing(SharedSession(self._options)) as reader:
            self._watched.add(reader)  # only as it starts, since an audit's queries may be long
            try:
                reader.execute("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
            finally:
                self._watched.remove(reader)
            reader.in_transaction = True
            yield reader

    def bell(self) -> int:
        """Here a change arrives by `wait`, like any other news."""
        return 0

    def wait(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        try:
            was_listening = self._listener.is_open
            connection = self._listener.connection
            while was_listening and not self._woken.is_set():
                left = max(deadline - time.monotonic(), 0)
                heard = list(connection.notifies(timeout=min(left, 0.25), stop_after=1))
                if not left or any(each.pid != self._writers_pid for each in heard):
                    return
        except psycopg.Error:
            self._listener.close()
            self._woken.wait(min(seconds, 0.25))

    def wake(self) -> None:
        self._woken.set()

    def announce(self, settings: Mapping[str, str]) -> None:
        text = json.dumps(settings, sort_keys=True) if settings else None
        if text != self._settings:
            self._settings = text
            self.writer.close()  # the next connection registers them
            self.writer.execute("SELECT")

    def dissenters(self) -> list[Peer]:
        query = f"SELECT name, settings FROM proxies WHERE settings <> ? AND {_IS_RUNNING}"
        rows = self.writer.execute(query, [self._settings])
        return [Peer(name, json.loads(settings)) for name, settings in rows]

    def confirm(self, change: int) -> None:
        if change != self._last_change:
            self._last_change = change
            query = "UPDATE proxies SET last_change = ? WHERE id = ?"
            self.writer.execute(query, [change, self._id])

    def unconfirmed(self, change: int) -> list[str]:
        query = f"SELECT name FROM proxies WHERE last_change < ? AND {_IS_RUNNING} ORDER BY name"
        return [name for (name,) in self.writer.execute(query, [change])]

    def close(self) -> None:
        if self._id and self.writer.is_open:
            with suppress(psycopg.Error):
                self.writer.execute("DELETE FROM proxies WHERE id = ?", [self._id])
        self._closed.set()
        for session in (self.writer, self.fetcher, self._listener):
            session.close()

    def _watch(self) -> None:
        """A server may stall and yet keep its connections. It gets less time as we close."""
        while not self._closed.wait(0.5):
            for session in self._watched.copy():
                session.cut_if_silent(2 if self._woken.is_set() else _SILENCE_SECONDS)

    def _register(self, connection: Connection) -> None:
        """Under a new number, since the server may not yet know that our last connection died.

        It is a synchronous write, so all that we then read has reached any replica too.
        """
        self._writers_pid = backend_of(connection)
        self.holds.connected(connection)
        if self._settings is None:
            return
        id, name = secrets.randbits(31) or 1, f"process {os.getpid()} on {socket.gethostname()}"
        connection.execute(f"SELECT pg_advisory_lock({_LOCKS}, $1)", [id])
        connection.execute(
            f"WITH gone AS (DELETE FROM proxies WHERE id = $1 OR NOT {_IS_RUNNING})"
            " INSERT INTO proxies VALUES ($2, $3, $4, $5)",
            [self._id, id, name, self._settings, self._last_change],
        )
        self._id = id

    def _open(self, spending: bool) -> None:
        connection = self.writer.connection
        if connection.info.server_version < _OLDEST_VERSION * 10_000:
            raise Unavailable(f"the ledger needs PostgreSQL {_OLDEST_VERSION} or later")
        if connection.info.parameter_status("server_encoding") != "UTF8":
            raise Unavailable(f"{self.name} is not in UTF8", hint="Create one with that encoding.")
        if spending and not self._moving:
            require_spare_sessions(connection, self._options, 2)  # to fetch and to listen
        if spending:
            self._create(connection)
            if connection.execute("SHOW fsync").fetchall() != [("on",)]:
                log.warning("%s has fsync off, so a crash there may forget spending", self.name)
        self._check(connection.execute(f"SELECT version, is_whole FROM {SCHEMA}.format").fetchall())

    def _create(self, connection: Connection) -> None:
        with connection.transaction():
            connection.execute(f"SELECT pg_advisory_xact_lock({_LOCKS}, 0)")
            if has_tables(connection):
                return
            if not connection.execute(f"SELECT to_regnamespace('{SCHEMA}')").fetchall()[0][0]:
                connection.execute(f"CREATE SCHEMA {SCHEMA}")
            connection.execute(files(__package__).joinpath("shared.sql").read_bytes())
            close_to_other_roles(connection)
            insert = "INSERT INTO format (version, is_whole) VALUES (1, $1)"
            connection.execute(insert, [not self._moving])
        if not self._moving:
            log.info("started a new ledger in %s", self.name)

    def _check(self, rows: list[tuple[int, bool]]) -> None:
        if len(rows) != 1:
            raise Unavailable(f"the ledger in {self.name} is damaged", hint="Restore a backup.")
        version, is_whole = rows[0]
        if version > FORMAT_VERSION:
            raise too_new(self.name, version)
        if not is_whole and not self._moving:
            raise Unavailable(
                f"a state folder has not finished moving into {self.name}",
                hint=f"Run `dprovdb migrate` again, or drop the schema {SCHEMA} to start afresh.",
            )


def _selected(results: psycopg.Cursor[Any]) -> Iterator[list[Any]]:
    """The rows of each SELECT among several statements."""
    while True:
        if results.pgresult and results.pgresult.nfields:
            yield results.fetchall()
        if not results.nextset():
            return


def close_to_other_roles(db: Db | Connection, only: str | None = None) -> None:
    for table, role in db.execute(_OTHER_ROLES).fetchall():
        if only in (None, table):
            db.execute(f"REVOKE ALL ON {table} FROM {role}")


def has_tables(connection: Connection) -> bool:
    """Any at all, so that a ledger which has lost some never passes for a new one."""
    query = "SELECT 1 FROM pg_tables WHERE schemaname = $1"
    return bool(connection.execute(query, [SCHEMA]).fetchall())
