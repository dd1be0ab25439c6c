"""The answered corpus and TPC-H, from Spark, against PostgreSQL on the clipped tables."""

import pytest

from dprovdb.cli.demo import tpch
from tests.sources.spark.tables import AWKWARD
from tests.sql import awkward
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT
from tests.support.source import example


@pytest.mark.parametrize("sql", cases("answered") + cases("answered_more"))
def test_answers_equal_postgresql(proxy, truth, sql):
    with proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-8") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None


# This one needs a `timestamp(0)`, whose values can be listed. Spark has no such type.
_AWKWARD = [sql for sql in cases("answered_awkward") if "second > timestamptz" not in sql]


@pytest.mark.parametrize("sql", _AWKWARD)
def test_answers_on_the_awkward_table_equal_postgresql(proxy, source, sql):
    sql = sql.replace(awkward.TABLE, AWKWARD)
    with (
        proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-9") as ours,
        source.connect("twin_clipped") as truth,
    ):
        for each in (ours, truth):
            each.execute("SET TimeZone = 'America/New_York'")
        assert difference(sql, fetch(ours, sql), fetch(truth, sql)) is None


@pytest.fixture(scope="module")
def tpch_proxy(spark, source, serve_spark):
    settings = example("tpch")
    with source.connect() as connection:
        connection.execute("CREATE DATABASE tpch_twin")
    with source.connect("tpch_twin") as connection:
        tpch.load(connection, 0.01)
        for table in settings["tables"]:
            spark.copy(connection, table)
    yield serve_spark(tables=settings["tables"], privacy=settings["privacy"])
    spark.run("DROP TABLE orders")  # the shop has one too


@pytest.mark.parametrize("number", [1, 2, 4, 5, 6, 7, 8, 11, 12, 14, 16, 19])
def test_tpch_equals_postgresql(tpch_proxy, source, number):
    """At this scale no cap or bound cuts anything, so the tables are their own clipped form."""
    sql = cases("tpch")[number - 1]
    with (
        tpch_proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-7") as ours,
        source.connect("tpch_twin") as truth,
    ):
        answer = fetch(ours, sql)
        assert answer[1] and difference(sql, answer, fetch(truth, sql)) is None
