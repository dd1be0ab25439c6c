"""Limits, from the configuration's keys to what is admitted."""

import random
from copy import deepcopy
from fractions import Fraction

import pytest

from dprovdb import config
from dprovdb.engine.policy import terms_of
from dprovdb.privacy.mechanisms import MECHANISMS, Demand
from tests.privacy.accountant import Accountant
from tests.support.proxy import write_config

every_mechanism = pytest.mark.parametrize("mechanism", MECHANISMS)
paper_mechanisms = pytest.mark.parametrize("mechanism", ["vanilla", "additive"])


@pytest.fixture
def terms(tmp_path):
    """For a table limit of 1, with the views x and y, and alice (privilege 10) and bob (4)."""

    def load(bob=None, x=None, **privacy):
        path = write_config(
            tmp_path,
            "postgresql:///unused",
            privacy={"epsilon": 1, "analyst_limits": "max", **privacy},
            analysts={
                "alice": {"privilege": 10, "password": "alice"},
                "bob": {"privilege": 4, "password": "bob", **(bob or {})},
            },
            tables={"t": {"columns": {name: {"min": 0, "max": 9} for name in "xy"}}},
            views={
                "x": {"table": "t", "columns": ["x"], **(x or {})},
                "y": {"table": "t", "columns": ["y"]},
            },
        )
        return terms_of(config.load(path), {})

    return load


@pytest.fixture
def accountant(terms, mechanism):
    def make(**changes):
        made = terms(mechanism=mechanism, **changes)
        return Accountant(made.mechanism, made.limits)

    return make


@pytest.mark.parametrize(
    ("changes", "alice", "bob"),
    [
        ({}, "1", "2/5"),
        ({"epsilon": 3.2}, "3.2", "1.28"),
        ({"max_privilege": 20}, "1/2", "1/5"),
        ({"expansion": 1.5}, "1", "3/5"),
        ({"analyst_limits": "sum"}, "10/14", "4/14"),
        ({"analyst_limits": "sum", "expansion": 2}, "1", "8/14"),
        ({"bob": {"epsilon": 0.7}}, "1", "0.7"),
    ],
)
def test_analysts_limits(terms, changes, alice, bob):
    assert terms(**changes).analyst_epsilons == {"alice": Fraction(alice), "bob": Fraction(bob)}


@every_mechanism
def test_an_analyst_may_reach_their_limit_and_not_pass_it(accountant):
    accountant = accountant()
    assert accountant.spend("bob", x=0.402)[:2] == ("analyst", "bob")
    assert accountant.spend("bob", x=0.4) is None
    assert accountant.spend("bob", y=0.05)[:2] == ("analyst", "bob")
    assert 0.399 < accountant.epsilon("bob") <= 0.4


@every_mechanism
def test_an_analyst_who_is_not_configured_has_no_budget(accountant):
    assert accountant().spend("mallory", x=0.001)[:2] == ("analyst", "mallory")


@every_mechanism
def test_with_shared_limits_one_view_may_take_the_whole_table(accountant):
    accountant = accountant()
    assert accountant.spend("alice", x=1) is None
    assert accountant.spend("bob", y=0.1).kind == "table"


@every_mechanism
def test_static_limits_split_the_table_evenly(accountant):
    accountant = accountant(view_limits="static")
    assert accountant.spend("alice", x=0.51)[:2] == ("view", "x")
    assert accountant.spend("alice", x=0.5, y=0.5) is None


@every_mechanism
def test_an_explicit_view_limit_binds_that_view_alone(accountant):
    accountant = accountant(x={"epsilon": 0.2})
    assert accountant.spend("alice", x=0.21)[:2] == ("view", "x")
    assert accountant.spend("alice", x=0.2, y=0.8) is None


@pytest.mark.parametrize("mechanism", ["additive", "lossless"])
def test_a_spent_table_still_shares_what_it_has_within_each_analysts_limit(accountant):
    accountant = accountant()
    accountant.spend("alice", x=1)
    assert accountant.spend("bob", x=0.5)[:2] == ("analyst", "bob")
    assert accountant.spend("bob", x=0.4) is None
    assert accountant.epsilon() == accountant.epsilon("alice")


@pytest.mark.parametrize("mechanism", ["additive"])
def test_the_table_is_checked_as_it_would_be_after_a_merge(accountant):
    accountant = accountant(bob={"epsilon": 1})
    accountant.spend("alice", x=0.3, y=0.5)
    assert accountant.spend("bob", x=0.6).kind == "table"
    assert accountant.spend("bob", x=0.5) is None


@paper_mechanisms
def test_ten_charges_of_a_tenth_fit_a_limit_of_one(accountant):
    accountant = accountant()
    assert [accountant.spend("alice", **{f"view{i}": 0.1}) for i in range(10)] == [None] * 10
    assert accountant.provenance.total.amount == 1
    assert accountant.spend("alice", x=1e-6).kind == "analyst"


@paper_mechanisms
def test_delta_is_capped_too(accountant):
    accountant = accountant(delta=3e-9, release_delta=1e-9)
    assert accountant.spend("alice", x=0.01, y=0.01, z=0.01) is None
    own, shared = accountant.spend("alice", w=0.01), accountant.spend("bob", w=0.01)
    assert (own.kind, own.of_delta, shared.kind, shared.of_delta) == (
        "analyst",
        True,
        "table",
        True,
    )


@every_mechanism
def test_purchases_that_fit_only_apart_are_refused_together(accountant):
    accountant = accountant()
    assert deepcopy(accountant).spend("alice", x=0.8) is None
    assert deepcopy(accountant).spend("alice", y=0.8) is None
    assert accountant.spend("alice", x=0.8, y=0.8).kind == "analyst"
    assert (accountant.epsilon(), accountant.provenance.columns) == (0, {})


@every_mechanism
def test_no_sequence_of_requests_passes_a_limit_or_lowers_a_charge(accountant):
    fresh, refused = accountant(x={"epsilon": 0.3}), set()
    for seed in range(20):
        chance, accountant = random.Random(seed), deepcopy(fresh)
        for _ in range(40):
            before = accountant.epsilon("alice"), accountant.epsilon("bob"), accountant.epsilon()
            views = chance.sample("vwxyz", chance.randint(1, 2))
            demands = {view: Demand(10 ** chance.uniform(-5, -1.3)) for view in views}
            if breach := accountant.ask(chance.choice(["alice", "bob"]), **demands):
                refused.add(breach.kind)
            after = accountant.epsilon("alice"), accountant.epsilon("bob"), accountant.epsilon()
            assert all(
                b <= a <= most for b, a, most in zip(before, after, (1, 0.4, 1), strict=True)
            )
            if x := accountant.provenance.by_view.get("x"):
                assert accountant.mechanism.epsilon(x) <= 0.3
    assert refused == {"analyst", "view", "table"}
