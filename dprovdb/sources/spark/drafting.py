"""What `dprovdb init` asks of Spark: its tables, and with --from-data their typical values."""

import math

from dprovdb.sources.drafting import FEWEST_ROWS, LEAST_SHARE, MOST_VALUES, Relation, Rules
from dprovdb.sources.spark.columns import as_text
from dprovdb.sources.spark.scan_sql import DEFAULT_DATABASE, quoted, table_name
from dprovdb.sources.spark.source import SparkSource
from dprovdb.views.schema import ColumnType
from dprovdb.views.values import FLOATS, TIMES


class SparkConstraints(SparkSource):
    def relations(self) -> list[Relation]:
        """The default database's are listed under both of its names, but as tables only once."""
        found: list[Relation] = []
        with self._client.connect(self._url) as session:
            [(default,)] = session.rows("SELECT current_database()")
            databases = sorted(name.strip("`") for (name,) in session.rows("SHOW DATABASES"))
            for schema in dict.fromkeys([DEFAULT_DATABASE, *databases]):
                views = self._tables_in(session, schema, "VIEWS")
                is_alias = schema == default != DEFAULT_DATABASE
                for name in sorted({*self._tables_in(session, schema), *views}):
                    is_table = name not in views and not is_alias
                    found.append(Relation(len(found), schema, name, is_table))
        return found

    def rules(self, relation: Relation) -> Rules:
        """Spark's catalog shows no constraints."""
        return Rules({}, {})

    def foreign_keys(self, relation: Relation) -> list[tuple[str, int, str]]:
        return []


class SparkTypical(SparkSource):
    """As `sources.typical`, and like it not differentially private."""

    def ends(self, table: Relation, column: ColumnType) -> tuple[str, str] | None:
        finite = "x IS NOT NULL"
        if column.type in FLOATS:
            finite = "abs(x) < CAST('Infinity' AS DOUBLE)"
        elif column.type in TIMES:
            finite = "x >= DATE '0001-01-01' AND x < DATE '9999-12-31'"
        known = f"SELECT x FROM ({_values(table, quoted(column.name))}) WHERE {finite}"
        with self._client.connect(self._url) as session:
            [(rows,)] = session.rows(f"SELECT count(*) FROM ({known})")
            rare = max(FEWEST_ROWS, math.ceil(rows * LEAST_SHARE))
            low = f"SELECT max(x) AS low FROM ({known} ORDER BY x LIMIT {rare})"
            high = f"SELECT min(x) AS high FROM ({known} ORDER BY x DESC LIMIT {rare})"
            texts = "CAST(low AS STRING), CAST(high AS STRING)"
            ends = session.rows(
                f"SELECT {texts} FROM ({low}) CROSS JOIN ({high}) WHERE low <= high"
            )
        return ends[0] if ends and rows >= rare else None

    def common(self, table: Relation, column: ColumnType) -> list[str]:
        values = _values(table, as_text(quoted(column.name), column.type))
        least = f"greatest({FEWEST_ROWS}, (SELECT count(*) FROM ({values})) * {LEAST_SHARE})"
        counts = f"SELECT x, count(*) AS n FROM ({values}) GROUP BY x"
        usable = "is_valid_utf8(x) AND NOT contains(x, chr(0))"
        rows = self.rows(
            f"SELECT x FROM ({counts}) WHERE n >= {least} AND {usable} LIMIT {MOST_VALUES + 1}"
        )
        return sorted(value for (value,) in rows) if len(rows) <= MOST_VALUES else []


def _values(table: Relation, value: str) -> str:
    return f"SELECT {value} AS x FROM {table_name(table.schema, table.name)}"
