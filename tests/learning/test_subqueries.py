"""One noisy answer used by the next: what it gives, costs, holds and shows to others."""

import re

import pytest

import dprovdb
from dprovdb.engine.stages import Stages
from tests.learning.conftest import with_limit
from tests.learning.test_stages import EQUALS, MODES, explained, spent
from tests.support.compare import cases, difference, fetch
from tests.support.proxy import write_config

ABOVE = "SELECT count(*) FROM shop.tickets WHERE score > ({})"
MEAN = "SELECT avg(score) FROM shop.tickets"
TOP = "SELECT topic FROM shop.tickets GROUP BY 1 ORDER BY count(*) DESC LIMIT 2"
OLDER = "SELECT count(*) FROM adult WHERE age > ({})"
MEAN_AGE = "SELECT avg(age) FROM adult"


@pytest.mark.parametrize("sql", cases("subqueries_open"))
def test_it_equals_postgresql_with_nothing_declared(exact_shop, plain_shop, sql):
    assert difference(sql, fetch(exact_shop, sql), fetch(plain_shop, sql)) is None


@pytest.mark.parametrize("sql", cases("subqueries_declared"))
def test_it_equals_postgresql_on_declared_tables(generous, truth, sql):
    with generous.connect(options="-c dprovdb.epsilon=1e19 -c dprovdb.threshold=1") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None


def result_in(answer):
    return re.search("noisy result, (.*), is taken as exact", answer.notices[0])[1]


@pytest.mark.parametrize("accuracy", MODES, ids=str)
def test_a_repeat_and_a_second_analyst_cost_the_table_nothing(shop, scans, accuracy):
    database = shop(30, analysts=EQUALS)
    for sql in (
        f"{ABOVE.format(MEAN)} AND topic IN ({TOP})",
        ABOVE.format(f"{MEAN} WHERE topic = 'nobody has it'"),
    ):
        first = database.ask("alice", sql, **accuracy)
        table, own = spent(database, None), spent(database)
        scans.clear()
        assert database.ask("alice", sql, **accuracy).rows == first.rows
        assert database.ask("bob", sql, **accuracy).rows == first.rows
        assert (spent(database, None), spent(database), spent(database, "bob")) == (table, own, own)
        assert own > 0 and scans == []


def test_a_repeat_is_free_after_a_restart(open_shop, tmp_path):
    path = write_config(tmp_path, **with_limit(open_shop, 3))
    with dprovdb.open(path) as database:
        first, before = database.ask("alice", ABOVE.format(MEAN)), database.budget("alice")
    with dprovdb.open(path) as database:
        assert database.ask("alice", ABOVE.format(MEAN)).rows == first.rows
        assert database.budget("alice") == before


def test_an_epsilon_is_the_cost_of_the_whole_statement(shop, database):
    for opened, sql in (
        (shop(1), ABOVE.format(f"{MEAN} WHERE topic IN ({TOP})")),
        (database(privacy={"epsilon": 1}), OLDER.format(MEAN_AGE)),
    ):
        opened.ask("alice", sql, epsilon=1)
        assert 0.95 < spent(opened) <= 1


def test_a_statement_that_cannot_pay_for_its_last_round_pays_for_none(shop):
    database = shop(1)
    with pytest.raises(dprovdb.Error) as refusal:
        database.ask("alice", ABOVE.format(MEAN), epsilon=1.2)
    assert refusal.value.sqlstate == "53400" and spent(database) == 0


@pytest.mark.parametrize("is_sound", [True, False])
def test_a_guessed_result_does_not_reach_the_later_view(
    shop, database, scans, monkeypatch, is_sound
):
    """Without the earlier synopses in its definition, a right guess would need no scan."""
    if not is_sound:
        follow = Stages.follow
        monkeypatch.setattr(Stages, "follow", lambda self, _: follow(self, ()))
    total = "SELECT sum(age) FROM adult WHERE fnlwgt > ({})"
    for opened, sql, subquery in (
        (shop(30, analysts=EQUALS), ABOVE, MEAN),
        (database(analysts=EQUALS), total, "SELECT avg(fnlwgt) FROM adult"),
    ):
        guess = result_in(opened.ask("alice", sql.format(subquery), error=100))
        for disguise in (guess, f"SELECT {guess} + 0 * count(*) FROM shop.profiles"):
            if "shop" in disguise and sql is total:
                continue
            scans.clear()
            opened.ask("bob", sql.format(disguise), error=100)
            read = {view.table.name for scan in scans for view in scan} - {"profiles"}
            assert bool(read) == is_sound


