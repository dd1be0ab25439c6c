"""The layers behind a distinct count: their cells, and the choice among them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dprovdb.privacy.layers import MOST_PAIRS, Layers

OPEN = Layers(MOST_PAIRS)
_CHANCE = np.random.default_rng(0)
_BOUGHT = np.floor(5 / _CHANCE.random(20_000) ** 0.45 - 4).astype(int)
# Each value's height, in people.
HEIGHTS = {
    "a few common values": np.full(5, 4000.0),
    "days": _CHANCE.poisson(27, 731).astype(float),
    "a value for each person": np.ones(20_000),
    "many values for each person": np.repeat(1 / _BOUGHT, _BOUGHT),
    "a long tail": np.unique(_CHANCE.zipf(1.5, 20_000), return_counts=True)[1].astype(float),
}


def in_people(heights):
    edges = np.array(OPEN.edges) / OPEN.whole
    return np.clip(heights[:, None] - edges[:-1], 0, np.diff(edges)).sum(axis=0)


@given(st.integers(1, 300), st.lists(st.integers(1, 2**28), max_size=9))
def test_a_cell_holds_what_lies_between_its_edges(pairs, heights):
    layers = Layers(pairs)
    edges = np.array(layers.edges)
    ends = [(int(np.searchsorted(edges, each)) - 1, 1, each) for each in heights]
    between = np.clip(np.array(heights, int)[:, None] - edges[:-1], 0, np.diff(edges))
    assert layers.cells(ends) == between.sum(axis=0).tolist()


@pytest.mark.parametrize("sigma", [5, 50])
@pytest.mark.parametrize("name", HEIGHTS)
def test_the_layer_chosen_is_nearly_the_best_in_hindsight(name, sigma):
    heights = HEIGHTS[name]
    noisy = in_people(heights) + np.random.default_rng(1).normal(0, sigma, (200, len(OPEN)))
    errors = np.abs(np.rint(noisy @ OPEN.factors.T) - len(heights))
    chosen = [
        row[OPEN.choose(cells[None], sigma)] for row, cells in zip(errors, noisy, strict=True)
    ]
    assert np.median(chosen) <= 3 * np.median(errors, axis=0).min() + 1


def test_large_groups_do_not_hide_a_small_one():
    groups = np.array([in_people(np.full(5, 4000.0))] * 9 + [in_people(np.full(40, 3.0))])
    noisy = groups + np.random.default_rng(2).normal(0, 1, groups.shape)
    counts = (noisy * OPEN.factors[OPEN.choose(noisy, 1)]).sum(axis=1)
    assert counts == pytest.approx([5] * 9 + [40], abs=4)


def test_an_empty_group_does_not_seem_to_have_the_most_values():
    groups = np.array([in_people(np.full(4, 9000.0))] * 5 + [in_people(np.zeros(0))] * 20)
    noisy = groups + np.random.default_rng(3).normal(0, 50, groups.shape)
    counts = (noisy * OPEN.factors[OPEN.choose(noisy, 50)]).sum(axis=1)
    assert np.rint(counts[:5]).tolist() == [4] * 5 and counts[5:].max() < 3
