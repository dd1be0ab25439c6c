"""The source's own limits and conflicts, and `limits.source_seconds`."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

import dprovdb
from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.server.asking import wait_until
from tests.sources.databases import Database, K, count, failure

TABLE = "CREATE TABLE t AS SELECT i % 10 AS k FROM generate_series(1, 100) i"


def test_each_limit_is_named(db, caplog):
    db.run(TABLE)
    with db.open({"t": K}) as served:
        for setting, sqlstate, tries in [
            ("statement_timeout", "57014", 1),
            ("transaction_timeout", "57014", 1),
            ("lock_timeout", "55P03", 4),
        ]:
            db.run(f"ALTER ROLE :name RESET ALL; ALTER ROLE :name SET {setting} = 100")
            caplog.clear()
            with db.owner.transaction():
                db.run("LOCK t")
                error = failure(served, "t")
            assert error.sqlstate == sqlstate and "unavailable" not in error.message + caplog.text
            assert [setting in record.message for record in caplog.records] == [True] * tries

        db.run("ALTER ROLE :name RESET ALL; ALTER ROLE :name CONNECTION LIMIT 0")
        assert failure(served, "t").sqlstate == "53300"
        assert "too many connections for role" in caplog.text
        db.run("ALTER ROLE :name CONNECTION LIMIT -1")
        assert count(served, "t") == 100


def test_a_scan_is_stopped_in_the_source_at_source_seconds(db, caplog):
    db.run(TABLE)
    waiting = "SELECT FROM pg_locks WHERE NOT granted AND relation = 't'::regclass"
    with db.open({"t": K}, limits={"source_seconds": 0.3}) as served, db.owner.transaction():
        db.run("LOCK t")
        error = failure(served, "t")
        wait_until(lambda: not db.run(waiting).fetchall())
    assert error.sqlstate == "57014" and "limits.source_seconds" in error.message
    assert "limits.source_seconds" in caplog.text


def test_a_message_that_may_quote_a_row_is_not_logged_whatever_its_code(db, caplog):
    db.run("""
        CREATE TABLE notes AS SELECT 'Ada has measles' AS note, ''::text AS code;
        CREATE FUNCTION fail(note text, code text) RETURNS int LANGUAGE plpgsql
            AS $$BEGIN RAISE '%', note USING ERRCODE = code; END$$;
        CREATE VIEW raising AS SELECT fail(note, code) AS k FROM notes;
        CREATE VIEW naming AS SELECT replace(note, ' ', '_')::regclass::oid::int AS k FROM notes""")
    with db.open({"raising": K, "naming": K}) as served:
        errors = [failure(served, "naming WHERE k = 1")]
        for code in ("42501", "57014", "08P01", "53200", "25006"):
            db.run(f"UPDATE notes SET code = '{code}'")
            errors.append(failure(served, "raising WHERE k = 1"))
    assert "UndefinedTable (SQLSTATE 42P01)" in caplog.text and "OutOfMemory" in caplog.text
    assert "measles" not in f"{caplog.text} {[vars(error) for error in errors]}"


def test_a_conflict_with_recovery_on_a_standby_is_tried_again(tmp_path, caplog):
    eager = {"max_standby_streaming_delay": "0"}
    with EmbeddedPostgres() as primary, EmbeddedPostgres(eager) as standby:
        db = Database(primary, "replicated", tmp_path)
        db.run(f"""
            {TABLE}; CREATE UNLOGGED TABLE unlogged AS TABLE t;
            CREATE VIEW gated AS SELECT k FROM t, LATERAL pg_advisory_xact_lock_shared(1 + 0 * k)""")
        db.owner.close()
        _follow(standby, primary)
        url = standby.url(db.name)
        with pytest.raises(dprovdb.ConfigError, match="read from the primary"):
            db.open({"unlogged": K}, url=url)
        with (
            db.open({"gated": K}, url=url) as served,
            primary.connect(db.name) as writer,
            standby.connect(db.name) as gate,
            ThreadPoolExecutor() as pool,
        ):
            gate.execute("SELECT pg_advisory_lock(1)")
            answer = pool.submit(count, served, "gated")
            wait_until(lambda: gate.execute("SELECT FROM pg_locks WHERE NOT granted").fetchall())
            writer.execute("ALTER TABLE t ADD note text")
            wait_until(lambda: "conflict with recovery" in caplog.text)
            gate.close()
            assert answer.result() == 100
    assert "hot_standby_feedback" in caplog.text and "unavailable" not in caplog.text


def _follow(standby, primary):
    """Starts `standby` again, from a copy of the primary's files."""
    with primary.connect() as connection:
        connection.execute("CHECKPOINT")
    primary.stop()
    standby.stop()
    data = standby.folder / "data"
    shutil.rmtree(data)
    shutil.copytree(primary.folder / "data", data)
    (data / "postmaster.pid").unlink(missing_ok=True)
    (data / "standby.signal").touch()
    (data / "postgresql.auto.conf").write_text(f"primary_conninfo = '{primary.url()}'\n")
    owner = standby.folder.stat()
    for path in [data, *data.rglob("*")]:
        os.chown(path, owner.st_uid, owner.st_gid)
    primary.start()
    standby.start()
