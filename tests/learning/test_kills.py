"""A statement that dies after each of its purchases in turn, while the rows keep changing."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import psycopg
import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import audit_ledger
from dprovdb.engine.answer import Engine
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.state.accountant import Accountant
from dprovdb.state.ledger import Ledger
from tests.server.asking import wait_until
from tests.support import open_people
from tests.support.proxy import write_config

BY_TAG = "SELECT tag, sum(x) FROM purchases GROUP BY tag ORDER BY tag"
CHANGE = "UPDATE purchases SET x = x + 1, tag = tag || ' ' WHERE id % 50 = 0"


class Killed(BaseException):
    pass


class Watch:
    """Compares what the engine does with what another reader of the ledger finds there."""

    def __init__(self, monkeypatch, path):
        self._path, self._config = path, config.load(path)
        self.faults, self.releases, self._seen, self._dies = set(), 0, {}, False
        self._wrap(monkeypatch, Ledger, "append", self._append)
        self._wrap(monkeypatch, Engine, "answer", self._answer)
        self._wrap(monkeypatch, PostgresSource, "scan", self._scan)
        self._wrap(monkeypatch, Accountant, "synopsis", self._read)
        self._wrap(monkeypatch, Accountant, "shown_keys", self._read)

    def live(self, sql, dies=True, **accuracy):
        """From a start to the first purchase. It has an answer if there was none to make."""
        self._dies = dies
        with dprovdb.open(self._path) as database:
            try:
                return database.ask("alice", sql, **accuracy).rows
            except Killed:
                return None

    def check(self, fault):
        audit = audit_ledger(self._config)
        assert audit.findings == []
        if audit.releases != self.releases:
            self.faults.add(fault)

    def _wrap(self, monkeypatch, owner, name, wrapper):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: wrapper(real, *arguments))

    def _append(self, append, ledger, snapshots, releases, *rest):
        append(ledger, snapshots, releases, *rest)
        self.releases += len(releases)

    def _answer(self, answer, *arguments):
        outcome = answer(*arguments)
        if self._dies and outcome.paid.releases:
            raise Killed
        return outcome

    def _scan(self, scan, *arguments):
        self.check("a scan began before a charge was durable")
        return scan(*arguments)

    def _read(self, read, accountant, release, *rest):
        self.check("a result was read before its charge was durable")
        values = read(accountant, release, *rest)
        shown = values if isinstance(values, dict) else values.tolist()
        if self._seen.setdefault((release.snapshot.view, release.precision), shown) != shown:
            self.faults.add("noise was redrawn")
        return values


@pytest.fixture
def name(source):
    return open_people.create(source, 1500)


@pytest.fixture
def watching(source, name, tmp_path, monkeypatch):
    def watching(state="state"):
        settings = open_people.settings(source, name, epsilon=20)
        return Watch(monkeypatch, write_config(tmp_path, state=state, **settings))

    return watching


@pytest.mark.slow
def test_a_death_after_each_purchase_loses_no_charge_and_redraws_nothing(
    source, name, watching, state
):
    watch, deaths = watching(state), 0
    with source.connect(name) as owner:
        while (rows := watch.live(BY_TAG, epsilon=4)) is None:
            watch.check("a charge was lost")
            owner.execute(CHANGE)
            deaths += 1
    assert (watch.faults, deaths, watch.releases, len(rows)) == (set(), 3, 3, 4)


@pytest.mark.parametrize(
    "state", ["folder", pytest.param("postgresql", marks=pytest.mark.slow)], indirect=True
)
def test_no_stage_begins_before_the_last_is_durable(watching, state):
    watch = watching(state)
    sql = "SELECT tag, avg(x) FROM purchases GROUP BY tag"
    assert len(watch.live(sql, dies=False, relative_error=0.05)) == 4
    assert watch.faults == set() and watch.releases > 10


@pytest.mark.slow
def test_a_scan_before_the_commit_is_rejected(watching, monkeypatch):
    watch, charge = watching(), Engine._charge

    def hasty(engine, request, quote, purchases):
        charge(engine, request, quote, purchases)
        engine.source.scan([view.scanned_as for view in quote.views], purchases.interrupt)

    monkeypatch.setattr(Engine, "_charge", hasty)
    watch.live(BY_TAG, dies=False, epsilon=4)
    assert "a scan began before a charge was durable" in watch.faults


@pytest.mark.slow
def test_a_key_that_is_not_stored_is_rejected(watching, monkeypatch):
    watch, secret = watching(), Ledger.secret

    def with_a_new_key(*arguments):
        return replace(secret(*arguments), key=os.urandom(32))

    monkeypatch.setattr(Ledger, "secret", with_a_new_key)
    for _ in range(2):
        watch.live("SELECT sum(x) FROM purchases", dies=False, epsilon=4)
    assert watch.faults == {"noise was redrawn"}


@pytest.mark.slow
def test_a_proxy_that_is_killed_in_its_second_scan_keeps_the_first(source, name, serve, state):
    proxy = serve(state=state, **open_people.settings(source, name, epsilon=20))
    lock = "BEGIN; LOCK purchases"

    def ask(sql):
        with proxy.connect(options="-c dprovdb.epsilon=4") as connection:
            return connection.execute(sql).fetchall()

    def releases():
        audit = audit_ledger(config.load(proxy.config_path))
        assert audit.findings == []
        return audit.releases

    with (
        ThreadPoolExecutor() as pool,
        source.connect(name) as first,
        source.connect(name) as second,
        source.connect(name) as owner,
    ):

        def wait_for_queue(length):
            waiting = "SELECT count(*) FROM pg_locks WHERE relation = %s::regclass AND NOT granted"
            wait_until(lambda: owner.execute(waiting, ["purchases"]).fetchone() == (length,))

        # The queue for the table lets just one scan through.
        first.execute(lock)
        asking = pool.submit(ask, BY_TAG)
        wait_for_queue(1)
        locking = pool.submit(second.execute, lock)
        wait_for_queue(2)
        first.execute("COMMIT")
        locking.result()
        wait_for_queue(1)
        proxy.stop(signal.SIGKILL)
        assert isinstance(asking.exception(), psycopg.OperationalError)
        second.execute("UPDATE purchases SET tag = 'later' WHERE id % 2 = 0; COMMIT")

    assert releases() == 1
    proxy.start()
    assert proxy.spent() > 0
    assert [tag for tag, _ in ask(BY_TAG)] == [f"tag {i}" for i in range(4)]
    assert releases() == 3 and proxy.spent() <= 4
