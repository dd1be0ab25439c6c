import random
import statistics

import pytest

from benchmarks.evaluation.datasets import ADULT, orders
from benchmarks.evaluation.measures import ndcfg
from benchmarks.evaluation.workloads import RANDOM, TURNS, RangeQueries, Search, play, random_range


def asked(workload, order=TURNS, answer=0, analysts="ab"):
    log = []

    def ask(*question):
        log.append(question)
        return answer

    play({name: workload.questions(ADULT, name) for name in analysts}, ask, order, seed=0)
    return log


def test_ndcfg_has_the_papers_values():
    assert ndcfg([1, 2, 4], [10, 3, 0]) == pytest.approx(1.16, abs=0.005)
    assert ndcfg([1, 2, 4], [2, 4, 7]) == pytest.approx(2.35, abs=0.005)
    assert ndcfg([1, 4], [0, 0]) is None


@pytest.mark.parametrize(("dataset", "share"), [(ADULT, 10 / 15), (orders(1), 10 / 12)])
def test_ranges_follow_their_distribution(dataset, share):
    chance = random.Random(0)
    ranges = [random_range(chance, dataset) for _ in range(10_000)]
    assert all(0 <= each.first < each.end <= dataset.axes[each.column].bins for each in ranges)
    popular = [each for each in ranges if dataset.weights[each.column] == 10]
    assert len(popular) / len(ranges) == pytest.approx(share, abs=0.02)
    # Widening to whole bins adds half a bin at each end.
    assert statistics.mean(r.first for r in popular) == pytest.approx(50 / 3 - 0.5, abs=0.15)
    assert statistics.mean(r.bins for r in popular) == pytest.approx(50 / 8 + 1, abs=0.1)


def test_analysts_take_turns_and_the_variance_stops_at_one():
    log = asked(RangeQueries(queries=3, start=3, step=2))
    assert [(who, variance) for who, _, variance in log] == list(
        zip("ababab", [3, 3, 1, 1, 1, 1], strict=True)
    )


def test_a_random_order_has_the_same_queries():
    turns, shuffled = (asked(RangeQueries(200, 3000, 1), order) for order in (TURNS, RANDOM))
    assert turns != shuffled and sorted(turns) == sorted(shuffled)


def test_the_search_opens_only_large_nodes_down_to_single_bins():
    ranges = [query for _, query, _ in asked(Search(), answer=6, analysts="a")]
    assert [each.bins for each in ranges[:6]] == [74, 14, 15, 15, 15, 15]
    assert sorted(each.first for each in ranges if each.bins == 1) == list(range(74))
    assert len(asked(Search(), answer=5, analysts="a")) == 1
    assert len(asked(Search(), answer=None, analysts="a")) == 1
