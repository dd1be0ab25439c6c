"""Kills the server at random moments while clients spend, and changes the rows in between."""

import itertools
import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from dprovdb import config
from dprovdb.curator.actions import audit_ledger
from dprovdb.privacy.mechanisms import MECHANISMS
from tests.server.asking import analysts, ask, notices_of, wait_until

KILLS = int(os.environ.get("KILLS", "2"))  # for each mechanism; set more for a soak
COLUMNS = "abcdefghijkl"
NAMES = ("alice", "bob", "carol")


class Client:
    """Every query is a purchase, of a new view or of more precision, and has a text of its own."""

    def __init__(self, name):
        self.name, self.chance = name, random.Random(name)
        self.received = []  # the text of each query that was answered
        self.held = {}  # the latest query, error and answer for each pair of columns
        self.unanswered = None
        self._numbers = itertools.count()

    def spend_until_killed(self, connection):
        try:
            while True:
                pair = self.chance.choice(list(itertools.combinations(COLUMNS, 2)))
                error = self.held[pair][1] * 0.97 if pair in self.held else 200
                groups = ", ".join(pair)
                sql = f"SELECT count(*) AS n{next(self._numbers)} FROM t GROUP BY {groups}"
                self.unanswered = (pair, f"{sql} ORDER BY {groups}", error)
                self._ask(connection, *self.unanswered)
        except psycopg.OperationalError as failure:
            assert failure.sqlstate is None, failure

    def check(self, connection):
        history = "SELECT query FROM dprovdb.history WHERE outcome = 'charged' ORDER BY at"
        charged = [query for (query,) in ask(connection, history)]
        assert charged in (self.received, [*self.received, self.unanswered[1]])

        budget, notices = ask(connection, "TABLE dprovdb.budget"), notices_of(connection)
        if charged != self.received:  # the answer that was paid for and lost is still there
            self._ask(connection, *self.unanswered)
        variances = dict(ask(connection, "SELECT view, variance FROM dprovdb.provenance"))
        assert len(variances) == len(self.held)
        for pair, (sql, error, answer) in self.held.items():
            assert variances[f"t({', '.join(pair)})"] == pytest.approx(error**2, rel=0.005)
            assert ask(connection, sql, error=error) == answer
        assert notices == [] and ask(connection, "TABLE dprovdb.budget") == budget

    def _ask(self, connection, pair, sql, error):
        self.held[pair] = (sql, error, ask(connection, sql, error=error))
        self.received.append(sql)


@pytest.mark.parametrize(
    ("mechanism", "state"),
    [
        ("lossless", "folder"),
        *(
            pytest.param(each, "folder", marks=pytest.mark.slow)
            for each in MECHANISMS
            if each != "lossless"
        ),
        pytest.param("additive", "postgresql", marks=pytest.mark.slow),
    ],
    indirect=["state"],
)
def test_every_answer_received_is_charged_and_repeats(serve, source, database, mechanism, state):
    chance, clients = random.Random(mechanism), [Client(name) for name in NAMES]
    values = ", ".join(f"(random() < 0.5)::int AS {column}" for column in COLUMNS)
    rows = f"SELECT {values} FROM generate_series(1, 4000)"
    with source.connect(database) as owner, ThreadPoolExecutor(len(clients)) as pool:
        owner.execute(f"CREATE TABLE t AS {rows}")
        proxy = serve(
            source=source.url(database),
            state=state,
            privacy={"epsilon": 1e6, "mechanism": mechanism, "release_delta": 1e-12},
            analysts=analysts(**dict.fromkeys(NAMES, 10)),
            tables={"t": {"columns": {column: {"min": 0, "max": 1} for column in COLUMNS}}},
        )
        for _ in range(KILLS):
            connections = [proxy.connect(name) for name in NAMES]
            goals = [(client, len(client.received) + 5) for client in clients]
            spending = pool.map(Client.spend_until_killed, clients, connections)
            try:
                wait_until(lambda goals=goals: all(len(c.received) >= n for c, n in goals))
                time.sleep(chance.uniform(0, 0.3))
            finally:
                proxy.stop(signal.SIGKILL)
                list(spending)
            for connection in connections:
                connection.close()
            assert "unexpected" not in proxy.log

            owner.execute(f"TRUNCATE t; INSERT INTO t {rows}")
            proxy.start()
            for client in clients:
                with proxy.connect(client.name) as connection:
                    client.check(connection)

    audit = audit_ledger(config.load(proxy.config_path))
    assert (audit.findings, audit.releases) == ([], sum(len(c.received) for c in clients))
