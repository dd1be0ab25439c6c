"""Joins, groups, windows and subqueries that keep each row one person's, and those that do not."""

import psycopg
import pytest

import dprovdb
from dprovdb.sources.postgres import derived_sql, vectors_sql
from tests.support.compare import cases, difference, fetch

PAIRS = "SELECT count(*) FROM shop.tickets a JOIN shop.tickets b USING (customer_id)"
CHARGES = "SELECT count(*) FROM dprovdb.history WHERE outcome = 'charged'"


@pytest.mark.parametrize(
    "sql",
    [
        *cases("shop_analysis"),
        *(pytest.param(sql, marks=pytest.mark.slow) for sql in cases("shop_derived")),
    ],
)
def test_it_equals_postgresql(exact_shop, plain_shop, sql):
    assert difference(sql, fetch(exact_shop, sql), fetch(plain_shop, sql), 1e-3) is None


@pytest.mark.parametrize("sql", cases("declared_analysis") + cases("declared_derived"))
def test_it_equals_postgresql_with_declared_domains_and_caps(generous, truth, sql):
    with generous.connect(options="-c dprovdb.epsilon=1e19 -c dprovdb.threshold=1") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None


@pytest.mark.parametrize("line", cases("shop_refused"))
def test_what_would_mix_or_list_people_is_refused_at_no_cost(exact_shop, line):
    sql, _, codes = line.rpartition(" -- ")
    before = fetch(exact_shop, CHARGES)
    with pytest.raises(psycopg.Error) as refusal:
        exact_shop.execute(sql)
    assert refusal.value.sqlstate in codes.split()
    assert fetch(exact_shop, CHARGES) == before


