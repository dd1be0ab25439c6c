"""`privacy.neighbors`: the sensitivity of each setting, and the noise that reaches an analyst."""

import math
from itertools import combinations

import numpy as np
import pytest

import dprovdb
from dprovdb.privacy.gaussian import precision_at_most
from dprovdb.views.view import Measure, Table, View
from tests.support.proxy import write_config


@pytest.mark.parametrize("bounds", [None, (0, 7), (-7, 0), (-1, 7), (-7, 7), (-7, 4)])
def test_sensitivity_is_the_furthest_that_one_row_moves_the_cells(bounds):
    view = View(Table("public", "t", {}), (), (2,), measure=bounds and Measure(None, 0, *bounds))
    values = range(bounds[0], bounds[1] + 1) if bounds else [1]
    rows = [(0, 0), *((value, 0) for value in values), *((0, value) for value in values)]
    assert view.sensitivity("add_remove") == max(math.hypot(*row) for row in rows)
    furthest = max(math.dist(*pair) for pair in combinations(rows, 2))
    assert view.sensitivity("replace") == pytest.approx(furthest)


@pytest.mark.parametrize(("neighbors", "factor"), [("add_remove", 1), ("replace", math.sqrt(2))])
def test_answers_have_the_noise_that_their_charge_requires(
    source, truth, tmp_path, neighbors, factor
):
    privacy = {"epsilon": 100, "neighbors": neighbors}
    with dprovdb.open(write_config(tmp_path, source.url(), privacy=privacy)) as database:
        for aggregate, bound in [("count(*)", 1), ("coalesce(sum(fee), 0)", 500)]:
            sql = f"SELECT day, {aggregate} FROM clinic.visits GROUP BY day ORDER BY day"
            answers = database.ask("alice", sql, error=3).rows
            noise = np.array(answers)[:, 1] - np.array(truth.execute(sql).fetchall())[:, 1]
            [(epsilon,)] = database.ask(
                "alice",
                "SELECT epsilon FROM dprovdb.provenance ORDER BY variance DESC LIMIT 1",
            ).rows
            required = (bound * factor) ** 2 / precision_at_most(epsilon, 1e-6)
            assert required == pytest.approx((3 * bound) ** 2, rel=0.02)
            # Six standard errors over 731 days. The other setting's is half or double.
            assert np.mean(noise.astype(float) ** 2) == pytest.approx(required, rel=0.32)
