"""The distribution of released cells, and their grid."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dprovdb.privacy.mechanisms import MECHANISMS, Demand
from dprovdb.privacy.noise import (
    GRID_OVERHEAD,
    Secret,
    grid_step,
    new_key,
    normals,
    variance_of,
)
from tests.privacy.accountant import Accountant

KEY = bytes(range(32))
CELLS = 100_000


def is_normal(noise, variance):
    """Centred, with this variance and the right shape. True noise fails once in some 3,000 keys."""
    z = noise / math.sqrt(variance)
    # Released values lie on a grid, which would upset a test of the whole distribution function.
    return (
        abs(z.mean()) < 4 / math.sqrt(len(z))
        and abs(np.mean(z**2) - 1) < 4 * math.sqrt(2 / len(z))
        and stats.normaltest(z).pvalue > 1e-4
    )


@pytest.mark.parametrize("name", MECHANISMS)
def test_noise_is_normal_with_the_promised_variance_and_no_other(name):
    accountant = Accountant(MECHANISMS[name](1e-6, 1e-9))
    for analyst, precision in [("alice", 1e-5), ("bob", 0.02), ("alice", 0.007), ("bob", 9e2)]:
        accountant.ask(analyst, x=Demand(precision))
    cells = np.arange(CELLS) * 7 - 1000
    secret = Secret(cells.tolist(), KEY)
    for release, sensitivity in zip(accountant.releases, (1, 2**0.5, 50_000, 1), strict=True):
        noise = secret.synopsis(accountant.recipe(release), sensitivity, release.precision) - cells
        promised = variance_of(sensitivity, release.precision)
        assert is_normal(noise, promised)
        assert not is_normal(noise * 1.02, promised)
        assert not is_normal(noise * 0.98, promised)


def test_noise_of_another_shape_is_rejected():
    assert not is_normal(np.random.default_rng(0).laplace(0, 0.5**0.5, CELLS), 1)


def test_normals_follow_the_normal_distribution_into_the_tails():
    def fit(sample):
        return stats.kstest(sample, "norm", method="asymp").pvalue

    drawn = normals(KEY, "tails", 1_000_000)
    assert fit(drawn[:CELLS]) > 0.001 > fit(drawn[:CELLS] * 1.05)
    assert np.sum(np.abs(drawn) > 3.5) == pytest.approx(465, abs=90)


def test_labels_keys_and_neighbouring_cells_are_uncorrelated():
    first = normals(KEY, "rung 1", CELLS)
    others = [normals(KEY, "rung 2", CELLS), normals(bytes(32), "rung 1", CELLS), np.roll(first, 1)]
    assert np.abs(np.corrcoef([first, *others]) - np.eye(4)).max() < 4 / math.sqrt(CELLS)


def test_keys_are_long_and_never_the_same():
    keys = {new_key() for _ in range(100)}
    assert (len(keys), set(map(len, keys))) == (100, {32})


@given(st.floats(1e-12, 1e30) | st.integers(-40, 90).map(lambda power: 2.0**power))
def test_the_grid_is_a_power_of_two_that_the_promised_variance_allows_for(sigma):
    step = grid_step(sigma)
    assert math.frexp(step)[0] == 0.5 and sigma / 64 < step <= sigma / 32
    assert sigma**2 < variance_of(sigma, 1) <= sigma**2 * GRID_OVERHEAD * (1 + 1e-15)


@given(
    st.lists(st.integers(-(2**52), 2**52) | st.integers(-999, 999), min_size=1, max_size=20),
    st.floats(-20, 40).map(lambda power: 2**power),
)
def test_a_release_is_the_ideal_one_rounded_to_the_grid(cells, sigma):
    step = Fraction(grid_step(sigma))
    noise = sigma * normals(KEY, "a", len(cells))
    ideal = [cell + Fraction(each) for cell, each in zip(cells, noise, strict=True)]
    released = Secret(cells, KEY).synopsis({"a": 1.0}, sigma, 1).tolist()
    assert released == [float(round(value / step) * step) for value in ideal]
    assert all(Fraction(value) % step == 0 for value in released)


@pytest.mark.parametrize("sigma", [1e-6, 3.3, 1e4, 1e19])
def test_cells_too_large_for_floats_get_the_same_noise(sigma):
    small, large = list(range(-5000, 5000, 37)), [2**53 + 1, -(10**30) - 7]
    released = Secret(small + large, KEY).synopsis({"a": 1.0}, sigma, 1)
    assert released[:-2].tobytes() == Secret(small, KEY).synopsis({"a": 1.0}, sigma, 1).tobytes()
    step, noise = Fraction(grid_step(sigma)), sigma * normals(KEY, "a", len(released))
    for i in (-2, -1):
        assert released[i] == float(round((large[i] + Fraction(noise[i])) / step) * step)


def test_the_sign_of_a_zero_does_not_show_which_side_the_cell_was_on():
    released = Secret([-1, 1] * 2000, KEY).synopsis({"a": 1.0}, 100, 1)
    zeros = released[released == 0]
    assert len(zeros) > 10 and not np.signbit(zeros).any()


def test_a_secret_prints_neither_its_cells_nor_its_key():
    secret = Secret([123456], b"a key that must stay out of logs")
    assert repr(secret) == str(secret) == "Secret()"
