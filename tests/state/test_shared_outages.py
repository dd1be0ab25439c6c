"""A shared ledger that goes away, loses a commit's reply, or comes back with less than it had."""

import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import psycopg
import pytest
from pydantic import SecretStr

import dprovdb
from dprovdb.errors import Unavailable
from dprovdb.state.ledger import Ledger
from tests.server.asking import analysts, ask, notices_of, refused, wait_until
from tests.state.relay import Relay
from tests.support.proxy import write_config


def by(column):
    return f"SELECT {column}, count(*) FROM adult GROUP BY 1 ORDER BY 1"


def crash(postgres):
    """An immediate shutdown, which forgets any commit that did not wait for the disk."""
    os.kill(
        int((postgres.folder / "data" / "postmaster.pid").read_text().split()[0]), signal.SIGQUIT
    )
    wait_until(lambda: not postgres.is_ready())
    postgres.stop()


def test_only_held_answers_leave_while_it_is_down_and_the_proxy_comes_back(serve, ledgers, url):
    proxy = serve(state=url.replace("postgres@", "postgres:hunter2@"))
    with proxy.connect() as alice:
        held, spent = ask(alice, by("race"), error=40), proxy.spent()
        crash(ledgers)
        try:
            for column, error in (("sex", 40), ("race", 20)):
                assert "ledger" in refused("58000", alice, by(column), error=error).message_primary
            assert ask(alice, by("race"), error=40) == held
        finally:
            ledgers.start()
        assert proxy.spent() == spent and ask(alice, by("sex")) and proxy.spent() > spent
        outcomes = ask(alice, "SELECT outcome FROM dprovdb.history WHERE query LIKE '%adult%'")
    assert [each for (each,) in outcomes] == ["charged", "refused", "refused", "free", "charged"]
    assert "the state is unavailable" in proxy.log and "hunter2" not in proxy.log


@pytest.mark.slow
def test_with_a_proxy_killed_and_the_ledger_restarted_every_answer_is_charged(
    serve, ledgers, url, cli
):
    names = [f"a{i}" for i in range(8)]
    settings = {"privacy": {"epsilon": 1e9}, "analysts": analysts(**dict.fromkeys(names, 10))}
    proxies = [serve(state=url, **settings) for _ in range(2)]
    received, done = {name: [] for name in names}, threading.Event()

    def spend(name, proxy):
        with suppress(psycopg.OperationalError), proxy.connect(name) as connection:
            for i in itertools.takewhile(lambda _: not done.wait(0.002), itertools.count()):
                sql = f"SELECT age, count(*) AS n{i} FROM adult GROUP BY 1"
                with suppress(psycopg.errors.SystemError):
                    rows = ask(connection, f"/*+ error({1e6 * 0.997**i}) */ {sql}")
                    received[name].append((sql, rows))

    def go_on(clients):
        goals = {name: len(received[name]) + 5 for name in clients}
        wait_until(lambda: all(len(received[name]) >= goal for name, goal in goals.items()))

    with ThreadPoolExecutor(8) as pool:
        running = pool.map(spend, names, proxies * 4)
        try:
            go_on(names)
            proxies[1].stop(signal.SIGKILL)
            go_on(names[::2])
            crash(ledgers)
            ledgers.start()
            go_on(names[::2])
        finally:
            done.set()
        list(running)

    proxies[1].start()
    for name in names:
        with proxies[1].connect(name) as connection:
            history = "SELECT query FROM dprovdb.history WHERE outcome = 'charged' ORDER BY at"
            charged, sent = [sql for (sql,) in ask(connection, history)], dict(received[name])
            assert set(charged) >= sent.keys() and len(charged) <= len(sent) + 1
            if charged[-1] in sent:
                assert ask(connection, charged[-1], error=1e6) == sent[charged[-1]]
    assert cli("audit", proxies[0].config_path).code == 0


@pytest.mark.parametrize("cut", ["before", "after"])
def test_a_commit_of_unknown_outcome_releases_nothing_and_is_paid_once(serve, url, cut):
    with closing(Relay(url)) as relay, (proxy := serve(state=relay.url)).connect() as alice:
        notices, relay.cut = notices_of(alice), cut
        with pytest.raises(psycopg.errors.SystemError):
            ask(alice, by("race"))
        if cut == "after":
            wait_until(proxy.spent)
        assert ask(alice, by("race")) and len(notices) == (cut == "before")
        assert ask(alice, "SELECT count(*) FROM dprovdb.history WHERE outcome = 'charged'") == [
            (1,)
        ]


@pytest.mark.slow
def test_a_refresh_stands_if_the_ledger_is_lost_while_it_waits_for_proxies(
    serve, ledgers, url, cli
):
    def crash_once_it_is_committed():
        with psycopg.connect(url, autocommit=True) as owner:
            wait_until(lambda: ask(owner, "SELECT 1 FROM dprovdb_ledger.changes WHERE kind = 'refresh'"))  # fmt: skip
        crash(ledgers)

    proxy = serve(state=url)
    with proxy.connect() as alice, ThreadPoolExecutor() as pool:
        held = ask(alice, by("age"))
        proxy.process.send_signal(signal.SIGSTOP)
        crashing = pool.submit(crash_once_it_is_committed)
        try:
            ran = cli("refresh", proxy.config_path)
        finally:
            proxy.process.send_signal(signal.SIGCONT)
            crashing.result()
            ledgers.start()
        assert ran.code == 0 and "Retired 1 snapshot" in ran.out and "any proxy" in ran.err
        wait_until(lambda: ask(alice, by("age")) != held)


