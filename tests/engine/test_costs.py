"""The planner and the bill, as an analyst sees them."""

import re

import psycopg
import pytest

from dprovdb.errors import Error, LimitReached, Unsupported

SEVERAL = "SELECT sex, count(*), avg(age), stddev(hours_per_week), max(race) FROM adult GROUP BY 1"


def plan(db, sql, **settings):
    [([explained],)] = db.ask("alice", f"EXPLAIN (FORMAT json) {sql}", **settings).rows
    return explained["Plan"]


def views(db, sql, **settings):
    return [read["View"] for read in plan(db, sql, **settings)["Reads"]]


def spent(db):
    return db.budget("alice").epsilon_spent


@pytest.mark.slow
def test_wide_ranges_are_rented_until_the_rent_would_buy_the_grid(database):
    db, bought = database(), []
    for high in range(60, 99):
        sql = f"SELECT count(*) FROM adult WHERE hours_per_week BETWEEN {high - 29} AND {high}"
        notices = db.ask("alice", sql).notices
        bought.append("free" if not notices else "rent" if "fitted" in notices[0] else "grid")
    rented = bought.index("grid")  # 30 cells cost 30 times one: 16, and 14 times the rent
    assert rented in (14, 15) and bought == ["rent"] * rented + ["grid"] + ["free"] * (38 - rented)


def test_a_held_view_answers_other_queries_for_free(database):
    db = database()
    assert db.ask("alice", "SELECT race, sex, count(*) FROM adult GROUP BY 1, 2", error=5).notices
    before = spent(db)
    for sql in (
        "SELECT count(*) FROM adult",
        "SELECT upper(sex), count(*) FROM adult WHERE race LIKE 'A%' GROUP BY 1",
        "SELECT avg(length(race)), count(DISTINCT race) FROM adult",
    ):
        assert not db.ask("alice", sql).notices
    assert spent(db) == before


@pytest.mark.parametrize("mechanism", ["lossless", "additive", "vanilla"])
def test_explain_gives_the_charge_and_a_repeat_is_free_and_identical(database, mechanism):
    db = database(privacy={"epsilon": 1000, "mechanism": mechanism})
    for sql, settings in [
        (SEVERAL, {}),
        (SEVERAL, {"epsilon": 5}),
        ("SELECT race, salary, sum(age) FROM adult GROUP BY CUBE (1, 2)", {"variance": 1e6}),
        ("SELECT avg(fee), count(*) FROM clinic.visits WHERE weight > 50.1", {"epsilon": 0.3}),
    ]:
        before, cost = spent(db), plan(db, sql, **settings)["Epsilon"]
        assert cost > 0 and not db.ask("alice", f"{sql} LIMIT 0", **settings).rows
        assert spent(db) == before
        first = db.ask("alice", sql, **settings)
        assert len(first.notices) == 1 and spent(db) - before == pytest.approx(cost)
        again = db.ask("alice", sql, **settings)
        assert (again.rows, again.notices) == (first.rows, [])
        assert spent(db) - before == pytest.approx(cost)


def test_an_aggregate_that_appears_twice_is_paid_once(database):
    db, once = database(), "SELECT sum(fnlwgt) FROM adult WHERE capital_gain > 5013"
    twice = f"SELECT sum(fnlwgt), 0 + sum(fnlwgt), ({once}) FROM adult WHERE capital_gain > 5013"
    for settings in ({}, {"epsilon": 0.2}):
        assert plan(db, twice, **settings) == plan(db, once, **settings)
    assert len(set(db.ask("alice", twice).rows[0])) == 1


def test_a_statement_is_admitted_whole_or_not_at_all_and_the_hint_works(database, scans):
    db, one = database(), "SELECT sum(age) FROM adult"
    both = f"{one} UNION ALL SELECT sum(minutes) FROM clinic.visits"
    assert plan(db, one, error=1.7)["Admitted"] and not plan(db, both, error=1.7)["Admitted"]
    with pytest.raises(LimitReached) as refusal:
        db.ask("alice", both, error=1.7)
    assert spent(db) == 0 and not scans
    best = float(re.search(r"dprovdb.error = ([\d.]+)$", refusal.value.hint)[1])
    assert not plan(db, both, error=best * 0.98)["Admitted"]
    assert len(db.ask("alice", both, error=best).rows) == 2


