"""Generated statements over open columns with hostile values, through a proxy, against PostgreSQL.

OPEN_QUERIES sets how many are tried, and OPEN_SEED which.
"""

import math
import os
import random
from decimal import Decimal

import psycopg
import pytest

from tests.sql.total import expressions, rows
from tests.support.proxy import Proxy, write_config

COUNT, SEED = int(os.environ.get("OPEN_QUERIES", 20)), os.environ.get("OPEN_SEED", "0")
NUMBERS = ["int4", "int8", "numeric", "float8"]
KEYS = [*NUMBERS, "float4", "text", "bool", "date", "timestamp", "timestamptz", "time", "uuid"]
COLUMNS = [*rows.COLUMNS, *rows.OTHERS]
ZONES = ["UTC", "America/New_York", "Pacific/Apia"]
# A person has two rows, and three people have each row, so that no group is too light to be shown.
COPIES = """
CREATE TABLE thrice AS
    SELECT *, id / 2 * 3 + copy AS owner FROM hostile, generate_series(0, 2) AS copy WHERE id < 90;
CREATE TABLE owners AS SELECT DISTINCT owner AS id FROM thrice
"""
TOO_LARGE = "54000"


class Statement:
    """`expected` has the keys and the aggregates, and then what each aggregate's error grows with."""

    def __init__(self, seed, plain):
        self._random, self._generator = random.Random(seed), expressions.Generator(seed)
        self._exact_if, self._where, chance = ["true"], [("true", "true")], self._random
        self.zone = chance.choice(ZONES)
        plain.execute(f"SET TimeZone = '{self.zone}'")
        keys = [self._key() for _ in range(chance.choice([0, 1, 1, 1, 2]))]
        aggregates = [("count(*)", "count(*)", "count(*)")]
        aggregates += [self._aggregate() for _ in range(chance.randrange(3))]
        self._where += [self._value("bool") for _ in range(chance.randrange(2))]
        # docs/sql.md names the values on which we depart from PostgreSQL.
        unusual = f"SELECT id FROM hostile WHERE ({' AND '.join(self._exact_if)}) IS NOT TRUE"
        left_out = [-1, *(id for (id,) in plain.execute(unusual.encode()))]
        by = f" GROUP BY {', '.join(str(i + 1) for i in range(len(keys)))}" * bool(keys)
        self.sql, self.expected = (
            f"SELECT {', '.join([each[side] for each in keys + aggregates] + more)} FROM thrice"
            f" WHERE id <> ALL (ARRAY{left_out}) AND {' AND '.join(w[side] for w in self._where)}{by}"
            for side, more in enumerate([[], [size for *_, size in aggregates]])
        )
        self.keys, self.aggregates = len(keys), len(aggregates)

    def _value(self, type):
        depth = self._random.choice([0, 1, 1, 2] if type != "bool" else [1, 2])
        generated = self._generator.of_type(type, depth * (type not in ("uuid", "time")))
        self._exact_if += generated.exact_if
        return generated.sql, generated.expected

    def _key(self):
        if self._random.random() < 0.4:
            return (self._random.choice(COLUMNS),) * 2
        return self._value(self._random.choice(KEYS))

    def _aggregate(self):
        kind = self._random.choice(["sum", "sum", "avg", "var_pop", "count", "filter", "people"])
        if kind in ("count", "filter", "people"):
            values = self._value(self._random.choice(KEYS) if kind == "count" else "bool")
            form = {"count": "count({})", "filter": "count(*) FILTER (WHERE {})"}.get(
                kind, "count(DISTINCT owner) FILTER (WHERE {})"
            )
            return *map(form.format, values), "count(*)"
        ours, theirs = self._value(self._random.choice(NUMBERS))
        most = self._random.choice(["100", "1000000", "1000000", None])
        if most:
            self._where.append(
                [f"({v} BETWEEN -{most} AND {most}) IS NOT FALSE" for v in (ours, theirs)]
            )
        finite = f" FILTER (WHERE {theirs} BETWEEN -1e60 AND 1e60)"
        power = 2 if kind == "var_pop" else 1
        return (
            f"{kind}({ours})",
            f"{kind}({theirs}::numeric){finite}",
            f"sum(abs({theirs}::numeric) ^ {power}){finite}",
        )