def test_held_answers_make_no_round_trip(source, tmp_path, url):
    with closing(Relay(url)) as relay:
        path = write_config(tmp_path, source.url(), state=relay.url)
        with dprovdb.open(path) as database:
            database.ask("alice", by("age"), error=10)
            with database._service.engine.accountant.ledger.exclusive:  # keeps its own thread quiet
                wait_until(lambda: b"LISTEN" in relay.sent)
                relay.sent = b""
                for age in range(20, 40):
                    database.ask("alice", f"SELECT count(*) FROM adult WHERE age = {age}")
                    database.ask("alice", f"SELECT count(*) / 2 FROM adult WHERE age = {age}")
                assert b"SELECT" not in relay.sent and b"BEGIN" not in relay.sent
            database.ask("alice", by("age"), error=5)
            assert b"BEGIN" in relay.sent


def test_a_proxy_that_has_seen_more_than_the_ledger_holds_stops_spending(serve, url):
    witness = serve(state=url)
    with witness.connect() as alice, psycopg.connect(url, autocommit=True) as owner:
        held = ask(alice, by("race"))
        witness.process.send_signal(signal.SIGSTOP)
        try:
            owner.execute(
                "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'dprovdb' AND datname = current_database()"
            )
            owner.execute(
                "SET search_path = dprovdb_ledger; TRUNCATE releases, snapshots, history, outcomes; DELETE FROM facts WHERE name LIKE 'seal%'"
            )
            with serve(state=url).connect() as newcomer:  # it writes a release of the same number
                assert ask(newcomer, by("race")) != held
        finally:
            witness.process.send_signal(signal.SIGCONT)
        refused("58000", alice, by("sex"))
        assert ask(alice, by("race")) == held and "as after a restore or a failover" in witness.log


@pytest.mark.parametrize("how", ["silence", "cancelled"])
@pytest.mark.slow
def test_a_commit_that_its_replica_has_not_confirmed_releases_nothing(
    source, tmp_path, ledgers, url, monkeypatch, how
):
    def standby(name):
        owner.execute(f"ALTER SYSTEM SET synchronous_standby_names = '{name}'")
        owner.execute("SELECT pg_reload_conf()")
        wait_until(lambda: ask(owner, "SHOW synchronous_standby_names") == [(name,)])
        time.sleep(0.5)  # until the checkpointer has read it too

    waiting = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
    monkeypatch.setattr("dprovdb.state.shared._SILENCE_SECONDS", 2 if how == "silence" else 60)
    path = write_config(tmp_path, source.url(), state=url)
    with dprovdb.open(path) as database, ledgers.connect() as owner, ThreadPoolExecutor() as pool:
        standby("absent")
        try:
            asking = pool.submit(database.ask, "alice", by("race"))
            if how == "cancelled":
                wait_until(lambda: ask(owner, waiting))
            assert asking.exception(60).sqlstate == "58000"
            assert database.budget("alice").epsilon_spent == 0
        finally:
            standby("")
        wait_until(lambda: database.budget("alice").epsilon_spent)
        assert database.ask("alice", by("race")).notices == []


def test_default_privileges_do_not_open_the_ledger_to_other_roles(url):
    with psycopg.connect(url, autocommit=True) as owner:
        owner.execute(
            'CREATE ROLE "A reader"; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO "A reader", PUBLIC'
        )
        Ledger(SecretStr(url)).close()
        assert ask(
            owner, "SELECT has_table_privilege('A reader', 'dprovdb_ledger.snapshots', 'SELECT')"
        ) == [(False,)]


def test_commits_are_synchronous_whatever_the_servers_default(url):
    with closing(Ledger(SecretStr(url))) as ledger, ledger.transaction():
        assert ledger.store.writer.execute("SHOW synchronous_commit").fetchall() == [("on",)]


def test_a_newer_format_and_a_ledger_with_tables_missing_are_refused(url):
    with closing(Ledger(SecretStr(url))) as running, psycopg.connect(url, autocommit=True) as owner:
        owner.execute("UPDATE dprovdb_ledger.format SET version = 1000")
        for use in (lambda: Ledger(SecretStr(url)), lambda: running.set_fact("a", "b")):
            with pytest.raises(Unavailable, match="state format 1000"):
                use()
        owner.execute("DROP TABLE dprovdb_ledger.format")
        with pytest.raises(Unavailable, match="does not exist"):
            Ledger(SecretStr(url))


@pytest.mark.parametrize("command", ["serve", "status", "audit", "check", "refresh"])
@pytest.mark.parametrize("password", ["hunter2", "a@hunter2", "hunter2%"])
@pytest.mark.slow
def test_a_bad_url_gets_an_error_without_its_password(
    source, tmp_path, cli, url, command, password
):
    bad = url.replace("postgres@", f"postgres:{password}@") + "_absent"
    ran = cli(command, write_config(tmp_path, source.url(), state=bad))
    assert ran.code == 1 and "ledger" in ran.err and "hunter2" not in ran.err + ran.out
