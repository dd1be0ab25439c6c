"""What the recorder has a release do. The tests read only what it wrote, never this."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Workload:
    settings: dict
    rows: str
    earlier: list  # (analyst, statement), asked of a server
    change: str  # made in the source after those, and followed by a refresh of
    refreshed: str  # this table
    later: list  # asked after that. Their answers are recorded
    drift: str  # made in the source once the state is dumped
    refinement: str  # counts from a view that alice holds, which the drift moves
    unseen: str  # counts that nobody has asked for
    shared: bool = False


ANALYSTS = {
    "alice": {"privilege": 10, "password": "alice"},
    "bob": {"privilege": 6, "password": "bob"},
    "carol": {"privilege": 8, "password": "carol", "group": "council"},
    "dave": {"privilege": 1, "password": "dave", "epsilon": 0.3},
}
# Between the two stages, carol changes group and erin is removed.
EARLIER_ANALYSTS = ANALYSTS | {
    "carol": {"privilege": 8, "password": "carol"},
    "erin": {"privilege": 5, "password": "erin"},
}


def asked(analyst, hint, *statements):
    return [(analyst, f"/*+ {hint} */ {sql}") for sql in statements]


def with_privacy(workload, **privacy):
    settings = workload.settings
    return replace(workload, settings=settings | {"privacy": settings["privacy"] | privacy})


BY_WARD = "SELECT ward, count(*) FROM clinic.visits GROUP BY 1 ORDER BY 1"
BY_TRIAGE = "SELECT triage, urgent, count(*) FROM clinic.visits GROUP BY 1, 2 ORDER BY 1, 2"
BY_KIND = "SELECT kind, count(*) FROM pets GROUP BY 1 ORDER BY 1"
BASICS = [
    *asked("alice", "error(40)", BY_WARD, BY_TRIAGE),
    *asked("alice", "error(15)", BY_WARD, BY_KIND),
    *asked("bob", "variance(900)", BY_WARD, BY_KIND),
    *asked("carol", "error(10)", BY_WARD),
    *asked("carol", "epsilon(0.4)", "SELECT sum(age) FROM clinic.visits"),
    *asked("dave", "error(60)", BY_WARD),
    *asked(
        "bob",
        "error(20)",
        "SELECT count(*) FROM clinic.visits WHERE fee > 33.33",
        "SELECT urgent, sum(fee), avg(weight) FROM clinic.visits GROUP BY 1 ORDER BY 1",
    ),
]
VARIED = [
    *asked(
        "alice",
        "error(25)",
        "SELECT count(*) FROM clinic.visits WHERE age BETWEEN 30 AND 49",
        "SELECT count(*) FROM clinic.visits WHERE age >= 33 AND lower(ward) LIKE '%st'",
        "SELECT count(*) FROM clinic.visits WHERE weight * 2 > age + 100.5 OR weight IS NULL",
        "SELECT count(*) FROM clinic.visits WHERE arrived < '2024-01-02 07:30' AND triage > 'low'",
        "SELECT count(*) FROM clinic.visits WHERE paid >= '2024-01-03 00:00+00'",
        "SELECT day, count(*) FROM clinic.visits GROUP BY 1 ORDER BY 1",
        "SELECT date_trunc('day', arrived), count(*) FROM clinic.visits GROUP BY 1 ORDER BY 1",
        "SELECT floor(weight / 20) * 20 AS kg, count(*) FROM clinic.visits GROUP BY 1 ORDER BY 1",
        "SELECT ward, urgent, count(*) FROM clinic.visits GROUP BY ROLLUP (1, 2) ORDER BY 1, 2, 3",
        "SELECT count(fee), count(*) FILTER (WHERE urgent), dprovdb.stderr(count(fee)) FROM clinic.visits",
    ),
    *asked(
        "bob",
        "error(12)",
        "SELECT avg(age), stddev(age), sum(dose), sum(least(fee, 20) / 3) FROM clinic.visits",
        "SELECT sum(CASE WHEN urgent THEN weight ELSE -dose END) FROM clinic.visits",
        "SELECT min(beds), max(beds), min(day), max(triage), bool_or(urgent) FROM clinic.visits",
        "SELECT mode() WITHIN GROUP (ORDER BY ward), count(DISTINCT ward) FROM clinic.visits",
        "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY age), percentile_cont(0.9) WITHIN GROUP (ORDER BY beds) FROM clinic.visits",
    ),
    *asked("carol", "error(10) threshold(700)", BY_WARD),
]

CLINIC = Workload(
    settings={
        "privacy": {"epsilon": 200, "analyst_limits": "max"},
        "tables": {
            "clinic.visits": {
                "columns": {
                    "age": {"min": 0, "max": 89, "step": 10},
                    "beds": {"min": 0, "max": 6},
                    "fee": {"min": 0, "max": 100, "step": 25},
                    "weight": {"min": 40, "max": 120, "step": 20},
                    "dose": {"min": -1, "max": 2.5, "step": 0.5},
                    "day": {"min": "2024-01-01", "max": "2024-01-06"},
                    "arrived": {
                        "min": "2024-01-01",
                        "max": "2024-01-03 23:59:59",
                        "step": "12 hours",
                    },
                    "paid": {
                        "min": "2024-01-01T00:00:00+00:00",
                        "max": "2024-01-04T00:00:00+00:00",
                        "step": 1,
                    },
                    "ward": {"values": ["East", "West", "Sør"]},
                    "triage": {},
                    "urgent": {},
                }
            },
            "pets": {"columns": {"kind": {"values": ["cat", "dog"]}, "legs": {"min": 0, "max": 4}}},
        },
        "views": {
            "wards": {"table": "clinic.visits", "columns": ["ward"]},
            "triages": {"table": "clinic.visits", "columns": ["triage", "urgent"], "epsilon": 5},
        },
    },
    rows="""\
