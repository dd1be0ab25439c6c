"""Every kind of reference, with declared domains and caps: composite keys, several chains to the
person, and tables that have none."""

TABLES = {
    "people": {
        "references": {"address_id": "addresses.id", "last_order": "orders.id"},
        "columns": {"age": {"min": 18, "max": 80}},
    },
    "addresses": {
        "references": {"(country, code)": "zones(country, code)", "building_id": "buildings.id"},
        "columns": {"floor": {"min": 0, "max": 4}},
    },
    "buildings": {"columns": ["tall"]},
    "zones": {"public": True},
    "orders": {
        "max_rows": 12,
        "references": {"person_id": "people.id", "ship_to": "addresses.id"},
        "columns": {"kind": {"values": ["web", "shop"]}, "weight": {"min": 0, "max": 9}},
    },
    "lines": {
        "max_rows": 30,
        "references": {"order_id": "orders.id"},
        "columns": {"quantity": {"min": 1, "max": 5}},
    },
    "returns": {
        "max_rows": 30,
        "references": {"(order_id, line)": "lines(order_id, line)"},
        "columns": ["damaged"],
    },
    "payments": {
        "max_rows": 12,
        "references": {
            "(order_id, line)": "lines(order_id, line)",
            "order_id": "orders.id",
            "person_id": "people.id",
            "signer_id": "people.id",
        },
        "columns": ["late"],
    },
}
PRIVACY = {"epsilon": 1e24, "unit": "people.id"}

# Some keys are NULL, some refer to nothing, and some chains disagree. No cap cuts a row.
ROWS = """
CREATE TABLE zones (country text, code int, name text NOT NULL);
CREATE TABLE buildings (id int, tall boolean NOT NULL);
CREATE TABLE addresses (id int NOT NULL, floor int NOT NULL, country text, code int, building_id int);
CREATE TABLE people (id int, age int, address_id int, last_order int);
CREATE TABLE orders (id int NOT NULL, person_id int, ship_to int, kind text, weight int NOT NULL);
CREATE TABLE lines (order_id int, line int, quantity int NOT NULL);
CREATE TABLE returns (order_id int, line int, damaged boolean);
CREATE TABLE payments (person_id int, signer_id int, order_id int, line int, late boolean);
INSERT INTO zones SELECT c, i, c || i FROM unnest(ARRAY['NO', 'SE']) c, generate_series(1, 3) i;
INSERT INTO buildings SELECT i, i % 3 = 0 FROM generate_series(1, 8) i;
INSERT INTO addresses
SELECT i, i % 5, (ARRAY['NO', 'SE', NULL])[1 + i % 3], i % 4, nullif(i % 11, 2) FROM generate_series(1, 50) i;
INSERT INTO people SELECT nullif(i, 7), 18 + i * 7 % 63, nullif(i % 57, 3), nullif(i + i % 3, 9) FROM generate_series(1, 100) i;
INSERT INTO orders
SELECT i, nullif(i % 105, 1), nullif(i % 57 + i % 2, 4), (ARRAY['web', 'shop', NULL])[1 + i % 11 % 3], i % 10
FROM generate_series(1, 400) i;
INSERT INTO lines SELECT i, nullif(k, i % 7), 1 + (i + k) % 5 FROM generate_series(1, 410) i, generate_series(1, 1 + i % 3) k;
INSERT INTO returns SELECT nullif(i * 7 % 420, 14), nullif(i % 4, 0), i % 3 = 0 FROM generate_series(1, 200) i;
INSERT INTO payments
SELECT nullif((i + (i % 7 < 2)::int) % 105, 2), nullif(i % 105 + (i % 4 = 0)::int, 5), nullif(i, 8), nullif(i % 4, 0), i % 5 = 0
FROM generate_series(1, 450) i;
"""

# Leaves the clipped tables: rows without a person go, and a reference to someone else finds no row.
CLIP = """
DELETE FROM people WHERE id IS NULL;
DELETE FROM orders o WHERE NOT EXISTS (SELECT FROM people p WHERE p.id = o.person_id);
DELETE FROM payments m WHERE NOT EXISTS (SELECT FROM people p WHERE p.id = m.person_id);
DELETE FROM lines l WHERE NOT EXISTS (SELECT FROM orders o WHERE o.id = l.order_id);
DELETE FROM returns r WHERE NOT EXISTS (SELECT FROM lines l WHERE (l.order_id, l.line) = (r.order_id, r.line));
UPDATE people p SET last_order = -1 FROM orders o WHERE o.id = last_order AND o.person_id <> p.id;
UPDATE payments m SET order_id = -1 FROM orders o WHERE o.id = order_id AND o.person_id <> m.person_id;
UPDATE payments SET signer_id = NULL WHERE signer_id <> person_id;
"""

# Each follows a second chain, or reads a table without one.
QUERY = """SELECT
    (SELECT count(*) + sum(weight) FROM payments JOIN orders o ON o.id = order_id),
    (SELECT sum(quantity) FROM payments LEFT JOIN lines USING (order_id, line)),
    (SELECT sum(age) FROM payments JOIN people p ON p.id = signer_id),
    (SELECT sum(weight) FROM people JOIN orders o ON o.id = last_order),
    (SELECT count(*) + sum(quantity) FROM returns JOIN lines USING (order_id, line)),
    (SELECT sum(floor) FROM orders JOIN addresses a ON a.id = ship_to),
    (SELECT count(DISTINCT signer_id) FROM payments),
    (SELECT count(*) FROM lines l WHERE EXISTS (SELECT FROM payments m WHERE m.order_id = l.order_id AND m.line = l.line AND late))
"""  # fmt: skip

NEW = 10_000
# Many other people's rows point at these keys, which exist only once the new person does.
BAIT = f"""
UPDATE payments SET order_id = {NEW}, line = 1, signer_id = {NEW} WHERE person_id > 40;
UPDATE people SET last_order = {NEW} WHERE id > 40;
"""
# Their own keys repeat, and their payments point at everyone else's lines.
NEW_PERSON = f"""
INSERT INTO people VALUES ({NEW}, 80, 4, {NEW});
INSERT INTO orders SELECT {NEW}, {NEW}, 4, 'web', 9 FROM generate_series(1, 15);
INSERT INTO lines SELECT {NEW}, 1, 5 FROM generate_series(1, 3);
INSERT INTO returns VALUES ({NEW}, 1, true);
INSERT INTO payments SELECT {NEW}, {NEW}, i, 1, true FROM generate_series(1, 400) i;
"""


def create(source, name, then=""):
    with source.connect() as connection:
        connection.execute(f"CREATE DATABASE {name}")
    with source.connect(name) as connection:
        connection.execute(ROWS + then)
    return source.url(name)
