"""What a coalition learns, from the covariance of all it saw, against what it is charged."""

import math
import random
from dataclasses import replace
from decimal import Decimal, localcontext
from itertools import combinations

import pytest

from dprovdb.privacy.gaussian import precision_at_most
from dprovdb.privacy.mechanisms import MECHANISMS, Additive, Demand, Lossless, Vanilla
from dprovdb.privacy.provenance import Provenance
from tests.privacy.accountant import Accountant

ANALYSTS = ("alice", "bob", "carol", "dave")
COALITIONS = [members for size in range(1, 5) for members in combinations(ANALYSTS, size)]
SEEDS = range(40)
FLOAT_ERROR = 1e-9


def information(recipes):
    """1ᵀC⁻¹1: the precision of the best estimate of a cell, from these noisy copies of it."""
    distinct = {frozenset(recipe.items()) for recipe in recipes}
    noises = [{label: Decimal(weight) for label, weight in each} for each in distinct]
    with localcontext(prec=90):
        rows = [
            [*(sum(w * b.get(label, 0) for label, w in a.items()) for b in noises), Decimal(1)]
            for a in noises
        ]
        total = Decimal(0)
        for i, row in enumerate(rows):
            if row[i] <= 0:
                return math.inf
            total += row[-1] ** 2 / row[i]
            for later in rows[i + 1 :]:
                factor = later[i] / row[i]
                later[:] = [a - factor * b for a, b in zip(later, row, strict=True)]
    return float(total)


def generated(mechanism, seed):
    """Up to 16 requests. Odd seeds span many orders of magnitude, and some requests recur."""
    chance, accountant = random.Random(seed), Accountant(mechanism(1e-6, 1e-9))
    width, demands = 5 if seed % 2 else 0.7, []
    for _ in range(chance.randint(1, 16)):
        size, kind = 10 ** chance.uniform(-width, width), chance.random()
        if demands and kind < 0.2:
            demands.append(chance.choice(demands))
        elif kind < 0.6:
            demands.append(accountant.mechanism.share(size, chance.randint(1, 3)))
        else:
            demands.append(Demand(size**2 / 30))
        accountant.ask(chance.choice(ANALYSTS), **{chance.choice("xxy"): demands[-1]})
    return accountant


def learned_and_charged(accountant):
    """Both as precisions, for each coalition: on each view, and on the whole table."""

    def precision(loss):
        if accountant.mechanism.name == "lossless" or not loss:
            return float(loss.amount)
        return precision_at_most(float(loss.amount), float(loss.delta))

    provenance = accountant.provenance
    for members in COALITIONS:
        apart = Provenance(provenance.nested)
        for name in members:
            apart.move(name, "coalition")
        for release in accountant.releases:
            apart.record(release)
        group, total = apart.groups["coalition"], 0.0
        for snapshot, loss in group.by_snapshot.items():
            column = provenance.columns[snapshot]
            seen = [accountant.recipe(r) for r in column.releases if r.analyst in members]
            total += (learned := information(seen))
            yield learned, precision(loss)
            if len(members) == 1:
                yield learned, precision(column.entry(*members))
            if members == ANALYSTS:
                yield learned, precision(column.pooled)
        yield total, precision(group.total)
        if len(members) == 1:
            yield total, precision(provenance.spent(*members))
        if members == ANALYSTS:
            yield total, precision(provenance.total)


def undercharges(mechanism):
    return any(
        learned > charged * (1 + FLOAT_ERROR)
        for seed in SEEDS
        for learned, charged in learned_and_charged(generated(mechanism, seed))
    )


def test_information_of_known_covariances():
    assert information([{"a": 0.5}, {"b": 0.25}]) == 4 + 16
    assert information([{"a": 0.5}, {"a": 0.5}, {"a": 0.5, "b": 1.0}]) == 4
    assert information([{"a": 0.5}, {"a": 0.25}]) == math.inf


@pytest.mark.parametrize("mechanism", [Vanilla, Additive])
def test_no_coalition_learns_more_than_it_is_charged(mechanism):
    assert not undercharges(mechanism)


def test_under_lossless_every_coalition_learns_just_what_it_is_charged():
    for seed in SEEDS:
        for learned, charged in learned_and_charged(generated(Lossless, seed)):
            assert learned == pytest.approx(charged, rel=FLOAT_ERROR, abs=0)


@pytest.mark.parametrize("name", MECHANISMS)
def test_every_release_has_the_variance_that_its_precision_states(name):
    for seed in SEEDS:
        accountant = generated(MECHANISMS[name], seed)
        for release in accountant.releases:
            variance = math.fsum(weight**2 for weight in accountant.recipe(release).values())
            assert variance * release.precision == pytest.approx(1, rel=FLOAT_ERROR)


class IndependentDraws(Lossless):
    recipe = Vanilla.recipe


class OneDrawRescaled(Vanilla):
    def recipe(self, column, release):
        return {"fresh": release.precision**-0.5}


class NoLocalNoise(Additive):
    def recipe(self, column, release):
        return {k: w for k, w in super().recipe(column, release).items() if "local" not in k}


class ChargedBeforeTheUpdate(Additive):
    """The slip in the paper's Algorithm 4."""

    def release(self, column, analyst, demand):
        release = super().release(column, analyst, demand)
        return replace(release, entry=column.pooled) if release.fresh and column.pooled else release


class SlightlyTooLittleNoise(Vanilla):
    def recipe(self, column, release):
        return {k: w * (1 - 1e-6) for k, w in super().recipe(column, release).items()}


@pytest.mark.parametrize(
    "broken",
    [
        IndependentDraws,
        OneDrawRescaled,
        NoLocalNoise,
        ChargedBeforeTheUpdate,
        SlightlyTooLittleNoise,
    ],
)
def test_a_mechanism_that_undercharges_is_caught(broken):
    assert undercharges(broken)
