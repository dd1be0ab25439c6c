"""A table of hostile values, and a way to run compiled expressions on it, row by row."""

import random

import psycopg
from psycopg.sql import Literal

from dprovdb.fastpath.session import FastSession
from dprovdb.sources.postgres.qualify import qualify
from dprovdb.sources.postgres.scan_sql import POSTGRES, to_sql
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.constants import fold
from dprovdb.sql.compile.total import Total
from tests.sources.hostile import SETTINGS, SHADOWS

ENDLESS = ["NaN", "Infinity", "-Infinity"]
NUMBERS = ["0", "1", "-1", "2", "3", "-7", "10", "100"]
FRACTIONS = [*NUMBERS, *ENDLESS, "0.5", "-2.5", "12.345", "1e-9", "32767.5", "-2147483648.5"]
MOMENTS = [
    *("infinity", "-infinity", "2024-01-31 23:59:59.999999", "2024-02-29", "1970-01-01"),
    *("2024-03-31 02:30", "2024-10-27 00:30", "2024-10-27 01:30", "2024-03-10 07:30"),
    *("2024-11-02 05:30", "2011-12-30 12:00", "0001-01-01", "0044-03-15 BC", "9999-12-31"),
    *("1883-11-18 17:00", "4714-11-25 BC", "294276-12-30 23:59"),
]
TEXTS = [
    *("", " ", "a", "abc", "Spring10", "VIP", "a@b.c", "%_\\", "it's", "Straße İ ǅ", "😀é", "a  "),
    *("0", " 12 ", "-7", "+3", "32768", "2147483648", "1.5", ".5e3", "1e400", "1e", "-", "NaN"),
    *("-inf", "t", "oFF", "o", "2024-02-29", "2023-02-29", "2024-13-01", "0000-01-01", "12:30"),
    *("2024-03-31 02:30", "2024-06-01T10:00:00.5+05:30", "2024-06-01 25:00", "\u0661", "İnf"),
    *("ab" * 5000, "a" * 300_000, "9" * 150, "A0EEBC99-9c0b-4ef8-bb6d-6bb9bd380a11"),
]
FLOATS = [*FRACTIONS, "-0", "3.4e38", "1e-45"]
VALUES = {
    "int2": [*NUMBERS, "32767", "-32768"],
    "int4": [*NUMBERS, "2147483647", "-2147483648", "46341"],
    "int8": [*NUMBERS, str(2**63 - 1), str(-(2**63)), "3037000500", "2147483648"],
    "numeric": [
        *FRACTIONS,
        "1.50",
        "9e99",
        "1e-100",
        "1e131071",
        "-1e-16383",
        "9223372036854775807.5",
    ],
    "numeric(10, 2)": [*NUMBERS, "NaN", "0.01", "99999999.99", "-99999999.99", "7.25"],
    "float4": FLOATS,
    "float8": [*FLOATS, "9e99", "2e-100", "1.7e308", "5e-324", "9223372036854775808", "3.5e38"],
    "text": TEXTS,
    "varchar(20)": [text for text in TEXTS if len(text) <= 20],
    "char(5)": ["", "a", "abc", "VIP", " 12"],
    "bool": ["t", "f"],
    "date": [*MOMENTS, "5874897-12-31"],
    "timestamp": MOMENTS,
    "timestamptz": MOMENTS,
    "time": ["00:00", "24:00", "12:30:15.5"],
    "uuid": ["00000000-0000-0000-0000-000000000000", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"],
}
# Two columns of each type, such as int4_a and int4_b.
COLUMNS = {
    f"{type.replace('numeric(', 'price(').partition('(')[0]}_{letter}": type
    for type in VALUES
    for letter in "ab"
}
DECLARED = {
    "score": ("int4", {"min": 0, "max": 10}, "greatest(0, least(10, score)) + 0 * score"),
    "size": ("text", {"values": ["a", "abc"]}, "CASE WHEN size IN ('a', 'abc') THEN size END"),
}
OTHERS = {
    "mood": "mood",
    "posix": 'text COLLATE "POSIX"',
    "plain": 'text COLLATE "C"',
}
_VALUES = VALUES | {"mood": ["sad", "fine", "glad"]}
_ALL = COLUMNS | {name: each[0] for name, each in DECLARED.items()} | OTHERS
TABLES = {
    "hostile": {"columns": {name: DECLARED[name][1] if name in DECLARED else {} for name in _ALL}}
}


ROWS = 150


def create(server):
    """The database `total`."""
    with server.connect() as connection:
        connection.execute("CREATE DATABASE total")
    with server.connect("total") as connection:
        create_table(connection)
        connection.execute(SHADOWS.replace("FROM pg_c_utf8", 'FROM "POSIX"'))


def connect_hostile(server):
    """With settings on which our SQL must not rely."""
    connection = psycopg.connect(server.url("total"), autocommit=True, prepare_threshold=None)
    for name, value in SETTINGS.items():
        connection.execute(f"SET {name} = {value}")
    connection.execute("SET client_encoding = UTF8; SET timezone_abbreviations = 'Australia'")
    connection.execute("SET jit = off")
    return connection


def create_table(connection):
    choices = random.Random(0)
    connection.execute("SET TimeZone = 'UTC'; CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad')")
    columns = ", ".join(f"{name} {type}" for name, type in _ALL.items())
    connection.execute(f"CREATE TABLE hostile (id int, {columns})")
    with connection.cursor().copy("COPY hostile FROM STDIN") as copy:
        for i in range(ROWS):
            pools = (_VALUES.get(type, TEXTS) for type in _ALL.values())
            copy.write_row([i, *(choices.choice([*pool, None]) for pool in pools)])


class Compiling:
    """Reads SQL as an analyst's session does, as far as its folded expressions."""

    def __init__(self, database, **settings):
        self._session = FastSession(database._service, "alice", tuple(settings.items()))

    def blocks(self, sql):
        """The statement's blocks, what folds their expressions, and a new `Total`."""
        [prepare] = self._session.read(sql)
        self._session.begin_statement()
        mirror = self._session.mirror().exact
        _, analysis, values = self._session.executor.analyser.analyse(
            prepare().statement, (), mirror
        )
        return analysis.blocks, lambda e: fold(e, values, mirror), Total(Compiler(mirror, 100_000))

    def folded(self, expression, table="hostile"):
        [block], folded, total = self.blocks(f"SELECT count({expression}) FROM {table}")
        return folded(block.outputs[0].aggregate.value), total

    def value(self, expression):
        expr, total = self.folded(expression)
        return total.value(expr)

    def summand(self, expression):
        expr, total = self.folded(expression)
        return total.summand(expr)


def scanned(connection, expr):
    """Each row's value, as text that no setting changes."""
    alias = POSTGRES.stored(next(iter(expr.columns))).partition(".")[0] if expr.columns else "t"
    query = f"SELECT {to_sql(expr)} AS v, {alias}.id FROM public.hostile AS {alias}"
    with connection.transaction(force_rollback=True):
        connection.execute(f"CREATE TEMP TABLE result AS {qualify(query)}".encode())
        return printed(connection, "SELECT v FROM result ORDER BY id")


def printed(connection, query, zone="UTC"):
    with connection.transaction(force_rollback=True):
        connection.execute(
            f"SET search_path = public; SET TimeZone = {Literal(zone).as_string()};"
            " SET DateStyle = ISO; SET IntervalStyle = postgres; SET extra_float_digits = 1;"
            " SET standard_conforming_strings = on"
        )
        connection.execute(f"CREATE TEMP TABLE shown AS {query}".encode())
        connection.execute("SET TimeZone = 'UTC'")
        return [text for (text,) in connection.execute("SELECT v::text FROM shown")]