@pytest.mark.parametrize(
    ("refused", "message", "hint", "working"),
    [
        (
            "SELECT customer_id, count(*) FROM shop.tickets GROUP BY 1",
            "shop.tickets.customer_id is one person's",
            "SELECT avg(n) FROM (SELECT count(*) AS n",
            "SELECT avg(n) FROM (SELECT count(*) AS n FROM shop.tickets GROUP BY customer_id) AS each",
        ),
        (
            "SELECT count(*) FROM shop.tickets t JOIN shop.orders o ON o.placed = t.opened",
            "the join to o would combine the rows of different people",
            "shop.tickets.customer_id = shop.customers.id",
            "SELECT count(*) FROM shop.tickets t JOIN shop.orders o ON o.placed < t.opened AND o.customer_id = t.customer_id",
        ),
        (
            "SELECT count(*) FROM shop.tickets WHERE topic IN (SELECT topic FROM shop.tickets WHERE score = 1)",
            "compare one person's row with the rows of other people",
            "GROUP BY x HAVING count(*) > 100",
            "SELECT count(*) FROM shop.tickets WHERE topic IN (SELECT topic FROM shop.tickets WHERE score = 1 GROUP BY topic HAVING count(*) > 100)",
        ),
        (
            "SELECT avg(r) FROM (SELECT rank() OVER (ORDER BY score) AS r FROM shop.tickets) AS t",
            "a window function over the rows of different people",
            "add their key to PARTITION BY",
            "SELECT avg(r) FROM (SELECT rank() OVER (PARTITION BY customer_id ORDER BY score) AS r FROM shop.tickets) AS t",
        ),
        (
            "SELECT count(*) FROM (SELECT DISTINCT ON (topic) score FROM shop.tickets) AS t",
            "DISTINCT ON over the rows of different people",
            "add their key to its keys",
            "SELECT count(*) FROM (SELECT DISTINCT ON (customer_id, topic) score FROM shop.tickets) AS t",
        ),
        (
            "SELECT count(*) FROM (SELECT score FROM shop.tickets ORDER BY score DESC LIMIT 100) AS t",
            "LIMIT would choose among the rows of different people",
            "percentile_disc",
            "SELECT count(*) FROM shop.tickets WHERE score > (SELECT percentile_disc(0.2) WITHIN GROUP (ORDER BY score) FROM shop.tickets)",
        ),
        (
            "SELECT count(*) FROM (SELECT t.customer_id FROM shop.customers c LEFT JOIN shop.tickets t ON t.customer_id = c.id GROUP BY 1) AS t",
            "shop.tickets.customer_id may be NULL here",
            "from the preserved side",
            "SELECT count(*) FROM (SELECT c.id FROM shop.customers c LEFT JOIN shop.tickets t ON t.customer_id = c.id GROUP BY 1) AS t",
        ),
        (
            "SELECT n, count(*) FROM generate_series(0, 5) n LEFT JOIN shop.tickets t ON score = n GROUP BY 1",
            "count(*) over this outer join would show",
            "count(t.id)",
            "SELECT n, count(t.id) FROM generate_series(0, 5) n LEFT JOIN shop.tickets t ON score = n GROUP BY 1",
        ),
        (
            "SELECT count(*) FROM generate_series(0, 5) n LEFT JOIN shop.tickets t ON score = n WHERE t.id IS NULL",
            "a WHERE on the optional side",
            "HAVING count(t.id) < 10",
            "SELECT n FROM generate_series(0, 5) n LEFT JOIN shop.tickets t ON score = n GROUP BY 1 HAVING count(t.id) < 10",
        ),
        *(
            (
                f"SELECT s.name FROM shop.stores s {unmatched}",
                "whether a public row has a match",
                "GROUP BY p.id HAVING count(t.id) < 10",
                "SELECT s.name FROM shop.stores s LEFT JOIN shop.tickets t ON t.score = s.id GROUP BY s.id HAVING count(t.id) < 10",
            )
            for unmatched in (
                "LEFT JOIN shop.tickets t ON t.score = s.id WHERE t.id IS NULL",
                "WHERE NOT EXISTS (SELECT FROM shop.tickets t WHERE t.score = s.id)",
                "WHERE s.id NOT IN (SELECT score FROM shop.tickets)",
            )
        ),
        (
            "SELECT count(*) FROM shop.stores s WHERE NOT EXISTS (SELECT FROM shop.orders WHERE store_id = s.id)",
            "whether a public row has a match",
            "HAVING count(t.id) < 10",
            "SELECT s.name FROM shop.stores s LEFT JOIN shop.orders t ON store_id = s.id GROUP BY 1 HAVING count(t.id) < 10",
        ),
        (
            "SELECT q, count(*) FROM (SELECT ntile(4) OVER (ORDER BY count(*)) AS q FROM shop.tickets GROUP BY customer_id) AS t GROUP BY 1",
            "a window function over the rows of different people",
            "percentile_disc(0.25)",
            "WITH t AS (SELECT count(*) AS n FROM shop.tickets GROUP BY customer_id) SELECT n > (SELECT percentile_disc(0.25) WITHIN GROUP (ORDER BY n) FROM t), count(*) FROM t GROUP BY 1",
        ),
        (
            "SELECT count(*) FROM shop.tickets JOIN (VALUES (ARRAY[1, 2]), (ARRAY[2])) v (a) ON score = ANY (a)",
            "a public array",
            "unnest(a)",
            "SELECT count(*) FROM shop.tickets JOIN (SELECT unnest(a) AS e FROM (VALUES (ARRAY[1, 2]), (ARRAY[2])) v (a)) v ON score = e",
        ),
        (
            "SELECT sum(n) FROM (SELECT lag(score, (SELECT count(*) FROM shop.tickets)::int / 12000) OVER (PARTITION BY customer_id ORDER BY id) AS n FROM shop.tickets) AS t",
            "a noisy result as a setting of lag()",
            "as a constant",
            "SELECT sum(n) FROM (SELECT lag(score, 1) OVER (PARTITION BY customer_id ORDER BY id) AS n FROM shop.tickets) AS t",
        ),
        (
            "SELECT topic, (SELECT count(*) FROM shop.tickets b WHERE b.topic < a.topic) FROM shop.tickets a GROUP BY 1",
            "cannot refer to the query around it",
            "Use GROUP BY in a subquery, and join its result",
            "WITH t AS (SELECT topic, count(*) AS n FROM shop.tickets GROUP BY 1) SELECT a.topic, sum(b.n) FROM t a LEFT JOIN t b ON b.topic < a.topic GROUP BY 1",
        ),
        (
            "SELECT sum(n) FROM (SELECT min(score) OVER (PARTITION BY customer_id ORDER BY score RANGE 1 PRECEDING) AS n FROM shop.tickets) AS t",
            "min() over this frame",
            "a correlated subquery",
            "SELECT sum((SELECT min(score) FROM shop.tickets b WHERE b.customer_id = a.customer_id AND b.score BETWEEN a.score - 1 AND a.score)) FROM shop.tickets a",
        ),
    ],
)
def test_a_refusal_names_its_cause_and_its_hint_works(
    exact_shop, plain_shop, refused, message, hint, working
):
    with pytest.raises(psycopg.Error) as refusal:
        exact_shop.execute(refused)
    assert message in refusal.value.diag.message_primary
    assert hint in refusal.value.diag.message_hint
    assert difference(working, fetch(exact_shop, working), fetch(plain_shop, working)) is None


