from dataclasses import replace

import pytest

from benchmarks.evaluation.datasets import ADULT
from benchmarks.evaluation.experiments import SYSTEMS
from benchmarks.evaluation.model import DESIGNS, Model
from benchmarks.evaluation.product import MECHANISMS, opened
from benchmarks.evaluation.runs import Run
from benchmarks.evaluation.workloads import RANDOM, RangeQueries, Search, range_of
from dprovdb.privacy.gaussian import epsilon_at_least

pytestmark = pytest.mark.slow

STEADY = RangeQueries(queries=100, start=3000, step=0)


def test_chorus_shares_one_budget_and_chorus_p_splits_it(lab):
    epsilon = 20.5 * epsilon_at_least(1 / 3000, 1e-9)
    assert lab.perform(Run("TPC-H", "Chorus", STEADY, epsilon))["answered"] == [10, 10]
    assert lab.perform(Run("TPC-H", "ChorusP", STEADY, epsilon))["answered"] == [4, 16]


def test_private_sql_splits_the_budget_over_all_views(lab):
    """The search's first query, over 50 bins, is its hardest."""
    enough = 7 * epsilon_at_least(50 / 25_000, 1e-9)
    assert all(lab.perform(Run("TPC-H", "sPrivateSQL", Search(), enough * 1.01))["answered"])
    assert not any(lab.perform(Run("TPC-H", "sPrivateSQL", Search(), enough * 0.99))["answered"])


@pytest.mark.parametrize("system", SYSTEMS)
def test_every_system_counts_the_right_rows(lab, system):
    run = Run("TPC-H", system, RangeQueries(20, start=1, step=0), 1e6, watch="answers")
    result = lab.perform(run)
    assert len(result["spent"]) == 40 and result["largest gap"] < 1e-9
    assert result["squared error"] < 25


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("changes", [{}, {"limits": "sum", "expansion": 1.3, "order": RANDOM}])
def test_the_model_equals_the_engine(lab, mechanism, changes):
    result = lab.perform(Run("TPC-H", mechanism, RangeQueries(150, 3000, 20), 1.6, **changes))
    assert 0 < sum(result["answered"]) < result["asked"]
    assert result["model agrees"]


def test_a_wrong_model_is_noticed(lab, monkeypatch):
    monkeypatch.setitem(DESIGNS, "model of additive", DESIGNS["friction-free updates alone"])
    result = lab.perform(Run("TPC-H", "additive", RangeQueries(150, 3000, 20), 1.6))
    assert not result["model agrees"]


def test_runs_share_neither_noise_nor_spending(lab, small, orders):
    dataset, answers = small.sets["TPC-H"], []
    for _ in range(2):
        with opened(Run("TPC-H", "lossless", STEADY, 1), dataset, orders) as product:
            assert product.spent() == 0
            queries = (range_of(dataset, "o_custkey", i, i + 1) for i in range(20))
            answers.append([product.ask("analyst2", query, 100) for query in queries])
    assert None not in answers[0] and answers[0] != answers[1]


def test_set_up_scans_every_view(lab, small, orders):
    dataset = small.sets["TPC-H"]
    with opened(Run("TPC-H", "lossless", STEADY, 1), dataset, orders) as product:
        product.scan_views(dataset)
        held = product._database.ask("analyst1", "SELECT * FROM dprovdb.provenance").rows
        assert len(held) == len(dataset.columns) and product.spent() < 1e-4


def test_under_tight_accounting_friction_remains_behind_a_more_accurate_analyst():
    run, query = Run("Adult", "", STEADY, 3.2), range_of(ADULT, "age", 0, 1)

    def answers(name):
        model = Model(replace(run, system=name), DESIGNS[name])
        assert model.ask("analyst2", query, 2) is not None
        return sum(model.ask("analyst1", query, 200 - i) is not None for i in range(100))

    assert answers("tight accounting alone") < 20 and answers("model of lossless") == 100
