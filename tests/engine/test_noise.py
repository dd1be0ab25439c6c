"""Answers with real noise. Each limit is at least 4.5 standard deviations from what is expected."""

import numpy as np
import pytest

import dprovdb
from tests.support.proxy import write_config

# 731 groups of about 27 rows, each with noise of its own. In a few, every fee is NULL.
BY_DAY = "SELECT {} FROM clinic.visits GROUP BY day ORDER BY day"


@pytest.fixture(scope="module")
def shared(source, tmp_path_factory):
    analysts = {f"a{i}": {"privilege": 10, "password": "unused"} for i in range(50)}
    changes = {"analysts": analysts, "privacy": {"epsilon": 1e9}}
    with dprovdb.open(
        write_config(tmp_path_factory.mktemp("noise"), source.url(), **changes)
    ) as db:
        yield db, iter(analysts)


@pytest.fixture
def ask(shared):
    """Asks as an analyst who holds nothing yet."""
    db, analyst = shared[0], next(shared[1])
    return lambda sql, **settings: db.ask(analyst, sql, **settings)


def columns(rows):
    return np.array(rows, float).T


def has_size(errors, size):
    return 0.87 < np.sqrt(np.nanmean(errors**2)) / size < 1.13


def covers(errors, stderrs):
    """Nominally 68% lie within one standard error."""
    return 0.6 < np.mean((np.abs(errors) <= stderrs)[~np.isnan(errors)]) < 0.765


@pytest.mark.parametrize(
    ("aggregate", "setting", "size"),
    [
        ("count(*)", {"error": 4}, 4),
        ("count(*)", {"error": 0.7}, 0.7),
        ("count(*)", {"variance": 9}, 3),
        ("count(*) FILTER (WHERE weight > 10.01)", {"error": 3}, 3),
        ("sum(minutes)", {"error": 2}, 2 * 120),
        ("sum(weight)", {"error": 1}, 200),
        ("sum(fee)", {"variance": 10_000}, 100),
    ],
)
def test_the_error_is_what_was_asked(ask, truth, aggregate, setting, size):
    sql = BY_DAY.format(aggregate)
    [errors] = columns(ask(sql, **setting).rows) - columns(truth.execute(sql).fetchall())
    assert has_size(errors, size)
    assert not has_size(errors, size * 1.5) and not has_size(errors, size / 1.5)


def check_intervals(answer, truth, aggregate):
    values, stderrs = columns(answer.rows)
    errors = values - columns(truth.execute(BY_DAY.format(aggregate)).fetchall())[0]
    assert covers(errors, stderrs)
    assert not covers(errors, stderrs * 1.6) and not covers(errors, stderrs / 1.6)


@pytest.mark.parametrize(
    ("aggregate", "error"),
    [
        ("count(*)", 4.5),
        ("sum(fee)", 1),
        ("avg(minutes)", 1),
        ("avg(weight)", 0.1),
        ("var_pop(minutes)", 0.7),
        ("variance(fee)", 0.5),
        ("stddev(minutes)", 0.5),
    ],
)
def test_intervals_cover_at_their_nominal_rate(ask, truth, aggregate, error):
    answer = ask(BY_DAY.format(f"{aggregate}, dprovdb.stderr({aggregate})"), error=error)
    check_intervals(answer, truth, aggregate)


@pytest.mark.parametrize("aggregate", ["sum(minutes)", "avg(minutes)", "var_pop(minutes)"])
def test_intervals_cover_when_the_sums_come_from_a_held_histogram(ask, truth, aggregate):
    ask("SELECT count(*) FROM clinic.visits GROUP BY day, minutes LIMIT 1", error=0.05)
    answer = ask(BY_DAY.format(f"{aggregate}, dprovdb.stderr({aggregate})"), error=2)
    assert not answer.notices
    check_intervals(answer, truth, aggregate)


def test_results_stay_in_range_when_noise_swamps_them(ask):
    aggregates = "count(*), sum(minutes), sum(-minutes), avg(minutes), var_pop(minutes)"
    sql = f"SELECT {aggregates} FROM clinic.visits WHERE minutes BETWEEN 10 AND 30 GROUP BY day"
    counts, sums, negated, means, variances = columns(ask(sql, error=10).rows)
    assert counts.min() == sums.min() == negated.max() == 0
    assert (np.nanmin(means), np.nanmax(means)) == (10, 30)
    assert (np.nanmin(variances), np.nanmax(variances)) == (0, 100)
    assert (np.isnan(means) == (counts == 0)).all()


