import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dprovdb.sql.aggregate.totals import not_negative


@given(
    st.lists(st.tuples(st.integers(-200, 300), st.sampled_from([0.5, 20, 50])), max_size=40),
    st.booleans(),
)
def test_only_the_small_ones_change_and_they_keep_their_total(groups, is_whole):
    values, errors = np.array(groups, float).reshape(-1, 2).T
    found, is_small = not_negative(values, errors**2, is_whole), values < 3 * errors
    assert (found[~is_small] == values[~is_small]).all()
    assert (found >= 0).all() and (found <= np.maximum(values, 0) + 1e-9).all()
    assert found[is_small].sum() == pytest.approx(max(values[is_small].sum(), 0))
    assert not is_whole or (found == np.rint(found)).all()


def test_it_is_nearer_the_truth_than_raising_each_to_0():
    chance = np.random.default_rng(0)
    true = np.floor(chance.pareto(0.9, 3000))
    noisy = np.rint(true + chance.normal(0, 50, len(true)))
    ours, raised = not_negative(noisy, np.full(len(true), 2500.0), True), np.maximum(noisy, 0)
    assert np.mean((ours - true) ** 2) < 0.6 * np.mean((raised - true) ** 2)
    assert (np.diff(ours[np.lexsort((ours, noisy))]) >= 0).all()
