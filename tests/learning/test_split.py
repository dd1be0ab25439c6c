"""A tenth of δ is set aside for open groups, and no coalition passes either part."""

import random
from collections import defaultdict
from contextlib import suppress
from decimal import Decimal

import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import audit_ledger, refresh
from dprovdb.errors import LimitReached
from dprovdb.privacy import selection
from dprovdb.privacy.mechanisms import Lossless
from dprovdb.state.accountant import Accountant
from tests.privacy.normal_tails import exact_delta
from tests.privacy.test_selection import exposure
from tests.support import open_people
from tests.support.proxy import write_config

EPSILON, DELTA = 3, 1e-6
WEALTH = {"wealth": {"min": 0, "max": 200}}
DECLARED, OPEN = {"people": {"columns": WEALTH}}, {"people": {"columns": WEALTH | {"town": {}}}}
COUNT = "SELECT count(*) FROM people"


@pytest.fixture(scope="module")
def name(source):
    return open_people.create(source, 3000)


@pytest.fixture
def opening(source, name, tmp_path):
    def opening(tables, epsilon=EPSILON):
        privacy = {"epsilon": epsilon, "delta": DELTA}
        return dprovdb.open(
            write_config(tmp_path, source.url(name), tables=tables, privacy=privacy)
        )

    return opening


def gaussian_share(database):
    """How much of δ the table's limit on τ stands for."""
    limit = database._service.engine.policy.limits.table
    share = exact_delta(EPSILON, float(limit.amount)) / Decimal(DELTA)
    assert float(share) + limit.delta / DELTA <= 1 + 1e-12
    return round(float(share), 3)


@pytest.mark.slow
def test_the_split_is_for_good_once_there_is_spending(opening):
    for tables, spends, share in [
        (OPEN, 0, 0.9),
        (DECLARED, 1, 1),
        (OPEN, 0, 0.9),
        (DECLARED, 0, 0.9),
    ]:
        with opening(tables) as database:
            assert gaussian_share(database) == share
            if spends:
                database.ask("alice", COUNT, epsilon=1)


@pytest.mark.slow
def test_a_split_that_would_leave_someone_over_a_limit_is_refused(opening, monkeypatch):
    with opening(DECLARED) as database:
        limit = database.budget("bob").epsilon_limit
        database.ask("bob", COUNT, epsilon=limit, max_cost=1)
    with pytest.raises(dprovdb.ConfigError, match="would then pass the limit of analyst bob"):
        opening(OPEN)
    with opening(DECLARED) as database:
        assert gaussian_share(database) == 1
    monkeypatch.setattr("dprovdb.server.startup.check_split", lambda *_: None)
    with opening(OPEN) as database:
        assert 1 < database.budget("bob").epsilon_spent / limit < 1.01  # as the refusal says


def statements(chance):
    keys = ["", "", "tag", "n", "x", "tag, n > 3"]
    aggregates = ["count(*)", "sum(x)", "avg(n)", "count(DISTINCT person_id)", "stddev(x)"]
    while True:
        by, least = chance.choice(keys), chance.choice([0, 0, 9, 12, 99])
        sql = f"SELECT {chance.choice(aggregates)} FROM purchases WHERE x > {least}"
        accuracy = chance.choice(
            [
                {"epsilon": chance.choice([0.3, 0.8])},
                {
                    "relative_error": chance.choice([0.02, 0.2]),
                    "max_cost": chance.choice([0.1, 0.3]),
                },
                {"error": chance.choice([20, 60])},
                {"variance": chance.choice([1e4, 1e6])},
            ]
        )
        yield sql + f" GROUP BY {by}" * bool(by), accuracy


def coalition_delta(source, name, folder, monkeypatch, neighbors, most=16):
    """At the table's ε, of all that the engine read for anyone. It takes no total on trust."""
    precisions, looks = defaultdict(float), {}
    synopsis, shown_keys = Accountant.synopsis, Accountant.shown_keys

    def reading(accountant, release):
        precisions[release.snapshot] = max(precisions[release.snapshot], release.precision)
        return synopsis(accountant, release)

    def looking(accountant, release, *rest):
        precisions[release.snapshot] = max(precisions[release.snapshot], release.precision)
        least = selection.threshold(release.precision, float(release.delta_rate), neighbors)
        looks[release.snapshot, release.precision] = exposure(least, release.precision, neighbors)
        return shown_keys(accountant, release, *rest)

    monkeypatch.setattr(Accountant, "synopsis", reading)
    monkeypatch.setattr(Accountant, "shown_keys", looking)
    analysts = {each: {"privilege": 10, "password": each} for each in ("alice", "bob", "carol")}
    settings = open_people.settings(source, name, epsilon=EPSILON, delta=DELTA, neighbors=neighbors)
    path, chance = write_config(folder, analysts=analysts, **settings), random.Random(neighbors)
    with dprovdb.open(path) as database:
        for i, (sql, accuracy) in zip(range(most), statements(chance), strict=False):
            for analyst in chance.sample(list(analysts), chance.choice([1, 2])):
                with suppress(LimitReached):
                    database.ask(analyst, sql, **accuracy)
            if i == 4:
                refresh(config.load(path), None)
        for i in range(3):  # each takes all that is left
            with suppress(LimitReached):
                sql = f"SELECT count(*) FROM purchases WHERE x > -1 - {i}"
                database.ask("alice", sql, max_cost=1, relative_error=1e-6)
        assert database.budget().epsilon_spent > 0.98 * EPSILON and looks
    gaussian = float(exact_delta(EPSILON, sum(precisions.values())))
    return gaussian / DELTA, sum(looks.values()) / DELTA, audit_ledger(config.load(path)).findings


@pytest.mark.parametrize(
    "neighbors", ["add_remove", pytest.param("replace", marks=pytest.mark.slow)]
)
def test_no_coalition_passes_either_part(source, name, tmp_path, monkeypatch, neighbors):
    gaussian, of_keys, findings = coalition_delta(source, name, tmp_path, monkeypatch, neighbors)
    assert 0.4 < gaussian <= 0.9 and 0 < of_keys <= 0.1 and findings == []


@pytest.mark.slow
def test_limits_at_the_whole_of_delta_are_rejected(source, name, tmp_path, monkeypatch):
    monkeypatch.setattr(Lossless, "_delta", DELTA)
    assert coalition_delta(source, name, tmp_path, monkeypatch, "add_remove", 6)[0] > 0.9
