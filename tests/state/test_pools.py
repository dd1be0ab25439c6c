"""A shared ledger works behind PgBouncer in session mode, and is refused in the other modes."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict
from pydantic import SecretStr

from dprovdb.errors import Unavailable
from dprovdb.state.ledger import Ledger
from dprovdb.state.location import has_ledger
from tests.server.asking import ask, notices_of, refused, wait_until
from tests.state.stored import restore
from tests.support.pgbouncer import pgbouncer
from tests.support.proxy import write_config
from tests.support.states import ledger_url

CURE = "pool_mode = session"
RACES = "SELECT race, count(*) FROM adult GROUP BY 1 ORDER BY 1"
TRACES = """
SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'
UNION ALL SELECT name FROM pg_prepared_statements UNION ALL SELECT pg_listening_channels()
UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()
UNION ALL SELECT nspname FROM pg_namespace WHERE nspname = 'dprovdb_ledger'
"""


@pytest.fixture
def database(source):
    return conninfo_to_dict(ledger_url(source))["dbname"]


def on_every_backend(url, count, sql):
    with ExitStack() as stack:  # each open transaction keeps one
        clients = [stack.enter_context(psycopg.connect(url)) for _ in range(count)]
        return [row for client in clients for row in ask(client, sql)]


@pytest.mark.parametrize("mode", ["transaction", "statement"])
def test_every_command_refuses_and_leaves_no_trace(source, database, tmp_path, cli, mode):
    folder = restore("lossless", tmp_path / "old").parent
    with pgbouncer(source, database, mode) as url:
        path = write_config(tmp_path, source.url(), state=url)
        for command in (
            *([name, path] for name in ("serve", "check", "status", "audit", "refresh")),
            ["report", path, "-o", tmp_path / "report.html"],
            ["backup", path, tmp_path / "backup"],
            ["migrate", folder, url],
        ):
            ran = cli(*command)
            assert ran.code == 1 and "transaction or statement mode" in ran.err, command
            assert CURE in ran.err
        with psycopg.connect(url, autocommit=True) as client:
            assert ask(client, TRACES) == []
    Ledger(folder).close()  # it has not been retired


@pytest.mark.parametrize("busy", [False, True])
@pytest.mark.parametrize("round_robin", [0, 1])
@pytest.mark.parametrize("size", [1, 2, 3])
def test_whichever_backend_the_pool_lends(source, database, size, round_robin, busy):
    def keep_busy():
        with psycopg.connect(url, autocommit=True, prepare_threshold=None) as client:
            while not done.is_set():
                client.execute("SELECT pg_sleep(0.002)")

    settings, done = (
        {"default_pool_size": size, "server_round_robin": round_robin},
        threading.Event(),
    )
    with pgbouncer(source, database, **settings) as url, ThreadPoolExecutor() as pool:
        on_every_backend(url, size, "SELECT")
        others = [pool.submit(keep_busy) for _ in range(2 * busy)]
        try:
            for _ in range(5):
                with pytest.raises(Unavailable, match=CURE):
                    Ledger(SecretStr(url))
        finally:
            done.set()
        assert not any(each.exception() for each in others)
        assert on_every_backend(url, size, TRACES) == []


def test_a_pool_in_session_mode_that_is_too_small_for_a_proxy(source, database, monkeypatch):
    monkeypatch.setattr("dprovdb.state.pooling._SPARE_SECONDS", 0.5)
    with pgbouncer(source, database, "session", default_pool_size=2) as url:
        with pytest.raises(Unavailable, match="raise pool_size"):
            Ledger(SecretStr(url))
        assert not has_ledger(SecretStr(url))


def test_a_command_needs_no_spare_backend_until_it_reads(source, database, monkeypatch):
    Ledger(SecretStr(source.url(database))).close()
    with (
        pgbouncer(source, database, "session") as url,
        closing(Ledger(SecretStr(url), spending=False)) as ledger,
    ):
        ledger.set_fact("name", "value")
        monkeypatch.setattr("dprovdb.state.shared._SILENCE_SECONDS", 0.5)
        with pytest.raises(Unavailable):
            ledger.history(None)


def test_proxies_share_a_ledger_through_a_pool_in_session_mode(source, database, serve, cli):
    with pgbouncer(source, database, "session", default_pool_size=12) as url:
        first, second = serve(state=url), serve(state=url)
        with first.connect() as here, second.connect() as there:
            held, notices = ask(here, RACES), notices_of(there)
            assert ask(there, RACES) == held and notices == []
            assert ask(there, "SELECT outcome FROM dprovdb.history")[0] == ("charged",)
            ran = cli("refresh", first.config_path)
            assert (ran.code, ran.err) == (0, "") and ask(there, RACES) != held
            dissenter = serve(state=url, privacy={"epsilon": 9})
            refused("55000", there, RACES, error=10)
            dissenter.stop(signal.SIGKILL)  # the pool must let its advisory lock go
            with source.connect(database) as owner:
                locks = "SELECT FROM pg_locks JOIN dprovdb_ledger.proxies ON objid = id WHERE locktype = 'advisory'"
                wait_until(lambda: len(ask(owner, locks)) == 2)
            assert ask(there, RACES)
        assert cli("audit", first.config_path).code == 0
        assert (first.stop(), second.stop()) == (0, 0)
