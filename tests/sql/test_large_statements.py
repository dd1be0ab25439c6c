"""Long statements are ordinary. Those that would take unbounded work are refused."""

import re
from datetime import datetime, timedelta

import psycopg
import pytest

from tests.sql.awkward import TABLE, UUIDS, WITHOUT_TINY
from tests.support.compare import difference, fetch
from tests.support.proxy import EXACT


def moment(i):
    return f"'{datetime(2024, 3, 9) + timedelta(minutes=15 * i)}'"


# A column of each kind, and its i-th literal.
KINDS = {
    "small": str,
    "big": lambda i: str(2**60 - i),
    '"100% ""odd"" name"': str,
    "n": lambda i: str(i / 8),
    "d": lambda i: str(i / 10),
    "r": lambda i: str(i / 2),
    "grade": lambda i: str(i / 2),
    "week": lambda i: moment(i * 96)[:11] + "'",
    "second": moment,
    "at": moment,
    "code": lambda i: f"'c{i}'",
    "upper(code)": lambda i: f"'C{i}'",
    "id": lambda i: f"'{UUIDS[0][:-5]}{i:05}'",
}


@pytest.fixture
def connection(small_proxy):
    with small_proxy.connect(options=EXACT) as connection:
        yield connection


def check(connection, truth, sql):
    ours = fetch(connection, sql)
    assert difference(sql, ours, fetch(truth, sql)) is None
    return ours[1]


@pytest.mark.parametrize("column", KINDS)
@pytest.mark.slow
def test_a_thousand_ors_and_ten_thousand_values_are_answered(connection, small_truth, column):
    values = [KINDS[column](i) for i in range(10_000)]
    chain = " OR ".join(f"{column} = {value}" for value in values[:1000])
    for condition in (chain, f"{column} IN ({', '.join(values)})"):
        [(count,)] = check(
            connection, small_truth, f"SELECT count(*) FROM {TABLE} WHERE {condition}"
        )
        assert count > 0


LONG = {
    "rows": f"(age, fnlwgt) IN ({', '.join(f'({i % 90}, {i * 50})' for i in range(500))})",
    "ands": " AND ".join(f"fnlwgt <> {i * 77}" for i in range(1000)),
    "sum": " + ".join(["fnlwgt"] * 150) + " > 3e7",
    "nots": "NOT " * 150 + "fnlwgt > 200001",
    "nested": "(age > 80 OR (fnlwgt > 100001 AND " * 25 + "sex = 'Male'" + "))" * 25,
}


@pytest.mark.parametrize("name", LONG)
def test_long_conditions_are_answered(connection, small_truth, name):
    check(connection, small_truth, f"SELECT count(*) FROM adult WHERE {LONG[name]}")


def doubling(symbol, levels):
    rows = "(SELECT weight::numeric / 201 AS x FROM clinic.visits) AS t"
    return (
        f"SELECT sum(x) FROM {f'(SELECT x {symbol} x AS x FROM ' * levels}{rows}{') AS t' * levels}"
    )


ARMS = " WHEN 1 THEN 1 WHEN 2 THEN 2 WHEN 3 THEN 3 ELSE 4 END"
EXCESSIVE = {
    "parentheses": ("54001", f"SELECT count(*) FROM adult WHERE {'(' * 500}age > 1{')' * 500}"),
    "chain": ("54001", f"SELECT sum({' + '.join(['age'] * 1000)}) FROM adult"),
    "casts": ("54001", f"SELECT sum(age{'::bigint::numeric' * 500}) FROM adult"),
    "ctes": (
        "54001",
        "WITH t0 AS (TABLE adult), "
        + ", ".join(f"t{i + 1} AS (SELECT age FROM t{i})" for i in range(1000))
        + " SELECT sum(age) FROM t1000",
    ),
    "sums": ("54000", doubling("+", 30)),
    "products": ("54000", doubling("*", 8)),
    "cases": ("54000", f"SELECT sum({'CASE ' * 20}fnlwgt{ARMS * 20}) FROM adult"),
    "aggregates": (
        "54000",
        f"SELECT {', '.join(f'sum(fnlwgt + {i})' for i in range(600))} FROM adult",
    ),
}


@pytest.mark.parametrize("name", EXCESSIVE)
def test_excess_is_refused_for_free(small_proxy, connection, name):
    (code, sql), before = EXCESSIVE[name], small_proxy.spent()
    with pytest.raises(psycopg.Error) as refusal:
        connection.execute(sql)
    assert refusal.value.sqlstate == code and refusal.value.diag.message_hint
    assert small_proxy.spent() == before


def test_nested_cases_over_a_result_are_not_written_out_for_each_arm(connection):
    sql = f"SELECT {'(SELECT CASE ' * 20}(SELECT count(*) FROM adult){f'{ARMS})' * 20}"
    assert connection.execute(sql).fetchall() == [(4,)]


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("adult", "fnlwgt"),
        *(("clinic.visits", column) for column in ("weight", "arrived")),
        *(
            (WITHOUT_TINY, column)
            for column in ("r", "d", "positive", "n", "big", "whole", '"order"', "at")
        ),
    ],
)
def test_the_hint_for_too_many_groups_works(connection, small_truth, table, column):
    sql = f"SELECT {{}}, count(*) FROM {table} GROUP BY 1"
    with pytest.raises(psycopg.errors.ProgramLimitExceeded) as refusal:
        connection.execute(sql.format(column))
    bucket = re.fullmatch(r"Use buckets instead, as in (.*)\.", refusal.value.diag.message_hint)[1]
    assert len(check(connection, small_truth, sql.format(bucket))) > 2
