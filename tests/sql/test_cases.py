import psycopg
import pytest

from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT


@pytest.mark.parametrize("sql", cases("answered") + cases("answered_more"))
def test_answers_equal_postgresql(generous, truth, sql):
    with generous.connect(options=f"{EXACT} -c dprovdb.error=1e-8") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None


@pytest.mark.parametrize("line", cases("refused"))
def test_refusals_cost_nothing_and_leave_the_connection_usable(generous, line):
    sql, _, codes = line.rpartition(" -- ")
    before = generous.spent("bob")
    with generous.connect("bob") as connection:
        with pytest.raises(psycopg.Error) as refusal:
            connection.execute(sql)
        assert refusal.value.sqlstate in codes.split()
        assert connection.execute("SELECT 1").fetchall() == [(1,)]
    assert generous.spent("bob") == before
