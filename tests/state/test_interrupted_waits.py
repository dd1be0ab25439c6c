"""A timeout or a cancel ends a statement's wait for the ledger, and harms nothing else.

Each obstacle stays until the statement has ended, which would otherwise be with 58000 or never.
"""

import os
import signal
import socket
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from types import SimpleNamespace

import psycopg
import pytest
from pydantic import SecretStr

import dprovdb
from dprovdb.engine.coverage import Coverage
from dprovdb.errors import Cancelled, Unavailable
from dprovdb.interrupt import Interrupt, waiting_at_most
from dprovdb.mirror.embedded import EmbeddedPostgres
from dprovdb.state.audit import audit
from dprovdb.state.ledger import Ledger
from dprovdb.state.shared_session import SharedSession, options_of
from dprovdb.views.definition import columns_in
from tests.server.asking import ask, notices_of, wait_until
from tests.support.proxy import Proxy, write_config
from tests.support.states import ledger_url

BACKENDS = "SELECT pid FROM pg_stat_activity WHERE application_name = 'dprovdb' AND datname = current_database()"
PRESENCE = "SELECT id, pid FROM dprovdb_ledger.proxies JOIN pg_locks ON locktype = 'advisory' AND objid = id"


def by(column):
    return f"SELECT {column}, count(*) FROM adult GROUP BY 1 ORDER BY 1"


def times_out(connection, sql):
    connection.execute("SET statement_timeout = 300")
    with pytest.raises(psycopg.errors.QueryCanceled, match="statement timeout"):
        connection.execute(sql)
    connection.execute("RESET statement_timeout")


def is_cancelled(connection, sql, once=lambda: True):
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(ask, connection, sql)
        wait_until(once)
        while not asking.done():
            time.sleep(0.3)
            connection.cancel_safe()
    assert asking.exception().sqlstate == "57014" and "user request" in str(asking.exception())
    return asking.exception().diag


@contextmanager
def statement(timeout=0.2):
    (interrupt := Interrupt()).restart(timeout)
    with pytest.raises(Cancelled), interrupt.in_force():
        yield


@contextmanager
def locked(url, lock="SELECT FROM dprovdb_ledger.format FOR UPDATE"):
    with psycopg.connect(url) as other:
        other.execute(lock)
        yield


@contextmanager
def silent(owner):
    pids = [pid for (pid,) in ask(owner, BACKENDS)]
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


@pytest.fixture(scope="module")
def server():
    with EmbeddedPostgres({}) as postgres:
        yield postgres


@pytest.fixture(scope="module")
def shared(source, server, tmp_path_factory):
    """A proxy, its ledger's URL and a connection there. The proxy must never seem to have gone."""
    url, folder = ledger_url(server), tmp_path_factory.mktemp("waits")
    proxy = Proxy(write_config(folder, source.url(), state=url, privacy={"epsilon": 100}))
    try:
        with psycopg.connect(url, autocommit=True) as owner:
            [presence] = ask(owner, PRESENCE)
            yield proxy, url, owner
            assert ask(owner, PRESENCE) == [presence]
    finally:
        proxy.stop()
    assert "unexpected" not in proxy.log and "unavailable" not in proxy.log
    with closing(Ledger(SecretStr(url), spending=False)) as ledger, ledger.reading() as db:
        assert audit(db).findings == []


def test_a_folder_that_another_program_has_locked(serve):
    proxy = serve()
    path = proxy.config_path.with_name("state") / "ledger.sqlite"
    with proxy.connect() as alice, closing(sqlite3.connect(path, isolation_level=None)) as db:
        held, spent = ask(alice, by("race")), proxy.spent()
        db.execute("BEGIN IMMEDIATE")
        times_out(alice, by("sex"))
        is_cancelled(alice, by("sex"))
        times_out(alice, "SELECT * FROM dprovdb.history")
        assert ask(alice, by("race")) == held
        db.execute("ROLLBACK")
        assert proxy.spent() == spent and ask(alice, by("sex")) and proxy.spent() > spent


def test_a_shared_ledger_that_another_writer_has_locked(shared):
    proxy, url, _ = shared
    with proxy.connect() as alice, proxy.connect("bob") as bob, ThreadPoolExecutor() as pool:
        spent = proxy.spent()
        with locked(url):
            times_out(alice, by("race"))
            patient = pool.submit(ask, bob, by("race"))
            is_cancelled(alice, by("race"))
            times_out(alice, "SELECT * FROM dprovdb.history")
        assert patient.result() and proxy.spent() == spent
        assert ask(alice, by("race")) and proxy.spent() > spent


def test_a_silent_server(shared):
    proxy, _, owner = shared
    with proxy.connect() as alice:
        held, spent = ask(alice, by("sex")), proxy.spent()
        with silent(owner):
            for sql in (by("salary"), f"EXPLAIN {by('salary')}", "TABLE dprovdb.budget"):
                times_out(alice, sql)
            is_cancelled(alice, "TABLE dprovdb.history")
            assert ask(alice, by("sex")) == held and proxy.spent() == spent
        assert proxy.spent() == spent and ask(alice, by("salary"))


def test_a_charge_that_is_cut_half_written_is_rolled_back(shared):
    proxy, url, owner = shared
    with proxy.connect() as alice:
        spent, snapshots = proxy.spent(), ask(owner, "SELECT view FROM dprovdb_ledger.snapshots")
        with locked(url, "LOCK dprovdb_ledger.releases IN SHARE MODE"):
            waiting = f"{BACKENDS} AND wait_event_type = 'Lock'"
            is_cancelled(alice, by("workclass"), once=lambda: ask(owner, waiting))
        with locked(url):  # so the proxy has given that lock up
            assert ask(owner, "SELECT view FROM dprovdb_ledger.snapshots") == snapshots
        assert proxy.spent() == spent and ask(alice, by("workclass"))