def test_a_sum_comes_from_the_cheaper_of_a_histogram_and_its_own_view(database):
    db, sql = database(), "SELECT sum(education_num) FROM adult"
    assert "sum(education_num)" in views(db, sql)[0]
    db.ask("alice", "SELECT education_num, count(*) FROM adult GROUP BY 1", error=21)
    # The histogram needs an error of 20.7 for this, so refining it is nearly free.
    assert views(db, sql) == ["adult(education_num)"]
    # Bins of 2,000 do not give the sum exactly, however well they are known.
    db.ask("alice", "SELECT capital_gain / 2000, count(*) FROM adult GROUP BY 1", error=3)
    assert "sum(capital_gain)" in views(db, "SELECT sum(capital_gain) FROM adult")[0]


def test_one_scan_fills_all_the_views_of_a_statement(database, scans):
    database().ask("alice", SEVERAL)
    assert len(scans) == 1 and len(scans[0]) >= 4


def test_without_automatic_views_only_the_declared_ones_answer(database, truth):
    declared = {"gain": {"table": "adult", "columns": ["capital_gain", "sex"]}}
    db = database(privacy={"epsilon": 1e12, "automatic_views": False}, views=declared)
    sql = "SELECT count(*) FROM adult WHERE capital_gain >= 6000 AND sex = 'Male'"
    assert views(db, sql) == ["gain"]
    assert db.ask("alice", sql, error=0.001).rows == truth.execute(sql).fetchall()

    with pytest.raises(Unsupported, match="cuts through a bin") as refusal:
        db.ask("alice", "SELECT count(*) FROM adult WHERE capital_gain > 5013")
    assert "4000 and 6000" in refusal.value.hint
    for sql in (
        "SELECT count(*) FROM adult WHERE age > 30",
        "SELECT avg(fnlwgt::float) FROM adult",
    ):
        with pytest.raises(Unsupported, match="no declared view"):
            db.ask("alice", sql)

    answer = db.ask("alice", "SELECT avg(capital_gain) FROM adult", error=0.001)
    [(right,)] = truth.execute("SELECT avg(capital_gain / 2000 * 2000 + 1000) FROM adult")
    assert abs(answer.rows[0][0] - right) < 0.1
    assert "midpoints" in answer.notices[-1]


def test_settings_for_one_statement_or_one_transaction(serve):
    sql = "SELECT round(dprovdb.stderr(count(*))) FROM adult"
    with serve().connect() as connection:

        def error(statement):
            return connection.execute(statement).fetchone()[0]

        assert error(f"/*+ variance(10000) */ {sql}") == 100
        assert error(sql) == 50
        with connection.transaction():
            connection.execute("SET LOCAL dprovdb.error = 30")
            assert error(sql) == 30
        assert connection.execute("SHOW dprovdb.error").fetchone() == ("50",)
        connection.execute("SELECT set_config('dprovdb.error', '20', false)")
        assert error(sql) == 20
        assert error(f"/*+ error(10) */ {sql}") == 10
        with pytest.raises(psycopg.errors.InvalidParameterValue):
            error(f"/*+ error(0) */ {sql}")


def test_the_tables_of_columns_and_history(database):
    db, count = database(), "SELECT count(*) FROM adult"
    sql = "SELECT * FROM dprovdb.columns WHERE column_name IN ('fee', 'urgent') ORDER BY 2"
    assert db.ask("bob", sql).rows == [
        ("clinic.visits", "fee", "-50.00", "500.00", "10", None),
        ("clinic.visits", "urgent", None, None, None, ["false", "true"]),
    ]
    db.ask("alice", count)
    db.ask("alice", count)
    with pytest.raises(Error):
        db.ask("alice", count, error=0.01)
    sql = "SELECT query, outcome, epsilon_spent FROM dprovdb.history WHERE query = '{}' ORDER BY at"
    assert db.ask("alice", sql.format(count)).rows == [
        (count, "charged", pytest.approx(spent(db))),
        (count, "free", 0),
        (count, "refused", 0),
    ]
    assert db.ask("bob", sql.format(count)).rows == []
