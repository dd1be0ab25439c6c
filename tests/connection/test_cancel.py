"""Cancel requests and statement_timeout, in the mirror and during a scan."""

import pytest

from tests.connection.raw import SYNC, log_in, only, query, run
from tests.connection.waiting import mirror_processes, wait_until

SLEEP = "SELECT pg_sleep(600)"
COUNT = "SELECT count(*) FROM slow"


def busy(proxy):
    return mirror_processes(proxy, "] SELECT")


@pytest.mark.parametrize("message", [query(f"{SLEEP}; SELECT 1"), run(SLEEP) + SYNC])
def test_cancel_stops_the_mirror(generous, client, message):
    client.send(message)
    wait_until(lambda: busy(generous))
    client.cancel()
    replies = client.until_ready()
    assert only("E", replies) == [("57014", None)] and not only("D", replies)
    assert client.value("SELECT 1") == "1"
    wait_until(lambda: not busy(generous))


def test_a_cancel_while_idle_is_ignored(client):
    client.cancel()
    assert client.value("SELECT 1") == "1"


def test_cancel_stops_rows_that_are_being_sent(client):
    client.send(query("SELECT repeat('x', 1000) FROM generate_series(1, 50000)"))
    assert client.reply()[0] == "T"
    client.cancel()
    assert only("E", client.until_ready()) == [("57014", None)]


def test_leaving_stops_the_mirror(generous):
    with log_in(generous) as raw:
        raw.send(query(SLEEP))
        wait_until(lambda: busy(generous))
    assert wait_until(lambda: not busy(generous))


def test_statement_timeout_stops_the_mirror(generous):
    with log_in(generous, options="-c statement_timeout=300") as raw:
        assert raw.error(SLEEP) == raw.error(run(SLEEP)) == "57014"
        assert raw.ask(f"BEGIN; {SLEEP}")[-1] == ("Z", b"E")
    wait_until(lambda: not busy(generous))


def test_a_stopped_scan_costs_nothing(serve, source, slow_source):
    proxy = serve(source=slow_source, tables={"slow": {"columns": {"n": {"min": 1, "max": 100}}}})
    with source.connect("lockable") as holder, log_in(proxy) as raw, log_in(proxy) as second:

        def scans():
            waiting = "SELECT FROM pg_locks WHERE relation = 'slow'::regclass AND NOT granted"
            return holder.execute(waiting).rowcount

        holder.execute("BEGIN; LOCK slow")
        raw.send(query(COUNT))
        wait_until(scans)

        # An analyst has one running scan, so the second waits without reaching the source.
        second.send(query(f"SET statement_timeout = 500; {COUNT} WHERE n > 5"))
        assert only("E", second.until_ready()) == [("57014", None)]
        second.send(query(f"{COUNT} WHERE n > 5"))
        with log_in(proxy, "bob") as bob:
            bob.send(query(COUNT))
            assert wait_until(lambda: (n := scans()) > 1 and n) == 2
        for each in (second, raw):
            each.cancel()
            assert only("E", each.until_ready()) == [("57014", None)]

        assert raw.error(f"SET statement_timeout = 300; {COUNT}") == "57014"
        wait_until(lambda: not scans())
        holder.execute("ROLLBACK")
        assert proxy.spent(None) == 0
        assert raw.rows(COUNT) and proxy.spent() > 0
