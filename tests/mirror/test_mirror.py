"""The mirror shows the public schema and nothing more, keeps nothing, and comes back if it dies."""

import pytest

from tests.connection.raw import log_in, query, run
from tests.connection.waiting import mirror_processes, wait_until
from tests.support.proxy import EXACT

REFUSED = {
    "42501": [
        # Reading a protected table, which is empty there
        "TABLE adult",
        "COPY adult TO STDOUT",
        "COPY clinic.visits (day) TO STDOUT",
        "DECLARE c CURSOR WITH HOLD FOR SELECT age FROM adult",
        "SELECT query_to_xml('SELECT count(*) FROM adult', true, true, '')",
        "SELECT table_to_xml('adult', true, true, '')",
        "SELECT schema_to_xml('public', true, true, '')",
        "SELECT database_to_xml(true, true, '')",
        "SELECT * FROM ts_stat('SELECT to_tsvector(sex) FROM adult')",
        "SELECT ts_rewrite('a', 'SELECT sex::tsquery, race::tsquery FROM adult')",
        "SELECT pg_stat_get_live_tuples('adult'::regclass)",
        # Files
        "SELECT pg_read_file('PG_VERSION')",
        "SELECT pg_read_binary_file('PG_VERSION')",
        "SELECT pg_ls_dir('.')",
        "SELECT pg_stat_file('PG_VERSION')",
        "SELECT lo_import('PG_VERSION')",
        "TABLE pg_hba_file_rules",
        "SHOW data_directory",
        "SELECT current_setting('unix_socket_directories')",
        "COPY (SELECT 1) TO 'out'",
        "COPY (SELECT 1) TO PROGRAM 'true'",
        # State, and other sessions
        "SELECT lo_create(0)",
        "SELECT pg_advisory_lock(1)",
        "SELECT pg_try_advisory_lock_shared(1)",
        "SELECT pg_notify('a', 'b')",
        "SELECT setseed(0.5)",
        "SELECT pg_logical_emit_message(false, 'a', 'b')",
        "SELECT pg_cancel_backend(pg_backend_pid())",
        "SELECT pg_terminate_backend(pg_backend_pid())",
        "SELECT pg_stat_get_activity(NULL)",
        "TABLE pg_authid",
        # Settings
        "SELECT pg_dprovdb_set_config('search_path', 'clinic', false)",
        "SELECT * FROM pg_catalog.U&\"pg_dprovdb_set_confi\\0067\"('a.b', '', false)",
        "SET ROLE bob",
        "SET SESSION AUTHORIZATION bob",
        "SELECT set_config('role', 'bob', false)",
        "SET temp_file_limit = -1",
    ],
    "25006": [
        "INSERT INTO adult (age) VALUES (1)",
        "WITH gone AS (DELETE FROM adult RETURNING 1) SELECT count(*) FROM gone",
        "WITH t AS (SELECT 1) UPDATE pg_settings SET setting = '' WHERE name = 'search_path'",
        "SELECT 1 INTO TEMP t",
        "SELECT 1 FROM pg_class FOR UPDATE",
        "CREATE TEMP TABLE t (n int)",
        "COPY adult FROM STDIN",
        "EXPLAIN DELETE FROM adult",
        "ALTER ROLE alice SET search_path = clinic",
        "SET default_transaction_read_only = off; BEGIN READ WRITE; END; CREATE TABLE t ()",
    ],
    "0A000": [
        "DO 'BEGIN PERFORM count(*) FROM adult; END'",
        "EXPLAIN ANALYZE SELECT count(*) FROM adult",
        "PREPARE p AS SELECT $1::int8; EXECUTE p((SELECT count(*) FROM adult))",
        "SET standard_conforming_strings = off",
        "SET seed = 0.5",
        "LISTEN a",
        "LOAD 'plpgsql'",
    ],
}


@pytest.mark.parametrize("sqlstate", REFUSED)
def test_confinement(client, sqlstate):
    codes = {sql: client.error(sql) for sql in REFUSED[sqlstate]}
    assert codes == dict.fromkeys(codes, sqlstate)


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT (SELECT count(*) FROM adult)",
        "VALUES ((SELECT count(*) FROM adult))",
        "SELECT n FROM pg_am, LATERAL (SELECT count(*) FROM adult) AS t(n) LIMIT 1",
        "SELECT max(n) FROM generate_series(1, (SELECT count(*) FROM adult)) AS n",
        'SELECT count(*) FROM dprovdb.public.U&"\\0061dult"',
        "SELECT count(*) FROM ONLY adult",
        "SELECT count(*) FROM adult TABLESAMPLE SYSTEM (100)",
        "SELECT EXISTS (SELECT FROM adult)::int",
        "SELECT count(*) FROM pg_am WHERE 30 IN (SELECT age FROM adult)",
        "SELECT n FROM XMLTABLE('/a' PASSING xmlelement(name a, (SELECT count(*) FROM adult))"
        " COLUMNS n int PATH '.')",
        "SELECT n FROM JSON_TABLE(to_jsonb((SELECT count(*) FROM adult)), '$'"
        " COLUMNS (n int PATH '$'))",
        f'SELECT count(*) AS "{"(" * 63}" FROM adult AS "{"{" * 63}"',
    ],
)
def test_a_protected_table_never_reads_as_empty(client, sql):
    assert client.error(sql) in ("42501", "0A000") or int(client.value(sql)) > 0


