"""A referenced key that repeats: at a start, at a reload, and while serving."""

import signal

from dprovdb import config
from dprovdb.sources.source import source_of
from dprovdb.views.domain import Reference
from tests.server.asking import ask
from tests.sources.databases import count, failure

ROWS = """
CREATE TABLE people AS SELECT generate_series(7001, 7010) AS id;
CREATE TABLE shops AS SELECT nullif(i, 3) AS id FROM unnest(ARRAY[1, 2, 3, 3]) i;
CREATE TABLE orders AS SELECT i AS id, 7001 + i % 10 AS person, 1 + i % 2 AS shop FROM generate_series(1, 30) i;
CREATE TABLE items AS SELECT id AS order_id FROM orders"""
TABLES = {
    "people": {"columns": {}},
    "shops": {"public": True},
    "orders": {
        "max_rows": 3,
        "references": {"person": "people.id", "shop": "shops.id"},
        "columns": {},
    },
    "items": {"max_rows": 3, "references": {"order_id": "orders.id"}, "columns": {}},
}


def test_a_key_that_repeats_is_refused_and_its_values_are_not_shown(db):
    db.run(ROWS)
    db.run("INSERT INTO people VALUES (7001); INSERT INTO shops VALUES (1)")
    db.run("INSERT INTO orders VALUES (1, 7002, 1)")
    problems = db.problems(TABLES, unit="people.id")
    assert {key: message.split(",")[0] for key, message in problems.items()} == {
        "tables.orders.references.person": "people.id repeats a value",
        "tables.orders.references.shop": "shops.id repeats a value",
        "tables.items.references.order_id": "orders.id repeats a value",
    }
    assert "max_rows" in problems["tables.orders.references.person"]
    assert "7001" not in str(problems)
    each_row = {
        "shops": TABLES["shops"],
        "orders": {"references": {"shop": "shops.id"}, "columns": {}},
    }
    assert db.problems(each_row).keys() == {"tables.orders.references.shop"}


def test_a_join_of_public_tables_alone_may_be_many_to_many(db):
    db.run(f"{ROWS}; INSERT INTO shops VALUES (1)")
    orders = {"public": True, "references": {"shop": "shops.id"}}
    with db.open(
        {"people": {"columns": {}}, "shops": {"public": True}, "orders": orders}
    ) as served:
        assert count(served, "orders JOIN shops ON shops.id = shop") == 45


def test_only_an_index_that_binds_every_row_is_proof(db):
    proofs = {
        "keyed": "CREATE TABLE keyed (id int PRIMARY KEY)",
        "covering": "CREATE TABLE covering (id text, x int, UNIQUE (id) INCLUDE (x))",
        "parted": "CREATE TABLE parted (id int UNIQUE) PARTITION BY LIST (id); CREATE TABLE part PARTITION OF parted DEFAULT",
        "stored": "CREATE MATERIALIZED VIEW stored AS SELECT 1 AS id; CREATE UNIQUE INDEX ON stored (id)",
    }
    others = {
        "plain": "CREATE TABLE plain (id int, x int UNIQUE); CREATE INDEX ON plain (id)",
        "pair": "CREATE TABLE pair (id int, x int, UNIQUE (id, x))",
        "partial": "CREATE TABLE partial (id int); CREATE UNIQUE INDEX ON partial (id) WHERE id > 0",
        "computed": "CREATE TABLE computed (id int, x int); CREATE UNIQUE INDEX ON computed ((id + x))",
        "deferred": "CREATE TABLE deferred (id int UNIQUE DEFERRABLE)",
        "parent": "CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child () INHERITS (parent)",
        "invalid": "CREATE TABLE invalid (id int) PARTITION BY LIST (id); CREATE TABLE rest PARTITION OF invalid DEFAULT; CREATE UNIQUE INDEX ON ONLY invalid (id)",
        "collated": 'CREATE TABLE collated (id text); CREATE UNIQUE INDEX ON collated (id COLLATE "C")',
        "viewed": "CREATE VIEW viewed AS TABLE keyed",
    }
    db.run(";".join((proofs | others).values()))
    source = source_of(config.load(db.config({"keyed": {"columns": {}}})))
    proven = {n for n in proofs | others if source.proves_unique(Reference("", "public", n, "id"))}
    assert proven == proofs.keys()


def test_a_public_key_that_starts_to_repeat_refuses_its_joins(db):
    db.run(ROWS)
    joined = "orders JOIN shops ON shops.id = shop"
    with db.open(TABLES, unit="people.id") as served:
        db.run("INSERT INTO shops VALUES (1)")
        error = failure(served, joined)
        assert error.sqlstate == "55000" and "shops.id" in error.message
        assert count(served, "orders") == 30
        db.run("DELETE FROM shops WHERE id = 1; INSERT INTO shops VALUES (1)")
        assert count(served, joined) == 30


def test_without_a_cap_a_repeat_that_the_check_missed_multiplies_no_row(db, monkeypatch):
    """A view with a volatile function can give other rows each time that it is read."""
    db.run(ROWS)
    monkeypatch.setattr("dprovdb.sources.postgres.source.check_keys", lambda *_: None)
    orders = {"references": {"shop": "shops.id"}, "columns": {}}
    with db.open({"shops": TABLES["shops"], "orders": orders}) as served:
        db.run("INSERT INTO shops TABLE shops")
        assert count(served, "orders JOIN shops ON shops.id = shop") == 30


def test_a_protected_key_that_starts_to_repeat_is_told_to_the_curator_alone(db, serve):
    db.run(ROWS)
    proxy = serve(source=db.url, tables=TABLES, privacy={"epsilon": 1e24, "unit": "people.id"})
    db.run("INSERT INTO orders SELECT * FROM orders")
    with proxy.connect() as alice:
        notices = []
        alice.add_notice_handler(lambda notice: notices.append(notice.severity))
        assert ask(alice, "SELECT count(*) FROM items", error=1e-4) == [(30,)]  # the cap holds
        assert notices == ["NOTICE"]
    assert "orders.id repeats a value" in proxy.log and "dprovdb refresh" in proxy.log
    proxy.process.send_signal(signal.SIGHUP)
    proxy.wait_for(r"the reload failed.*\n.*orders.id repeats a value")


def test_keys_with_no_index_do_not_keep_a_proxy_from_starting_without_its_source(db):
    db.run(ROWS)
    tables = {name: TABLES[name] for name in ("people", "orders", "items")}
    tables["orders"] = tables["orders"] | {"references": {"person": "people.id"}}
    with db.open(tables, unit="people.id") as served:
        assert count(served, "items") == 30
    db.run("ALTER ROLE :name NOLOGIN")
    with db.open(tables, unit="people.id") as served:
        assert count(served, "items") == 30
