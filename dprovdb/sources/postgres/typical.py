"""A column's typical values, from its private rows, for the curator's eyes alone.

Nothing rare leaves here, but there is no noise either: this is not differentially private.
"""

from typing import Any

from psycopg.sql import SQL, Identifier

from dprovdb.sources.drafting import FEWEST_ROWS, LEAST_SHARE, MOST_VALUES, Relation
from dprovdb.sources.postgres.source import SCAN_SETTINGS, PostgresSource
from dprovdb.views.schema import ColumnType
from dprovdb.views.values import INTEGERS

_ENDS = """
WITH known AS NOT MATERIALIZED (SELECT {column} AS value FROM {table} WHERE {finite}),
     rare AS (SELECT greatest({fewest}, ceil(count(*) * {share}))::bigint - 1 AS rows FROM known)
SELECT low::text, high::text
FROM (SELECT value FROM known ORDER BY 1 OFFSET (TABLE rare) LIMIT 1) a(low),
     (SELECT value FROM known ORDER BY 1 DESC OFFSET (TABLE rare) LIMIT 1) b(high)
WHERE low <= high
"""

_COMMON = """
SELECT value FROM (
    SELECT {column}::text, count(*), sum(count(*)) OVER () FROM {table} GROUP BY 1
) counts(value, rows, total)
WHERE value IS NOT NULL AND rows >= greatest({fewest}, total * {share}) LIMIT {most} + 1
"""


class Typical(PostgresSource):
    def ends(self, table: Relation, column: ColumnType) -> tuple[str, str] | None:
        """The least and greatest values once the rare extremes are set aside, if rows remain."""
        finite = "{column} > '-Infinity' AND {column} < 'Infinity'"
        if column.type in INTEGERS:
            finite = "{column} IS NOT NULL"
        rows = self._ask(_ENDS.replace("{finite}", finite), table, column)
        return rows[0] if rows else None

    def common(self, table: Relation, column: ColumnType) -> list[str]:
        """Sorted, so that the order shows no counts. Empty if so many that they may be names."""
        rows = self._ask(_COMMON, table, column)
        return sorted(value for (value,) in rows) if len(rows) <= MOST_VALUES else []

    def _ask(self, query: str, table: Relation, column: ColumnType) -> list[Any]:
        statement = SQL(query).format(
            table=Identifier(table.schema, table.name),
            column=Identifier(column.name),
            fewest=FEWEST_ROWS,
            share=LEAST_SHARE,
            most=MOST_VALUES,
        )
        with self._connection() as connection:
            connection.execute(SCAN_SETTINGS)
            return connection.execute(statement).fetchall()