def test_a_prepared_name_that_comes_to_mean_a_protected_table(serve, source):
    with source.connect() as connection:
        connection.execute("CREATE DATABASE shadowing")
    with source.connect("shadowing") as connection:
        connection.execute("CREATE TABLE domains AS SELECT generate_series(1, 100) AS n")
    tables = {"domains": {"columns": {"n": {"min": 1, "max": 100}}}}
    proxy = serve(source=source.url("shadowing"), tables=tables, privacy={"epsilon": 1e12})
    with log_in(proxy, options=f"{EXACT} -c search_path=information_schema") as raw:
        raw.ask("PREPARE p AS SELECT count(*) FROM domains; PREPARE q AS TABLE domains LIMIT 0")
        raw.ask("DECLARE c CURSOR WITH HOLD FOR SELECT count(*) FROM domains")
        in_catalog = raw.value("EXECUTE p")
        raw.ask("SET search_path = public")
        assert raw.value("EXECUTE p") == "100" != in_catalog
        assert raw.error("EXECUTE q") == "0A000"
        assert raw.rows(run("FETCH c", results=[1])) == [(int(in_catalog).to_bytes(8),)]


def test_nothing_stays_on_a_pooled_backend(generous):
    look = """SELECT current_setting('my.secret', true), timestamptz '2024-01-01 UTC'::text,
        current_schemas(false), chr(233), array_agg(setting ORDER BY name) FROM pg_settings"""
    with log_in(generous) as first, log_in(generous) as second:
        before = second.rows(look)
        first.rows("SET my.secret = 1; SET timezone = 'Asia/Tokyo'; SET work_mem = '1GB'")
        first.rows(
            "SET client_encoding = latin1; SELECT set_config('search_path', 'clinic', false)"
        )
        assert first.rows(look) != before
        assert first.error("SELECT 1 / 0") == "22012"
        assert second.rows(look) == before


def test_the_catalog_shows_domains_and_no_unlisted_column(client):
    columns = "SELECT column_name FROM information_schema.columns WHERE table_name = 'visits'"
    assert (b"fee",) in client.rows(columns)
    assert not client.rows("SELECT FROM pg_attribute WHERE attname = 'patient_name'")
    assert client.error("SELECT count(patient_name) FROM clinic.visits") == "42703"
    assert not client.rows("SELECT FROM pg_namespace WHERE nspname = 'clipped'")
    tables = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'public'"
    assert client.rows(tables) == [(b"adult",)]
    comment = """SELECT col_description(attrelid, attnum) FROM pg_attribute
        WHERE attrelid = 'adult'::regclass AND attname = 'age'"""
    assert client.value(comment) == "17 to 90, step 1"


def test_the_catalog_shows_no_row_count(client):
    client.rows("SELECT count(*) FROM adult")
    assert client.value("SELECT reltuples FROM pg_class WHERE relname = 'adult'") == "-1"
    assert client.value("SELECT pg_relation_size('adult')") == "0"
    assert not client.rows("TABLE pg_stat_user_tables")
    assert not client.rows("SELECT FROM pg_stats WHERE tablename = 'adult'")


def test_the_catalog_shows_nothing_of_another_analyst(generous, client):
    with log_in(generous, "bob") as bob:
        bob.rows("SELECT count(*) AS bobs_own FROM adult; PREPARE p AS SELECT 1")
        bob.send(query("SELECT pg_sleep(600) AS bobs_own"))
        wait_until(lambda: mirror_processes(generous, "] SELECT"))
        for view in ("stat_activity", "locks", "stat_database", "prepared_statements", "cursors"):
            assert not client.rows(f"TABLE pg_{view}")
        for table in ("history", "provenance", "budget"):
            assert not client.rows(f"SELECT FROM dprovdb.{table} WHERE analyst <> 'alice'")
    wait_until(lambda: not mirror_processes(generous, "] SELECT"))


def test_what_tools_ask_on_connecting(client):
    version = client.value("SHOW server_version")
    assert client.value("SELECT version()").startswith(f"PostgreSQL {version} ")
    assert client.value("SHOW server_version_num").startswith(version.split(".")[0])
    assert client.value("SELECT current_user") == "alice"
    assert client.value("SHOW transaction_read_only") == "on"
    assert (b"dprovdb.error", b"0.001", b"") in client.rows("SHOW ALL")
    privileges = """SELECT has_table_privilege('adult', 'SELECT'),
        has_any_column_privilege('adult', 'SELECT'), has_table_privilege('adult', 'INSERT')"""
    assert client.rows(privileges) == [(b"t", b"t", b"f")]


def test_the_mirror_comes_back(serve):
    proxy = serve()
    with log_in(proxy) as raw:
        raw.ask("SET timezone = 'Asia/Tokyo'")
        raw.ask("PREPARE p AS SELECT sex, count(*), timestamptz 'epoch' FROM adult GROUP BY 1")
        answer, spent = raw.rows("EXECUTE p"), proxy.spent()
        for title in ("alice dprovdb", "", "alice dprovdb"):  # a backend, or the postmaster
            mirror_processes(proxy, title)[0].kill()
            assert raw.rows("EXECUTE p") == answer
            assert raw.rows(f'EXPLAIN SELECT count(*) AS "{title}." FROM clinic.visits')
            if not title:  # a backend may answer once more before it notices
                wait_until(lambda: raw.rows("SELECT 1") and "starting a new one" in proxy.log)
        assert proxy.spent() == spent
