"""The mirror has the source's keys, as far as they hold of what analysts see."""

from datetime import date

import psycopg
import pytest
import sqlalchemy

import dprovdb
from tests.support.proxy import EXACT, Proxy

SHOP = """
CREATE TABLE regions (code text, name text);
CREATE UNIQUE INDEX region_codes ON regions (code);
CREATE TABLE products (id int PRIMARY KEY, name text UNIQUE, facts jsonb, region text);
CREATE TABLE sizes (id int PRIMARY KEY, name text);
CREATE TABLE later (id int PRIMARY KEY DEFERRABLE, name text);
CREATE TABLE people (id int PRIMARY KEY, age int);
CREATE TABLE orders (id int PRIMARY KEY, person int REFERENCES people ON DELETE CASCADE,
    product int REFERENCES products, size int REFERENCES sizes, hidden int REFERENCES people);
CREATE TABLE lines (person int, n int, PRIMARY KEY (n, person));
CREATE TABLE flags (person int, flag bool PRIMARY KEY, n int);
INSERT INTO regions VALUES ('n', 'north');
INSERT INTO products SELECT i, 'product ' || i, jsonb_build_object('n', i), chr(109 + i)
FROM generate_series(1, 3) i;
ALTER TABLE products ADD FOREIGN KEY (region) REFERENCES regions (code) NOT VALID;
INSERT INTO sizes VALUES (1, 'small'), (2, 'large');
INSERT INTO people SELECT i, i FROM generate_series(1, 20) i;
INSERT INTO orders SELECT i, 1 + i % 20, 1 + i * i % 3, 1 FROM generate_series(1, 50) i"""
SMALL = {"min": 1, "max": 5}
OWNED = {"max_rows": 9, "references": {"person": "people.id"}}
TABLES = {
    **{name: {"public": True} for name in ("regions", "products", "later")},
    "sizes": {"public": True, "columns": {"id": {"min": 1, "max": 1}, "name": {}}},
    "people": {"columns": {"age": SMALL}},
    "orders": {
        "max_rows": 9,
        "references": {"person": "people.id", "product": "products.id", "size": "sizes.id"},
        "columns": {"id": SMALL},
    },
    "lines": OWNED | {"columns": {}},
    "flags": OWNED | {"columns": {"flag": {}, "n": SMALL}},
}
JOINED = "FROM orders o JOIN products p ON p.id = o.product"


@pytest.fixture(scope="module")
def shop(source, configured):
    truth, path = configured(source, SHOP, TABLES, unit="people.id")
    proxy = Proxy(path)
    with proxy.connect(options=EXACT) as alice:
        yield truth, alice, proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT p.id, p.name FROM products p GROUP BY p.id ORDER BY 1",
        f"SELECT p.id, p.name, p.facts, count(*) {JOINED} GROUP BY p.id ORDER BY p.name DESC",
        f"SELECT p.*, count(*) {JOINED} GROUP BY p.id HAVING p.name LIKE '%2'",
        f"SELECT (SELECT r.name FROM regions r WHERE code = p.region) {JOINED} GROUP BY p.id ORDER BY p.id",
        f"SELECT p.name, o.id > 0, count(*) {JOINED} GROUP BY p.id, ROLLUP (2) ORDER BY 1, 2",
        f"SELECT rank() OVER (ORDER BY p.name), count(*) {JOINED} GROUP BY p.id ORDER BY 1",
        "SELECT p.name, count(*) FROM orders o LEFT JOIN products p ON p.id = o.product AND p.id > 1 GROUP BY p.id ORDER BY 1",
        "SELECT p.name, sum(n)::int FROM products p JOIN (SELECT count(*) AS n FROM orders) t ON true GROUP BY p.id ORDER BY 1",
    ],
)
def test_grouping_by_a_primary_key(shop, sql):
    truth, alice, _ = shop
    assert alice.execute(sql).fetchall() == truth.execute(sql).fetchall()


