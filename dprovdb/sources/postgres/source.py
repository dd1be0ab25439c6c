"""A PostgreSQL database as the source."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.sql import SQL, Identifier

from dprovdb.config.names import split_name
from dprovdb.errors import Error, Unavailable
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.sources.postgres.scan_sql import POSTGRES, scan_for
from dprovdb.sources.postgres.types import read_columns, read_types
from dprovdb.sources.relation_sql import Relations
from dprovdb.sources.scanning import (
    by_relation,
    check_columns,
    check_public_domains,
    columns_scanned,
    outage,
)
from dprovdb.views.schema import SourceTypes
from dprovdb.views.view import View

log = logging.getLogger("dprovdb")

_OLDEST_VERSION = 14  # before it, EXTRACT is not exact

# A scan must mean the same whatever the defaults of the source's role.
SCAN_SETTINGS = """
SET default_transaction_read_only = on; SET search_path = pg_catalog; SET TimeZone = 'UTC';
SET DateStyle = 'ISO, YMD'; SET standard_conforming_strings = on; SET array_nulls = on;
SET transform_null_equals = off; SET jit = off; SET extra_float_digits = 3;
SET IntervalStyle = 'postgres'; SET quote_all_identifiers = off
"""

# After TRUNCATE or a rewriting ALTER, a table looks empty to a snapshot that was taken before.
_REWRITTEN = """
SELECT 1 FROM pg_locks LEFT JOIN pg_class c ON c.oid = relation
WHERE pid = pg_backend_pid() AND relation >= 16384  -- below it are the catalogs
  AND relfilenode IS DISTINCT FROM coalesce(pg_relation_filenode(relation), 0)
"""
_MOST_TRIES = 3


class PostgresSource:
    """Connects for each use, so an outage needs no recovery."""

    def __init__(self, url: str, types: SourceTypes | None = None) -> None:
        # libpq would take the rest of such a password for the host, and name it in its error.
        if re.match(r"\w+://([^@/]*[@/])[^?]*@", url):
            raise Unavailable(
                "the source's URL has an @ after its password should have ended",
                hint="In a password, write @ as %40 and / as %2F.",
            )
        self._url, self._types = url, types

    def types(self, tables: Iterable[str]) -> SourceTypes:
        """Reads the catalog, and no row. A table that cannot be read is left out."""
        with self._connection() as connection:
            if connection.info.server_version < _OLDEST_VERSION * 10_000:
                raise Unavailable(f"the source must be PostgreSQL {_OLDEST_VERSION} or later")
            time_zone = connection.info.parameter_status("TimeZone") or "UTC"
            connection.execute(SCAN_SETTINGS)
            return read_types(connection, tables, time_zone)

    def check(self, views: Sequence[View]) -> None:
        """A definition is in PostgreSQL's own terms, so none is refused."""

    def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
        """The true cells of each view, with a new key, from one pass over each relation."""
        secrets = {}
        for batch in by_relation(views):
            for view, cells in zip(batch, self._cells(batch, interrupt), strict=True):
                secrets[view.id] = Secret(cells, new_key())
        return secrets

    def public_rows(self, table: str, columns: Sequence[str]) -> Iterator[bytes]:
        """The rows of a table that the curator has marked public, as COPY writes them."""
        names = SQL(", ").join(map(Identifier, columns))
        query = SQL("COPY (SELECT {} FROM {}) TO STDOUT").format(
            names, Identifier(*split_name(table))
        )
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            with connection.cursor().copy(query) as copy:
                yield from map(bytes, copy)

    def dialect(self) -> Relations:
        return POSTGRES

    def rows(self, query: str) -> list[Any]:
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            return connection.execute(query.encode()).fetchall()

    def _cells(self, views: Sequence[View], interrupt: Interrupt) -> list[list[int]]:
        scan = scan_for(views)
        cells = [[0] * view.cells for view in views]
        with self._connection(interrupt) as connection:
            connection.execute(SCAN_SETTINGS)
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            with interrupt.watching(lambda: _cancel(connection)):
                rows = self._scanned(connection, views, scan.sql)
            for row in rows:
                for totals, (cell, total) in zip(cells, scan.positions, strict=True):
                    if row[cell] is not None and 0 <= row[cell] < len(totals):
                        totals[row[cell]] = int(row[total])
        return cells

    def _scanned(
        self, connection: psycopg.Connection[Any], views: Sequence[View], sql: str
    ) -> psycopg.Cursor[Any]:
        def fetch(query: str) -> list[Any]:
            return connection.execute(query.encode()).fetchall()

        for _ in range(_MOST_TRIES):
            with connection.transaction():
                for key, scanned in columns_scanned(views, self._types).items():
                    check_columns(key, scanned, read_columns(connection, key), POSTGRES, fetch)
                check_public_domains(views, POSTGRES, fetch)
                rows = connection.execute(sql.encode(), prepare=False)
                if not fetch(_REWRITTEN):
                    return rows
        message = "a table was rewritten in the source while the query ran"
        raise Error(message, sqlstate="40001", hint="Run it again.")

    @contextmanager
    def _connection(self, interrupt: Interrupt | None = None) -> Iterator[psycopg.Connection[Any]]:
        defaults = {"connect_timeout": 10, "keepalives_idle": 30, "application_name": "dprovdb"}
        try:
            options: dict[str, Any] = defaults | conninfo_to_dict(self._url)
        except psycopg.Error:
            # The parser's message would quote the URL, password and all.
            raise Unavailable(
                "`source` is not a valid PostgreSQL URL",
                hint="Percent-encode any special character in the password.",
            ) from None
        options["client_encoding"] = "UTF8"
        connection = None
        try:
            with psycopg.connect(autocommit=True, **options) as connection:
                yield connection
            return
        except psycopg.Error as error:
            if interrupt is not None:
                interrupt.check()
            # A message about the data may quote a private value, so only its code is logged.
            about_data = (error.sqlstate or "08")[:2] not in ("08", "25", "3F", "42", "53", "57")
            cause = f"SQLSTATE {error.sqlstate}" if connection and about_data else str(error)
            log.error("the source is unavailable: %s", cause.strip().partition("\n")[0])
        raise outage()


def _cancel(connection: psycopg.Connection[Any]) -> None:
    with suppress(psycopg.Error):
        connection.cancel_safe(timeout=2)