def test_joins_multiply_a_persons_rows_only_up_to_the_limit(shop, plain_shop):
    limited = shop(1e26, limits={"person_rows": 10})
    [(pairs,)] = limited.ask("alice", f"/*+ epsilon(1e19) */ {PAIRS}").rows

    # Each ticket that enters meets all n of that person's.
    each = "SELECT count(*) AS n FROM shop.tickets GROUP BY customer_id"
    [(kept, every)] = plain_shop.execute(
        f"SELECT sum(least(n, 10 / n) * n), sum(n * n) FROM ({each}) t"
    )
    assert pairs == kept < every
    assert "10 rows (limits.person_rows)" in str(limited.ask("alice", f"EXPLAIN {PAIRS}").rows)


@pytest.mark.parametrize(
    "rows",
    [
        "shop.customers c LEFT JOIN shop.tickets t ON t.customer_id = c.id",
        "shop.tickets a WHERE score > (SELECT avg(score) FROM shop.tickets b WHERE b.customer_id = a.customer_id)",
        "shop.tickets a WHERE EXISTS (SELECT FROM shop.tickets b WHERE b.customer_id = a.customer_id AND b.opened < a.opened)",
    ],
)
def test_what_can_be_grouped_first_multiplies_no_row(exact_shop, rows):
    assert "person_rows" not in str(fetch(exact_shop, f"EXPLAIN SELECT count(*) FROM {rows}"))


def test_a_repeat_is_free_whatever_the_aliases(shop):
    opened = shop()
    first, budget = opened.ask("alice", PAIRS), opened.budget("alice")
    again = opened.ask("alice", PAIRS.replace(" a ", " x ").replace(" b ", " y "))
    assert (again.rows, opened.budget("alice")) == (first.rows, budget)


def test_a_declared_views_limit_covers_a_derived_table(database):
    sql = "SELECT count(*) FROM adult JOIN generate_series(1, 3) n ON age > 20 * n"
    limited = database(views={"ages": {"table": "adult", "columns": ["age"], "epsilon": 0.01}})
    with pytest.raises(dprovdb.Error) as refusal:
        limited.ask("alice", f"/*+ epsilon(0.5) */ {sql}")
    assert refusal.value.sqlstate == "53400" and "ages" in str(refusal.value)


@pytest.mark.parametrize("privacy", [{"mechanism": "additive"}, {"automatic_views": False}])
def test_without_stages_it_is_refused_by_name(database, privacy):
    with pytest.raises(dprovdb.Error, match="needs a learned bound"):
        database(privacy=privacy).ask("alice", "SELECT count(*) FROM adult, generate_series(1, 2)")


AIMED = "CASE WHEN customer_id = {} THEN {} ELSE 0 END"


@pytest.mark.parametrize(
    "rows",
    [
        f"shop.tickets JOIN (SELECT 1 AS k, n FROM generate_series(1, 3) n) v ON k = {AIMED.format('{0}', 1)}",
        f"(SELECT customer_id FROM shop.tickets GROUP BY 1, {AIMED.format('{0}', 'id')}) a JOIN shop.tickets b USING (customer_id)",
        f"(SELECT DISTINCT customer_id, {AIMED.format('{0}', 'id')} FROM shop.tickets) a, generate_series(1, 3)",
    ],
)
def test_a_scan_makes_as_many_rows_whoever_it_is_aimed_at(shop, plain_shop, monkeypatch, rows):
    tables = []

    def noted(table, outputs):
        tables.append(table)
        return derived_sql.derived_rows(table, outputs)

    monkeypatch.setattr(vectors_sql, "derived_rows", noted)
    opened, made = shop(), []
    for person in (1, -1):
        opened.ask("alice", f"SELECT count(*) FROM {rows.format(person)}")
        writer = derived_sql._Writer(tables[-1])
        last = writer.name(tables[-1].steps[-1])
        counted = f"WITH {writer.ctes()} SELECT count(*), count(*) FILTER (WHERE live) FROM {last}"
        made.append(plain_shop.execute(counted).fetchone())
    [(all_rows, live), (all_others, live_others)] = made
    assert all_rows == all_others and live > live_others
