"""Queries, edits, reloads, refreshes and restarts in a seeded random order."""

import random
from contextlib import ExitStack, suppress

import pytest

from dprovdb import config
from dprovdb.connection.session import Session
from dprovdb.curator.actions import audit_ledger, refresh
from dprovdb.curator.status import status
from dprovdb.errors import LimitReached
from dprovdb.server import startup
from tests.support.proxy import write_config

QUERIES = [
    "SELECT count(*) FROM adult WHERE age = 30",
    "SELECT count(*) FROM adult WHERE age > 30",
    "SELECT sex, avg(age) FROM adult GROUP BY 1",
]


def edited(chance, folder, source, mechanism, state):
    """A file in which any analyst, group, limit, name or domain may differ from the last one."""
    analysts = {
        name: {"privilege": chance.randint(3, 10), "password": name, "group": chance.choice("xxy")}
        for name in chance.sample(["alice", "bob", "carol"], chance.randint(2, 3))
    }
    columns = {"age": {"min": 17, "max": chance.choice([90, 90, 80])}, "sex": {"values": ["Male"]}}
    path = write_config(
        folder,
        source.url(),
        privacy={"mechanism": mechanism, "epsilon": chance.choice([0.5, 4, 4, 8])},
        state=state,
        analysts=analysts,
        tables={"adult": {"columns": columns}},
        views={chance.choice(["age", "years"]): {"table": "adult", "columns": ["age"]}},
    )
    return config.load(path)


def spending(settings):
    """Every total that has a limit, as the curator sees it."""
    found = status(settings)
    rows = {(kind, row[kind]): row for kind in ("analyst", "group") for row in found[f"{kind}s"]}
    pooled = {"epsilon_spent": found["epsilon_if_groups_collude"], "epsilon_limit": 1e9}
    return rows | {"table": found["table"], "pooled": pooled}


@pytest.mark.parametrize(
    ("mechanism", "state"),
    [
        pytest.param("lossless", "postgresql", marks=pytest.mark.slow),
        ("lossless", "folder"),
        pytest.param("additive", "folder", marks=pytest.mark.slow),
        pytest.param("vanilla", "folder", marks=pytest.mark.slow),
    ],
    indirect=["state"],
)
def test_spending_never_falls_and_audit_agrees(source, tmp_path, mechanism, state):
    chance = random.Random(mechanism)
    steps = ["query"] * 60 + ["refresh"] * 3 + ["reload"] * 5 + ["restart"] * 2
    chance.shuffle(steps)
    settings = edited(chance, tmp_path, source, mechanism, state)
    before, rises, refusals = {}, 0, 0
    with ExitStack() as running:
        service = running.enter_context(startup.open_service(settings))
        for step in steps:
            if step == "query":
                asking = chance.choice(
                    [("error", chance.uniform(5, 80)), ("epsilon", chance.uniform(0.05, 1))]
                )
                option = (f"dprovdb.{asking[0]}", str(asking[1]))
                session = Session(service.current, chance.choice(list(settings.analysts)), [option])
                refusals += 1
                with suppress(LimitReached):
                    session.run(session.prepare(session.sort(chance.choice(QUERIES))[0]))
                    refusals -= 1
            elif step == "refresh":
                refresh(settings, None)
            elif step == "reload":
                settings = edited(chance, tmp_path, source, mechanism, state)
                startup.reconfigure(service.current, settings)
            else:
                running.close()
                settings = edited(chance, tmp_path, source, mechanism, state)
                service = running.enter_context(startup.open_service(settings))

            after = spending(settings)
            for name, row in before.items():
                now = after.get(name, {"epsilon_spent": 0})
                assert now["epsilon_spent"] >= row["epsilon_spent"], (step, name)
                if step == "query" and now["epsilon_spent"] > row["epsilon_spent"]:
                    assert now["epsilon_spent"] <= now["epsilon_limit"] * (1 + 1e-9), name
                    rises += 1
            before = after
    assert rises > 30 and refusals > 0
    assert audit_ledger(settings).findings == []
