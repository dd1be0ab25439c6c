"""The threshold's δ′, worked out forwards from the normal distribution, and the noise of keys."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import log_ndtr

from dprovdb.engine.stages import power_of_2
from dprovdb.privacy import ladder, selection
from dprovdb.privacy.mechanisms import Demand, Lossless
from dprovdb.privacy.noise import Chunk, Secret, grid_step
from dprovdb.privacy.provenance import Column, SnapshotId
from dprovdb.privacy.selection import MOST_KEYS, WEIGHTS, WHOLE

NEIGHBORS = ["add_remove", "replace"]
LOOKS = sorted({power_of_2(1.3 * 2.0**n) for n in range(-60, 90)})  # all that the engine makes


def exposure(threshold, precision, neighbors):
    """The most chance that a look shows a key which only one of two neighbours has stored."""
    sides = 1 if neighbors == "add_remove" else 2
    sigma = math.sqrt(sides / precision)
    # Others give each of the person's t keys a weight of just 1, and rounding adds half a step.
    margins = (threshold - 1 - np.array(WEIGHTS) / WHOLE - grid_step(sigma) / 2) / sigma
    all_hidden = np.arange(1, MOST_KEYS + 1) * log_ndtr(margins)
    return sides * float(-np.expm1(all_hidden).min())


def overspent(threshold, neighbors, epsilon, delta):
    """The looks after which all the looks so far have exposed more than the ledger records."""
    mechanism = Lossless(delta, 0, selects_keys=True)
    limit, column = mechanism.limit(Fraction(epsilon)), Column(SnapshotId("keys", 0))
    rate = Fraction(math.nextafter(float(limit.delta / limit.amount), 0))
    exposed, found = 0.0, []
    for precision in (each for each in LOOKS if each <= limit.amount):
        release = mechanism.release(column, "alice", Demand(precision, delta_rate=rate))
        column.releases.append(release)
        assert release.precision == precision
        assert release.pooled.delta == release.entry.delta <= Fraction(str(delta)) / 10
        least = threshold(precision, float(release.delta_rate), neighbors)
        exposed += exposure(least, precision, neighbors)
        found += [precision] * (exposed > release.entry.delta)
    assert column.releases
    return found


def test_the_weights_of_one_person_have_a_norm_of_at_most_1():
    assert all(t * w**2 <= WHOLE**2 < t * (w + 1) ** 2 for t, w in enumerate(WEIGHTS, 1))


@pytest.mark.parametrize("neighbors", NEIGHBORS)
@pytest.mark.parametrize("delta", [1e-3, 1e-6, 1e-12])
@pytest.mark.parametrize("epsilon", [0.01, 1, 50, 1e26])
def test_all_looks_together_expose_less_than_is_charged(neighbors, epsilon, delta):
    assert overspent(selection.threshold, neighbors, epsilon, delta) == []


@pytest.mark.parametrize("neighbors", NEIGHBORS)
@pytest.mark.parametrize("precision", [2.0**-20, 2.0**-6, 1, 64])
def test_the_threshold_is_no_higher_than_it_must_be(neighbors, precision):
    least = selection.threshold(precision, 1e-9, neighbors)
    assert 0.85 < exposure(least, precision, neighbors) / (1e-9 * precision / 2) <= 1


RIGHT = selection.threshold
WRONG = {
    "forgets the weight of others": lambda *look: RIGHT(*look) - 1,
    "forgets the earlier looks": lambda p, rate, neighbors: RIGHT(p, 2 * rate, neighbors),
    "forgets the other neighbour": lambda p, rate, _: RIGHT(p, rate, "add_remove"),
    "forgets the grid": lambda p, *rest: RIGHT(p, *rest) - grid_step(math.sqrt(2 / p)),
}


@pytest.mark.parametrize("mistake", WRONG)
def test_a_wrong_threshold_is_rejected(mistake):
    assert overspent(WRONG[mistake], "replace", 1, 1e-6)


def test_a_threshold_for_one_key_a_person_is_rejected(monkeypatch):
    monkeypatch.setattr(selection, "MOST_KEYS", 1)
    assert overspent(selection.threshold, "add_remove", 1, 1e-6)


def test_a_later_look_keeps_the_rate_of_the_first():
    mechanism, column = Lossless(1e-6, 0, selects_keys=True), Column(SnapshotId("keys", 0))
    rate = Fraction(1, 10**8)
    column.releases.append(mechanism.release(column, "alice", Demand(0.5, delta_rate=rate)))
    assert mechanism.release(column, "bob", Demand(1, delta_rate=5 * rate)).delta_rate == rate


def look(weight, neighbors, rate, chunks=8, size=4096):
    """At precision 1, of keys that all have this weight."""
    keys = [[f"{c} {i}" for i in range(size)] for c in range(chunks)]
    secret = Secret([], bytes(32), [Chunk(each, [weight] * size) for each in keys])
    recipe = ladder.brownian(ladder.rung_at_least(1))
    return selection.shown(secret, recipe, 1, rate, neighbors, chunks * size), keys


def correlation_of_chunks(neighbors):
    shown, keys = look(1000 * WHOLE, neighbors, 1e-7)
    noise = np.array([[shown[key] - 1000 for key in chunk] for chunk in keys])
    assert noise.var() == pytest.approx(1 if neighbors == "add_remove" else 2, rel=0.04)
    return np.abs(np.triu(np.corrcoef(noise), 1)).max()


@pytest.mark.parametrize("neighbors", NEIGHBORS)
def test_each_key_has_noise_of_its_own(neighbors):
    """So it is no matter that one person's key moves all the later ones along the chunks."""
    assert correlation_of_chunks(neighbors) < 4.5 / 64


def test_one_key_for_all_chunks_is_rejected(monkeypatch):
    monkeypatch.setattr(selection, "Secret", lambda cells, _: Secret(cells, bytes(32)))
    assert correlation_of_chunks("add_remove") > 0.99


@pytest.mark.parametrize("neighbors", NEIGHBORS)
def test_keys_pass_as_often_as_was_worked_out(neighbors):
    shown, keys = look(4 * WHOLE, neighbors, 0.2)
    sigma = selection.sensitivity(neighbors) / WHOLE
    chance = math.exp(log_ndtr((4 - selection.threshold(1, 0.2, neighbors)) / sigma))
    assert len(shown) == pytest.approx(chance * sum(map(len, keys)), rel=0.08)
