"""How many rows each bound and each cap cuts. These are exact counts, for the curator alone."""

from typing import NamedTuple

from psycopg.sql import SQL, Identifier

from dprovdb.sources.postgres import SCAN_SETTINGS, PostgresSource
from dprovdb.sources.relation_sql import named, rows_by_person
from dprovdb.sources.scan_sql import outside
from dprovdb.views.domain import Reference
from dprovdb.views.relation import Table


class Cuts(NamedTuple):
    rows: int
    by_column: dict[tuple[str, str], int]  # by the column and `min`, `max` or `values`
    without_person: int = 0
    beyond_cap: int = 0
    people_capped: int = 0


class Cutter(PostgresSource):
    def repeats(self, step: Reference) -> int:
        """How many values of a referenced key are in more than one row."""
        key, table = Identifier(step.key), Identifier(step.schema, step.table)
        repeated = SQL("SELECT FROM {} GROUP BY {} HAVING count({}) > 1").format(table, key, key)
        with self._connection() as connection:
            [(count,)] = connection.execute(SQL("SELECT count(*) FROM ({}) AS t").format(repeated))
        return int(count)

    def cuts(self, table: Table) -> Cuts:
        tests = {(c.name, what): sql for c in table.own_columns for what, sql in outside(c)}
        counts = ", ".join(f"count(*) FILTER (WHERE {test})" for test in ["true", *tests.values()])
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            [(rows, *cut)] = connection.execute(f"SELECT {counts} FROM {named(table)}".encode())
            cuts = Cuts(rows, dict(zip(tests, cut, strict=True)))
            if table.people is None:
                return cuts
            [(with_person, beyond, people)] = connection.execute(
                f"SELECT coalesce(sum(n), 0), coalesce(sum(greatest(n - {table.max_rows}, 0)), 0),"
                f" count(*) FILTER (WHERE n > {table.max_rows})"
                f" FROM ({rows_by_person(table)}) AS people(n)".encode()
            )
        return Cuts(rows, cuts.by_column, max(rows - int(with_person), 0), int(beyond), people)
