"""A table with every kind of column that the examples lack, full of the values that break SQL."""

import random
from typing import NamedTuple

from psycopg.sql import Identifier, Literal

NAME = 'odd % "table"'
TABLE = Identifier(NAME).as_string()
# The same rows without the tiniest numbers, which count as 0 in a product or a quotient.
WITHOUT_TINY = "without_tiny"
UUIDS = [f"{digit * 8}-0000-0000-0000-000000000000" for digit in "0af"]
CODES = [f"c{i}" for i in range(36)] + ["it's", 'a "b"', "back\\slash", "100%", "NULL", " ", "é"]


class Column(NamedTuple):
    type: str
    domain: dict
    values: list  # that rows have, besides NULL
    tiny: tuple = ()


def ranged(low, high, step=None):
    return {"min": str(low), "max": str(high)} | ({"step": str(step)} if step else {})


_ENDLESS = ["NaN", "Infinity", "-Infinity"]
_NEVER = ["infinity", "-infinity", "4713-01-01 BC", "294276-12-01"]
COLUMNS = {
    "r": Column(
        "real",
        ranged("-100.1", "100.1", "10"),
        [*_ENDLESS, "3.4e38", "0", "-0", "0.1", "-0.1", "9.9", "-100.1", "100.1", "33.333", "2.5"],
        ("1e-45", "-1e-38", "1e-25"),
    ),
    "d": Column(
        "double precision",
        ranged(-1000, 1000, 100),
        [*_ENDLESS, "1.7e308", "0", "-0", "0.3", "100", "99.99999999999999", "-0.5", "2.5", "1e-9"],
        ("5e-324", "-1e-300", "1e-160", "1e-90", "1e-50"),
    ),
    "positive": Column(
        "double precision", ranged("0.1", "8", "0.1"), [*_ENDLESS, "0", "0.3", "0.7", "1", "7.99"]
    ),
    "n": Column(
        "numeric",
        ranged(-1000, 1000, 100),
        [*_ENDLESS, "1e5000", "0", "0.000", "100", "99." + "9" * 30, "-0.5", "2.50", "333.125"],
        ("1e-2000", "-1e-400", "1e-50"),
    ),
    "big": Column(
        "bigint",
        ranged(-(2**63), 2**63 - 1, 2**60),
        [-(2**63), 2**63 - 1, 0, -1, 1, 2**53 + 1, 2**60, 2**60 - 1, 2**31],
    ),
    "whole": Column(
        "integer", ranged(-(2**31), 2**31 - 1, 2**28), [-(2**31), 2**31 - 1, 0, -1, 7, 46341]
    ),
    "small": Column("smallint", ranged(-32768, 32767, 4096), [-32768, 32767, 0, -1, 182, 4096]),
    '100% "odd" name': Column("integer", ranged(-5, 5), [-(2**31), -5, -1, 0, 0, 1, 2, 5, 6]),
    "order": Column("rating", ranged(0, 2_000_000), [0, 1, 5, 1_999_999, 2**31 - 1]),
    "grade": Column(
        "numeric", {"values": ["1.5", "2", "10", "0", "-3"]}, ["1.50", "2", "10", "0", "7", "NaN"]
    ),
    "at": Column(
        "timestamptz",
        ranged("2024-03-01", "2024-11-30"),
        [
            *_NEVER,
            *("2024-03-10 06:59:59.999999Z", "2024-03-10 07:00Z", "2024-06-30 18:30Z"),
            *("2024-07-01 03:59Z", "2024-11-03 05:30Z", "2024-11-03 06:15Z"),
        ],
    ),
    "second": Column(
        "timestamp(0)",
        ranged("2024-03-09", "2024-03-12", "1 hour"),
        [
            *_NEVER,
            "2024-03-10 02:30",
            "2024-03-10 03:00",
            "2024-03-10 03:15",
            "2024-03-09 23:59:59",
        ],
    ),
    "week": Column(
        "date",
        ranged("2024-01-01", "2024-12-31", "7 days"),
        [*_NEVER, "2024-01-07", "2024-01-08", "2024-02-29", "2024-03-10", "2024-12-30"],
    ),
    "holiday": Column(
        "date",
        {"values": ["2024-12-25", "2024-01-01", "1999-12-31"]},
        [*_NEVER, "2024-12-25", "2024-01-01", "1999-12-31"],
    ),
    "mood": Column("mood", {}, ["sad", "so so", "happy"]),
    "id": Column("uuid", {"values": UUIDS[:2]}, UUIDS),
    "slot": Column("time", {"values": ["09:00", "13:30", "24:00"]}, ["09:00", "24:00", "10:00"]),
    "code": Column("text", {"values": CODES}, [*CODES[30:], "", "C1", "c1 ", "x" * 3000]),
    "flag": Column("boolean", {}, [True, False]),
}
TABLES = {
    name: {"columns": {name: column.domain for name, column in COLUMNS.items()}}
    for name in (NAME, WITHOUT_TINY)
}


def create(connection, clipped):
    connection.execute("CREATE TYPE mood AS ENUM ('sad', 'so so', 'happy', 'unseen')")
    connection.execute("CREATE DOMAIN rating AS integer CHECK (VALUE >= 0)")
    columns = ", ".join(f"{Identifier(n).as_string()} {c.type}" for n, c in COLUMNS.items())
    for table in (TABLE, WITHOUT_TINY):
        connection.execute(f"CREATE TABLE {table} ({columns})")
        chance = random.Random(1)
        with connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for _ in range(400):
                copy.write_row(
                    [
                        chance.choice([None, *c.values, *(c.tiny if table == TABLE else ())])
                        for c in COLUMNS.values()
                    ]
                )
        if clipped:
            changes = (_clipping(name, column) for name, column in COLUMNS.items() if column.domain)
            connection.execute("SET TimeZone = 'UTC'")
            connection.execute(f"UPDATE {table} SET {', '.join(changes)}")


def _clipping(name, column):
    name = Identifier(name).as_string()
    if "values" in column.domain:
        arms = [f"WHEN {text} THEN {text}" for text in _typed(column.domain["values"], column)]
        return f"{name} = CASE {name} {' '.join(arms)} END"
    low, high = _typed([column.domain["min"], column.domain["max"]], column)
    arms = f"WHEN {name} < {low} THEN {low} WHEN {name} > {high} THEN {high}"
    return f"{name} = CASE {arms} ELSE {name} END"


def _typed(texts, column):
    return [f"{Literal(text).as_string()}::{column.type}" for text in texts]