@pytest.mark.parametrize(
    ("aggregate", "bound"), [("count(*)", 1), ("sum(minutes)", 120), ("-sum(-weight)", 200)]
)
def test_small_groups_add_up_to_their_total(ask, truth, aggregate, bound):
    """Raised to 0 one by one, they would come to about 80,000 rows more."""
    sql = f'SELECT {aggregate} FROM clinic.visits WHERE "Ward" IS NOT NULL GROUP BY day, "Ward", urgent IS TRUE'
    [ours], [theirs] = columns(ask(sql).rows), columns(truth.execute(sql).fetchall())
    assert len(ours) == 731 * 8 and ours.min() == 0
    assert abs(ours.sum() - np.nansum(theirs)) < 5 * 50 * bound * np.sqrt(len(ours))


def test_a_sum_is_not_null_for_a_count_that_noise_took_to_0(ask):
    counts, sums = columns(ask(BY_DAY.format("count(fee), sum(fee)")).rows)
    assert (counts == 0).any() and not np.isnan(sums).any()


def test_empty_cells_do_not_pass_for_data(ask):
    """Weights go up to 142.9, in a domain that goes up to 200."""
    bucket = "floor(weight / 5) * 5"
    sql = f"SELECT max({bucket}), -min(-{bucket}) FROM clinic.visits"
    [(most, also_most)] = ask(sql).rows
    assert 135 <= most == also_most <= 140
    sql = "SELECT max(minutes) FROM clinic.visits WHERE weight > 150"
    assert ask(sql).rows == [(None,)]


@pytest.mark.parametrize(
    ("table", "column", "slack"), [("adult", "age", 3), ("clinic.visits", "fee", 40)]
)
def test_percentiles_are_sensible_at_the_default_error(ask, truth, table, column, slack):
    sql = f"SELECT percentile_cont(ARRAY[0.25, 0.5]) WITHIN GROUP (ORDER BY {column}) FROM {table}"
    assert ask(sql).rows[0][0] == pytest.approx(truth.execute(sql).fetchone()[0], abs=slack)


def test_a_null_group_shows_only_when_it_is_clearly_there(ask):
    assert (None,) in ask('SELECT "Ward" FROM clinic.visits GROUP BY 1').rows
    rows = ask("SELECT day, country FROM clinic.visits GROUP BY 1, 2").rows
    nulls = sum(country is None for _, country in rows)  # of 731 empty groups
    assert nulls < 10 and len(rows) - nulls == 731 * 4


def test_the_threshold_hides_exactly_the_groups_below_it(ask):
    sql = BY_DAY.format("day, count(*)")
    rows, kept = ask(sql, error=10).rows, ask(sql, error=10, threshold=27).rows
    assert kept == [row for row in rows if row[1] >= 27] != rows


@pytest.mark.parametrize(
    ("key", "rest", "groups"),
    [
        ("age", "adult WHERE age > 87", [88, 89, 90]),
        ("age / 10", "adult WHERE age % 30 = 0 AND capital_gain = 12345", [3, 6, 9]),
        (
            "race",
            "adult WHERE race LIKE 'A%' OR race = 'no'",
            ["Amer-Indian-Eskimo", "Asian-Pac-Islander"],
        ),
        ("age", "adult WHERE age < education_num + 3", [17, 18]),
        ("sex", "adult WHERE age > 200", []),
        ("sex", "adult WHERE fnlwgt > 7 AND fnlwgt < 5", []),
        ("fnlwgt", "adult WHERE fnlwgt BETWEEN 5 AND 7", [5, 6, 7]),
        ("fnlwgt", "adult WHERE fnlwgt IN (5, 7)", [5, 7]),
        ("capital_gain", "adult WHERE capital_gain IN (5, 7) OR capital_gain = 9", [5, 7, 9]),
        ("capital_gain > 0", "adult WHERE capital_gain > 5013", [True]),
        ("floor(weight / 50)", "clinic.visits WHERE weight > 101.5 AND weight <= 160", [2, 3]),
    ],
)
def test_the_groups_are_those_that_the_filter_allows(ask, key, rest, groups):
    rows = ask(f"SELECT {key}, count(*) FROM {rest} GROUP BY 1 ORDER BY 1").rows
    assert [row[0] for row in rows if row[0] is not None] == groups
