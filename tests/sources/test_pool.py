"""A source behind PgBouncer, whose one server connection another client shares."""

import psycopg
import pytest

import dprovdb
from dprovdb.curator.check import check
from dprovdb.curator.draft import draft
from tests.server.asking import ask, refused, wait_until
from tests.sources.databases import K, count, failure
from tests.support.pgbouncer import pgbouncer

ROWS = """
ALTER DATABASE :name SET TimeZone = 'Asia/Tokyo'; ALTER ROLE :name SET app.rows = 100;
CREATE VIEW days AS SELECT extract(day FROM timestamptz '2024-03-01 20:00+00')::int AS k
    FROM generate_series(1, current_setting('app.rows')::int);
CREATE VIEW copied AS SELECT k, date '2024-02-01' AS day, 'é' AS word FROM days"""
SESSION = """
SELECT pg_backend_pid(), current_user, current_setting('app.rows'),
       ARRAY(SELECT name || setting FROM pg_settings ORDER BY 1),
       ARRAY(SELECT name FROM pg_prepared_statements)"""


def test_neither_client_meets_the_others_session(db):
    db.run(f"{ROWS}; CREATE ROLE :name_other ROLE :name")
    # With so many tables, a driver would prepare the query of their columns.
    tables = {f"days{i}": K for i in range(7)} | {"days": K, "copied": {"public": True}}
    db.run(";".join(f"CREATE TABLE days{i} AS SELECT 2 AS k" for i in range(7)))
    with (
        pgbouncer(db.postgres, db.name, user=db.name) as url,
        psycopg.connect(url, autocommit=True, prepare_threshold=None) as other,
    ):
        db.run("REVOKE SELECT ON days FROM PUBLIC; GRANT SELECT ON days TO :name")
        other.execute(f"""
            SET app.rows = 5; SET search_path = nowhere; SET TimeZone = 'UTC'; SET DateStyle = German;
            SET client_encoding = LATIN1; PREPARE _pg3_0 AS SELECT 1; SET ROLE {db.name}_other""")
        before = other.execute(SESSION).fetchall()
        assert "days0" in draft(url, [], from_data=True)
        assert check(db.config(tables, url=url)).cuts["days"] == ["nothing is cut"]
        with db.open(tables, url=url) as served:
            assert count(served, "days WHERE k = 2") == 100
            assert count(served, "copied WHERE k = 2 AND day = '2024-02-01' AND word = 'é'") == 100
            db.run("ALTER TABLE days0 ENABLE ROW LEVEL SECURITY")
            assert failure(served, "days0").sqlstate == "55000"
        assert other.execute(SESSION).fetchall() == before


def test_what_the_client_asks_for_at_start_up_holds(db, monkeypatch):
    db.run(f"""{ROWS}; ALTER DATABASE :name SET TimeZone = 'America/New_York';
        CREATE VIEW months AS SELECT extract(month FROM '1/2/2024'::text::date)::int AS k""")
    monkeypatch.setenv("PGTZ", "Asia/Tokyo")
    monkeypatch.setenv("PGDATESTYLE", "ISO, DMY")
    with (
        pgbouncer(db.postgres, db.name, user=db.name) as url,
        db.open({"days": K, "months": K}, url=url) as served,
    ):
        assert count(served, "days WHERE k = 2") == 100
        assert count(served, "months WHERE k = 2") == 1


def test_a_time_zone_in_options_holds(db):
    db.run(ROWS)
    with pgbouncer(db.postgres, db.name, user=db.name) as url:
        url += "?options=-c%20timezone%3DAmerica/New_York"
        try:
            psycopg.connect(url).close()
        except psycopg.OperationalError:
            pytest.skip("PgBouncer takes options from version 1.20")
        with db.open({"days": K}, url=url) as served:
            assert count(served, "days WHERE k = 1") == 100


def test_a_scan_can_be_cancelled_in_the_server_and_in_the_queue(db, serve):
    db.run("CREATE TABLE t AS SELECT 1 AS k")
    waiting = "SELECT FROM pg_locks WHERE NOT granted AND relation = 't'::regclass"
    with pgbouncer(db.postgres, db.name, user=db.name) as url:
        proxy = serve(source=url, tables={"t": K}, privacy={"epsilon": 1e24})
        with proxy.connect() as alice, psycopg.connect(url) as other:
            alice.execute("SET statement_timeout = '1s'")
            with db.owner.transaction():
                db.run("LOCK t")
                refused("57014", alice, "SELECT count(*) FROM t")
                wait_until(lambda: not db.run(waiting).fetchall())
            other.execute("SELECT 1")  # its transaction now holds the pool's connection
            refused("57014", alice, "SELECT count(*) FROM t")
            other.commit()
            alice.execute("RESET statement_timeout")
            assert ask(alice, "SELECT count(*) FROM t", error=1e-4) == [(1,)]


def test_statement_mode_is_refused_even_with_stored_types(db):
    db.run("CREATE TABLE t AS SELECT 1 AS k")
    db.open({"t": K}).close()
    with pgbouncer(db.postgres, db.name, "statement") as url:
        for step in (check, dprovdb.open):
            with pytest.raises(dprovdb.Error, match="statement mode") as error:
                step(db.config({"t": K}, url=url))
            assert "pool_mode = transaction" in error.value.hint


def test_a_startup_parameter_that_the_pool_refuses_is_named(db, caplog):
    with pgbouncer(db.postgres, db.name) as url, pytest.raises(dprovdb.Error):
        db.open({"t": K}, url=f"{url}?options=-cwork_mem%3D8MB")
    assert "unsupported startup parameter" in caplog.text and "ALTER ROLE" in caplog.text
