"""`init --from-data` counts people, though it is not told who they are."""

import re

import pytest
import yaml

from dprovdb.curator.draft import draft

# Customer 1 has 300 of the 900 orders, and alone has the note `secret` and the amount 5,000,000.
SHOP = """
CREATE TABLE statuses AS SELECT generate_series(0, 2) AS id;
CREATE TABLE stores AS SELECT i AS id, 'Store ' || i AS name FROM generate_series(0, 4) i;
CREATE TABLE t1 AS SELECT i AS n, CASE WHEN i % 5 = 0 THEN 1 END AS via,
    (ARRAY['north', 'south'])[1 + i % 2] AS note, 10 + i % 80 AS amount FROM generate_series(1, 201) i;
CREATE TABLE orders AS SELECT i AS id, CASE WHEN i > 600 THEN 1 ELSE 2 + i % 200 END AS a,
    i % 3 AS b, i % 5 AS c, NULL::int AS d,
    CASE WHEN i > 600 THEN 'secret' WHEN i % 2 = 0 THEN 'north' ELSE 'south' END AS note,
    CASE WHEN i > 600 THEN 5000000 ELSE 10 + i % 80 END AS amount,
    CASE WHEN i > 600 THEN date '1950-06-01' ELSE date '2024-03-01' END AS day
FROM generate_series(1, 900) i;
ALTER TABLE statuses ADD PRIMARY KEY (id);
ALTER TABLE stores ADD PRIMARY KEY (id);
ALTER TABLE t1 ADD PRIMARY KEY (n), ADD FOREIGN KEY (via) REFERENCES t1;
ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (a) REFERENCES t1,
    ADD FOREIGN KEY (b) REFERENCES statuses, ADD FOREIGN KEY (c) REFERENCES stores,
    ADD FOREIGN KEY (d) REFERENCES t1;

CREATE TABLE lines AS SELECT id AS o, 1 AS l, note, amount FROM orders;
ALTER TABLE lines ADD PRIMARY KEY (o, l), ADD FOREIGN KEY (o) REFERENCES orders;
CREATE TABLE returns AS TABLE lines;
ALTER TABLE returns ADD FOREIGN KEY (o, l) REFERENCES lines;
CREATE TABLE parted (x int, note text, amount int) PARTITION BY RANGE (amount);
CREATE TABLE part PARTITION OF parted DEFAULT;
ALTER TABLE part ADD FOREIGN KEY (x) REFERENCES t1;
INSERT INTO parted SELECT a, note, amount FROM orders;
CREATE TABLE badges AS SELECT a AS x, day + id AS day, note, amount FROM orders;
ALTER TABLE badges ADD PRIMARY KEY (x, day);
CREATE TABLE guests AS SELECT nullif(a, 1) AS x, note, amount FROM orders;
ALTER TABLE guests ADD FOREIGN KEY (x) REFERENCES t1;

CREATE VIEW by_id AS SELECT a AS "customerId", c AS store_id, note, amount FROM orders;
CREATE VIEW by_role AS SELECT a AS patient, note, amount FROM orders;
CREATE VIEW by_email AS SELECT a || '@example.org' AS email, note, amount FROM orders;
CREATE VIEW by_uuid AS SELECT md5(a::text)::uuid AS x, note, amount FROM orders;
CREATE VIEW by_order AS SELECT id AS l_order_id, note, amount FROM orders;
CREATE MATERIALIZED VIEW keyless AS SELECT note, amount FROM by_id;
CREATE VIEW tickets AS SELECT o AS ticket_id, note, amount FROM lines, generate_series(1, 2);
CREATE VIEW misnamed AS SELECT id AS a, id AS user_id, note, amount FROM orders, generate_series(1, 2);

CREATE TABLE five (id int PRIMARY KEY);
INSERT INTO five TABLE statuses;
CREATE TABLE few AS SELECT a, b, note, amount FROM orders;
ALTER TABLE few ADD FOREIGN KEY (a) REFERENCES t1, ADD FOREIGN KEY (b) REFERENCES five;
CREATE TABLE shops AS SELECT id, id AS owner_id FROM stores;
CREATE TABLE sales AS SELECT c AS shop_id, note, amount FROM orders;

CREATE ROLE half_blind LOGIN;
GRANT SELECT ON lines TO half_blind;
"""


@pytest.fixture(scope="module")
def url(source, database):
    return source.url(database(SHOP))


def columns(text, table):
    return yaml.safe_load(text)["tables"][table]["columns"]


@pytest.mark.parametrize(
    ("table", "counted"),
    [
        ("orders", "a"),
        ("lines", "orders.a"),
        ("returns", "orders.a"),
        ("parted", "x"),
        ("badges", "x"),
        ("guests", "x"),
        ("by_id", "customerId"),
        ("by_role", "patient"),
        ("by_email", "email"),
        ("by_uuid", "x"),
        ("by_order", "orders.a"),
    ],
)
def test_one_person_with_many_rows_leaves_no_mark(url, table, counted):
    text = draft(url, [table], True)
    assert columns(text, table)["note"] == {"values": ["north", "south"]}
    assert columns(text, table)["amount"] == {"min": 10, "max": 90, "step": 1}
    assert f"# Counted by rows, and by each of: {counted}.\n" in text


def test_one_person_does_not_move_a_date(url):
    assert "day: {min: 2024-01-01, max: 2024-12-31" in draft(url, ["orders"], True)


def test_a_key_to_another_person_is_not_counted(url):
    text = draft(url, ["t1"], True)
    assert columns(text, "t1")["note"] == {"values": ["north", "south"]}
    assert "# Counted by rows alone" in text


@pytest.mark.parametrize(
    ("table", "user", "why"),
    [
        ("few", "postgres", "too few people share its values, if b is the person"),
        ("sales", "postgres", "if shop_id is the person"),
        ("keyless", "postgres", "this view shows no key by which to count people"),
        ("tickets", "postgres", "this view does not show orders.a, which could be a person"),
        ("misnamed", "postgres", "this view does not show orders.a, which could be a person"),
        ("lines", "half_blind", "cannot read orders.a, which could be a person"),
    ],
)
def test_in_doubt_nothing_is_published(url, table, user, why):
    text = draft(url.replace("postgres@", f"{user}@"), [table], True)
    assert columns(text, table)["note"] == {"values": "FILL_IN"}
    assert columns(text, table)["amount"]["max"] == "FILL_IN"
    assert why in text


def test_the_settings_of_the_source_change_no_draft(source, database):
    name = database("""
        CREATE TABLE t (at timestamptz, day date CHECK (day >= '2020-02-01'));
        INSERT INTO t SELECT '2023-12-31 23:00Z', '2021-01-01' FROM generate_series(1, 50)""")
    with source.connect(name) as connection:
        for setting in ("DateStyle = 'German'", "TimeZone = 'Asia/Tokyo'"):
            connection.execute(f"ALTER DATABASE {name} SET {setting}")
    assert re.findall(
        r"\d{4}-\d\d-\d\d", draft(source.url(name), [], True).split("\ntables:")[1]
    ) == [*("2023-01-01", "2023-12-31", "2020-02-01", "2021-12-31")]
