"""A PostgreSQL database as the source."""

import re
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import psycopg

from dprovdb.config.names import split_name
from dprovdb.errors import Unavailable
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret
from dprovdb.sources.keys import check_keys, keys_joined
from dprovdb.sources.postgres.cells import read_cells
from dprovdb.sources.postgres.failures import Transient, unreadable
from dprovdb.sources.postgres.proofs import is_shown_whole, is_unique
from dprovdb.sources.postgres.scan_sql import POSTGRES
from dprovdb.sources.postgres.transaction import Transaction, transaction
from dprovdb.sources.postgres.types import read_columns, read_types
from dprovdb.sources.relation_sql import Relations
from dprovdb.sources.scanning import (
    ScanOptions,
    Tables,
    by_relation,
    check_columns,
    check_public_domains,
    columns_scanned,
    tables_scanned,
    time_limit,
)
from dprovdb.views.domain import Reference
from dprovdb.views.schema import SourceTypes
from dprovdb.views.view import View

_OLDEST_VERSION = 14  # before it, EXTRACT is not exact
_SECONDS_BETWEEN_TRIES = (0.1, 0.5, 1)
_SECONDS_TO_PROBE = 2

# After TRUNCATE or a rewriting ALTER, a table looks empty to a snapshot that was taken before.
_REWRITTEN = """
SELECT 1 FROM pg_locks LEFT JOIN pg_class c ON c.oid = relation
WHERE pid = pg_backend_pid() AND relation >= 16384  -- below it are the catalogs
  AND relfilenode IS DISTINCT FROM coalesce(pg_relation_filenode(relation), 0)
"""

T = TypeVar("T")


class PostgresSource:
    """Connects for each use, so an outage needs no recovery."""

    def __init__(
        self, url: str, types: SourceTypes | None = None, options: ScanOptions | None = None
    ) -> None:
        # libpq would take the rest of such a password for the host, and name it in its error.
        if re.match(r"\w+://([^@/]*[@/])[^?]*@", url):
            raise Unavailable(
                "the source's URL has an @ after its password should have ended",
                hint="In a password, write @ as %40 and / as %2F.",
            )
        self._url, self._types, self._options = url, types, options or ScanOptions()

    def types(self, tables: Iterable[str]) -> SourceTypes:
        """Reads the catalog, and no row. A table that cannot be read is left out."""
        return _retrying(partial(self._read_types, list(tables)))

    def faults(self, tables: Mapping[str, Sequence[str]], rows: int) -> dict[str, str]:
        faults = {}
        with transaction(self._url) as source:
            for key, columns in tables.items():
                source.row_security = self._may_apply_policies(source, split_name(key))
                try:
                    with source.savepoint(_SECONDS_TO_PROBE):
                        first = f"{_select(key, columns)} LIMIT {rows}"
                        source.rows(f"SELECT ROW(t.*) IS NULL FROM ({first}) AS t")
                except psycopg.Error as error:  # any other failure is left for a scan to meet
                    if fault := unreadable(error):
                        faults[key] = fault
        return faults

    def proves_unique(self, step: Reference) -> bool:
        with self._connection() as catalog:
            return is_unique(catalog, step)

    def check(self, views: Sequence[View]) -> None:
        """A definition is in PostgreSQL's own terms, so none is refused."""

    def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
        """The true cells of each view, with a new key, from one pass over each relation."""
        secrets: dict[str, Secret] = {}
        for batch in by_relation(views):
            with time_limit(interrupt, self._options.seconds) as limited:
                scanned = _retrying(partial(self._scanned, batch, limited), limited)
            secrets.update(zip((view.id for view in batch), scanned, strict=True))
        return secrets

    def public_rows(self, table: str, columns: Sequence[str]) -> Iterator[bytes]:
        """The rows of a table that the curator has marked public, as COPY writes them."""
        with transaction(self._url) as source:
            # The lock comes first, so that the policies and the rows are read after any change.
            source.row_security = True
            source.rows(f"{_select(table, columns)} LIMIT 0")
            source.row_security = self._may_apply_policies(source, split_name(table))
            yield from source.copy(_select(table, columns))

    def dialect(self) -> Relations:
        return POSTGRES

    def rows(self, query: str, scanning: Tables | None = None) -> list[Any]:
        def read() -> list[Any]:
            with transaction(self._url) as source:
                if scanning is None:
                    source.row_security = True
                else:
                    self._apply_policies(source, scanning)
                return source.rows(query)

        return _retrying(read)

    def _read_types(self, tables: Sequence[str]) -> SourceTypes:
        with transaction(self._url) as source:
            [(time_zone,)] = source.rows("SELECT current_setting('TimeZone')")
            catalog = source.catalog()
            if catalog.info.server_version < _OLDEST_VERSION * 10_000:
                raise Unavailable(f"the source must be PostgreSQL {_OLDEST_VERSION} or later")
            return read_types(catalog, tables, time_zone)

    def _scanned(self, views: Sequence[View], interrupt: Interrupt) -> list[Secret]:
        with transaction(self._url, interrupt, "REPEATABLE READ") as source:
            shown_whole = self._apply_policies(source, tables_scanned(views))
            for key, scanned in columns_scanned(views, self._types).items():
                now = read_columns(source.catalog(), key)
                check_columns(key, scanned, now, POSTGRES, source.rows)
            check_public_domains(views, POSTGRES, source.rows)
            unproven = [s for s in keys_joined(views) if not is_unique(source.catalog(), s)]
            check_keys(unproven, self._options.public, POSTGRES, source.rows)
            secrets = read_cells(source, views)
            has_changed = bool(source.catalog().execute(_REWRITTEN).fetchall())
        if shown_whole:  # the snapshot misses a policy that changed while we waited for the table
            with transaction(self._url, interrupt) as later:
                has_changed |= not all(is_shown_whole(later.catalog(), t) for t in shown_whole)
        if has_changed:
            message = "a table was rewritten in the source while the query ran"
            raise Transient(message, sqlstate="40001", hint="Run it again.")
        return secrets

    def _apply_policies(self, source: Transaction, tables: Tables) -> set[tuple[str, str]]:
        """Turns `row_security` on if a table needs it. Returns those whose policies hide no row."""
        allowed = {table for table in tables if self._may_apply_policies(source, table)}
        if allowed:
            # The setting covers a whole statement, so the other tables are first read without it.
            # Their locks then keep any new policy away.
            for table in tables.keys() - allowed:
                source.rows(POSTGRES.computing_query(*table, tables[table]))
            source.row_security = True
        return allowed - self._options.filtered

    def _may_apply_policies(self, source: Transaction, table: tuple[str, str]) -> bool:
        return table in self._options.filtered or is_shown_whole(source.catalog(), table)

    @contextmanager
    def _connection(self) -> Iterator[psycopg.Connection[Any]]:
        """For queries of the catalog. Tables are read through `rows`."""
        with transaction(self._url) as source:
            yield source.catalog()


def _select(table: str, columns: Sequence[str]) -> str:
    names = ", ".join(map(POSTGRES.name, columns))
    return f"SELECT {names} FROM {POSTGRES.table(*split_name(table))}"


def _retrying(attempt: Callable[[], T], interrupt: Interrupt | None = None) -> T:
    for seconds in _SECONDS_BETWEEN_TRIES:
        with suppress(Transient):
            return attempt()
        time.sleep(seconds)
        if interrupt is not None:
            interrupt.check()
    return attempt()
