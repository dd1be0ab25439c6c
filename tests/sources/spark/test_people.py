"""Joins, caps and the sensitivity, on the shop of tests/support/shop.py."""

import math

import psycopg
import pytest

import dprovdb
from dprovdb.interrupt import Interrupt
from dprovdb.sources.source import open_source
from tests.sources.postgres.test_sensitivity import HEAVY, INTRUDER, NEW, QUERY, add
from tests.sources.spark import tables
from tests.sources.spark.planned import planned_views
from tests.support import shop
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import EXACT, write_config

# The rows that each cap keeps, by Spark's hash.
_KEPT = {
    "payments": """SELECT person_id, late FROM (
        SELECT m.*, row_number() OVER (PARTITION BY person_id
            ORDER BY xxhash64(isnull(late), late, isnull(person_id), person_id)) AS n
        FROM payments m JOIN people p ON p.id = person_id) WHERE n <= 3""",
    "items": """SELECT order_id, product_id, quantity, note FROM (
        SELECT i.*, row_number() OVER (PARTITION BY person_id ORDER BY xxhash64(
            isnull(order_id), order_id, isnull(product_id), product_id, isnull(quantity), quantity)) AS n
        FROM items i JOIN orders o ON o.id = order_id JOIN people p ON p.id = person_id) WHERE n <= 12""",
}
_NEW_ROWS = {"people": "name = 'new'", "orders": f"city_id = {NEW}", "items": "note = 'new'"}


@pytest.fixture(scope="module")
def proxy(spark, source, serve_spark):
    shop.create(source, "shop_twin")
    with source.connect("shop_twin") as connection:
        for table in shop.TABLES:
            spark.copy(connection, table)
    shop.create(source, "shop_twin_clipped", clipped=True)
    with source.connect("shop_twin_clipped") as connection:
        connection.execute("ALTER TABLE products DROP tags")  # Spark's arrays are left out
        for table, query in _KEPT.items():
            connection.execute(f"TRUNCATE {table}")
            with connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
                for row in spark.run(query):
                    copy.write_row(row)
    return serve_spark(tables=shop.TABLES, privacy=shop.PRIVACY)


@pytest.mark.parametrize("sql", cases("joins"))
def test_answers_equal_postgresql(proxy, source, sql):
    with proxy.connect(options=f"{EXACT} -c dprovdb.error=1e-7") as ours:
        answer = fetch(ours, sql)
    with source.connect("shop_twin_clipped") as truth:
        assert difference(sql, answer, fetch(truth, sql)) is None


def test_a_derived_table_is_refused_by_name_and_for_free(proxy):
    before = proxy.spent("bob")
    with proxy.connect("bob") as bob:
        for sql in cases("joins_derived"):
            with pytest.raises(psycopg.errors.FeatureNotSupported, match="on this source"):
                bob.execute(sql)
    assert proxy.spent("bob") == before


def test_one_person_moves_no_view_by_more_than_its_sensitivity(proxy, spark, source, tmp_path):
    path = write_config(tmp_path, spark.url, tables=shop.TABLES, privacy=shop.PRIVACY)
    with dprovdb.open(path) as database:
        views = planned_views(database, QUERY)

    def cells(person):
        with source.connect("shop_twin") as twin, twin.transaction(force_rollback=True):
            if person:
                add(twin, person)
            for table, is_new in _NEW_ROWS.items():
                twin.execute(f"DELETE FROM {table} WHERE ({is_new}) IS NOT TRUE")
                spark.write(table, tables.read(twin, table)[1], file="new")
        return open_source(spark.url).scan(views, Interrupt())

    heavy, intruder, without = cells(HEAVY), cells(INTRUDER), cells(None)

    def shares(a, b, neighbors):
        return [math.dist(a[v.id].cells, b[v.id].cells) / v.sensitivity(neighbors) for v in views]

    assert len(views) >= 10
    for moved in (
        shares(without, heavy, "add_remove"),
        shares(without, intruder, "add_remove"),
        shares(heavy, intruder, "replace"),
    ):
        assert 0 < max(moved) <= 1 + 1e-12
    assert sum(math.isclose(share, 1) for share in shares(without, heavy, "add_remove")) >= 7


def test_a_public_table_without_a_cap(spark, serve_spark):
    """Its keys are padded to another length. It outgrows its domain, and then a key repeats."""
    names = ["tab\there", "back\\slash\n", None, "é"]
    spark.create("zones", "code char(5), name string", {"code": list("eabc"), "name": names})
    spark.create("trips", "zone char(2)", {"zone": ["a", "a ", "c", "d", None]})
    trips = {"references": {"zone": "zones.code"}, "columns": {}}
    proxy = serve_spark(tables={"zones": {"public": True}, "trips": trips})
    joined = "FROM trips JOIN zones ON code = zone"
    with proxy.connect(options=EXACT) as alice:
        assert [name for (name,) in alice.execute("SELECT name FROM zones")] == names
        rows = alice.execute(f"SELECT name, count(*) {joined} GROUP BY 1 ORDER BY 1").fetchall()
        assert rows == [("back\\slash\n", 2), ("é", 1)]
        spark.write("zones", {"code": ["d"], "name": ["later"]}, file="more")
        with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState):
            alice.execute(f"SELECT code, count(*) {joined} GROUP BY 1")
        spark.write("zones", {"code": ["a"], "name": ["é"]}, file="more")
        with pytest.raises(psycopg.errors.ObjectNotInPrerequisiteState, match="no longer unique"):
            alice.execute(f"SELECT code, count(*) {joined} GROUP BY 1")