def test_a_better_result_has_a_view_of_its_own(shop, scans):
    database, sql = shop(30), f"SELECT count(*) FROM shop.tickets WHERE topic IN ({TOP})"
    coarse = database.ask("alice", sql, epsilon=1)
    scans.clear()
    assert result_in(database.ask("alice", sql, epsilon=3)) == result_in(coarse)
    assert any(view.after for scan in scans for view in scan)


def test_the_subquery_alone_is_free_afterwards_and_has_the_value_that_was_used(database):
    opened = database()
    used, before = result_in(opened.ask("alice", OLDER.format(MEAN_AGE))), spent(opened)
    assert [(str(mean),) for (mean,) in opened.ask("alice", MEAN_AGE).rows] == [(used,)]
    assert spent(opened) == before


def test_explain_shows_a_result_only_to_one_who_holds_it(shop):
    database, sql = shop(), ABOVE.format(MEAN)
    before = explained(database, sql, "bob")
    assert "Result of a subquery: still to be learned" in before and spent(database, None) == 0
    used = result_in(database.ask("alice", sql))
    after = explained(database, sql)
    assert f"Result of a subquery: {used}" in after and "Cost: free" in after
    assert explained(database, sql, "bob") == before
    held = database.ask("alice", "SELECT view FROM dprovdb.provenance").rows
    assert {(name,) for name in re.findall("from view (.*)", after)} < set(held)


def test_what_can_be_refused_is_refused_before_the_first_charge(shop):
    database, long = shop(), "repeat(topic, score)"
    pairs = "SELECT topic, score FROM shop.tickets GROUP BY 1, 2 LIMIT 1"
    for condition, message in {
        f"{long} IN ({TOP})": "text this long",
        f"({long}, 1) IN ({pairs})": "text this long",
        f"score > ({MEAN}) AND {long} = 'x'": "text this long",
        f"score > ({MEAN} WHERE {long} = 'x')": "text this long",
        "score > (SELECT avg(score) / 0 FROM shop.tickets)": "division by zero",
        "score > (SELECT avg(score) * random() FROM shop.tickets)": "volatile",
        "score > (SELECT score FROM shop.tickets LIMIT 1)": "would return rows",
    }.items():
        with pytest.raises(dprovdb.Error, match=message):
            database.ask("alice", f"SELECT count(*) FROM shop.tickets WHERE {condition}")
    each_product = "SELECT avg(price) OVER (PARTITION BY product_id) AS mean FROM shop.order_lines"
    with pytest.raises(dprovdb.Error, match="groups, too many to match each row with"):
        database.ask("alice", f"SELECT avg(mean) FROM ({each_product}) AS t")
    assert spent(database, None) == 0


def test_an_error_in_a_noisy_result_says_what_was_charged(shop):
    database = shop()
    with pytest.raises(dprovdb.Error, match="more than one row") as error:
        database.ask("alice", ABOVE.format(f"{MEAN} GROUP BY topic"))
    assert "Its earlier stages spent epsilon" in error.value.detail and spent(database) > 0


def test_a_group_that_may_be_empty_matches_no_row_and_the_analyst_is_told(database):
    young = "SELECT education FROM adult WHERE age = 17 GROUP BY 1"
    sql = f"SELECT count(*) FROM adult WHERE education IN ({young})"
    answer = database().ask("alice", sql, error=5)
    assert 0 < len(result_in(answer).split(",")) < 12
    assert re.search(r"left out of a subquery: \d+", answer.notices[0])


def test_only_a_noisy_subquery_needs_stages(database):
    opened = database(privacy={"mechanism": "additive"})
    with pytest.raises(dprovdb.Error, match="noisy subqueries need the lossless mechanism"):
        opened.ask("alice", OLDER.format(MEAN_AGE))
    assert spent(opened) == 0
    assert opened.ask("alice", f"WITH n AS (SELECT 40) {OLDER.format('TABLE n')}").rows[0][0] > 0
