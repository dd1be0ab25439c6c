import json
import math
import re

import pytest
from dp_accounting import gaussian_mechanism
from pytest import approx
from scipy.optimize import minimize_scalar

from tests.curator.ledgers import ANALYSTS, MARKUP, edit
from tests.support.proxy import write_config

DELTA, RELEASE_DELTA = 1e-6, 1e-9
# The story's last purchase: a sum at error 40, whose grid adds 1/12288 to the variance.
SUM_PRECISION = (1 + 1 / 12288) / 40**2


def precision(epsilon, delta):
    return gaussian_mechanism.get_sigma_gaussian(epsilon, delta) ** -2


def epsilon(precision, delta):
    return gaussian_mechanism.get_epsilon_gaussian(precision**-0.5, delta)


def by(rows, key, figure="epsilon_spent"):
    return {row[key]: row[figure] for row in rows}


@pytest.fixture
def status(cli):
    return lambda path: json.loads(cli("status", path, "--json").out)


def test_lossless_spending_adds_in_precision(status, spent_anywhere):
    found = status(spent_anywhere())
    alice, wards = precision(0.6, DELTA), precision(0.2, DELTA)
    inside = precision(0.7, DELTA) + wards
    near = {"rel": 0.002}  # a rung of the ladder
    assert by(found["analysts"], "analyst") == approx(
        {"alice": epsilon(alice + wards, DELTA), "bob": 0.7, MARKUP: epsilon(SUM_PRECISION, DELTA)},
        **near,
    )
    assert by(found["analysts"], "analyst", "epsilon_limit") == {
        "alice": 3.2,
        "bob": 1.28,
        MARKUP: 0.32,
    }
    assert found["table"]["epsilon_spent"] == approx(epsilon(inside, DELTA), **near)
    assert found["table"]["fraction_spent"] == approx(inside / precision(3.2, DELTA), rel=0.004)
    assert by(found["groups"], "group") == approx(
        {"default": epsilon(inside, DELTA), "outside": epsilon(SUM_PRECISION, DELTA)}, **near
    )
    colluding = epsilon(inside + SUM_PRECISION, DELTA)
    assert found["epsilon_if_groups_collude"] == approx(colluding, **near)

    entries = {(e["analyst"], e["view"]): e for e in found["provenance"]}
    assert entries["alice", "age"]["variance"] == approx(1 / alice, rel=0.004)
    assert entries["alice", "clinic.visits(Ward)"]["variance"] is None  # it was refreshed
    assert by(found["views"], "view")["age_sex_education"] == 0


@pytest.mark.parametrize(
    ("mechanism", "alice", "bob", "draws"),
    [("vanilla", 1.3, 1.0, [0.5, 0.3, 0.7, 0.6, 0.2]), ("additive", 0.9, 0.7, [0.5, 0.2, 0.2])],
)
def test_compositions_are_those_of_the_theorems(status, spent, mechanism, alice, bob, draws):
    found = status(spent(mechanism))
    last = epsilon(SUM_PRECISION, RELEASE_DELTA)
    assert by(found["analysts"], "analyst") == approx({"alice": alice, "bob": bob, MARKUP: last})
    assert by(found["groups"], "group") == approx({"default": sum(draws), "outside": last})

    draws = [*draws, last]
    assert found["epsilon_if_groups_collude"] == approx(sum(draws))
    drift = sum(e * (math.exp(e) - 1) / (math.exp(e) + 1) for e in draws)
    advanced = drift + math.sqrt(2 * math.log(1 / DELTA) * sum(e * e for e in draws))
    total = sum(precision(e, RELEASE_DELTA) for e in draws)
    renyi = minimize_scalar(
        lambda order: order * total / 2 + math.log(1 / DELTA) / (order - 1), bounds=(1.01, 1000)
    ).fun
    own = len(draws) * RELEASE_DELTA
    assert found["compositions"] == {
        "basic": approx({"epsilon": sum(draws), "delta": own}),
        "advanced": approx({"epsilon": advanced, "delta": own + DELTA}),
        "renyi": approx({"epsilon": renyi, "delta": DELTA}),
    }


def test_lossless_composes_one_draw_for_each_snapshot(status, spent):
    found = status(spent())
    draws = [precision(0.7, DELTA), precision(0.2, DELTA), SUM_PRECISION]
    basic = sum(epsilon(each, RELEASE_DELTA) for each in draws)
    assert found["compositions"]["basic"] == approx({"epsilon": basic, "delta": 3e-9}, rel=0.002)
    assert all(
        found["epsilon_if_groups_collude"] < each["epsilon"]
        for each in found["compositions"].values()
    )


def test_the_table_shows_the_same_figures(cli, spent_anywhere):
    out = cli("status", spent_anywhere("additive")).out
    for line in (
        r"The group that has spent most is at ε 0.9 of 3.2 \(δ 1e-06\), after 6 additive releases",
        r"bob +4 +default +0.7 +1.28 +54.7%",
        rf"{MARKUP} +1 +outside",
        r"If the groups colluded after all: ε 1.0\d+",
        r"age +0.7 +0.7 +0.7 +3.2 +21.9%",
        r"Basic +1.0\d+ +4e-09",
    ):
        assert re.search(f"^{line}", out, re.M), out


def test_a_removed_analyst_keeps_their_row(cli, status, spent):
    before = status(path := spent("additive"))
    after = status(edit(path, analysts={"alice": ANALYSTS["alice"]}))
    assert by(after["analysts"], "analyst") == by(before["analysts"], "analyst")
    assert by(after["analysts"], "analyst", "privilege") == {"alice": 10, "bob": None, MARKUP: None}
    assert after["table"] == before["table"]
    assert by(after["groups"], "group") == by(before["groups"], "group")
    assert re.search(r"^bob +removed +default +0.7 *$", cli("status", path).out, re.M)


def test_nothing_is_spent_before_the_first_start(cli, tmp_path):
    path = write_config(tmp_path, "postgresql:///unused")
    ran = cli("status", path, "--json")
    assert json.loads(ran.out)["table"]["epsilon_spent"] == 0 and "no ledger" in ran.err
    assert "after 0 lossless releases" in cli("status", path).out
    assert list(tmp_path.iterdir()) == [path]
