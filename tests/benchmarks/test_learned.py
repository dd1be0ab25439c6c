import statistics

import pytest

from benchmarks import aggregates, first_answers, many_keys, shop, tails, tpch_open
from benchmarks.draws import databases, median_error, percent, relative_errors
from benchmarks.setting import connect, empty_source
from dprovdb.cli.demo import tpch
from dprovdb.privacy import clipping
from dprovdb.sources.postgres.source import PostgresSource


def test_a_hidden_or_null_number_is_wholly_wrong():
    truth = [("a  ", 10, 0), ("b  ", 20, 4), ("c  ", 5, 5)]
    ours = [("b", 25, None), ("a", 9, 3), ("other", 1, 1)]
    assert relative_errors(ours, truth, 1) == pytest.approx([-0.1, 0.25, -1, -1, -1])
    assert median_error(ours, truth, 1) == 1
    assert [percent(each) for each in (0, 0.00039, -0.036, 0.27)] == ["0.0", "0.039", "-3.6", "27"]


@pytest.mark.parametrize("shift", [-8, 12])
def test_a_bound_far_from_the_best_ruins_answers(monkeypatch, shift):
    case = "Poisson, mean 10", 2000, 50
    result = tails.measure(*case)
    assert 1 < result.ratio < tails.AIM and not result.ruined
    choose = clipping.choose_bound
    monkeypatch.setattr(clipping, "choose_bound", lambda *histogram: choose(*histogram) + shift)
    assert tails.measure(*case).ruined > 25


@pytest.mark.slow
def test_draws_share_their_scans_and_not_their_noise(open_shop, monkeypatch):
    scan, scanned = PostgresSource.scan, []

    def counted(source, views, interrupt):
        scanned.extend(views)
        return scan(source, views, interrupt)

    monkeypatch.setattr(PostgresSource, "scan", counted)
    sql = "SELECT sum(amount) FROM shop.payments"
    draws = databases(open_shop["source"], "shop", 5)
    assert len({each.ask("alice", sql, epsilon=1).rows[0] for each in draws}) > 1
    assert len(scanned) == 1


@pytest.mark.slow
def test_the_shop_is_measured_at_the_defaults(open_shop):
    table = shop.at_the_defaults(open_shop["source"], 1)
    assert len(table) == len(shop.CASES)
    assert statistics.median(float(row[1]) for row in table) < 15


@pytest.mark.slow
def test_every_tpch_query_is_answered_with_nothing_declared():
    with empty_source() as source:
        with connect(source) as connection:
            tpch.load(connection, 0.02)
        errors = tpch_open.errors(source, 3)
    assert list(errors) == [1, 5, 6, 7, 8, 12, 14, 19]
    assert statistics.median(errors[6]) < 0.25  # 2,000 customers are too few for the others


@pytest.mark.slow
def test_a_first_answer_and_its_repeat_are_timed(open_shop):
    [times] = first_answers.turn(open_shop["source"], shop.CASES[:1])
    assert len(times) == 3 and min(times) > 0


@pytest.mark.slow
def test_of_many_keys_only_the_common_ones_show():
    with empty_source() as source:
        assert many_keys.first_answer(source, people=5000, keys=20_000).groups == 10


def test_a_rank_is_judged_by_the_share_of_rows_that_it_misses(source, open_shop):
    case = aggregates.Case("max(score)", "shop.tickets", rank=("score", 1))
    with source.connect("open_shop") as plain:
        [(most, share)] = plain.execute(
            "SELECT max(score), avg((score > 1)::int)::float8 FROM shop.tickets"
        )
        errors = [aggregates.error(case, [(value,)], plain) for value in (most, 1, None)]
    assert errors == pytest.approx([0, share, 1])


@pytest.mark.slow
def test_every_aggregate_is_measured_at_both_epsilons(open_shop):
    cases = aggregates.CASES["shop"][:1]
    [[label, coarse, _, fine, _]] = aggregates.measure(open_shop["source"], "shop", cases, 1, None)
    assert label == "`count(*)`" and float(coarse) < 60 and float(fine) < 20
