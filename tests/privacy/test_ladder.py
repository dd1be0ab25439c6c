"""The ladder of precisions, and the Brownian motion on it."""

import math

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from dprovdb.privacy.ladder import PRECISIONS, TOP, brownian, rung_at_least, rung_at_most

rungs = st.integers(1, TOP)


def test_the_rungs():
    assert (len(PRECISIONS), PRECISIONS[0], PRECISIONS[48 * 256]) == (32769, 0, 1)
    assert PRECISIONS[TOP] == 2**80


@given(st.floats(-47.9, 80))
def test_rounding_goes_the_way_that_it_is_named(power):
    below, above = rung_at_most(2**power), rung_at_least(2**power)
    assert PRECISIONS[below] <= 2**power <= PRECISIONS[above]
    assert above - below == (PRECISIONS[below] != 2**power)


@given(rungs, rungs)
@example(1, 1)
@example(1, TOP)
@example(TOP - 1, TOP)
@example(TOP // 2, TOP // 2 + 1)
def test_the_covariance_is_brownian(first, second):
    one, other = brownian(first), brownian(second)
    covariance = math.fsum(weight * other.get(label, 0) for label, weight in one.items())
    assert covariance * PRECISIONS[max(first, second)] == pytest.approx(1, rel=1e-12)
    assert len(one) <= 16
