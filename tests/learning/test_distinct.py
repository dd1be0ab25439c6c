"""Distinct counts with real noise, against plain PostgreSQL."""

import random

import numpy as np
import pytest

import dprovdb

DAYS = "SELECT count(DISTINCT day) FROM clinic.visits"


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    chance = random.Random(0)
    for module in ("learned", "postgres.cells"):
        monkeypatch.setattr(f"dprovdb.sources.{module}.new_key", lambda: chance.randbytes(32))


def spent(database):
    return database.budget("alice").fraction_spent


@pytest.mark.parametrize(
    ("sql", "error"),
    [
        ("SELECT count(DISTINCT id), count(DISTINCT placed::date) FROM shop.orders", 0.08),
        ("SELECT count(DISTINCT email) FROM shop.customers", 0.005),
        ("SELECT count(DISTINCT placed) FROM shop.orders", 0.1),
        ("SELECT count(DISTINCT topic) FROM shop.tickets", 0),
        ("SELECT count(DISTINCT born) FROM shop.customers GROUP BY segment ORDER BY segment", 0.03),
    ],
)
def test_the_open_shop_at_a_real_epsilon(shop, plain_shop, sql, error):
    ours, theirs = shop().ask("alice", sql, epsilon=1).rows, plain_shop.execute(sql).fetchall()
    assert np.array(ours) == pytest.approx(np.array(theirs), rel=error)


@pytest.mark.parametrize("accuracy", [{"epsilon": 1}, {"error": 60}, {"relative_error": 0.05}])
def test_a_repeat_is_free_and_says_what_may_be_missed(shop, accuracy):
    database, sql = (
        shop(10),
        "SELECT count(DISTINCT status), count(*) FROM shop.orders WHERE id % 9 = 0",
    )
    first, cost = database.ask("alice", sql, **accuracy), spent(database)
    again = database.ask("alice", sql, **accuracy)
    assert (again.rows, spent(database)) == (first.rows, cost)
    assert any("count of distinct status: " in each for each in again.notices)
    plan = [line for (line,) in database.ask("alice", f"EXPLAIN {sql}", **accuracy).rows]
    assert "Cost: free" in plan and any("Count of distinct status" in line for line in plan)


def test_an_epsilon_covers_all_of_a_statement(shop):
    database = shop()
    sql = "SELECT status, count(DISTINCT coupon), count(DISTINCT freight), count(*) FROM shop.orders GROUP BY ROLLUP (1)"
    database.ask("alice", sql, epsilon=1)
    assert 0.8 < database.budget("alice").epsilon_spent <= 1


def test_the_error_asked_for_is_kept_where_people_have_many_values(shop):
    sql = "SELECT dprovdb.stderr(count(DISTINCT opened)) FROM shop.tickets"
    answer = shop(1e6).ask("alice", sql, error=40)
    assert 20 < answer.rows[0][0] <= 40 and "learned bound" in " ".join(answer.notices)


def test_a_relative_error_is_not_met_by_the_common_values_alone(shop, plain_shop):
    sql = "SELECT count(DISTINCT CASE WHEN id % 10 > 0 THEN 'none' ELSE email END) FROM shop.customers"
    [(ours,)] = shop().ask("alice", sql, relative_error=0.1).rows
    assert ours == pytest.approx(plain_shop.execute(sql).fetchone()[0], rel=0.25)


def test_values_that_are_each_too_rare_to_stand_out_are_counted(database):
    """Each of the 731 days has about 27 visits, and the default error is 50."""
    [(days, error)] = (
        database()
        .ask("alice", DAYS.replace(" FROM", ", dprovdb.stderr(count(DISTINCT day)) FROM"))
        .rows
    )
    assert error <= 50 and 680 < days <= 731


def test_an_interval_reaches_the_rare_values_that_the_estimate_misses(database, shop):
    sql = "SELECT dprovdb.low({0}), {0}, dprovdb.high({0}) FROM {1}"
    adult, histograms = database(), database(privacy={"automatic_views": False})
    for opened, column, table, true, most in [
        (shop(), "coupon", "shop.orders", 90, 1500),
        (adult, "native_country", "adult", 41, 41),
        (adult, "age", "adult", 73, 74),
        (histograms, "age", "adult", 73, 74),
    ]:
        asked = sql.format(f"count(DISTINCT {column})", table)
        [(low, value, high)] = opened.ask("alice", asked.replace(") FROM", ", 0.9999) FROM")).rows
        assert low <= value <= high and low <= true <= high <= most


def test_no_count_is_more_than_its_domain_holds(database):
    sql = 'SELECT count(DISTINCT urgent), count(DISTINCT "Ward") FROM clinic.visits GROUP BY day'
    counts = np.array(database().ask("alice", sql, error=500).rows)
    assert counts.min() == 0 and counts.max(axis=0).tolist() == [2, 4]


def test_nor_where_its_histogram_would_be_too_large(database):
    sql = "SELECT count(DISTINCT fee) FROM clinic.visits GROUP BY day"
    assert max(database().ask("alice", sql, error=1e6).rows) == (55_001,)


def test_a_histogram_that_settles_it_saves_the_purchase(database):
    opened = database()
    opened.ask("alice", "SELECT sex, count(*) FROM adult GROUP BY 1")
    opened.ask("alice", "SELECT day, count(*) FROM clinic.visits GROUP BY 1")
    cost = spent(opened)
    assert opened.ask("alice", "SELECT count(DISTINCT sex) FROM adult").rows == [(2,)]
    assert spent(opened) == cost
    opened.ask("alice", DAYS)
    assert spent(opened) > cost


def test_a_repeat_reads_what_it_bought_and_not_the_histogram_beside_it(database):
    opened = database()
    sql = "SELECT dprovdb.stderr(count(DISTINCT race)), mode() WITHIN GROUP (ORDER BY race) FROM adult"
    assert opened.ask("alice", sql, error=20).rows == opened.ask("alice", sql, error=20).rows


@pytest.mark.parametrize("privacy", [{"automatic_views": False}, {"mechanism": "additive"}])
def test_it_needs_no_stages(database, privacy):
    opened = database(privacy=privacy | {"epsilon": 1e9})
    sql = "SELECT count(DISTINCT education) FROM adult"
    assert opened.ask("alice", sql, error=1).rows == [(16,)]


def test_a_persons_key_is_no_group_and_no_extreme(shop):
    database = shop()
    for sql in (
        "SELECT max(customer_id) FROM shop.orders",
        "SELECT id FROM shop.orders GROUP BY 1",
    ):
        with pytest.raises(dprovdb.Error) as refusal:
            database.ask("alice", sql)
        assert refusal.value.sqlstate == "42501"
    assert spent(database) == 0
