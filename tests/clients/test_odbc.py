from contextlib import closing
from datetime import date, datetime
from decimal import Decimal

import pytest

from tests.clients.programs import ODBC_DRIVER, odbc


@pytest.fixture(params=["", "UseDeclareFetch=1;Fetch=2", "UseServerSidePrepare=0"])
def cursor(request, generous):
    address = f"Server=127.0.0.1;Port={generous.port};Database=any;Uid=alice;Pwd=alice"
    with closing(
        odbc().connect(f"Driver={{{ODBC_DRIVER}}};{address};{request.param}")
    ) as connection:
        connection.execute("SET dprovdb.error = 0.001; SET dprovdb.threshold = 1")
        connection.commit()
        yield connection.cursor()


def test_queries(cursor, truth, races, older):
    assert list(map(tuple, cursor.execute(races[0]))) == races[1]
    for age in range(30, 38):
        cursor.execute("SELECT count(*) FROM adult WHERE age > ?", age)
        assert cursor.fetchval() == older(age)
    sql = """SELECT "Ward", min(day), count(*) FROM clinic.visits WHERE day > ? AND arrived < ?
        AND fee < ? AND weight > ? AND urgent = ? AND "Ward" = ? GROUP BY 1"""
    values = [date(2023, 6, 1), datetime(2024, 6, 1, 12), Decimal("99.99"), 7.5, True, "Pédiatrie"]
    expected = truth.execute(sql.replace("?", "%s"), values).fetchall()
    assert list(map(tuple, cursor.execute(sql, values))) == expected


def test_a_refusal_leaves_the_transaction_usable(cursor, older):
    for sql, code in [("SELECT * FROM adult", "42501"), ("CREATE TEMP TABLE t (n int)", "25006")]:
        cursor.execute("SELECT 1")
        with pytest.raises(odbc().Error, match=code):
            cursor.execute(sql)
    assert cursor.execute("SELECT count(*) FROM adult WHERE age > 30").fetchval() == older(30)


def test_metadata(cursor):
    assert "adult" in [row.table_name for row in cursor.tables(tableType="TABLE")]
    columns = {row.column_name: row.type_name for row in cursor.columns("visits", schema="clinic")}
    assert columns["fee"] == "numeric" and "patient_name" not in columns
    assert cursor.primaryKeys("adult").fetchall() == cursor.statistics("adult").fetchall() == []
    assert cursor.execute("SELECT * FROM adult WHERE 1 <> 1").description[0][:2] == ("age", int)
