"""A source that changes, fails or is down."""

import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.server.asking import ask, refused, wait_until
from tests.support.proxy import command, write_config

BY_X, BY_Y = (f"SELECT {c}, count(*) FROM t GROUP BY {c} ORDER BY {c}" for c in "xy")
TABLES = {"t": {"columns": {name: {"min": 0, "max": 9} for name in "xy"}}}
ROWS = "SELECT i % 10 AS x, i % 10 AS y FROM generate_series(1, 10000) AS i"


def is_near(rows, count, error):
    return len(rows) == 10 and all(abs(noisy - count) < 6 * error for _, noisy in rows)


@pytest.mark.slow
def test_what_is_frozen_answers_through_an_outage_and_a_restart_in_it(serve):
    with EmbeddedPostgres() as source:
        with source.connect() as owner:
            owner.execute(f"CREATE TABLE t AS {ROWS}")
            proxy = serve(source=source.url().replace("@", ":hunter2@"), tables=TABLES)
            with proxy.connect() as alice:
                held = ask(alice, BY_X, error=20)
            owner.execute(f"INSERT INTO t {ROWS}")
        source.stop()

        with proxy.connect() as alice, proxy.connect("bob") as bob:
            assert ask(alice, BY_X, error=20) == held
            assert is_near(ask(bob, BY_X, error=10), 1000, 10)
            failure = refused("58000", alice, BY_Y)
        assert failure.message_primary == "the source database is unavailable"
        assert failure.message_detail is None and failure.message_hint
        assert str(source.folder) in proxy.log and "hunter2" not in proxy.log

        proxy.stop()
        proxy.start()
        assert "without the source" in proxy.log and "hunter2" not in proxy.log
        with proxy.connect() as alice:
            assert ask(alice, BY_X, error=20) == held
            refused("58000", alice, BY_Y)
            source.start()
            assert is_near(ask(alice, BY_Y, error=5), 2000, 5)
            assert is_near(ask(alice, BY_X, error=5), 1000, 5)


def test_a_scan_that_fails_on_a_private_value_shows_it_nowhere(serve, source, database):
    with source.connect(database) as owner:
        owner.execute("CREATE TABLE notes AS SELECT 'Ada has measles' AS note")
        owner.execute("CREATE VIEW t AS SELECT note::int AS x, 1 AS y FROM notes")
    proxy = serve(source=source.url(database), tables=TABLES)
    with proxy.connect() as alice:
        failure = refused("58000", alice, BY_X)
    assert "measles" not in f"{failure.message_primary} {failure.message_detail} {proxy.log}"
    assert "22P02" in proxy.log


@pytest.mark.parametrize(
    "table",
    [
        "CREATE VIEW t AS SELECT 6::float8 / x AS x, y FROM stored",
        "CREATE TABLE t (z int, y int, x float8 GENERATED ALWAYS AS (6 / z) VIRTUAL); INSERT INTO t TABLE stored",
    ],
    ids=["view", "generated"],
)
def test_no_filter_tells_which_row_the_source_cannot_compute(serve, source, database, table):
    with source.connect(database) as owner:
        owner.execute("CREATE TABLE stored AS SELECT i AS x, i AS y FROM generate_series(0, 9) i")
        owner.execute(table)
    with serve(source=source.url(database), tables=TABLES).connect() as alice:
        for y in (0, 1):
            refused("58000", alice, f"SELECT count(*) FROM t WHERE y = {y} AND x > y")
        assert ask(alice, BY_Y)


@pytest.mark.parametrize("change", ["TYPE numeric(4, 1)", "DROP NOT NULL"])
def test_a_column_that_has_changed_is_not_scanned_until_a_reload(serve, source, database, change):
    with source.connect(database) as owner:
        owner.execute(f"CREATE TABLE t AS {ROWS}; ALTER TABLE t ALTER x SET NOT NULL")
        proxy = serve(source=source.url(database), tables=TABLES)
        owner.execute(f"ALTER TABLE t ALTER x {change}")
    with proxy.connect() as alice:
        assert "reload" in refused("55000", alice, BY_X).message_hint
        assert proxy.spent() == 0 and "t.x has changed" in proxy.log
        assert ask(alice, BY_Y)
        proxy.process.send_signal(signal.SIGHUP)
        proxy.wait_for("reloaded")
        assert ask(alice, "SELECT count(*) FROM t WHERE x < 5")


def test_a_scan_that_waits_for_a_table_to_be_loaded_again_sees_its_rows(serve, source, database):
    waiting = "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 't'::regclass"
    with source.connect(database) as owner, ThreadPoolExecutor() as pool:
        owner.execute(f"CREATE TABLE t AS {ROWS}")
        with serve(source=source.url(database), tables=TABLES).connect() as alice:
            with owner.transaction():
                owner.execute(f"TRUNCATE t; INSERT INTO t {ROWS}")
                answer = pool.submit(ask, alice, BY_X, error=10)
                wait_until(lambda: owner.execute(waiting).fetchall())
            assert is_near(answer.result(), 1000, 10)


def test_a_first_start_needs_the_source(tmp_path):
    path = write_config(tmp_path, f"postgresql://reader:hunter2@/absent?host={tmp_path}")
    done = subprocess.run(command("serve", path), capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "the source database is unavailable" in done.stderr
    assert "hunter2" not in done.stderr and "Traceback" not in done.stderr
