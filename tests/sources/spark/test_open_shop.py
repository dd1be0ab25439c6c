"""With next to no noise, a shop on Spark with nothing declared answers as PostgreSQL does."""

import re

import psycopg
import pytest

from tests.sources.spark import tables
from tests.support.compare import cases, difference, fetch

REFUSED = {
    "avg(age(date '2025-01-01', born)) FROM shop.customers": "the function age()",
    "count(*) FROM shop.customers WHERE email ~ '(a|b)+c'": "the operator ~",
    "count(*) FROM shop.customers WHERE email ~ '^.*a.*b'": "the operator ~",
    "count(*) FROM shop.customers GROUP BY initcap(email)": "the function initcap()",
    "count(*) FROM shop.customers WHERE email::int > 0": "a cast from text",
    "count(*) FROM shop.customers GROUP BY to_char(born, 'DDth')": "the function to_char()",
    "count(*) FROM shop.orders GROUP BY placed AT TIME ZONE 'Asia/Tokyo'": "the function timezone()",
    "count(*) FROM shop.orders WHERE sqrt(freight) > 2": "the function sqrt()",
    "sum(floor(ln(freight))) FROM shop.orders": "the function ln()",
    "status, sum(sin(freight)) FROM shop.orders GROUP BY 1": "the function sin()",
    "count(*) FROM shop.profiles WHERE height::numeric > 7": "a cast from float4 to numeric",
}


@pytest.fixture(scope="module")
def shop(spark, source, open_shop, serve_spark):
    spark.run("CREATE DATABASE shop")
    with source.connect("open_shop") as connection:
        connection.execute(
            "CREATE TEMP VIEW orders AS SELECT id, customer_id, store_id, placed, shipped, status,"
            " coupon, freight::numeric(8, 2) FROM shop.orders"
        )
        for name in open_shop["tables"]:
            spark.create(name, *tables.read(connection, name.replace("shop.orders", "orders")))
    proxy = serve_spark(tables=open_shop["tables"], privacy=open_shop["privacy"])
    with proxy.connect() as connection:
        connection.execute("SET dprovdb.epsilon = 1e19; SET dprovdb.threshold = 1")
        yield connection


@pytest.mark.parametrize(
    "sql",
    [
        *cases("shop_open"),
        *(sql for sql in cases("shop_functions") if re.search("regr_slope.price|status, avg|OVERLAPS", sql)),
        *cases("shop_distinct"),
        "SELECT topic, percentile_cont(ARRAY[0.1, 0.5]) WITHIN GROUP (ORDER BY score), max(opened::date), mode() WITHIN GROUP (ORDER BY score) FROM shop.tickets GROUP BY 1",
        "SELECT sum(p.list_price * quantity) FROM shop.order_lines JOIN shop.products p ON p.id = product_id",
        "SELECT count(*) FROM shop.customers c WHERE EXISTS (SELECT FROM shop.orders WHERE customer_id = c.id AND coupon LIKE 'V%')",
    ],
)  # fmt: skip
def test_it_equals_postgresql(shop, source, sql):
    with source.connect("open_shop") as plain:
        assert difference(sql, fetch(shop, sql), fetch(plain, sql)) is None


@pytest.mark.parametrize(("sql", "name"), REFUSED.items())
def test_a_refusal_names_the_operation_and_costs_nothing(shop, sql, name):
    before = fetch(shop, "SELECT * FROM dprovdb.budget")
    for start in ("SELECT", "EXPLAIN SELECT"):
        with pytest.raises(psycopg.errors.FeatureNotSupported, match="on Spark") as refusal:
            shop.execute(f"{start} {sql}")
        assert refusal.value.diag.message_primary.startswith(name)
        assert refusal.value.diag.message_hint
    assert fetch(shop, "SELECT * FROM dprovdb.budget") == before
