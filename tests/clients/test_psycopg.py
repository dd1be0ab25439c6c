"""psycopg 3 and psycopg2."""

import io
from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import psycopg
import psycopg2
import pytest

OLDER = "SELECT count(*) FROM adult WHERE age > %s"
VISITS = """SELECT "Ward", urgent, min(day), count(*) FROM clinic.visits
    WHERE day > %s AND arrived < %s AND fee < %s AND weight > %s AND urgent = %s
        AND "Ward" = ANY(%s) GROUP BY 1, 2 ORDER BY 1, 2"""
VALUES = [date(2023, 6, 1), datetime(2024, 6, 1, 12), Decimal("99.99"), 7.5, True, ["Pédiatrie"]]


@pytest.fixture
def connection(url):
    with psycopg.connect(url) as connection:
        yield connection


@pytest.mark.parametrize("binary", [False, True])
def test_parameters_before_and_after_preparing(connection, truth, binary):
    expected = truth.execute(VISITS, VALUES).fetchall()
    sql = VISITS.replace("%s", "%b" if binary else "%t")
    sql = sql.replace("ANY(%b)", "ANY(%t)")  # a list of strings has no binary type
    for _ in range(8):
        assert connection.execute(sql, VALUES, binary=binary).fetchall() == expected != []
    connection.rollback()  # which deallocates
    assert connection.execute(sql, VALUES, prepare=True).fetchall() == expected


def test_a_pipeline_and_its_recovery(connection, older):
    with connection.pipeline():
        cursors = [connection.execute(OLDER, [age]) for age in range(30, 50)]
    assert [cursor.fetchone()[0] for cursor in cursors] == [older(age) for age in range(30, 50)]
    with pytest.raises(psycopg.errors.InsufficientPrivilege), connection.pipeline():
        connection.execute("SELECT * FROM adult")
    connection.rollback()
    assert connection.execute(OLDER, [30]).fetchone() == (older(30),)


def test_nested_transactions(connection, older):
    connection.read_only, connection.isolation_level = True, psycopg.IsolationLevel.SERIALIZABLE
    with connection.transaction():
        with pytest.raises(psycopg.errors.ReadOnlySqlTransaction), connection.transaction():
            connection.execute("CREATE TEMP TABLE t (n int)")
        assert connection.execute(OLDER, [30]).fetchone() == (older(30),)


@pytest.mark.parametrize("binary", [False, True])
def test_a_named_cursor(connection, races, binary):
    sql, rows = races
    with connection.cursor("c", binary=binary, scrollable=True, withhold=True) as cursor:
        assert cursor.execute(sql).fetchmany(2) == rows[:2]
        connection.commit()
        cursor.scroll(-1)
        assert list(cursor) == rows[1:]


@pytest.mark.parametrize("format", ["text", "binary"])
def test_copy(connection, races, format):
    sql, rows = races
    with connection.cursor().copy(f"COPY ({sql}) TO STDOUT (FORMAT {format})") as copy:
        copy.set_types(["text", "int8"])
        assert list(copy.rows()) == rows


def test_streaming(connection, races):
    assert list(connection.cursor().stream(races[0])) == races[1]


def test_psycopg2(url, truth, races):
    sql, rows = races
    with closing(psycopg2.connect(url)) as connection:
        connection.set_session("repeatable read", readonly=True)
        connection.set_client_encoding("LATIN1")
        cursor = connection.cursor()
        cursor.execute(VISITS, VALUES)
        assert cursor.fetchall() == truth.execute(VISITS, VALUES).fetchall()
        with pytest.raises(psycopg2.errors.InsufficientPrivilege):
            cursor.execute("SELECT age FROM adult")
        connection.rollback()
        with connection.cursor("named") as named:
            named.itersize = 2
            named.execute(sql)
            assert list(named) == rows
        cursor.copy_expert(f"COPY ({sql}) TO STDOUT CSV", file := io.StringIO())
        assert file.getvalue().splitlines() == [f"{race},{count}" for race, count in rows]
        connection.reset()
        assert connection.server_version // 10_000 == 18
