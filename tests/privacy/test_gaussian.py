"""Calibration between precision and (ε, δ)."""

import math

import dp_accounting
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dprovdb.privacy.gaussian import epsilon_at_least, precision_at_most
from tests.privacy.normal_tails import exact_delta

DELTAS = [1e-2, 1e-6, 1e-9, 1e-15]


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@pytest.mark.parametrize(
    ("epsilon", "delta", "sigma"), [(0.5, 1e-9, 10.673897), (1, 1e-6, 4.224679)]
)
def test_known_values(epsilon, delta, sigma):
    assert precision_at_most(epsilon, delta) ** -0.5 == pytest.approx(sigma, abs=1e-6)
    assert epsilon_at_least(sigma**-2, delta) == pytest.approx(epsilon, rel=1e-6)
    assert float(exact_delta(epsilon, sigma**-2)) / delta == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize("delta", DELTAS)
def test_both_directions_agree_with_dp_accounting(delta):
    for epsilon in (0.001, 0.05, 0.4, 1, 3.2, 20, 300):
        sigma = dp_accounting.get_sigma_gaussian(epsilon, delta)
        assert precision_at_most(epsilon, delta) ** -0.5 == pytest.approx(sigma, rel=1e-8)
    for sigma in (0.05, 0.7, 3, 25):
        epsilon = dp_accounting.get_epsilon_gaussian(sigma, delta)
        assert epsilon_at_least(sigma**-2, delta) == pytest.approx(epsilon, rel=1e-8)


@pytest.mark.parametrize("delta", DELTAS)
def test_from_the_least_epsilon_to_the_most_rounding_is_safe_and_slight(delta):
    for epsilon in (10.0**power for power in range(-9, 25)):
        precision = precision_at_most(epsilon, delta)
        assert exact_delta(epsilon, precision) <= delta < exact_delta(epsilon, precision * 1.0001)
        back = epsilon_at_least(precision, delta)
        assert exact_delta(back, precision) <= delta
        assert back == pytest.approx(epsilon, rel=1e-4, abs=1e-13)


@given(powers_of_ten(-3, 24), powers_of_ten(-18, -1))
def test_a_precision_rounds_down(epsilon, delta):
    precision = precision_at_most(epsilon, delta)
    assert exact_delta(epsilon, precision) <= delta < exact_delta(epsilon, precision * (1 + 1e-8))


@given(powers_of_ten(-4, 24), powers_of_ten(-18, -3))
def test_an_epsilon_rounds_up(precision, delta):
    epsilon = epsilon_at_least(precision, delta)
    assert exact_delta(epsilon, precision) <= delta < exact_delta(epsilon * (1 - 1e-8), precision)


def test_a_release_that_delta_alone_covers_costs_no_epsilon():
    covered = 2 * math.pi * 1e-6**2
    assert epsilon_at_least(0.0, 1e-6) == epsilon_at_least(covered * 0.99, 1e-6) == 0
    assert epsilon_at_least(covered * 1.01, 1e-6) > 0


def test_an_epsilon_too_large_to_calibrate_buys_a_finite_precision():
    assert precision_at_most(1e24, 1e-6) < precision_at_most(1e308, 1e-6) < math.inf
