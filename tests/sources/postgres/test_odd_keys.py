"""Keys that repeat, may be NULL, or only look like the person, and public rows that change."""

import pytest

import dprovdb
from tests.support import shop
from tests.support.proxy import write_config

CLINIC = """
CREATE TABLE staff AS SELECT i AS id, 'É' COLLATE "C" AS initial FROM generate_series(1, 8) i;
CREATE TABLE visits AS SELECT i % 10 AS patient, nullif(i % 3, 0) AS seen_by FROM generate_series(1, 50) i;
CREATE TABLE labs AS SELECT i % 12 AS patient FROM generate_series(1, 40) i"""
TABLES = {
    "staff": {"public": True},
    "visits": {
        "max_rows": 5,
        "references": {"patient": "staff.id", "seen_by": "staff.id"},
        "columns": {},
    },
    "labs": {"max_rows": 40, "references": {"patient": "visits.patient"}, "columns": {}},
}


def test_a_repeated_unit_and_keys_of_its_family(source, tmp_path):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE odd_clinic")
    privacy = {**shop.PRIVACY, "unit": "visits.patient"}
    path = write_config(tmp_path, source.url("odd_clinic"), tables=TABLES, privacy=privacy)
    with source.connect("odd_clinic") as truth:
        truth.execute(CLINIC)
        with dprovdb.open(path) as database:
            for sql in (
                "SELECT count(*), count(DISTINCT patient) FROM labs",
                "SELECT count(seen_by), count(s.id), count(DISTINCT patient) FROM visits LEFT JOIN staff s ON s.id = patient",
                "SELECT DISTINCT lower(initial) FROM staff",
                "SELECT count(DISTINCT seen_by) FROM visits",
                "SELECT count(*) FROM labs JOIN visits USING (patient)",
            ):
                assert database.ask("alice", sql, error=1e-4).rows == truth.execute(sql).fetchall()


def test_null_and_changing_keys(source, tmp_path):
    path = write_config(
        tmp_path, shop.create(source, "odd_shop"), tables=shop.TABLES, privacy=shop.PRIVACY
    )
    plain = "SELECT count(*) FROM orders JOIN people p ON p.id = person_id"
    joined = f"{plain} JOIN cities c ON c.id = orders.city_id"
    with source.connect("odd_shop") as truth, dprovdb.open(path) as database:
        both = f"SELECT ({plain}), ({joined})"
        assert database.ask("alice", both, error=1e-4).rows == truth.execute(both).fetchall()

        truth.execute("INSERT INTO cities VALUES (5, 'new', 900)")
        spent = database.budget("alice")
        for sql, code in {
            f"{joined} WHERE c.name <> 'city 1'": "55000",
            f"{joined} WHERE size > 200": "55000",
            "SELECT count(*) FROM items WHERE order_id NOT IN (SELECT id FROM orders)": "0A000",
        }.items():
            with pytest.raises(dprovdb.Error) as refusal:
                database.ask("alice", sql)
            assert refusal.value.sqlstate == code
        assert database.budget("alice") == spent
