"""The steps around a scan that are the same for every source."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dprovdb.config.names import split_name
from dprovdb.errors import Cancelled, Error, Unavailable
from dprovdb.interrupt import Interrupt
from dprovdb.sources.relation_sql import Relations, columns_read, fields_read, paths_read
from dprovdb.views.derived import tables_in
from dprovdb.views.schema import ColumnType, SourceTypes
from dprovdb.views.view import View

log = logging.getLogger("dprovdb")

Tables = Mapping[tuple[str, str], Sequence[str]]  # each with the columns that are read from it
Rows = Callable[[str], Sequence[Any]]

LOOK_AT_THE_LOG = "Try again later, or ask the curator to look at the server's log."


@dataclass(frozen=True)
class ScanOptions:
    """What the configuration says of reading the source. A table is its schema and its name."""

    public: frozenset[tuple[str, str]] = frozenset()
    filtered: frozenset[tuple[str, str]] = frozenset()  # those with `row_security: true`
    seconds: float = math.inf


def by_relation(views: Sequence[View]) -> list[list[View]]:
    """A join that a view does not ask for must not multiply its rows. Each kind has its scan."""
    relations = defaultdict(list)
    for view in views:
        relations[view.table, paths_read(view.table, view.columns_read), type(view)].append(view)
    return list(relations.values())


def tables_scanned(views: Sequence[View]) -> dict[tuple[str, str], list[str]]:
    """Each with the columns that are read from it, which may be none."""
    roots = (each for view in views for each in tables_in(view.table))
    tables: dict[tuple[str, str], list[str]] = {(each.schema, each.name): [] for each in roots}
    for table, name in sorted({f for v in views for f in fields_read(v.table, v.columns_read)}):
        tables.setdefault(table, []).append(name)
    return tables


def columns_scanned(
    views: Sequence[View], types: SourceTypes | None
) -> dict[str, list[ColumnType]]:
    """As they were when the views were defined, by the configuration's name for their table."""
    read = tables_scanned(views)
    scanned = {
        key: [column for column in columns if column.name in read.get(split_name(key), ())]
        for key, columns in (types.tables if types else {}).items()
    }
    return {key: columns for key, columns in scanned.items() if columns}


def check_columns(
    key: str, scanned: Sequence[ColumnType], now: Sequence[ColumnType], sql: Relations, rows: Rows
) -> None:
    """Before a scan. A column that has gone is left for the scan to fail on."""
    expected = {column.name: column for column in scanned}
    for column in now:
        if column != expected.get(column.name, column):
            log.error("%s.%s has changed in the source; reload to take that up", key, column.name)
            raise Error(
                f"the definition of table {key} has changed in the source",
                sqlstate="55000",
                hint="Ask the curator to reload the configuration.",
            )
    # A scan computes a value only on the rows whose cell depends on it. If one fails to compute,
    # an analyst could find its row by which filters fail. So all are computed first, on every row.
    if computed := [column.name for column in scanned if column.computed]:
        rows(sql.computing_query(*split_name(key), computed))


def check_public_domains(views: Sequence[View], relations: Relations, rows: Rows) -> None:
    """A domain that came from public rows must still hold them, or they would be clipped."""
    for column in set(columns_read(each for view in views for each in view.columns_read)):
        if column.from_data and not column.is_open and rows(relations.outgrown_query(column)):
            raise Error(
                f"the public table {column.path[-1].table} has changed since it was copied",
                sqlstate="55000",
                hint="Ask the curator to run `dprovdb refresh` on it.",
            )


def outage() -> Unavailable:
    return Unavailable("the source database is unavailable", hint=LOOK_AT_THE_LOG)


@contextmanager
def time_limit(statement: Interrupt, seconds: float) -> Iterator[Interrupt]:
    """An interrupt for one scan, which stops with its statement or at `limits.source_seconds`."""
    try:
        yield _Limited(statement, seconds)
    except _OutOfTime:
        log.error("a scan was stopped at limits.source_seconds, which is %g", seconds)
        raise


class _OutOfTime(Cancelled):
    pass


class _Limited(Interrupt):
    def __init__(self, statement: Interrupt, seconds: float) -> None:
        super().__init__()
        self._statement, self._end = statement, time.monotonic() + seconds

    def check(self) -> None:
        self._statement.check()
        if time.monotonic() > self._end:
            raise _OutOfTime(
                "canceling statement because its scan took longer than limits.source_seconds",
                hint="Try again later, or ask the curator to raise that limit.",
            )