def test_a_commit_that_is_cut_counts_once_it_is_durable_and_is_paid_once(shared):
    def standby(name):
        owner.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{name}'")
        owner.execute("SELECT pg_reload_conf()")
        time.sleep(0.5)  # until the checkpointer has read it

    proxy, _, owner = shared
    committing = f"{BACKENDS} AND wait_event = 'SyncRep'"
    with proxy.connect() as alice:
        spent, notices = proxy.spent(), notices_of(alice)
        ask(alice, "TABLE dprovdb.history")  # so that the proxy has nothing else to commit
        standby("absent")
        try:
            error = is_cancelled(alice, by("occupation"), once=lambda: ask(owner, committing))
            assert "may have been committed" in error.message_detail
            assert proxy.spent() == spent and ask(owner, committing)
        finally:
            standby("")
        wait_until(lambda: proxy.spent() > spent)
        assert ask(alice, by("occupation")) and notices == []


def test_behind_another_statement_that_reads_what_a_limit_covers(source, server, tmp_path):
    url, views = ledger_url(server), {"ages": {"table": "adult", "columns": ["age"], "epsilon": 9}}
    path = write_config(tmp_path, source.url(), state=url, privacy={"epsilon": 100}, views=views)
    with dprovdb.open(path) as database:
        database.ask("alice", by("age"))
        database.ask("alice", by("sex"))
    with closing(Ledger(SecretStr(url), spending=False)) as ledger, ThreadPoolExecutor() as pool:
        snapshots = {each.id: each for each in ledger.news().snapshots}
        accountant = SimpleNamespace(ledger=ledger, snapshots=snapshots, lock=nullcontext())
        [ages] = [id for id, each in snapshots.items() if each.columns == ("age",)]
        coverage = Coverage({"ages": columns_in(ledger.definition(ages))})

        def impatient():
            with statement():
                coverage.stored(accountant)

        with locked(url, "LOCK dprovdb_ledger.snapshots"), psycopg.connect(url) as owner:
            patient = pool.submit(coverage.stored, accountant)
            wait_until(lambda: ask(owner, "SELECT FROM pg_locks WHERE NOT granted"))
            pool.submit(impatient).result(60)
        assert patient.result() == {"ages": {ages.view}}


def test_fetching_a_snapshot(shared):
    proxy, url, _ = shared
    with proxy.connect() as alice:
        ask(alice, by("relationship"))
    with closing(Ledger(SecretStr(url), spending=False)) as ledger:
        snapshot = ledger.news().snapshots[-1].id
        cells = ledger.secret(snapshot).cells
        with locked(url, "LOCK dprovdb_ledger.snapshots"):
            for _ in range(2):  # the second waits behind the first one's query
                with statement():
                    ledger.secret(snapshot)
        assert ledger.secret(snapshot).cells == cells


@pytest.mark.parametrize("mode", ["SHARE", "ACCESS EXCLUSIVE"])
def test_a_reading_of_the_history_that_is_cut_loses_none_of_it(server, mode):
    Ledger(SecretStr(url := ledger_url(server))).close()
    with closing(Ledger(SecretStr(url), spending=False)) as ledger:
        ledger.note("bob", "first", "refused")
        if mode != "SHARE":
            ledger.history("bob")  # so that it is the reading that waits, not the writing
        with locked(url, f"LOCK dprovdb_ledger.history IN {mode} MODE"), statement():
            ledger.history("alice")
        ledger.note("bob", "second", "free")
        assert [event.query for event in ledger.history("bob")] == ["first", "second"]


def test_a_session_is_as_good_as_new_however_often_it_is_cut(server):
    """psycopg prepares a query that it has run five times, unless it has seen several results."""
    with closing(SharedSession(options_of(server.url("postgres")))) as session:
        [pid] = session.execute("SELECT pg_backend_pid()")
        for _ in range(7):
            session.execute("SELECT")
            with statement(timeout=0.01):
                session.execute("BEGIN; SELECT pg_sleep(0.3)")
        assert list(session.execute("SELECT pg_backend_pid()")) == [pid]
        assert session.connection.info.transaction_status.name == "IDLE"


def test_connecting():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"postgresql://ledger@127.0.0.1:{mute.getsockname()[1]}/ledger"
        with closing(SharedSession(options_of(url))) as session:
            for _ in range(2):
                with statement():
                    session.execute("SELECT")


@pytest.mark.parametrize("behind", ["another thread", "the curator"])
def test_behind_a_slow_writer_of_a_folder(tmp_path, behind):
    def write():
        with statement():
            ledger.set_fact("name", "value")

    with closing(Ledger(tmp_path)) as ledger, closing(Ledger(tmp_path, spending=False)) as curator:
        with (curator if behind == "the curator" else ledger).transaction():
            ThreadPoolExecutor().submit(write).result(60)
        assert ledger.fact("name") is None


def test_the_rest_of_a_cut_transaction_cannot_be_written(server):
    url = ledger_url(server)
    with closing(Ledger(SecretStr(url))) as ledger:
        with pytest.raises(Unavailable), ledger.transaction():
            with waiting_at_most(0.1):
                ledger.store.writer.execute("SELECT pg_sleep(1)")
            ledger.set_fact("name", "value")
        assert ledger.fact("name") is None
