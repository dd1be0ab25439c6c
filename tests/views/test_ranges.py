"""Range views: their sensitivity, the errors that they claim, and when the planner buys one."""

import math
import random
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from benchmarks.long_ranges import random_days
from dprovdb.privacy import spreading
from dprovdb.privacy.noise import Secret
from dprovdb.views.ranges import RangeView, RangeWeights
from dprovdb.views.view import Measure, Table

KEY = bytes(32)
COUNT = "SELECT count(*), dprovdb.stderr(count(*)) FROM clinic.visits WHERE {}"


def view_of(shape, axis, bounds=None):
    measure = bounds and Measure(None, 0, *bounds)
    return RangeView(Table("public", "t", {}), (), shape, measure=measure, axis=axis)


def spread(view, cells):
    return spreading.spread(Secret(list(cells), KEY), view.shape, view.axis).cells


@pytest.mark.parametrize("bounds", [None, (0, 7), (-1, 7), (-7, 7)])
def test_no_row_moves_the_cells_further_than_the_sensitivity(bounds):
    view = view_of((9, 2), 0, bounds)
    added = [(cell, value) for cell in range(18) for value in bounds or [1]]
    rows = [spread(view, [value * (i == cell) for i in range(18)]) for cell, value in added]
    furthest = {
        "add_remove": max(math.hypot(*row) for row in rows),
        "replace": max(math.dist(*pair) for pair in combinations(rows, 2)),
    }
    for neighbors, distance in furthest.items():
        assert 0.999 * view.sensitivity(neighbors) < distance <= view.sensitivity(neighbors)
        assert distance > view.scanned_as.sensitivity(neighbors) * spreading.UNIT


def test_spreading_is_exact_and_has_a_key_of_its_own():
    cells, kernel = [3, -(2**100), 0, 2**63 + 1, -7], spreading.kernel(5).tolist()
    assert kernel == [65536, 32768, 24576, 20480, 17920]
    found = spreading.spread(Secret(cells, KEY), (5,), 0)
    assert found.cells == [sum(cells[i - j] * kernel[j] for j in range(5)) for i in range(5)]
    assert found.key != KEY


def test_a_reading_undoes_the_spreading_and_knows_the_weight_of_each_noisy_cell():
    view, chance = view_of((3, 40, 2), 1), np.random.default_rng(0)
    cells = chance.integers(-50, 50, view.cells)
    inside = (np.arange(40) >= 5).reshape(1, 40, 1)
    counts = RangeWeights(view, 2, np.where(inside, np.array([0, 1, 0]).reshape(3, 1, 1), -1))
    sums = replace(counts, factor=chance.normal(size=(3, 40, 1)))
    noisy = np.array(spread(view, cells.tolist())) / view.scale
    each_cell = {
        w: np.array([w.apply(unit) for unit in np.eye(view.cells)]) for w in (counts, sums)
    }
    for weights in (counts, sums):
        assert weights.apply(noisy) == pytest.approx(weights.on_grid.apply(cells))
        assert weights.overlap(counts) == pytest.approx(
            (each_cell[weights] * each_cell[counts]).sum(0)
        )
        assert weights.squares != pytest.approx(weights.on_grid.squares)


def test_many_ranges_of_dates_cost_few_counts_and_have_the_error_that_they_claim(database, truth):
    opened, chance, errors = database(privacy={"epsilon": 30}), random.Random(0), []
    opened.ask("alice", COUNT.format("true"), error=5)
    one = opened.budget("alice").fraction_spent
    for _ in range(100):
        condition = random_days(chance)
        [(count, error)] = opened.ask("alice", COUNT.format(condition), error=5).rows
        [(true,)] = truth.execute(f"SELECT count(*) FROM clinic.visits WHERE {condition}")
        assert error <= 5
        errors.append((count - true) / error)
    assert opened.budget("alice").fraction_spent < 20 * one
    assert 0.45 < np.sqrt(np.mean(np.square(errors))) < 2.5


def test_groups_sums_and_averages_read_range_views_too(database, truth, scans):
    opened = database(privacy={"epsilon": 1e12})
    sql = """SELECT urgent, count(*), sum(fee), round(avg(minutes), 2) FROM clinic.visits
        WHERE day >= '2023-03-01' AND day < '2023-06-01' GROUP BY 1 ORDER BY 1"""
    answer = opened.ask("alice", sql, error=1e-4, threshold=1)
    assert answer.notices[0].count("ranges of day") > 1 and len(scans) == 1
    true = np.array(truth.execute(sql).fetchall(), float)
    assert np.array(answer.rows, float) == pytest.approx(true, abs=0.2, nan_ok=True)


def test_a_short_range_and_a_group_for_each_day_buy_the_grid(database):
    for sql in (
        COUNT.format("day BETWEEN '2023-03-01' AND '2023-03-14'"),
        "SELECT day, count(*) FROM clinic.visits WHERE day > '2023-03-01' GROUP BY 1",
    ):
        assert "view clinic.visits(day), " in database().ask("alice", sql).notices[0]
