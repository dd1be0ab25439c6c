"""Correlations and sums of intervals under noise, and where they are refused."""

from datetime import timedelta

import numpy as np
import pytest

import dprovdb

CORRELATION = "SELECT corr(age, hours_per_week) FROM adult"
WAIT = "SELECT avg(arrived - day) FROM clinic.visits"


def test_standard_errors_are_those_of_the_noise(database, truth):
    names = ("corr", "covar_samp", "regr_slope", "regr_intercept", "regr_sxy")
    calls = [f"{name}(fnlwgt % 7 + age % 5, fnlwgt % 7)" for name in names]
    sql = "SELECT {} FROM adult GROUP BY fnlwgt / 7 % 200 ORDER BY fnlwgt / 7 % 200"
    true = np.array(truth.execute(sql.format(", ".join(calls))).fetchall())
    asked = ", ".join([*calls, *(f"dprovdb.stderr({each})" for each in calls)])
    rows = database(privacy={"epsilon": 1e4}).ask("alice", sql.format(asked), error=0.5).rows
    found, errors = np.hsplit(np.array(rows), 2)
    # Errors that were wrong by half would be outside these limits.
    spread = np.sqrt((((found - true) / errors) ** 2).mean(axis=0))
    assert ((spread > 0.7) & (spread < 1.35)).all(), spread


def test_a_correlation_is_accurate_where_many_rows_are_at_the_mean(database, truth):
    sql = "SELECT corr(age + 1000, CASE WHEN fnlwgt % 2 = 0 THEN 50 ELSE 31.5 + age % 38 END) FROM adult"
    [(true,)] = truth.execute(sql)
    opened = database()
    [(found,)] = opened.ask("alice", sql, epsilon=2).rows
    assert found == pytest.approx(true, abs=0.02)
    assert "sum of products" in str(opened.ask("alice", f"EXPLAIN {sql}").rows)


def test_a_noisy_interval_has_no_part_of_the_other_sign(shop):
    sql = "SELECT avg(opened - opened::date)::text FROM shop.tickets GROUP BY extract(day FROM opened)"
    rows = shop().ask("alice", sql, epsilon=2).rows
    assert len(rows) == 31 and not any("-" in text for (text,) in rows)


def test_the_error_of_an_interval_is_in_seconds(shop, plain_shop):
    sql = "SELECT avg(shipped - placed), dprovdb.stderr(avg(shipped - placed)) FROM shop.orders"
    [(true,)] = plain_shop.execute("SELECT avg(shipped - placed) FROM shop.orders")
    [(mean, error)] = shop().ask("alice", sql, epsilon=1).rows
    assert 60 < error < 40_000 and abs(mean - true) < timedelta(seconds=8 * error)


@pytest.mark.parametrize(("sql", "name"), [(CORRELATION, "corr"), (WAIT, "intervals")])
def test_without_stages_they_are_refused_by_name(database, sql, name):
    opened = database(privacy={"mechanism": "additive"})
    with pytest.raises(dprovdb.Error, match=f"{name}.* without the lossless mechanism"):
        opened.ask("alice", sql)
    assert opened.budget("alice").fraction_spent == 0
    hinted = "SELECT avg(extract(epoch FROM arrived - day)), avg(fee * minutes) FROM clinic.visits"
    assert opened.ask("alice", hinted, epsilon=1).rows
