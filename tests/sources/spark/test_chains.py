"""Composite references, second chains and tables without one, on tests/support/chains.py."""

import pytest

from tests.sources.spark import tables
from tests.support import chains
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT


@pytest.fixture(scope="module")
def proxy(spark, source, serve_spark):
    chains.create(source, "chains_twin")
    spark.run("CREATE SCHEMA chains")  # other tests have tables of these names
    with source.connect("chains_twin") as connection:
        for table in chains.TABLES:
            spark.create(f"chains.{table}", *tables.read(connection, table))
        connection.execute(chains.CLIP)
    settings = {
        f"chains.{name}": table
        | {"references": {k: f"chains.{to}" for k, to in table.get("references", {}).items()}}
        for name, table in chains.TABLES.items()
    }
    return serve_spark(tables=settings, privacy={"unit": "chains.people.id"})


@pytest.mark.parametrize("sql", cases("chains"))
def test_answers_equal_postgresql(proxy, source, sql):
    with proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-7 -c search_path=chains") as ours:
        answer = fetch(ours, sql)
    with source.connect("chains_twin") as truth:
        assert difference(sql, answer, fetch(truth, sql)) is None
