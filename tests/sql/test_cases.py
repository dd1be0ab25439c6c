import psycopg
import pytest

from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT


@pytest.mark.parametrize("sql", cases("answered") + cases("answered_more"))
def test_answers_equal_postgresql(generous, truth, sql):
    with generous.connect(options=f"{EXACT} -c dprovdb.error=1e-8") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None


@pytest.mark.parametrize("sql", cases("answered_awkward"))
@pytest.mark.slow
def test_answers_on_the_awkward_table_equal_postgresql(small_proxy, small_truth, sql):
    with small_proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-9") as connection:
        for each in (connection, small_truth):
            each.execute("SET TimeZone = 'America/New_York'")
        assert difference(sql, fetch(connection, sql), fetch(small_truth, sql)) is None


def test_a_client_that_asks_for_short_floats_gets_the_same_rows_counted(generous, truth):
    sql = "SELECT count(*) FROM clinic.visits WHERE weight < 151 / 3::float8"
    with generous.connect(options=f"{EXACT} -c extra_float_digits=-14") as connection:
        assert fetch(connection, sql) == fetch(truth, sql)


@pytest.mark.parametrize("line", cases("refused") + cases("refused_more"))
def test_refusals_cost_nothing_and_leave_the_connection_usable(generous, line):
    sql, _, codes = line.rpartition(" -- ")
    before = generous.spent("bob")
    with generous.connect("bob") as connection:
        with pytest.raises(psycopg.Error) as refusal:
            connection.execute(sql)
        assert refusal.value.sqlstate in codes.split()
        assert connection.execute("SELECT 1").fetchall() == [(1,)]
    assert generous.spent("bob") == before
