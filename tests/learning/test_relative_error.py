"""`dprovdb.relative_error` and `dprovdb.max_cost`, on declared tables and on open ones."""

import re

import numpy as np
import psycopg
import pytest

import dprovdb
from dprovdb.engine.bound import BoundRule
from dprovdb.privacy.clipping import BINS, ONE
from dprovdb.privacy.gaussian import precision_at_most
from tests.learning.conftest import with_limit

LIMIT = precision_at_most(3.2, 1e-6)


def spent(database):
    return database.budget("alice").fraction_spent


def test_a_large_count_costs_little_more_than_the_least_possible(database, truth):
    opened = database(privacy={"delta": 1e-6})
    for condition in ("true", "sex = 'Male'", "age > 30", "hours_per_week >= 40", "fnlwgt > 5013"):
        sql = f"SELECT count(*), dprovdb.stderr(count(*)) FROM adult WHERE {condition}"
        [(true,)] = truth.execute(f"SELECT count(*) FROM adult WHERE {condition}")
        before = spent(opened)
        [(count, error)] = opened.ask("alice", sql, relative_error=0.02).rows
        assert error <= 0.02 * count and abs(count - true) < 6 * error
        assert (spent(opened) - before) * LIMIT <= 5 / (0.02 * true) ** 2


def test_averages_and_percentiles_are_refined_too(database, truth):
    opened = database()
    sql = "SELECT sex, avg(age), dprovdb.stderr(avg(age)) FROM adult GROUP BY 1"
    for _, mean, error in opened.ask("alice", sql, relative_error=0.02).rows:
        assert error <= 0.02 * float(mean)
    median = "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY age) FROM adult"
    [(ours,)] = opened.ask("alice", median, relative_error=0.01).rows
    assert abs(ours - truth.execute(median).fetchone()[0]) <= 3


def test_max_cost_stops_it_with_a_warning_and_repeats_do_not_creep(database):
    opened = database()
    sql = "SELECT count(*) FROM adult WHERE age > 88 AND hours_per_week > 95"
    first = opened.ask("alice", sql, relative_error=0.01)
    assert "the relative error reached is" in first.notices[-1]
    assert 0.049 < (cost := spent(opened)) <= 0.05
    again = opened.ask("alice", sql, relative_error=0.01)
    assert (again.rows, again.notices, spent(opened)) == (first.rows, first.notices[1:], cost)
    opened.ask("alice", sql, relative_error=0.01, max_cost=0.2)
    assert 0.199 < spent(opened) <= 0.2


def test_it_takes_what_is_left_and_is_then_refused(database):
    opened = database()
    opened.ask("alice", "SELECT count(*) FROM adult", epsilon=3.17)
    sql = "SELECT count(*) FROM adult WHERE age > {} AND hours_per_week > 95"
    first = opened.ask("alice", sql.format(88), relative_error=0.01)
    assert 0.999 < (before := spent(opened)) <= 1
    with pytest.raises(dprovdb.LimitReached):
        opened.ask("alice", sql.format(87), relative_error=0.01)
    assert opened.ask("alice", sql.format(88), relative_error=0.01).rows == first.rows
    assert spent(opened) == before


def test_under_other_modes_a_dearer_statement_is_refused(database):
    opened, sql = database(), "SELECT count(*) FROM adult"
    opened.ask("alice", sql, error=10, max_cost=0.05)
    before = spent(opened)
    with pytest.raises(dprovdb.LimitReached, match=r"dprovdb\.max_cost"):
        opened.ask("alice", sql, error=5, max_cost=0.05)
    assert opened.ask("alice", sql, error=10, max_cost=0.001).notices == []
    assert spent(opened) == before


def test_a_hint_offers_an_accuracy_that_leaves_most_of_the_budget(database):
    opened, sql = database(), "SELECT count(*) FROM adult"
    with pytest.raises(dprovdb.LimitReached) as refusal:
        opened.ask("alice", sql, error=0.01)
    offers = re.findall(
        r"adding epsilon ([\d.]+) \(.*?\), SET dprovdb.error = (\S+)", refusal.value.hint
    )
    for (epsilon, error), share in zip(offers, (0.1, 1), strict=True):
        opened.ask("alice", sql, error=float(error))
        assert 0.95 * share < spent(opened) <= share
        assert opened.budget("alice").epsilon_spent == pytest.approx(float(epsilon), rel=0.01)


