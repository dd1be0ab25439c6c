"""Several proxies on one ledger."""

import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

import dprovdb
from dprovdb.state.accountant import Accountant
from tests.curator.ledgers import edit
from tests.server.asking import analysts, ask, notices_of, refused, wait_until
from tests.support.proxy import write_config

BY_AGE = "SELECT age, count(*) FROM adult GROUP BY age ORDER BY age"
BY_SEX = "SELECT sex, count(*) FROM adult GROUP BY sex ORDER BY sex"
VANILLA = {"epsilon": 2, "mechanism": "vanilla", "analyst_limits": "max"}


def race(requests):
    """Each is a proxy, an analyst and queries. Gives the rows of each query, or None if refused."""
    start = threading.Barrier(len(requests))

    def run(request):
        proxy, analyst, queries = request
        with proxy.connect(analyst, options="-c dprovdb.epsilon=0.1") as connection:
            start.wait(60)
            return [answer(connection, sql) for sql in queries]

    def answer(connection, sql):
        try:
            return ask(connection, sql)
        except psycopg.errors.ConfigurationLimitExceeded:
            return None

    with ThreadPoolExecutor(len(requests)) as pool:
        return [rows for each in pool.map(run, requests) for rows in each]


def test_two_proxies_raced_from_eight_connections_admit_just_the_limit(serve, url, cli):
    settings = {"privacy": VANILLA, "analysts": analysts(alice=10, bob=3), "limits": {"scans": 8}}
    proxies = [serve(state=url, **settings) for _ in range(2)]
    distinct = (f"SELECT count(*) FROM clinic.visits WHERE fee > {n}.55" for n in range(200))

    def eight(analyst, each):
        return [(proxies[i % 2], analyst, [next(distinct) for _ in range(each)]) for i in range(8)]

    first_uses = race([(proxies[i % 2], "alice", [BY_AGE]) for i in range(8)])
    assert all(rows == first_uses[0] for rows in first_uses) and proxies[0].spent() == 0.1
    assert sum(map(bool, race(eight("bob", 2)))) == 6
    assert sum(map(bool, race(eight("alice", 4)))) == 13
    assert [proxy.spent(None) for proxy in proxies] == [2, 2]
    assert (
        cli("audit", proxies[0].config_path).out
        == "The ledger agrees with its log of 20 releases.\n"
    )
    with psycopg.connect(url) as ledger:
        assert ask(ledger, "SELECT count(*) FROM dprovdb_ledger.snapshots") == [(20,)]


@pytest.mark.slow
def test_a_purchase_and_a_refresh_reach_the_other_proxy_by_themselves(serve, url, cli):
    one, other = serve(state=url), serve(state=url)
    with one.connect() as here, other.connect() as there:
        notices = notices_of(there)
        assert ask(here, BY_AGE) == ask(there, BY_AGE)
        better = ask(here, BY_AGE, error=10)
        wait_until(lambda: ask(there, BY_AGE) == better)
        assert notices == []
        assert cli("refresh", one.config_path).out.startswith("Retired 1 snapshot")
        assert ask(there, BY_AGE) != better
        assert len(notices) == 1 and ask(here, BY_AGE, error=50) == ask(there, BY_AGE)


@pytest.mark.slow
def test_a_refresh_names_a_proxy_that_has_not_heard_of_it(serve, url, cli):
    proxy = serve(state=url)
    proxy.process.send_signal(signal.SIGSTOP)
    try:
        frozen = cli("refresh", proxy.config_path)
    finally:
        proxy.process.send_signal(signal.SIGCONT)
    assert frozen.code == 0 and f"process {proxy.process.pid} on" in frozen.err
    assert cli("refresh", proxy.config_path).err == ""


@pytest.mark.parametrize("mechanism", ["lossless", "additive", "vanilla"])
@pytest.mark.slow
def test_a_proxy_that_hears_nothing_charges_what_a_lone_one_would(
    source, tmp_path, url, monkeypatch, mechanism
):
    monkeypatch.setattr(Accountant, "catch_up_with_peers", lambda _: None)
    settings = {
        "privacy": {"epsilon": 1.5, "mechanism": mechanism},
        "analysts": analysts(a=10, b=10),
    }
    states = {"one": url, "other": url, "lone": "state"}
    paths = [
        write_config(tmp_path / n, source.url(), state=s, **settings) for n, s in states.items()
    ]

    def outcome(database, analyst, sql, epsilon):
        try:
            return [
                notice.partition(";")[2]
                for notice in database.ask(analyst, sql, epsilon=epsilon).notices
            ]
        except dprovdb.LimitReached:
            return "refused"

    with (
        dprovdb.open(paths[0]) as one,
        dprovdb.open(paths[1]) as other,
        dprovdb.open(paths[2]) as lone,
    ):
        for each in (one, other):
            each._service.engine.accountant.ledger.follower = lambda: None
        steps = [("ab"[i // 2 % 2], (BY_AGE, BY_SEX)[i % 3 % 2], 0.1 + i / 10) for i in range(14)]
        shared = [outcome((one, other)[i % 2], *step) for i, step in enumerate(steps)]
        assert shared == [outcome(lone, *step) for step in steps] and "refused" in shared


def test_proxies_that_disagree_spend_nothing_until_they_agree(serve, url, cli):
    one = serve(state=url)
    with one.connect() as here:
        held = ask(here, BY_AGE)
        other = serve(state=url, privacy={"epsilon": 50})
        with other.connect() as there:
            for connection in (here, there):
                assert (
                    "privacy.epsilon"
                    in refused("55000", connection, BY_SEX, error=5).message_primary
                )
                assert ask(connection, BY_AGE, error=50) == held
            assert "privacy.epsilon is 3.2 here and 50.0 there" in one.log
            edit(one.config_path, privacy={"epsilon": 50})
            one.process.send_signal(signal.SIGHUP)
            one.wait_for("reloaded")
            assert ask(here, BY_SEX, error=5) == ask(there, BY_SEX, error=5)

        # A stray one, with a group of its own for alice, leaves no mark once it is killed.
        users = analysts(alice=10, bob=4)
        users["alice"]["group"] = "apart"
        stray = serve(state=url, privacy={"epsilon": 50}, analysts=users)
        assert "analysts" in refused("55000", here, BY_SEX, error=2).message_primary
        stray.stop(signal.SIGKILL)
        wait_until(lambda: not _fails(here, BY_SEX))
    status = json.loads(cli("status", one.config_path, "--json").out)
    assert [group["group"] for group in status["groups"]] == ["default"]


@pytest.mark.slow
def test_releases_of_another_mechanism_are_never_read(source, tmp_path, url):
    lossless = write_config(tmp_path / "a", source.url(), state=url)
    vanilla = write_config(tmp_path / "b", source.url(), state=url, privacy=VANILLA)
    with dprovdb.open(lossless) as cut_off:
        ledger = cut_off._service.engine.accountant.ledger
        with ledger.exclusive:
            ledger.store.close()
            with dprovdb.open(vanilla) as other:
                other.ask("alice", BY_AGE, epsilon=1)
        with pytest.raises(dprovdb.Error) as error:
            cut_off.ask("alice", BY_AGE)
        assert error.value.sqlstate == "58000" and cut_off.budget().epsilon_spent == 0
    with pytest.raises(dprovdb.ConfigError, match="`vanilla`"):
        dprovdb.open(lossless)


def _fails(connection, sql):
    try:
        return not ask(connection, sql)
    except psycopg.errors.ObjectNotInPrerequisiteState:
        return True
