"""Finds out whether a referenced key repeats, where the source's catalog does not prove it unique.

A join on such a key counts a row more than once.
"""

import logging
from collections.abc import Container, Iterable, Sequence

from dprovdb.errors import Error
from dprovdb.sources.relation_sql import Relations, paths_read
from dprovdb.sources.scanning import Rows
from dprovdb.views.derived import Derived
from dprovdb.views.domain import Column, Path, Reference
from dprovdb.views.relation import Exists, Table
from dprovdb.views.view import View

log = logging.getLogger("dprovdb")


def keys_joined(views: Sequence[View]) -> list[Reference]:
    """One reference to each key that a scan of these views joins on."""
    steps = (step for view in views for step in steps_read(view.table, view.columns_read))
    return sorted({(step.schema, step.table, step.keys): step for step in steps}.values())


def steps_read(
    table: Table, columns: Iterable[Column], also: Iterable[Path] = ()
) -> set[Reference]:
    """Every reference that these columns and the person follow, inside each EXISTS too."""
    if isinstance(table, Derived):
        return {step for s in table.scans for step in steps_read(s.table, s.read.values())}
    columns = list(columns)
    steps = {path[-1] for path in paths_read(table, columns, also)}
    for test in (column.derived for column in columns):
        if isinstance(test, Exists):
            steps |= steps_read(test.table, test.condition.columns, [k.path for k in test.theirs])
    return steps


def repeats(step: Reference, sql: Relations, rows: Rows) -> bool:
    """Reads every row, whatever the outcome."""
    keys, table = list(map(sql.name, step.keys)), sql.table(step.schema, step.table)
    twice = " AND ".join(f"count({key}) > 1" for key in keys)
    repeated = f"SELECT 1 FROM {table} GROUP BY {', '.join(keys)} HAVING {twice}"
    [(count,)] = rows(f"SELECT count(*) FROM ({repeated}) AS t")
    return bool(count)


def check_keys(
    steps: Iterable[Reference], public: Container[tuple[str, str]], sql: Relations, rows: Rows
) -> None:
    """With a scan. A failure would reveal a protected table's rows, so only the log tells of it."""
    for step in steps:
        if not repeats(step, sql, rows):
            continue
        name = step.target
        if (step.schema, step.table) in public:
            log.error("%s repeats a value, so joins on it are refused. Make it unique", name)
            raise Error(
                f"the key {name} of a public table is no longer unique in the source",
                sqlstate="55000",
                hint="Ask the curator to make it unique.",
            )
        log.error(
            "%s repeats a value, so the views now being read count some rows more than once."
            " Make it unique, and then run `dprovdb refresh`",
            name,
        )
