"""Under `additive`, float error in a sum of precisions must not pass for a need of more."""

import random

import pytest

from dprovdb.privacy.gaussian import epsilon_at_least
from dprovdb.privacy.mechanisms import Additive, Demand
from tests.privacy.accountant import Accountant


def test_asking_for_just_the_global_precision_costs_the_table_nothing():
    chance = random.Random(0)
    for _ in range(200):
        accountant = Accountant(Additive(1e-6, 1e-9))
        for error in sorted(chance.sample(range(2, 100), 3), reverse=True):
            accountant.ask("alice", x=Demand(error**-2))
        before = accountant.provenance.total
        accountant.ask("bob", x=Demand(error**-2))
        assert accountant.epsilon("bob") == pytest.approx(epsilon_at_least(error**-2, 1e-9))
        assert accountant.provenance.total == before
