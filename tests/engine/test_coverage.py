"""A declared view's `epsilon` covers every view that reads all of its columns."""

import pytest

import dprovdb
from dprovdb import LimitReached, config
from dprovdb.curator.actions import refresh
from dprovdb.curator.status import status
from tests.support import shop
from tests.support.proxy import write_config

AGES = {"ages": {"table": "adult", "columns": ["age"], "epsilon": 0.5}}
BY_AGE = "SELECT age, count(*) FROM adult GROUP BY age"


def refused_by(database, sql, user="alice", epsilon=0.3):
    try:
        database.ask(user, sql, epsilon=epsilon)
    except LimitReached as refusal:
        return refusal.message.split('"')[1]
    return None


@pytest.mark.parametrize("mechanism", ["lossless", "additive", "vanilla"])
def test_no_view_goes_round_it(source, tmp_path, mechanism):
    privacy = {"epsilon": 10, "mechanism": mechanism}
    views = AGES | {"both": {"table": "adult", "columns": ["age", "race"]}}
    with dprovdb.open(write_config(tmp_path, source.url(), privacy=privacy, views=views)) as db:
        answer = db.ask("alice", BY_AGE, epsilon=0.45)
        spent = db.budget().epsilon_spent
        for sql in (
            "SELECT count(*) FROM adult GROUP BY age, sex",
            "SELECT count(*) FROM adult GROUP BY age, race",
            "SELECT count(*) FROM adult WHERE age BETWEEN 20 AND 70",
            "SELECT count(*) FROM adult WHERE age + hours_per_week > 80",
            "SELECT count(*) FILTER (WHERE age > 40) FROM adult GROUP BY sex",
            "SELECT sum(age) FROM adult GROUP BY sex",
            "SELECT max(age) FROM adult GROUP BY sex",
        ):
            assert [refused_by(db, sql, user) for user in ("alice", "bob")] == ["ages"] * 2, sql
        with pytest.raises(LimitReached) as refusal:
            db.ask("alice", "SELECT count(*) FROM adult WHERE age = 30", error=1)
        assert "covers every view that reads age" in refusal.value.detail
        assert db.budget().epsilon_spent == spent
        assert db.ask("alice", BY_AGE, epsilon=0.45).rows == answer.rows
        assert refused_by(db, "SELECT count(*) FROM adult GROUP BY sex", epsilon=2) is None


def test_it_covers_only_views_with_all_of_its_columns(source, tmp_path):
    views = {"pair": {"table": "adult", "columns": ["age", "sex"], "epsilon": 0.1}}
    with dprovdb.open(write_config(tmp_path, source.url(), views=views)) as db:
        assert refused_by(db, BY_AGE) is None
        assert refused_by(db, "SELECT sum(age) FROM adult WHERE sex = 'Male'") == "pair"


def test_the_parts_of_one_statement_add_up(source, tmp_path):
    sql = "SELECT count(*) FILTER (WHERE age > 40), sum(age * hours_per_week) FROM adult"
    with dprovdb.open(write_config(tmp_path, source.url(), views=AGES)) as db:
        assert refused_by(db, sql, epsilon=0.55) == "ages"
        assert refused_by(db, sql, epsilon=0.49) is None


def test_a_query_is_not_refused_for_a_column_that_it_does_not_read(source, tmp_path):
    views = {"races": {"table": "adult", "columns": ["race"], "epsilon": 0.5}}
    with dprovdb.open(write_config(tmp_path, source.url(), views=views)) as db:
        db.ask("alice", "SELECT count(*) FROM adult GROUP BY race", epsilon=0.499)
        [(error,)] = db.ask("alice", "SELECT dprovdb.stderr(count(*)) FROM adult").rows
        # Refining that grid a little would be the cheapest way.
        [notice] = db.ask("alice", "SELECT count(*) FROM adult", error=error * 0.98).notices
        assert "view adult()" in notice


def test_earlier_spending_counts_after_a_restart_and_a_refresh(source, tmp_path, state):
    path = write_config(tmp_path, source.url(), state=state, views={})
    with dprovdb.open(path) as db:
        db.ask("alice", "SELECT sum(age) FROM adult", epsilon=0.45)
    refresh(config.load(write_config(tmp_path, source.url(), state=state, views=AGES)), None)
    with dprovdb.open(path) as db:
        assert refused_by(db, BY_AGE) == "ages"
    [ages] = [view for view in status(config.load(path))["views"] if view["view"] == "ages"]
    assert ages["epsilon_spent"] == 0
    assert ages["covered"]["epsilon_spent"] == pytest.approx(0.45, rel=0.01)


def test_it_follows_joins_and_exists(source, tmp_path):
    views = {
        "ages": {"table": "people", "columns": ["age"], "epsilon": 0.1},
        "kinds": {"table": "orders", "columns": ["kind"], "epsilon": 0.1},
    }
    url, privacy = shop.create(source, "covered_shop"), {"epsilon": 10, "unit": "people.id"}
    path = write_config(tmp_path, url, tables=shop.TABLES, privacy=privacy, views=views)
    items = "FROM items i JOIN orders o ON o.id = i.order_id JOIN people p ON p.id = o.person_id"
    exists = (
        "SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders o WHERE o.person_id = p.id"
    )
    with dprovdb.open(path) as db:
        assert refused_by(db, f"SELECT count(*) {items} GROUP BY p.age") == "ages"
        assert refused_by(db, f"SELECT sum(quantity) {items} WHERE kind = 'web'") == "kinds"
        assert refused_by(db, f"{exists} AND kind = 'web')") == "kinds"
        assert refused_by(db, f"{exists} AND amount > 10)") is None
        assert refused_by(db, f"SELECT sum(amount) {items}") is None
        cities = "SELECT count(*) FROM orders o JOIN cities c ON c.id = o.city_id"
        assert refused_by(db, cities) is None
