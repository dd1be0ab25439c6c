"""What `init` and `check` say of references and caps."""

import yaml

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import audit_ledger, refresh
from tests.support import shop
from tests.support.proxy import write_config


def test_init_drafts_references_and_the_draft_can_be_served(cli, source, tmp_path, monkeypatch):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE linked")
    with source.connect("linked") as connection:
        connection.execute("""
            CREATE SCHEMA hr;
            CREATE TABLE hr.staff (id int PRIMARY KEY, boss int REFERENCES hr.staff, active bool);
            CREATE TABLE shifts ("Who" bigint REFERENCES hr.staff, night bool)""")
    code, draft, _ = cli("init", source.url("linked"))
    assert code == 0
    tables = yaml.safe_load(draft)["tables"]
    assert tables["shifts"]["references"] == {"Who": "hr.staff.id"}
    assert "references" not in tables["hr.staff"]

    path = tmp_path / "draft.yaml"
    path.write_text(draft)
    monkeypatch.setenv("DPROVDB_SOURCE", source.url("linked"))
    monkeypatch.setenv("ALICE_PASSWORD", "secret")
    ran = cli("check", path)
    assert ran.code == 0 and "without privacy.unit" in ran.err


def test_check_counts_what_each_cap_and_bound_cuts(cli, source, tmp_path):
    url = shop.create(source, "shop_cuts")
    shop.create(source, "shop_cuts_clipped", clipped=True)
    tables = {**shop.TABLES, "people": {"columns": {"age": {"min": 20, "max": 70}}}}
    code, said, _ = cli("check", write_config(tmp_path, url, tables=tables, privacy=shop.PRIVACY))
    assert code == 0
    with source.connect("shop_cuts") as raw, source.connect("shop_cuts_clipped") as clipped:
        [(young, old, owned)] = raw.execute("""
            SELECT count(*) FILTER (WHERE age < 20), count(*) FILTER (WHERE age > 70),
                (SELECT count(*) FROM payments JOIN people p ON p.id = person_id) FROM people""")
        [(kept,)] = clipped.execute("SELECT count(*) FROM payments")
    assert f"age: min raises {young} rows" in said and f"age: max lowers {old} rows" in said
    assert f"max_rows: 3 cuts {owned - kept} rows" in said
    assert f"having no person leaves out {500 - owned} rows" in said


def test_check_reports_a_lookup_table_that_is_not_yet_public(cli, source, tmp_path):
    tables = {**shop.TABLES, "products": {"columns": {}}}
    path = write_config(
        tmp_path, shop.create(source, "shop_draft"), tables=tables, privacy=shop.PRIVACY
    )
    ran = cli("check", path)
    assert ran.code == 0 and "if its rows are no secret, mark it as public" in ran.out


def test_check_reports_a_key_that_the_source_cannot_compute(cli, source, tmp_path):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE computed_keys")
    with source.connect("computed_keys") as connection:
        connection.execute("""
            CREATE TABLE stored AS SELECT i FROM generate_series(0, 9) AS i;
            CREATE TABLE people AS SELECT i AS id FROM stored;
            CREATE TABLE shops AS SELECT i AS id FROM stored;
            CREATE VIEW sales AS SELECT i AS person, 9 / i AS shop FROM stored""")
    references = {"person": "people.id", "shop": "shops.id"}
    tables = {
        "people": {"columns": {}},
        "shops": {"public": True, "columns": {}},
        "sales": {"references": references, "max_rows": 2, "columns": {}},
    }
    url, privacy = source.url("computed_keys"), {"unit": "people.id"}
    path = write_config(tmp_path, url, tables=tables, privacy=privacy)
    ran = cli("check", path)
    assert ran.code == 1 and "could not read the rows of `sales`" in ran.err


def test_a_refresh_retires_just_the_views_that_read_the_table(source, tmp_path):
    path = write_config(
        tmp_path, shop.create(source, "shop_refresh"), tables=shop.TABLES, privacy=shop.PRIVACY
    )
    queries = {
        "SELECT count(*) FROM people": {"people"},
        "SELECT count(*) FROM people JOIN cities c ON c.id = city_id": {"people", "cities"},
        "SELECT count(*) FROM people WHERE id IN (SELECT person_id FROM payments)": {
            "people",
            "payments",
        },
        "SELECT count(*) FROM items": {"items", "orders", "people"},
    }
    with dprovdb.open(path) as database:
        for table in (None, "cities", "payments", "orders", "products"):
            refresh(config.load(path), table)
            paid = [bool(database.ask("alice", sql, error=1).notices) for sql in queries]
            assert paid == [table is None or table in read for read in queries.values()]
    assert audit_ledger(config.load(path)).findings == []
