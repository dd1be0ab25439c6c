"""How many rows each bound and each cap cuts. These are exact counts, for the curator alone."""

from collections.abc import Iterator
from typing import NamedTuple

from dprovdb.sources.postgres import SCAN_SETTINGS, PostgresSource
from dprovdb.sources.relation_sql import named, rows_by_person, stored
from dprovdb.sources.scan_sql import to_sql
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import bin_of, column
from dprovdb.views.relation import Table


class Cuts(NamedTuple):
    rows: int
    by_column: dict[tuple[str, str], int]  # by the column and `min`, `max` or `values`
    without_person: int = 0
    beyond_cap: int = 0
    people_capped: int = 0


class Cutter(PostgresSource):
    def cuts(self, table: Table) -> Cuts:
        tests = {(c.name, what): sql for c in table.own_columns for what, sql in _outside(c)}
        counts = ", ".join(f"count(*) FILTER (WHERE {test})" for test in ["true", *tests.values()])
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            [(rows, *outside)] = connection.execute(f"SELECT {counts} FROM {named(table)}".encode())
            cuts = Cuts(rows, dict(zip(tests, outside, strict=True)))
            if table.people is None:
                return cuts
            [(with_person, beyond, people)] = connection.execute(
                f"SELECT coalesce(sum(n), 0), coalesce(sum(greatest(n - {table.max_rows}, 0)), 0),"
                f" count(*) FILTER (WHERE n > {table.max_rows})"
                f" FROM ({rows_by_person(table)}) AS people(n)".encode()
            )
        return Cuts(rows, cuts.by_column, max(rows - int(with_person), 0), int(beyond), people)


def _outside(source: Column) -> Iterator[tuple[str, str]]:
    raw, domain = stored(source), source.domain
    if isinstance(domain, Ranged):
        yield "min", f"{raw} < {to_sql(column(source))}"
        yield "max", f"{raw} > {to_sql(column(source))}"
    else:
        yield (
            "values",
            f"{raw} IS NOT NULL AND {to_sql(bin_of(column(source), domain))} = {domain.bins}",
        )