CREATE SCHEMA clinic;
CREATE TYPE clinic.triage AS ENUM ('low', 'medium', 'high');
CREATE TABLE clinic.visits (
    age int NOT NULL, beds smallint, fee numeric(6, 2), weight float8, dose real, day date NOT NULL,
    arrived timestamp, paid timestamptz, ward text, triage clinic.triage, urgent boolean, room int);
INSERT INTO clinic.visits
SELECT i * 7 % 97, 1 + i * i % 5, nullif(i * 37 % 12000, i % 9 * 37) / 100.0 * nullif(sign(i % 11), 0),
    35 + nullif(i * 13 % 900, 0) / 10.0, i % 17 / 4.0 - 1.25, date '2023-12-31' + i % 8,
    timestamp '2024-01-01' + i * interval '89 seconds',
    timestamptz '2024-01-01 00:00+00' + nullif(i % 90, 7) * interval '1 hour',
    (ARRAY['East', 'East', 'West', 'East', 'West', 'Sør', 'unlisted'])[1 + i % 7],
    (enum_range(NULL::clinic.triage))[1 + i % 10 / 3], nullif(i % 13, 0) < 4, i
FROM generate_series(1, 3000) i;
CREATE TABLE pets (kind varchar(8) NOT NULL, legs bigint NOT NULL);
INSERT INTO pets SELECT CASE i % 3 WHEN 0 THEN 'cat' ELSE 'dog' END, 4 - i % 2 FROM generate_series(1, 900) i;
""",
    earlier=[
        *asked("alice", "error(30)", BY_KIND, "SELECT sum(legs) FROM pets"),
        *asked("carol", "error(20)", BY_WARD, BY_KIND),
        *asked("erin", "error(50)", BY_WARD),
    ],
    change="INSERT INTO pets SELECT 'cat', 4 FROM generate_series(1, 500);\n",
    refreshed="pets",
    later=BASICS,
    drift="UPDATE clinic.visits SET ward = 'West', beds = 6 WHERE room % 2 = 0; DELETE FROM pets WHERE legs = 3",
    refinement="SELECT ward, count(*) FROM clinic.visits WHERE ward IN ('East', 'West', 'Sør') GROUP BY 1 ORDER BY 1",
    unseen="SELECT kind, count(*) FROM pets WHERE legs = 4 GROUP BY 1 UNION ALL SELECT 'others', count(*) FROM pets WHERE legs < 4 ORDER BY 1",
)

BY_CHANNEL = "SELECT channel, count(*) FROM orders GROUP BY 1 ORDER BY 1"
SHOP = Workload(
    settings={
        "privacy": {"epsilon": 200, "unit": "people.id"},
        "tables": {
            "people": {
                "references": {"city_id": "cities.id"},
                "columns": {"age": {"min": 20, "max": 79, "step": 20}, "member": {}},
            },
            "orders": {
                "max_rows": 3,
                "references": {"person_id": "people.id"},
                "columns": {
                    "amount": {"min": -20, "max": 100, "step": 40},
                    "channel": {"values": ["web", "shop"]},
                },
            },
            "items": {
                "max_rows": 4,
                "references": {"order_id": "orders.id", "product_id": "products.id"},
                "columns": {"quantity": {"min": 1, "max": 5}},
            },
            "payments": {
                "max_rows": 2,
                "references": {"person_id": "people.id"},
                "columns": {"late": {}},
            },
            "products": {"public": True},
            "cities": {"public": True, "columns": {"name": {}, "size": {}}},
        },
    },
    rows="""\
