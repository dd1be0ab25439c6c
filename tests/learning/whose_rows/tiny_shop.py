"""A shop of two dozen people, with all that real keys and values have wrong with them.

Keys are NULL, repeat or refer to nothing, chains disagree, addresses are shared, and rows tie. Equal
values have several spellings. Each row lists its `owners`, which DProvDB is not told of.
"""

import random
from copy import deepcopy

from psycopg.sql import Literal

PEOPLE = range(1, 25)
NO_ONE = 99  # a key that refers to nothing

_TABLES = """
CREATE TABLE cities (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE stores (id int PRIMARY KEY, name text, city_id int);
CREATE TABLE products (id int PRIMARY KEY, name text NOT NULL, price numeric);
CREATE TABLE tags (product_id int, tag text);
CREATE TABLE addresses (id int PRIMARY KEY, floor int, city_id int);
CREATE TABLE customers (id int PRIMARY KEY, segment text, born date, address_id int, owners int[]);
CREATE TABLE profiles (customer_id int PRIMARY KEY, newsletter bool, height real, owners int[]);
CREATE TABLE orders (
    id int, customer_id int, store_id int, placed date NOT NULL, status varchar(9), freight numeric,
    owners int[]);
CREATE TABLE lines (
    order_id bigint, line int, product_id int, quantity smallint NOT NULL, weight float8, owners int[]);
CREATE TABLE returns (order_id int, line int, reason text, owners int[]);
CREATE TABLE payments (customer_id bigint, order_id int, paid date, amount numeric(6, 2), owners int[]);
CREATE TABLE tickets (
    id int PRIMARY KEY, customer_id int, topic text, score int, opened timestamp, owners int[]);
INSERT INTO cities VALUES (1, 'Oslo'), (2, 'Lund'), (3, 'Vejle');
INSERT INTO stores VALUES (1, 'new', 1), (2, 'new', 1), (3, NULL, 2), (4, 'late', NULL), (5, 'idle', 9);
INSERT INTO products VALUES (1, 'pen', 1.0), (2, 'ink', 1.00), (3, 'pad', NULL), (4, 'pen', 2.5), (5, 'map', 'NaN');
INSERT INTO tags VALUES (1, 'new'), (1, 'new'), (1, 'offer'), (2, NULL), (NULL, 'new'), (4, 'offer'), (9, 'late');
INSERT INTO addresses SELECT i, nullif(i % 4, 3), nullif(i % 5, 0) FROM generate_series(1, 8) i;
"""

# What is compared with PostgreSQL. A row with no person is left out. An order's key means one
# person's order, so the same number in another person's row is another key.
_CLIPPED = """
DELETE FROM orders WHERE (customer_id IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM payments WHERE (customer_id IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM tickets WHERE (customer_id IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM profiles WHERE (customer_id IN (SELECT id FROM customers)) IS NOT TRUE;
DELETE FROM lines WHERE (order_id IN (SELECT id FROM orders)) IS NOT TRUE;
DELETE FROM returns WHERE ((order_id, line) IN (SELECT order_id, line FROM lines)) IS NOT TRUE;
UPDATE orders SET id = id + 1000 * customer_id;
UPDATE payments SET order_id = order_id + 1000 * customer_id;
UPDATE lines SET order_id = order_id + 1000 * owners[1];
UPDATE returns SET order_id = order_id + 1000 * owners[1];
"""

# Referenced keys repeat, within one person and between two, and values are near their types' ends.
# DProvDB would not start on such keys, so this is for a shop that is open already.
BREAK = """
ALTER TABLE customers DROP CONSTRAINT customers_pkey;
ALTER TABLE addresses DROP CONSTRAINT addresses_pkey;
INSERT INTO addresses SELECT id, 9, 1 FROM addresses WHERE id < 3;
INSERT INTO customers SELECT id, 'twin', born, 2, owners FROM customers WHERE id < 5;
INSERT INTO lines SELECT order_id, line, 1, 32767, 1e308, owners FROM lines WHERE order_id % 5 = 0;
INSERT INTO lines SELECT order_id, 3, 1, -32768, 5e-324, owners FROM lines WHERE order_id % 10 = 0;
INSERT INTO orders SELECT id, customer_id, 1, 'infinity', 'x', 1e1000, owners FROM orders WHERE id % 7 = 0;
INSERT INTO orders
SELECT id, 24, 2, '5874897-12-31', 'new', -1e-1000, '{24}' FROM orders WHERE id % 11 = 0 AND id % 7 > 0;
UPDATE lines SET owners = owners || 24 WHERE order_id % 11 = 0;
UPDATE returns SET owners = owners || 24 WHERE order_id % 11 = 0;
UPDATE tickets SET score = 2147483647, opened = '294276-12-31' WHERE id % 5 = 0;
UPDATE tickets SET score = -2147483648, opened = '-infinity', topic = repeat('é', 6000) WHERE id % 7 = 0;
UPDATE tickets SET opened = 'infinity' WHERE id % 8 = 0;
UPDATE profiles SET height = 3e38 WHERE customer_id % 3 = 0;
"""