@pytest.mark.parametrize(
    ("code", "sql"),
    [
        ("42803", "SELECT name FROM later GROUP BY id"),
        ("42803", "SELECT o.product, count(*) FROM orders o GROUP BY o.id"),
        ("42501", "SELECT id, age FROM people GROUP BY id"),
        ("0A000", "SELECT n FROM flags GROUP BY flag"),
        ("0A000", "SELECT (SELECT f.n) FROM flags f GROUP BY flag"),
        ("0A000", "SELECT f FROM flags f GROUP BY flag"),
        ("0A000", "SELECT s.name FROM orders JOIN sizes s ON s.id = size GROUP BY s.id"),
        (
            "0A000",
            "SELECT percentile_disc(n / 9.0) WITHIN GROUP (ORDER BY n) FROM flags GROUP BY flag",
        ),
    ],
)
def test_what_no_key_allows(shop, code, sql):
    with pytest.raises(psycopg.Error) as refusal:
        shop[1].execute(sql)
    assert refusal.value.sqlstate == code


def test_the_keys_are_the_sources_less_those_that_are_hidden_or_clipped(shop):
    truth, alice, _ = shop
    for sql in (
        "SELECT conname, pg_get_constraintdef(oid) FROM pg_constraint"
        " WHERE contype <> 'n' AND connamespace = 'public'::regnamespace",
        "SELECT constraint_name, k.column_name, c.table_name, constraint_type"
        " FROM information_schema.table_constraints t"
        " JOIN information_schema.key_column_usage k USING (constraint_name)"
        " JOIN information_schema.constraint_column_usage c USING (constraint_name)"
        " WHERE t.table_schema = 'public'",
    ):
        ours, theirs = set(alice.execute(sql)), set(truth.execute(sql))
        assert ours < theirs
        left_out = {row[0] for row in theirs - ours}
        assert left_out == {"orders_pkey", "orders_hidden_fkey", "lines_pkey"}
    assert alice.execute("SELECT reltuples FROM pg_class WHERE relname = 'people'").fetchone() == (
        -1,
    )


def test_sqlalchemy_reflects_them(shop):
    engine = sqlalchemy.create_engine(shop[2].url().replace("://", "+psycopg://"))
    orders = sqlalchemy.Table("orders", sqlalchemy.MetaData(), autoload_with=engine)
    engine.dispose()
    targets = {key.column for key in orders.foreign_keys}
    assert {str(column) for column in targets} == {"people.id", "products.id", "sizes.id"}
    assert all(column.primary_key for column in targets)


def test_columns_that_follow_from_the_key_are_clipped(source, configured):
    sql = """CREATE TYPE mood AS ENUM ('calm', 'wild');
        CREATE TABLE items (id int PRIMARY KEY, price int, hue varchar(9), day date, mood mood,
            code char(3), size numeric(3, 1));
        INSERT INTO items VALUES (1, 5, 'red', '2024-01-02', 'calm', 'a', 1.5),
            (2, 500, 'teal', '1999-01-01', 'wild', 'b', 2), (3, NULL, NULL, NULL, NULL, NULL, NULL);
        CREATE TABLE sales AS SELECT id AS item FROM items"""
    listed = {"hue": "red", "mood": "calm", "code": "a", "size": "1.5"}
    columns = {"id": {}, "price": SMALL, "day": {"min": "2024-01-01", "max": "2024-01-03"}}
    columns |= {name: {"values": [value]} for name, value in listed.items()}
    tables = {
        "items": {"public": True, "columns": columns},
        "sales": {"references": {"item": "items.id"}, "columns": {}},
    }
    names = ", ".join(columns)
    query = f"SELECT {names}, count(*) FROM sales JOIN items ON id = item GROUP BY {{}} ORDER BY id"
    with dprovdb.open(configured(source, sql, tables)[1]) as database:
        by_key, by_all = (
            database.ask("alice", query.format(keys), error=1e-4, threshold=1).rows
            for keys in ("id", names)
        )
    assert by_key == by_all and by_key[1] == (2, 5, date(2024, 1, 1), None, None, None, None, 1)
