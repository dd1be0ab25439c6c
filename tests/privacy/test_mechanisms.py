"""What each mechanism charges for particular requests."""

import pytest

from dprovdb.privacy.gaussian import epsilon_at_least, precision_at_most
from dprovdb.privacy.mechanisms import MECHANISMS, Demand
from tests.privacy.accountant import Accountant


def accountant_for(name):
    return Accountant(MECHANISMS[name](1e-6, 1e-9))


@pytest.mark.parametrize("name", MECHANISMS)
def test_a_demand_is_met_and_then_free_to_repeat_or_relax(name):
    accountant = accountant_for(name)
    for precision in (0.001, 0.0011, 0.5):
        accountant.ask("alice", x=Demand(precision))
        assert precision <= accountant.releases[-1].precision < precision * 1.003
        accountant.ask("alice", x=Demand(precision))
        accountant.ask("alice", x=Demand(precision / 2))
    for epsilon in (9, 9, 8):
        accountant.spend("alice", x=epsilon)
    assert len(accountant.releases) == 4


@pytest.mark.parametrize("name", MECHANISMS)
@pytest.mark.parametrize("views", [1, 3, 7])
def test_an_epsilon_shared_over_views_is_not_exceeded(name, views):
    accountant = accountant_for(name)
    demand = accountant.mechanism.share(0.8, views)
    accountant.ask("alice", **{f"view{i}": demand for i in range(views)})
    assert 0.8 * 0.998 < accountant.epsilon("alice") <= 0.8


def test_under_lossless_small_steps_cost_what_one_leap_does():
    steps, leap = accountant_for("lossless"), accountant_for("lossless")
    for tenths in range(1, 11):
        steps.spend("alice", x=tenths / 10)
    leap.spend("alice", x=1)
    assert steps.epsilon() == leap.epsilon()
    assert steps.recipe(steps.releases[-1]) == leap.recipe(leap.releases[-1])


def test_under_additive_a_merge_adds_precisions_and_epsilons():
    accountant = accountant_for("additive")
    accountant.ask("alice", x=Demand(0.01))
    accountant.ask("bob", x=Demand(0.03))
    both = epsilon_at_least(0.01, 1e-9) + epsilon_at_least(0.02, 1e-9)
    assert accountant.epsilon("bob") == accountant.epsilon() == pytest.approx(both)
    # The friction: one draw at that ε would have been more precise.
    assert accountant.releases[-1].precision == 0.03 < precision_at_most(both, 1e-9)
