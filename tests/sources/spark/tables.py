"""Copies PostgreSQL's tables to Parquet files, so that both sources hold the same rows."""

import re
from pathlib import Path

from psycopg.sql import Identifier

from tests.sql import awkward
from tests.support.source import example

AWKWARD = "awkward"  # Spark allows only letters, digits and underscores in a table's name

# The awkward table in the types that Spark has. Its infinities become the extremes of those types.
_RETYPED = f"""
ALTER TABLE {awkward.TABLE} RENAME TO {AWKWARD};
ALTER TABLE {AWKWARD}
    ALTER n TYPE numeric(38, 6) USING CASE WHEN n > 1e31 THEN 1e32 - 1e-6 WHEN n < -1e31 THEN 1e-6 - 1e32 ELSE n END,
    ALTER grade TYPE numeric(5, 2) USING nullif(grade, 'NaN'), ALTER "order" TYPE integer,
    ALTER second TYPE timestamp, ALTER mood TYPE text, ALTER id TYPE text, ALTER slot TYPE text USING left(slot::text, 5)
"""
_SPARK_TYPES = {
    "character varying": "varchar",
    "character": "char",
    "numeric": "decimal",
    "text": "string",
    "double precision": "double",
    "timestamp without time zone": "timestamp_ntz",
    "timestamp with time zone": "timestamp_ltz",
}


class Warehouse:
    def __init__(self, url, folder):
        self.url, self.folder = url, Path(folder)

    def run(self, *statements):
        """The rows of the last."""
        from dprovdb.sources.spark.client import connect

        with connect(self.url) as session:
            return [session.rows(statement) for statement in statements][-1]

    def write(self, table, columns, file="rows"):
        """Adds a file to a table's folder, or replaces it."""
        import pyarrow
        import pyarrow.parquet

        (folder := self.folder / "tables" / table).mkdir(parents=True, exist_ok=True)
        path = folder / f"{file}.parquet"
        # Short decimals are stored as Spark itself would store them.
        pyarrow.parquet.write_table(pyarrow.table(columns), path, store_decimal_as_integer=True)
        return folder

    def create(self, table, declared, columns):
        location = self.write(table, columns)
        self.run(f"CREATE TABLE {table} ({declared}) USING parquet LOCATION '{location}'")

    def copy(self, connection, table):
        self.create(table, *read(connection, table))


def read(connection, table):
    """A table's columns as Spark declares them, and as Arrow arrays."""
    import pyarrow as pa

    fields = connection.execute(
        "SELECT attname, format_type(atttypid, atttypmod) FROM pg_attribute"
        " WHERE attrelid = %s::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum",
        [table],
    ).fetchall()
    plain = {
        **{"smallint": pa.int16(), "integer": pa.int32(), "bigint": pa.int64()},
        **{"real": pa.float32(), "double": pa.float64(), "boolean": pa.bool_()},
        "text[]": pa.list_(pa.string()),
    }
    moments = {
        "date": (pa.date32(), pa.int32(), "/ 86400"),
        "timestamp_ntz": (pa.timestamp("us"), pa.int64(), "* 1000000"),
        "timestamp_ltz": (pa.timestamp("us", "UTC"), pa.int64(), "* 1000000"),
    }
    declared, selected, types = [], [], []
    for name, type in fields:
        base, size = re.fullmatch(r"([^(]+)(.*)", type).groups()
        kind, sql = _SPARK_TYPES.get(base, base), Identifier(name).as_string()
        declared.append(f"`{name}` {kind.replace('text[]', 'array<string>')}{size}")
        if kind in moments:
            final, stored, unit = moments[kind]
            most, count = 2 ** (stored.bit_width - 1), f"extract(epoch FROM {sql}) {unit}"
            sql = f"CASE WHEN {sql} IS NOT NULL THEN least(greatest({count}, {-most}), {most - 1})::int8 END"
        elif kind == "decimal":
            final = stored = pa.decimal128(*map(int, re.findall(r"\d+", size)))
        else:
            final = stored = plain.get(kind, pa.string())
        selected.append(f"{sql}::text" if kind == "char" else sql)  # unpadded, as other tools write
        types.append((stored, final))
    rows = connection.execute(f"SELECT {', '.join(selected)} FROM {table}").fetchall()
    return ", ".join(declared), {
        name: pa.array([row[i] for row in rows], stored).cast(final)
        for i, ((name, _), (stored, final)) in enumerate(zip(fields, types, strict=True))
    }


def load_examples(spark, source):
    """Gives the configuration's `tables`. Database `twin_clipped` has them as they are clipped."""
    with source.connect("template1") as connection:
        connection.execute("CREATE DATABASE twin TEMPLATE postgres")
        connection.execute("CREATE DATABASE twin_clipped TEMPLATE clipped")
    for name in ("twin", "twin_clipped"):
        with source.connect(name) as connection:
            awkward.create(connection, clipped=name == "twin_clipped")
            connection.execute(_RETYPED)
    spark.run("CREATE DATABASE clinic")
    with source.connect("twin") as connection:
        for table in ("adult", "clinic.visits", AWKWARD):
            spark.copy(connection, table)
    columns = awkward.TABLES[awkward.NAME]["columns"] | {
        "mood": {"values": ["sad", "so so", "happy", "unseen"]}
    }
    return (
        example("adult")["tables"] | example("visits")["tables"] | {AWKWARD: {"columns": columns}}
    )