_PUBLIC = {
    "cities": {"public": True},
    "stores": {"public": True, "references": {"city_id": "cities.id"}},
    "products": {"public": True},
    "tags": {"public": True, "references": {"product_id": "products.id"}},
}
_PERSON = {"customer_id": "customers.id"}
_PROTECTED = {
    "customers": ({"address_id": "addresses.id"}, ["segment", "born"]),
    "addresses": ({"city_id": "cities.id"}, ["floor"]),
    "profiles": (_PERSON, ["newsletter", "height"]),
    "orders": (_PERSON | {"store_id": "stores.id"}, ["placed", "status", "freight"]),
    "lines": ({"order_id": "orders.id", "product_id": "products.id"}, ["line", "quantity", "weight"]),
    "returns": ({"(order_id, line)": "lines(order_id, line)"}, ["reason"]),
    "payments": (_PERSON | {"order_id": "orders.id"}, ["paid", "amount"]),
    "tickets": (_PERSON, ["id", "topic", "score", "opened"]),
}  # fmt: skip
_WORDS = ["new", "late", "Late", "offer", ""]
_DAYS = ["2024-01-01", "2024-01-01", "2024-01-02", "2024-02-29", "2024-03-10"]
_NUMBERS = ["1.0", "1.00", "1", "2.5", "2.50", "0", "-0", "-3", "4", "NaN", "Infinity", "-Infinity"]
_TIMES = ["2024-01-01 00:00", "2024-01-01 12:00", "2024-01-02 00:00", "2023-12-31 22:00"]
# They hold every value, until the shop is broken.
_DOMAINS = {
    **{name: {"values": _WORDS} for name in ("segment", "status", "reason", "topic")},
    **{name: {"min": "2024-01-01", "max": "2024-03-31"} for name in ("born", "placed", "paid")},
    **{name: {"min": -1, "max": 5} for name in ("floor", "quantity", "score")},
    "amount": {"min": -5, "max": 5, "step": 1},
}


def tables(max_rows=None, has_unit=True):
    """The key `tables` of a configuration. With a cap, most columns have a domain too."""
    found = deepcopy(_PUBLIC)
    for name, (references, columns) in _PROTECTED.items():
        if not has_unit:
            private = [key for key, to in references.items() if to.split(".")[0] not in _PUBLIC]
            columns = [*columns, *(n for key in private for n in key.strip("()").split(", "))]
            columns += ["id"] * (name in ("customers", "addresses", "orders"))
            references = {key: to for key, to in references.items() if key not in private}
        domains = {each: dict(_DOMAINS.get(each, {}) if max_rows else {}) for each in columns}
        found[name] = {"references": dict(references), "columns": domains}
        if max_rows and name not in ("customers", "addresses"):
            found[name]["max_rows"] = max_rows
    return found


def _rows():
    """Each with its table and its owner. One that has no person is filed under anyone."""
    chance = random.Random(0)

    def any_of(values):
        return None if chance.random() < 0.15 else chance.choice(values)

    def mostly(key):
        return key if chance.random() < 0.92 else chance.choice([None, NO_ONE])

    orders, tickets = 0, 0
    for person in PEOPLE:
        yield "customers", person, [person, any_of(_WORDS), any_of(_DAYS), any_of(range(1, 10))]
        if person % 3:
            key = person if person > 1 else NO_ONE
            yield "profiles", person, [key, any_of([True, False]), any_of(_NUMBERS)]
        for _ in range(chance.choice([0, 0, 1, 2, 4])):
            values = [any_of(_WORDS), any_of(range(-1, 4)), any_of(_TIMES)]
            yield "tickets", person, [tickets := tickets + 1, mostly(person), *values]
        for _ in range(chance.choice([0, 1, 2, 3, 5])):
            order = (orders := orders + 1) if chance.random() < 0.92 else None
            values = [any_of([1, 2, 3, 4, 9]), chance.choice(_DAYS), any_of(_WORDS)]
            yield "orders", person, [order, mostly(person), *values, any_of(_NUMBERS)]
            for line in range(chance.choice([0, 1, 2, 3])):
                values = [any_of([1, 1, 2, 3, 4, 9]), chance.randint(1, 3), any_of(_NUMBERS)]
                yield "lines", person, [order, line if line < 2 else None, *values]
                for _ in range(chance.choice([0, 0, 1, 2])):
                    yield "returns", person, [order, line, any_of(_WORDS)]
            paid_for = order if chance.random() < 0.7 else any_of([1, 2, 3, NO_ONE])
            payment = [mostly(person), paid_for, any_of(_DAYS), any_of(_NUMBERS[:9])]
            yield from [("payments", person, payment)] * chance.choice([0, 1, 1, 2])


def create(source, name):
    """The schema `clipped` has the truth. `part` shows the rows of the people in the setting
    `part.people`, in an order that follows from it."""
    rows = "".join(
        f"INSERT INTO {table} VALUES ({', '.join(Literal(v).as_string() for v in values)}, '{{{owner}}}');"
        for table, owner, values in _rows()
    )
    with source.connect() as connection:
        connection.execute(f"CREATE DATABASE {name}")
    with source.connect(name) as connection:
        connection.execute(_TABLES + rows)
        connection.execute("CREATE SCHEMA part; CREATE SCHEMA clipped")
        people = "current_setting('part.people')"
        for table in (*_PUBLIC, *_PROTECTED):
            is_owned = table in _PROTECTED and table != "addresses"
            where = f"WHERE owners && {people}::int[]" * is_owned
            order = f"ORDER BY hashtext(ctid::text || {people})"
            connection.execute(f"CREATE VIEW part.{table} AS SELECT * FROM {table} {where} {order}")
        connection.execute(f"SET search_path = clipped; {_TABLES}{rows}{_CLIPPED} ANALYZE")
    return source.url(name)