def by_key(connection, sql, keys):
    """Rows as text, since Python has no infinite date. Equal numbers are one key."""
    result = connection.execute(sql.encode()).pgresult
    found = {}
    for i in range(result.ntuples):
        row = [result.get_value(i, j) for j in range(result.nfields)]
        key = tuple(
            Decimal(text.decode()) if text not in (None, b"NaN") and is_number else text
            for text, is_number in (
                (row[j], result.ftype(j) in (700, 701, 1700)) for j in range(keys)
            )
        )
        assert key not in found, sql
        found[key] = (row[:keys], [float(text or 0) for text in row[keys:]])
    return found


def difference(statement, ours, theirs):
    def is_short(texts):
        return sum(len(text or "") for text in texts) < 4096

    count = statement.aggregates
    sizes = [1 + sum(row[count + i] for _, row in theirs.values()) for i in range(count)]
    shown = {key: row for key, (texts, row) in theirs.items() if is_short(texts)}
    if max(sizes) > 2**64:  # the largest scale, past which the numbers are noise
        return None if ours.keys() <= shown.keys() else f"groups: {list(ours)}"[:500]
    if ours.keys() != shown.keys():
        return f"groups: {ours.keys() - shown.keys()} for {shown.keys() - ours.keys()}"[:500]
    for key, (_, row) in ours.items():
        for value, expected, size in zip(row, shown[key], sizes, strict=False):
            if not math.isclose(value, expected, abs_tol=1e-6 * size):
                return f"{key}: {row} is not {shown[key]}"[:500]
    return None


@pytest.fixture(scope="module")
def plain(source):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE generated_open TEMPLATE template0")
    with source.connect("generated_open") as connection:
        connection.prepare_threshold = None
        rows.create_table(connection)
        connection.execute(f"{COPIES}; ANALYZE; SET jit = off")
        expressions.define(connection)
        yield connection


@pytest.fixture(scope="module")
def served(source, plain, tmp_path_factory):
    columns = {name: {} for name in ["id", *COLUMNS]}
    tables = {
        "owners": {"columns": ["id"]},
        "thrice": {"columns": columns, "references": {"owner": "owners.id"}},
    }
    path = write_config(
        tmp_path_factory.mktemp("generated"),
        source.url("generated_open"),
        tables=tables,
        privacy={"epsilon": 1e26, "unit": "owners.id"},
    )
    proxy = Proxy(path)
    with proxy.connect(prepare_threshold=None) as connection:
        connection.execute("SET dprovdb.epsilon = 1e21; SET dprovdb.threshold = 1")
        yield connection
    proxy.stop()
    assert "ERROR unexpected" not in proxy.log, proxy.log


def faults(served, plain, count):
    refused = 0
    for i in range(count):
        statement = Statement(f"{SEED} {i}", plain)
        served.execute(f"SET TimeZone = '{statement.zone}'")
        theirs = by_key(plain, statement.expected, statement.keys)
        try:
            fault = difference(statement, by_key(served, statement.sql, statement.keys), theirs)
        except psycopg.Error as error:
            refused += error.sqlstate == TOO_LARGE
            fault = None if error.sqlstate == TOO_LARGE else f"{error.sqlstate} {error}"
        if fault:
            yield f"{i} in {statement.zone}: {statement.sql}\n  {fault}"
    assert refused <= count / 10


def test_they_equal_postgresql(served, plain):
    assert not (found := list(faults(served, plain, COUNT))), "\n".join(found)


def test_a_key_keeps_its_padding(served, plain):
    sql = "SELECT char_a, count(*) FROM thrice GROUP BY 1"
    assert by_key(served, sql, 1) == by_key(plain, sql, 1)


@pytest.mark.slow
def test_a_misread_row_is_noticed(served, plain):
    with plain.transaction(force_rollback=True):
        plain.execute("DELETE FROM thrice WHERE owner = 7")
        assert next(faults(served, plain, COUNT))
