"""`min`, `max`, `mode` and percentiles, from histograms that close in on a rank."""

import re

import pytest

import dprovdb
from tests.learning.test_stages import EQUALS, MODES, explained, spent
from tests.support.compare import cases, difference, fetch

OPENED = "SELECT min(opened), max(opened) FROM shop.tickets"
MEDIAN = "percentile_disc(0.5) WITHIN GROUP (ORDER BY opened)"
MEDIANS = f"SELECT topic, {MEDIAN} FROM shop.tickets GROUP BY 1"


@pytest.mark.parametrize("sql", cases("shop_ranks"))
def test_it_equals_postgresql(exact_shop, plain_shop, sql):
    slack = 1e-4 if "avg(" in sql else 1e-12
    assert difference(sql, fetch(exact_shop, sql), fetch(plain_shop, sql), slack) is None


def test_an_extreme_has_few_people_beyond_it_and_says_how_many(shop, plain_shop):
    answer = shop().ask("alice", OPENED, epsilon=1)
    [(first, last)] = answer.rows
    said = re.findall(r"\(opened\): up to about (\d+) people", answer.notices[-1])
    people = "SELECT count(DISTINCT customer_id) FROM shop.tickets WHERE opened"
    for test, value, most in zip("<>", (first, last), map(int, said), strict=True):
        [(beyond,)] = plain_shop.execute(f"{people} {test} %s", [value])
        assert beyond <= 5 * most < 2000


def test_a_median_is_near_the_middle_of_each_group(shop, plain_shop):
    rows = shop(30).ask("alice", MEDIANS, epsilon=4).rows
    below = "SELECT avg((opened < %s)::int)::float8 FROM shop.tickets WHERE topic = %s"
    shares = [plain_shop.execute(below, [value, topic]).fetchone()[0] for topic, value in rows]
    assert shares == pytest.approx([0.5] * 3, abs=0.06)


@pytest.mark.parametrize("accuracy", MODES, ids=str)
def test_a_repeat_and_a_second_analyst_cost_the_table_nothing(shop, scans, accuracy):
    database, sql = shop(30, analysts=EQUALS), f"SELECT max(opened), {MEDIAN} FROM shop.tickets"
    first = database.ask("alice", sql, **accuracy)
    table, own = spent(database, None), spent(database)
    scans.clear()
    assert database.ask("alice", sql, **accuracy).rows == first.rows
    assert "Cost: free" in explained(database, sql, **accuracy)
    assert database.ask("bob", sql, **accuracy).rows == first.rows
    assert (spent(database, None), spent(database), spent(database, "bob")) == (table, own, own)
    assert scans == []


def test_an_epsilon_is_the_cost_of_all_searches_together(shop):
    database = shop(1)
    database.ask("alice", MEDIANS.replace("topic,", "topic, min(opened), count(*),"), epsilon=1)
    assert 0.6 < spent(database) <= 1


def test_small_groups_are_null_with_a_warning_and_never_crossed(shop):
    sql = (
        f"SELECT min(opened), {MEDIAN}, max(opened) FROM shop.tickets"
        " WHERE extract(minute FROM opened) < extract(day FROM opened)"
        " GROUP BY extract(day FROM opened)"
    )
    answer = shop(30).ask("alice", sql, epsilon=3)
    known = [[value for value in row if value] for row in answer.rows]
    assert all(row == sorted(row) for row in known)
    assert {0, 3} <= set(map(len, known))
    assert re.search(r"max\(opened\) is NULL in \d+ of 31 groups", answer.notices[-1])


def test_under_an_error_a_search_that_cannot_be_paid_costs_nothing(shop):
    database = shop(0.1)
    with pytest.raises(dprovdb.Error) as refusal:
        database.ask("alice", "SELECT max(opened) FROM shop.tickets", error=50)
    assert (refusal.value.sqlstate, spent(database)) == ("53400", 0)


@pytest.mark.parametrize(
    ("sql", "epsilon", "settings"),
    [
        ("SELECT min(day), max(day), min(minutes), max(minutes) FROM clinic.visits", 0.15, {}),
        ("SELECT min(day), count(*) FROM clinic.visits GROUP BY urgent", 3, {"max_cost": 0.004}),
        ("SELECT min(day), (SELECT count(*) FROM adult) FROM clinic.visits", 0.145, {}),
    ],
)
def test_searches_are_admitted_together_or_cost_nothing(database, sql, epsilon, settings):
    database = database(privacy={"epsilon": epsilon})
    assert "Admitted: no" in explained(database, sql, **settings)
    with pytest.raises(dprovdb.Error) as refusal:
        database.ask("alice", sql, **settings)
    assert (refusal.value.sqlstate, spent(database)) == ("53400", 0)


def test_explain_gives_the_ceiling_of_the_searches_that_are_not_held(database):
    database, sql = database(), "SELECT min(day), max(day), count(*) FROM clinic.visits"

    def ceiling():
        return float(re.search(r"Cost: at most epsilon ([\d.]+)", explained(database, sql))[1])

    whole = ceiling()
    database.ask("alice", "SELECT max(day) FROM clinic.visits")
    assert ceiling() < whole / 2
    assert database.ask("alice", sql).rows and "Cost: free" in explained(database, sql)
    assert whole / 2 < database.budget("alice").epsilon_spent <= whole


@pytest.mark.parametrize(
    ("value", "rest"),
    [
        ("day", "WHERE day BETWEEN '2023-07-01' AND '2023-08-28'"),
        ("day", "WHERE day < '2024-01-01' GROUP BY extract(quarter FROM day)"),
        ("arrived", "WHERE arrived >= '2023-02-11' GROUP BY date_trunc('quarter', arrived)"),
    ],
)
def test_an_extreme_stays_within_its_filter_and_its_bucket(database, truth, value, rest):
    ends = f"min({value})::date, max({value})::date FROM clinic.visits {rest}"
    key = rest.partition("GROUP BY ")[2] or "1"
    rows = database(privacy={"epsilon": 30}).ask("alice", f"SELECT {key}, {ends}", error=30).rows
    true = {key: ends for key, *ends in truth.execute(f"SELECT {key}, {ends}")}
    known = [(true[key], low, high) for key, low, high in rows if low and high]
    assert len(known) >= len(true) - 2 and known
    assert all(first <= low < high <= last for (first, last), low, high in known)


def test_the_hint_for_an_open_text_works(exact_shop):
    with pytest.raises(Exception, match=r"max\(\) of an open column of type text") as refusal:
        exact_shop.execute("SELECT max(topic) FROM shop.tickets")
    [call] = re.findall(r"max\(.*\)", refusal.value.diag.message_hint)
    sql = f"SELECT {call.replace('(x', '(topic')} FROM shop.tickets"
    assert exact_shop.execute(sql).fetchall() == [("refund",)]


@pytest.mark.parametrize("column", ["day", "fee", "weight", "arrived", "minutes"])
def test_a_declared_column_has_ordinary_values_at_the_default_error(database, truth, column):
    median = f"percentile_disc(0.5) WITHIN GROUP (ORDER BY {column})"
    sql = f"SELECT min({column}), {median}, max({column}) FROM clinic.visits"
    [row] = database().ask("alice", sql).rows
    shares = f"SELECT avg(({column} < %s)::int), avg(({column} <= %s)::int) FROM clinic.visits"
    for value, share in zip(row, (0, 0.5, 1), strict=True):
        [(below, up_to)] = truth.execute(shares, [value, value])
        assert float(below) - 0.12 <= share <= float(up_to) + 0.12
