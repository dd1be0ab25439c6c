"""What a statement of several stages costs, replays, holds and says, at a real ε."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import dprovdb
from dprovdb.sources.postgres.source import PostgresSource
from tests.learning.conftest import with_limit
from tests.support.proxy import write_config

TOPICS = "SELECT topic, count(*), avg(score) FROM shop.tickets GROUP BY 1"
TICKETS = "SELECT count(*) FROM shop.tickets"
MODES = [{}, {"epsilon": 0.5}, {"error": 100}, {"variance": 9000}]
EQUALS = {name: {"privilege": 10, "password": name} for name in ("alice", "bob")}


def spent(database, analyst="alice"):
    return database.budget(analyst).fraction_spent


def explained(database, sql, user="alice", **accuracy):
    return "\n".join(line for (line,) in database.ask(user, f"EXPLAIN {sql}", **accuracy).rows)


@pytest.mark.parametrize("accuracy", MODES, ids=str)
def test_a_repeat_and_a_second_analyst_cost_the_table_nothing(shop, scans, accuracy):
    database = shop(30, analysts=EQUALS)
    first = database.ask("alice", TOPICS, **accuracy)
    table, own = spent(database, None), spent(database)
    assert len(first.rows) == 3 and own > 0
    scans.clear()
    assert database.ask("alice", TOPICS, **accuracy).rows == first.rows
    assert database.ask("bob", TOPICS, **accuracy).rows == first.rows
    assert (spent(database, None), spent(database), spent(database, "bob")) == (table, own, own)
    assert scans == []


def test_a_repeat_is_free_after_a_restart(open_shop, tmp_path, state):
    path = write_config(tmp_path, **with_limit(open_shop, 3, state=state))
    sql = "SELECT topic, stddev(score) FROM shop.tickets GROUP BY 1"
    with dprovdb.open(path) as database:
        first, before = database.ask("alice", sql), database.budget("alice")
    with dprovdb.open(path) as database:
        assert database.ask("alice", sql).rows == first.rows
        assert database.budget("alice") == before


def test_the_source_is_read_once_and_again_for_keys_and_for_scales(shop, scans):
    database = shop()
    database.ask("alice", TICKETS)
    assert [[view.kind for view in scan] for scan in scans] == [["norms"]]
    scans.clear()
    database.ask("alice", TOPICS, epsilon=1)
    assert [{view.kind for view in scan} for scan in scans] == [{"keys"}, {"scale"}, {"norms"}]


def test_an_epsilon_is_the_cost_of_all_stages_together(shop):
    database = shop(1)
    database.ask("alice", TOPICS.replace("BY 1", "BY ROLLUP (1)"), epsilon=1)
    assert 0.98 < spent(database) <= 1


def test_an_error_is_that_of_each_count_and_a_sum_has_it_times_the_bound(shop):
    database = shop(100)
    sql = "SELECT dprovdb.stderr(count(*)), dprovdb.stderr(sum(score)) FROM shop.tickets"
    [(of_count, of_sum)] = database.ask("alice", sql, error=20).rows
    [(plan,)] = database.ask("alice", f"EXPLAIN (FORMAT json) {sql}", error=20).rows
    plan = json.loads(plan) if isinstance(plan, str) else plan
    bounds = {read["Measure"]: read["Bound"] for read in plan[0]["Plan"]["Reads"]}
    assert 19 < of_count <= 20 and of_sum <= 20 * bounds["Sum of score"]


def test_explain_shows_only_what_this_analyst_has_learned(shop):
    database = shop()
    before = explained(database, TOPICS, "bob")
    assert "still to be learned" in before and "Cost: at most epsilon" in before
    [notice, *_] = database.ask("alice", TOPICS).notices
    assert re.search(r"learned bound of \d.* about \d+ people .* hidden groups hold about", notice)
    after = explained(database, TOPICS)
    assert "still to be learned" not in after and "Cost: free" in after
    assert re.search(r"3 shown; one needs about \d+ people", after) and "learned bound" in after
    assert explained(database, TOPICS, "bob") == before and spent(database, "bob") == 0


def test_too_few_people_give_zero_and_null_with_a_warning(shop):
    sql = "SELECT count(*), sum(freight) FROM shop.orders WHERE coupon = 'none such'"
    answer = shop().ask("alice", sql, epsilon=0.2)
    assert answer.rows == [(0, None)] and "too few people match" in answer.notices[-1]


def test_much_that_is_hidden_gets_a_warning(shop):
    answer = shop().ask("alice", "SELECT email, count(*) FROM shop.customers GROUP BY 1")
    assert answer.rows == []
    assert any("are hidden, and hold about 100% of the count" in each for each in answer.notices)


def test_a_statement_that_cannot_pay_for_every_stage_pays_for_none(shop, scans):
    database = shop(1)
    for accuracy in ({"epsilon": 1.1}, {"epsilon": 0.5, "max_cost": 0.1}):
        with pytest.raises(dprovdb.LimitReached, match="limit") as refusal:
            database.ask("alice", TOPICS, **accuracy)
        assert "Nothing was charged" in refusal.value.detail
    assert (spent(database), scans) == (0, [])


def test_a_refusal_after_the_bound_says_what_was_charged(shop):
    database = shop(1)
    with pytest.raises(dprovdb.LimitReached) as refusal:
        database.ask("alice", "SELECT count(*) FROM shop.orders", error=20)
    detail = refusal.value.detail
    assert "earlier stages spent epsilon" in detail and "learned bound" in detail
    assert "Nothing was charged" not in detail and 0 < spent(database) < 0.1
    offer = float(re.search(r"SET dprovdb.epsilon = ([\d.]+)", refusal.value.hint)[1])
    database.ask("alice", "SELECT count(*) FROM shop.orders", epsilon=offer)
    assert spent(database) < 0.2


def test_a_full_table_still_sells_what_it_has_paid_for(shop):
    database = shop(1, analysts=EQUALS)
    rows = database.ask("alice", TOPICS, epsilon=1).rows
    with pytest.raises(dprovdb.LimitReached, match="the table"):
        database.ask("bob", TICKETS, epsilon=0.5)
    assert spent(database, "bob") == 0
    assert database.ask("bob", TOPICS, epsilon=1).rows == rows


def test_a_statement_waits_for_what_another_holds(shop, monkeypatch):
    """Without the hold, bob would take the table's limit between two of alice's stages."""
    database, scan = shop(1, analysts=EQUALS), PostgresSource.scan
    is_between, has_scanned = threading.Event(), threading.Event()

    def pausing(self, views, interrupt):
        if getattr(views[0], "kind", "") == "scale":
            is_between.set()
            has_scanned.wait(30)
            threading.Event().wait(0.3)
        secrets = scan(self, views, interrupt)
        if not hasattr(views[0], "kind"):
            has_scanned.set()
        return secrets

    monkeypatch.setattr(PostgresSource, "scan", pausing)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(database.ask, "alice", TOPICS, epsilon=0.9)
        assert is_between.wait(30)
        second = pool.submit(
            database.ask, "bob", "SELECT count(*) FROM shop.customers", epsilon=0.7
        )
        assert len(first.result().rows) == 3
        assert isinstance(second.exception(), dprovdb.LimitReached)
    assert spent(database, "bob") == 0


def test_a_refresh_learns_everything_again(shop, cli, open_shop, tmp_path):
    path = write_config(tmp_path / "refreshed", **with_limit(open_shop, 3))
    with dprovdb.open(path) as database:
        database.ask("alice", TOPICS)
        database.ask("alice", TOPICS)
        before = spent(database)
        assert cli("refresh", path).code == 0
        database.ask("alice", TOPICS)
        assert spent(database) > before


@pytest.mark.parametrize("privacy", [{"mechanism": "additive"}, {"automatic_views": False}])
def test_stages_are_refused_by_name_where_they_cannot_run(database, open_shop, privacy):
    opened = database(**open_shop | {"privacy": open_shop["privacy"] | privacy})
    with pytest.raises(dprovdb.Error, match="needs a learned bound") as refusal:
        opened.ask("alice", TICKETS)
    assert "`lossless` mechanism and automatic views" in refusal.value.hint
    assert spent(opened) == 0


def test_a_variance_of_few_people_repeats_for_free(shop):
    """Its scales are refined after its centre was found."""
    database = shop()
    for most in (400, 700, 1100):
        sql = f"SELECT stddev(score) FROM shop.tickets WHERE id < {most}"
        rows, before = database.ask("alice", sql).rows, spent(database)
        assert (database.ask("alice", sql).rows, spent(database)) == (rows, before)


def test_a_large_error_still_finds_the_people(shop):
    [(count,)] = shop().ask("alice", "SELECT count(*) FROM shop.orders", error=2000).rows
    assert 40_000 < count < 110_000


def test_trying_again_does_not_creep_past_max_cost(shop):
    database, sql = shop(), "SELECT topic, count(DISTINCT customer_id) FROM shop.tickets GROUP BY 1"
    for _ in range(3):
        with suppress(dprovdb.LimitReached):
            database.ask("alice", sql, error=100, max_cost=0.00068)
    assert 0 < spent(database) <= 0.00068
