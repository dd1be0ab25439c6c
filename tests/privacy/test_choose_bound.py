import numpy as np
import pytest

from dprovdb.privacy.clipping import BINS, EDGES, ONE, choose_bound


def histogram(*people, start=ONE):
    counts = np.zeros(BINS)
    counts[start : start + len(people)] = people
    return counts


@pytest.mark.parametrize("cells", [1, 10_000])
@pytest.mark.parametrize("start", [0, ONE, BINS - 5])
def test_with_no_noise_to_speak_of_nobody_is_clipped(cells, start):
    assert choose_bound(histogram(900, 40, 0, 1, start=start), 1e-6, cells) == start + 3


def test_the_top_bin_is_always_clipped():
    assert choose_bound(histogram(500, start=BINS - 1), 10) == len(EDGES) - 1


def test_a_slow_tail_is_followed_past_what_shows_and_a_steep_one_is_not():
    assert choose_bound(histogram(100, 75, 55, 40, 20, 10, 5), 10) > ONE + 4
    assert choose_bound(histogram(5000, 2000, 400, 40, 2), 10) == ONE + 3


def test_more_cells_clip_more_people_but_never_most():
    counts = histogram(2000, 1000, 300, 80, 30, -5)
    assert [choose_bound(counts, 10, cells) - ONE for cells in (1, 8, 1000)] == [4, 3, 2]
    assert choose_bound(histogram(70, 70), 10, 1000) >= ONE + 1


def test_a_stray_bin_far_above_the_people_is_ignored():
    counts = histogram(5000, 2000)
    counts[ONE + 60] = 55
    assert choose_bound(counts, 10) <= ONE + 2


def test_noise_alone_gives_no_bound():
    random = np.random.default_rng(0)
    assert {choose_bound(random.normal(0, 10, BINS), 10) for _ in range(1000)} == {None}
