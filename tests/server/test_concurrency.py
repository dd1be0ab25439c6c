"""Clients at the same time."""

import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import psycopg
import pytest

from tests.server.asking import analysts, ask, notices_of, wait_until


def race(proxy, requests):
    """Sends each analyst's query at once. Returns its rows and notices, or None if refused."""
    start = threading.Barrier(len(requests))

    def run(request):
        analyst, sql = request
        with proxy.connect(analyst, options="-c dprovdb.epsilon=0.1") as connection:
            notices = notices_of(connection)
            start.wait(60)
            try:
                return ask(connection, sql), notices
            except psycopg.errors.ConfigurationLimitExceeded:
                return None

    with ThreadPoolExecutor(len(requests)) as pool:
        return list(pool.map(run, requests))


def test_racing_clients_fill_each_limit_exactly(serve, state):
    proxy = serve(
        state=state,
        privacy={"epsilon": 1, "mechanism": "vanilla", "analyst_limits": "max"},
        analysts=analysts(alice=10, bob=4, carol=10),
        limits={"scans": 8},
    )
    # Each has a view of its own, at a tenth of the table's limit.
    distinct = (f"SELECT count(*) FROM clinic.visits WHERE fee > {n}.55" for n in range(100))

    same = race(proxy, [("carol", "SELECT age, count(*) FROM adult GROUP BY age")] * 12)
    assert all(rows == same[0][0] for rows, _ in same)
    assert sum(len(notices) for _, notices in same) == 1 and proxy.spent("carol") == 0.1

    results = race(proxy, [("bob", next(distinct)) for _ in range(12)])
    assert sum(map(bool, results)) == 4 and proxy.spent("bob") == 0.4

    results = race(proxy, [(name, next(distinct)) for name in ["alice", "carol"] * 8])
    assert sum(map(bool, results)) == 5 and proxy.spent(None) == 1
    assert proxy.spent("alice") == float(Fraction(sum(map(bool, results[::2])), 10))


def test_a_slow_scan_stalls_no_one_else_and_is_charged_only_if_it_ends(serve, source, database):
    with source.connect(database) as owner, ThreadPoolExecutor() as pool:
        for table in ("slow", "quick"):
            owner.execute(f"CREATE TABLE {table} AS SELECT 1 AS x, 2 AS y")
        columns = {name: {"min": 0, "max": 3} for name in "xy"}
        tables = {table: {"columns": columns} for table in ("slow", "quick")}
        proxy = serve(source=source.url(database), tables=tables)
        # A stall shows as a timeout, rather than as a test that never ends.
        options = {"options": "-c statement_timeout=60s"}

        def scan_is_waiting():
            return ask(
                owner, "SELECT 1 FROM pg_locks WHERE relation = 'slow'::regclass AND NOT granted"
            )

        with proxy.connect("alice", **options) as alice, proxy.connect("bob", **options) as bob:
            held = ask(bob, by_x := "SELECT x, count(*) FROM slow GROUP BY x")
            by_y = "SELECT y, count(*) FROM slow GROUP BY y"
            with owner.transaction():
                owner.execute("LOCK slow")
                cancelled = pool.submit(ask, alice, by_y)
                wait_until(scan_is_waiting)
                alice.cancel_safe()
                with pytest.raises(psycopg.errors.QueryCanceled):
                    cancelled.result(60)
                wait_until(lambda: not scan_is_waiting())

                waiting = pool.submit(ask, alice, by_y)
                wait_until(scan_is_waiting)
                assert ask(bob, by_x) == held
                assert len(ask(bob, by_x, error=10)) == 4
                assert len(ask(bob, "SELECT count(*) FROM quick")) == 1
                assert proxy.spent("alice") == 0 and not waiting.done()
            assert len(waiting.result(60)) == 4 and proxy.spent("alice") > 0