CREATE TABLE cities (id int PRIMARY KEY, name text NOT NULL, size int, mayor text);
CREATE TABLE products (id int PRIMARY KEY, name varchar(20), price numeric(6, 2) NOT NULL);
CREATE TABLE people (id int PRIMARY KEY, age int, member boolean NOT NULL, city_id int);
CREATE TABLE orders (id bigint PRIMARY KEY, person_id int, amount numeric(6, 2), channel text NOT NULL);
CREATE TABLE items (order_id bigint, product_id int, quantity int NOT NULL);
CREATE TABLE payments (person_id int NOT NULL, late boolean);
INSERT INTO cities SELECT i, 'city ' || i, i * 100, 'unlisted' FROM generate_series(1, 3) i;
INSERT INTO products SELECT i, 'product ' || i % 3, i * 1.25 FROM generate_series(1, 6) i;
INSERT INTO people SELECT i, 18 + i * 7 % 65, i % 3 = 0, nullif(i % 5, 0) FROM generate_series(1, 1000) i;
INSERT INTO orders
SELECT i, nullif(i * i % 1009, 1), i * 37 % 13000 / 100.0 - 25, CASE i % 3 WHEN 0 THEN 'web' ELSE 'shop' END
FROM generate_series(1, 2000) i;
INSERT INTO items SELECT i * 13 % 2050, nullif(i % 8, 3), 1 + i % 5 FROM generate_series(1, 3000) i;
INSERT INTO payments SELECT i * 3 % 700, i % 4 = 0 FROM generate_series(1, 1500) i;
""",
    earlier=[
        *asked("alice", "error(30)", "SELECT late, count(*) FROM payments GROUP BY 1 ORDER BY 1"),
        *asked(
            "carol",
            "error(30)",
            BY_CHANNEL,
            "SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM payments m WHERE m.person_id = p.id AND late)",
        ),
        *asked("erin", "error(50)", BY_CHANNEL),
    ],
    change="UPDATE payments SET late = true WHERE person_id % 5 = 0;\n",
    refreshed="payments",
    later=[
        *asked("bob", "error(40)", BY_CHANNEL),
        *asked("carol", "error(20)", BY_CHANNEL),
        *asked("dave", "error(60)", "SELECT member, count(*) FROM people GROUP BY 1 ORDER BY 1"),
        *asked(
            "alice",
            "error(15)",
            "SELECT member, count(*) FROM people GROUP BY 1 ORDER BY 1",
            "SELECT late, count(*) FROM payments GROUP BY 1 ORDER BY 1",
            "SELECT member, count(*), avg(amount) FROM orders o JOIN people p ON p.id = o.person_id GROUP BY 1 ORDER BY 1",
            "SELECT c.name, count(*) FROM people p LEFT JOIN cities c ON c.id = p.city_id GROUP BY 1 ORDER BY 1",
            "SELECT c.name, sum(quantity * price) FROM items i, products d, orders o, people p, cities c WHERE d.id = i.product_id AND o.id = i.order_id AND p.id = o.person_id AND c.id = p.city_id AND channel = 'web' GROUP BY 1 ORDER BY 1",
            "SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM payments m WHERE m.person_id = p.id AND late)",
            "SELECT member, count(*) FROM people p WHERE NOT EXISTS (SELECT FROM orders o WHERE o.person_id = p.id AND amount > 50) GROUP BY 1 ORDER BY 1",
        ),
        *asked(
            "bob",
            "error(15)",
            "SELECT count(*) FROM orders o WHERE EXISTS (SELECT FROM items i WHERE i.order_id = o.id AND quantity >= 4)",
            "SELECT count(*) FROM people WHERE id IN (SELECT person_id FROM orders WHERE channel = 'web')",
            "SELECT count(*) FROM people WHERE id NOT IN (SELECT person_id FROM payments)",
            "SELECT count(DISTINCT person_id) FROM orders WHERE amount > 20",
            "SELECT channel, count(DISTINCT person_id) FROM orders GROUP BY 1 ORDER BY 1",
            "SELECT name, size FROM cities ORDER BY 1",
        ),
    ],
    drift="UPDATE people SET member = true WHERE id % 2 = 0; UPDATE people SET age = 70 WHERE id < 500; DELETE FROM items WHERE quantity > 2",
    refinement="SELECT member, count(*) FROM people GROUP BY 1 ORDER BY 1",
    unseen="SELECT age >= 60, count(*) FROM people WHERE age IS NOT NULL GROUP BY 1 ORDER BY 1",
)

BY_MEMBER = "SELECT member, count(*) FROM people GROUP BY 1 ORDER BY 1"
OPEN = replace(
    SHOP,
    settings={
        "privacy": SHOP.settings["privacy"],
        "tables": SHOP.settings["tables"]
        | {
            "orders": {"references": {"person_id": "people.id"}, "columns": ["amount", "channel"]},
            "payments": {"references": {"person_id": "people.id"}, "columns": ["late"]},
        },
    },
    earlier=[
        *asked("alice", "epsilon(3)", "SELECT late, count(*) FROM payments GROUP BY 1 ORDER BY 1"),
        *asked("erin", "epsilon(3)", BY_CHANNEL),
    ],
    later=[
        *asked("dave", "error(60)", BY_MEMBER),
        *asked("alice", "error(15)", BY_MEMBER),
        *asked("bob", "epsilon(3)", BY_CHANNEL),
        *asked("carol", "relative_error(0.05)", "SELECT count(*) FROM payments WHERE late"),
        *asked(
            "alice",
            "epsilon(8)",
            "SELECT upper(channel), floor(amount / 100), sum(amount), count(DISTINCT person_id) FROM orders GROUP BY 1, 2 ORDER BY 1, 2",
            "SELECT c.name, avg(amount), stddev(amount) FROM orders o JOIN people p ON p.id = o.person_id JOIN cities c ON c.id = p.city_id GROUP BY 1 ORDER BY 1",
            "SELECT channel, count(DISTINCT amount), count(DISTINCT id) FROM orders GROUP BY 1 ORDER BY 1",
        ),
        *asked(
            "alice",
            "epsilon(2)",
            "SELECT v.k, avg(n) FROM (SELECT person_id, amount > 50 AS large, count(*) AS n FROM orders GROUP BY 1, 2) AS g LEFT JOIN (VALUES (true, 1), (true, 2)) AS v (large, k) USING (large) GROUP BY 1 ORDER BY 1",
            "SELECT count(*) FROM (SELECT person_id, lag(amount) OVER (PARTITION BY person_id ORDER BY id) AS before FROM orders) AS o JOIN payments USING (person_id) WHERE before > 20",
            "SELECT count(*) FROM orders WHERE amount > (SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY amount) FROM orders)",
        ),
        *asked("alice", "error(15)", "SELECT count(DISTINCT age) FROM people"),
    ],
)

WORKLOADS = {
    "format1": {
        **{
            name: replace(with_privacy(CLINIC, mechanism=name), later=BASICS + VARIED)
            for name in ("lossless", "additive", "vanilla")
        },
        "replace": with_privacy(CLINIC, neighbors="replace"),
        "people": SHOP,
        "shared": replace(CLINIC, shared=True),
    },
    "format2": {"open": OPEN},
}
