"""`dprovdb.low` and `dprovdb.high`. Each limit is over 3.5 standard deviations from 95%."""

from datetime import timedelta

import numpy as np
import pytest

import dprovdb
from tests.engine.test_noise import BY_DAY, ask, columns, shared  # noqa: F401

MEDIAN = "percentile_disc(0.5) WITHIN GROUP (ORDER BY minutes)"


def with_ends(aggregate, level=""):
    return f"dprovdb.low({aggregate}{level}), {aggregate}, dprovdb.high({aggregate}{level})"


def coverage(low, high, exact):
    known = ~np.isnan(low + high + exact)
    assert known.sum() > 450
    return np.mean(((low <= exact) & (exact <= high))[known])


@pytest.mark.parametrize(
    ("aggregate", "error"),
    [
        ("count(*)", 10),
        ("count(DISTINCT minutes)", 10),
        ("sum(fee)", 3),
        ("sum(minutes)", 25),
        ("avg(weight)", 0.5),
        ("avg(minutes)", 10),  # the groups have about 27 rows
        ("avg(fee)", 25),
        ("stddev(minutes)", 0.5),
        ("corr(minutes, weight)", 0.5),
    ],
)
def test_an_interval_covers_19_in_20(ask, truth, aggregate, error):  # noqa: F811
    low, value, high = columns(ask(BY_DAY.format(with_ends(aggregate)), error=error).rows)
    [exact] = columns(truth.execute(BY_DAY.format(aggregate)).fetchall())
    assert 0.91 < coverage(low, high, exact) < 0.99
    assert not ((low > value) | (value > high)).any()
    assert coverage((low + value) / 2, (high + value) / 2, exact) < 0.91


def test_a_percentile_is_covered_in_groups_large_and_small(ask, truth):  # noqa: F811
    [exact] = columns(truth.execute(BY_DAY.format(MEDIAN)).fetchall())
    for error in (3, 0.5):
        low, value, high = columns(ask(BY_DAY.format(with_ends(MEDIAN)), error=error).rows)
        # The promise is 92%, and small groups come near it. This is 3.5 standard deviations less.
        assert coverage(low, high, exact) > 0.885 > coverage(value, value, exact)
    assert np.median(high - low) < 90  # of a domain of 120


def test_a_level_sets_the_width_and_costs_nothing(database):
    opened, sql = database(), "SELECT {} FROM adult WHERE age > 30"
    [(count,)] = opened.ask("alice", sql.format("count(*)")).rows
    for level, half in {"": 98, ", 0.5": 34, ", level => 0.999": 165}.items():
        answer = opened.ask("alice", sql.format(with_ends("count(*)", level)))
        assert answer.rows[0] == pytest.approx((count - half, count, count + half), abs=1.5)
        assert answer.notices == []


def test_the_ends_have_the_type_of_the_aggregate(generous):
    sql = f"SELECT {with_ends('avg(arrived - day::timestamp)', ', %(level)s')} FROM clinic.visits"
    with generous.connect(options="-c dprovdb.error=5") as alice:
        [(low, value, high)] = alice.execute(sql, {"level": 0.9}).fetchall()
    assert isinstance(low, timedelta) and low < value < high


def test_what_has_no_interval_is_refused_at_no_cost(database):
    opened = database()
    for call, message in {
        "dprovdb.low(count(*), 95)": "not between 0 and 1",
        "dprovdb.low(count(*), NULL)": "not between 0 and 1",
        "dprovdb.low(count(*), 1 / avg(age))": "not a constant",
        "dprovdb.high(max(age))": r"an interval for max\(\)",
        "dprovdb.high(count(*) + 1)": "takes one aggregate",
    }.items():
        with pytest.raises(dprovdb.Error, match=message):
            opened.ask("alice", f"SELECT {call} FROM adult")
    assert opened.budget("alice").fraction_spent == 0