def test_clipping_does_not_ruin_what_claims_five_per_cent(shop, plain_shop):
    """Stopping on the first coarse bound gave a count of orders that was a third too low."""
    database = shop(30)
    for freight in range(5):
        sql = f"SELECT count(*) FROM shop.orders WHERE freight > -{freight}"
        [(count,)], [(true,)] = database.ask("alice", sql).rows, plain_shop.execute(sql)
        assert abs(count / true - 1) < 0.3
        bound = re.search(r"bound of ([\d,]*\d)", database.ask("alice", sql).notices[0])[1]
        assert int(bound.replace(",", "")) >= 16


def test_sessions_start_as_the_configuration_says(serve, open_shop):
    def shown(connection):
        names = ("mode", "relative_error", "max_cost", "threshold")
        return [connection.execute(f"SHOW dprovdb.{name}").fetchone()[0] for name in names]

    analysts = {
        "alice": {"privilege": 10, "password": "alice"},
        "bob": {"privilege": 4, "password": "bob", "settings": {"epsilon": 0.1, "threshold": 7}},
    }
    proxy = serve(**with_limit(open_shop, 3, analysts=analysts, settings={"threshold": 5}))
    with proxy.connect() as alice, proxy.connect("bob") as bob:
        assert shown(alice) == ["relative_error", "0.05", "0.05", "5"]
        assert shown(bob) == ["epsilon", "0.05", "1", "7"]
        alice.execute("SET dprovdb.error = 9; SET dprovdb.max_cost = 0.5")
        assert shown(alice) == ["error", "0.05", "0.5", "5"]
        alice.execute("RESET dprovdb.error; RESET dprovdb.max_cost")
        assert shown(alice) == ["relative_error", "0.05", "0.05", "5"]
        with pytest.raises(psycopg.errors.InvalidParameterValue):
            alice.execute("SET dprovdb.max_cost = 2")
        with pytest.raises(psycopg.errors.ConfigurationLimitExceeded):
            bob.execute("/*+ max_cost(0.0001) */ SELECT count(*) FROM shop.tickets")
        bob.execute("/*+ relative_error(0.1) max_cost(0.5) */ SELECT count(*) FROM shop.tickets")


def test_a_declared_file_keeps_its_default(generous):
    with generous.connect() as connection:
        assert connection.execute("SHOW dprovdb.mode").fetchone() == ("error",)


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"relative_eror": 0.1}, "there is no such setting"),
        ({"max_cost": 5}, "at most 1"),
        ({"error": 5, "epsilon": 1}, "give just one of"),
    ],
)
def test_a_bad_starting_value_is_refused(database, settings, problem):
    with pytest.raises(dprovdb.ConfigError, match=problem):
        database(settings=settings)


def test_a_small_class_of_large_people_is_not_clipped_away(shop, plain_shop):
    """About 300 of 15,000 people hold half of this sum."""
    sql = "SELECT sum(CASE WHEN height > 195 THEN 1000 ELSE 20 END) FROM shop.profiles"
    [(ours,)], [(true,)] = shop(6).ask("alice", sql).rows, plain_shop.execute(sql)
    assert abs(ours / true - 1) < 0.3


def test_a_target_out_of_all_reach_stops_at_max_cost(shop):
    database = shop()
    sql = "SELECT count(*), sum(score) FROM shop.tickets"
    assert "error reached" in database.ask("alice", sql, relative_error=1e-300).notices[-1]
    assert spent(database) <= 0.05


def test_a_bound_clips_fewer_where_the_target_stays_in_reach():
    counts = np.zeros(BINS)
    counts[ONE : ONE + 16] = 9000 * 0.45 ** np.arange(16)
    on_a_budget, cheap, dear = (
        BoundRule(1, 1, cells, target).read(counts, 16)
        for cells, target in ((1, None), (1, 0.1), (1, 0.005))
    )
    assert on_a_budget.edge == dear.edge < cheap.edge
    assert list(on_a_budget.fair) == [on_a_budget.edge] and cheap.fair == dear.fair


def test_a_looser_target_reads_the_bound_that_is_held(shop):
    database, sql = shop(), "SELECT count(*) FROM shop.orders"
    first, cost = database.ask("alice", sql, relative_error=0.02), spent(database)
    assert database.ask("alice", sql, relative_error=0.2).rows == first.rows
    assert spent(database) == cost
