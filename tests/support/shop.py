"""A small shop: people with orders, items and payments, and public products and cities."""

TABLES = {
    "people": {
        "references": {"city_id": "cities.id"},
        "columns": {"age": {"min": 18, "max": 80}},
    },
    "orders": {
        "max_rows": 50,
        "references": {"person_id": "people.id", "city_id": "cities.id"},
        "columns": {
            "amount": {"min": -20, "max": 100, "step": 10},
            "kind": {"values": ["web", "shop"]},
        },
    },
    "items": {
        "max_rows": 12,
        "references": {"order_id": "orders.id", "product_id": "products.id"},
        "columns": {"quantity": {"min": 1, "max": 5}},
    },
    "payments": {
        "max_rows": 3,
        "references": {"person_id": "people.id"},
        "columns": {"late": {}},
    },
    "products": {"public": True, "references": {"city_id": "cities.id"}},
    "cities": {"public": True, "columns": {"name": {}, "size": {}}},
}
PRIVACY = {"epsilon": 1e24, "unit": "people.id"}

# No constraint holds the keys: some are NULL, and some refer to nothing.
ROWS = """
CREATE TABLE cities (id int, name text NOT NULL, size int, mayor text);
CREATE TABLE products (id int, name varchar(20), price numeric(6, 2) NOT NULL, city_id int, tags text[]);
CREATE TABLE people (id int, age int, city_id int, name text);
CREATE TABLE orders (id bigint, person_id int, city_id int, amount numeric(6, 2), kind text);
CREATE TABLE items (order_id int, product_id int, quantity int NOT NULL, note text);
CREATE TABLE payments (person_id int, late boolean);
INSERT INTO cities SELECT i, 'city ' || i, nullif(i * 100, 300), 'unlisted' FROM generate_series(1, 4) i;
INSERT INTO products
SELECT i, nullif('product ' || i % 7, 'product 0'), i * 1.25, i % 6, '{a,b}' FROM generate_series(1, 20) i;
INSERT INTO people SELECT nullif(i, 7), 18 + i * 7 % 63, nullif(i % 6, 0) FROM generate_series(1, 200) i;
INSERT INTO orders
SELECT i, nullif(i * i % 211, 1), i % 5, i * 37 % 12000 / 100.0 - 20, (ARRAY['web', 'shop', NULL])[1 + i % 3]
FROM generate_series(1, 900) i;
INSERT INTO items SELECT nullif(i * 13 % 950, 5), nullif(i % 23, 3), 1 + i % 5 FROM generate_series(1, 3000) i;
INSERT INTO payments SELECT i * i % 199, i % 4 = 0 FROM generate_series(1, 500) i;
"""

# Leaves the clipped tables: rows without a person go, and then each person's rows beyond the cap.
CLIP = """
DELETE FROM people WHERE id IS NULL;
DELETE FROM orders o WHERE NOT EXISTS (SELECT FROM people p WHERE p.id = o.person_id);
DELETE FROM payments m WHERE NOT EXISTS (SELECT FROM people p WHERE p.id = m.person_id);
DELETE FROM items i WHERE NOT EXISTS (SELECT FROM orders o WHERE o.id = i.order_id);
DELETE FROM payments WHERE ctid IN (SELECT ctid FROM (
    SELECT ctid, row_number() OVER (
        PARTITION BY person_id ORDER BY hash_record_extended(ROW(late, person_id), 0)) AS n
    FROM payments) t WHERE n > 3);
DELETE FROM items WHERE ctid IN (SELECT ctid FROM (
    SELECT i.ctid, row_number() OVER (
        PARTITION BY person_id
        ORDER BY hash_record_extended(ROW(order_id, product_id, quantity), 0)) AS n
    FROM items i JOIN orders o ON o.id = order_id) t WHERE n > 12);
"""


def create(source, name, clipped=False):
    with source.connect() as connection:
        connection.execute(f"CREATE DATABASE {name}")
    with source.connect(name) as connection:
        connection.execute(ROWS + CLIP * clipped)
    return source.url(name)
