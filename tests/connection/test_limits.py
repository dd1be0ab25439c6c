"""Each limit refuses what is past it, and one client's excess does not reach the others."""

import resource
import socket
from contextlib import ExitStack

import psutil
import pytest

from tests.connection.raw import bind, execute, log_in, only, parse, query, run
from tests.connection.waiting import mirror_processes, wait_until
from tests.support.proxy import Proxy, write_config

MIB = 1 << 20
TEN_MEGABYTES = "SELECT repeat('x', 1000) FROM generate_series(1, 10000)"


@pytest.fixture(scope="module")
def tight(source, tmp_path_factory):
    """Each user's results and statements may hold 64 MiB together."""
    limits = {"view_cells": 400, "stored_cells": 600, "result_rows": 10_000}
    limits |= {"result_bytes": 16 * MIB, "mirror_seconds": 5, "login_seconds": 3}
    folder = tmp_path_factory.mktemp("tight")
    proxy = Proxy(write_config(folder, source.url(), limits=limits, views={}))
    yield proxy
    proxy.stop()
    assert "unexpected" not in proxy.log


def memory(proxy):
    return psutil.Process(proxy.process.pid).memory_info()


def padded(length):
    return "SELECT 1 --".ljust(length, "x")


def nested(depth):
    return f"SELECT count(*) FROM adult WHERE {'(' * depth}age > 30{')' * depth} LIMIT 0"


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs prlimit to cap memory")
def test_oversized_input_is_refused_under_a_cap_on_memory(serve):
    proxy = serve()
    with log_in(proxy) as raw:
        assert raw.value(padded(MIB)) == "1"
        assert raw.error(nested(64)) is None
        cap = memory(proxy).vms + 512 * MIB
        resource.prlimit(proxy.process.pid, resource.RLIMIT_AS, (cap, cap))

        for send in (query, run):
            assert raw.error(send(padded(MIB + 1))) == raw.error(send(padded(2 * MIB))) == "54000"
            assert raw.error(send(nested(65))) == raw.error(send(nested(2000))) == "54001"
        assert raw.error(run("SELECT $1", "x" * 2 * MIB)) == "54000"
        for deep in ("NOT " * 2000 + "age > 30", "age" + " + 1" * 2000 + " > 30"):
            assert raw.error(f"SELECT count(*) FROM adult WHERE {deep}") == "54001"
        with log_in(proxy) as liar:
            liar.send(b"Q" + (2**31 - 1).to_bytes(4) + b"SELECT")
            assert liar.reply() == ("E", "08P01", None)
            with pytest.raises((EOFError, ConnectionError)):
                liar.reply()
        assert raw.value("SELECT 1") == "1"
    assert proxy.spent() == 0


@pytest.mark.slow
def test_connection_501_is_refused(serve):
    proxy = serve()
    with ExitStack() as stack:
        clients = [stack.enter_context(log_in(proxy)) for _ in range(500)]
        assert all(raw.greeting[-1] == ("Z", b"I") for raw in clients)
        with log_in(proxy, "bob") as extra:
            assert extra.greeting == [("E", "53300", None)]
        for raw in clients:
            raw.send(query("SELECT 1"))
        assert all(only("D", raw.until_ready()) == [(b"1",)] for raw in clients)
        clients[0].__exit__()
        wait_until(lambda: stack.enter_context(log_in(proxy)).greeting[-1][0] == "Z")


@pytest.mark.slow
def test_a_silent_client_is_dropped(tight):
    with socket.create_connection(("127.0.0.1", tight.port), timeout=60) as silent:
        with log_in(tight) as raw:
            assert raw.value("SELECT 1") == "1"
        assert silent.recv(1) == b""


def test_cells_in_a_view_and_in_store(tight):
    with log_in(tight, "bob") as raw:
        assert raw.error("SELECT age, education, count(*) FROM adult GROUP BY 1, 2") == "54000"
        assert tight.spent("bob") == 0
        keys = ["sex, age", "salary, age", "sex, hours_per_week", "salary, hours_per_week"]
        queries = [f"SELECT count(*) FROM adult GROUP BY {each}" for each in keys]
        codes = list(map(raw.error, queries))
        assert (codes[0], codes[-1]) == (None, "54000")
    with log_in(tight) as other:
        assert other.error(queries[-1]) is None


def test_rows_and_bytes_in_a_result(tight):
    with log_in(tight) as raw:
        assert len(raw.rows("SELECT generate_series(1, 10000)")) == 10_000
        assert raw.error("SELECT generate_series(1, 10001)") == "54000"
        assert raw.error("COPY (SELECT generate_series(1, 1e12)) TO STDOUT") == "54000"
        assert raw.error("SELECT repeat('x', 20000000)") == "54000"


@pytest.mark.slow
def test_time_in_the_mirror_cannot_be_extended(tight):
    with log_in(tight, options="-c statement_timeout=1h") as raw:
        assert raw.error("SELECT set_config('statement_timeout', '0', false), pg_sleep(600)") == (
            "54000"
        )
        assert raw.value("SELECT 1") == "1"
    wait_until(lambda: not mirror_processes(tight, "] SELECT"))


def test_a_busy_analyst_does_not_hold_up_another(generous):
    with ExitStack() as stack:
        for _ in range(12):
            stack.enter_context(log_in(generous)).send(query("SELECT pg_sleep(600)"))
        wait_until(lambda: len(mirror_processes(generous, "] SELECT")) == 4)
        with log_in(generous, "bob") as bob:
            assert bob.value("SELECT 1") == "1"
    wait_until(lambda: not mirror_processes(generous, "] SELECT"))


@pytest.mark.slow
def test_clients_that_never_read_hold_bounded_memory(tight):
    before = memory(tight).rss
    with ExitStack() as stack:
        kinds = []
        for _ in range(30):
            raw = stack.enter_context(log_in(tight))
            raw.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
            raw.send(query(TEN_MEGABYTES))
            kinds.append(raw.reply()[:2])
            if kinds[-1][0] == "T":
                raw.send(query(TEN_MEGABYTES) * 100)
        assert kinds[0][0] == "T" and kinds[-1] == ("E", "54000")
        assert memory(tight).rss - before < 200 * MIB
        with log_in(tight, "bob") as bob:
            assert len(bob.rows(TEN_MEGABYTES)) == 10_000
    with log_in(tight) as raw:
        wait_until(lambda: raw.error(TEN_MEGABYTES) is None)


@pytest.mark.parametrize(
    "step",
    [
        lambda i: f"DECLARE c{i} CURSOR FOR {TEN_MEGABYTES}",
        lambda i: parse(f"SET a.b = '{'x' * 200_000}'", f"s{i}"),
        lambda i: f"PREPARE s{i} AS SELECT '{'x' * 200_000}'",
        lambda i: parse(TEN_MEGABYTES) + bind(portal=f"p{i}") + execute(f"p{i}", 1),
        lambda i: f"SET a.b{i} = '{'x' * 4000}'",
        lambda i: f"SAVEPOINT s; SET a.b = '{'x' * 4000}';" * 40,
        lambda i: "SAVEPOINT s;" * 1000,
    ],
    ids=["cursors", "statements", "prepare", "portals", "settings", "versions", "savepoints"],
)
@pytest.mark.slow
def test_what_a_session_keeps_is_bounded_and_given_back(tight, step):
    with log_in(tight, "curator") as raw:
        for _ in range(2):
            raw.ask("BEGIN")
            assert raw.error(step(0)) is None
            assert next(filter(None, (raw.error(step(i)) for i in range(1, 200)))) == "54000"
            assert raw.error("ROLLBACK") is raw.error("DISCARD ALL") is None
