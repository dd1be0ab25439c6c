"""The fast paths give what the general path gives, byte for byte: rows, charges and refusals."""

import os
import random

import pytest

from benchmarks.long_ranges import random_days
from tests.connection import raw
from tests.fastpath.twins import Twins
from tests.support.source import example

STEPS = int(os.environ.get("DPROVDB_TWIN_STEPS", 480))
SEED = int(os.environ.get("DPROVDB_TWIN_SEED", 0))

ODD_NUMBERS = ["-5", "0", "007", "30.5", "30.0", "'30'", "NULL", "1e1", "999999999", "9999999999"]
LITERALS = {
    "n": list(map(str, range(10, 96, 3))),
    "g": ["20", "50", "53", "4000", "6000", "5999"],
    "s": ["'Male'", "'Female'", "'male'", "'it''s'", "''"],
    "d": ["'2023-03-01'", "'2024-02-29'", "'2023-02-30'", "'2030-01-01'", "'1/2/2023'", "'2023-01-09 10:00'"],
}  # fmt: skip
# Every ORDER BY is total, since PostgreSQL leaves the order of ties open.
SHAPES = {
    "count(*) FROM adult WHERE age BETWEEN {} AND {}": "nn",
    "count(*) FROM adult WHERE {} < age AND sex = {} /* 5 'x' */ AND age <= 60": "ns",
    "count(*) FROM adult WHERE age >= {} AND education = 'HS-grad'": "n",
    "count(*) FROM adult WHERE age = {}": "n",
    "sex, dprovdb.stderr(avg(hours_per_week)) FROM adult WHERE age >= {} GROUP BY 1 HAVING count(*) > 9 ORDER BY 1 LIMIT 5": "n",
    "count(*) FROM adult WHERE capital_gain < {}": "g",
    "count(*), count(*) FROM adult WHERE age > {} AND sex IN ({}, 'x')": "ns",
    "count(*) FROM adult WHERE age > {} AND age <> {}": "nn",
    "sum(age), avg(age), stddev(age) FROM adult WHERE age BETWEEN {} AND {}": "nn",
    "education, avg(hours_per_week) FROM adult WHERE age <= {} GROUP BY 1 ORDER BY 2 DESC, 1": "n",
    "sex, round(avg(age), 2) FROM adult WHERE age < {} GROUP BY 1 ORDER BY count(*), 1 LIMIT 2": "n",
    "age, count(*) FROM adult WHERE age > {} AND sex = {} GROUP BY 1 ORDER BY 1 DESC OFFSET 1": "ns",
    "sex, age / 10, count(*) FROM adult WHERE sex = {} GROUP BY ROLLUP (1, 2) ORDER BY 1, 2, 3": "s",
    "sex, dprovdb.stderr(avg(age)) FROM adult WHERE age >= {} GROUP BY 1 HAVING count(*) > 9": "n",
    "sex, max(education_num), count(*) FILTER (WHERE race = 'White') FROM adult WHERE age = {} GROUP BY 1": "n",
    "(SELECT count(*) FROM adult WHERE age < {}) - count(*) FROM adult WHERE age < {}": "nn",
    "count(*) FROM clinic.visits WHERE day <= {}": "d",
    "day, count(*) FROM clinic.visits WHERE day <= {} GROUP BY 1 ORDER BY 1 DESC LIMIT 9": "d",
    "count(*) FROM clinic.visits WHERE weight < {}": "g",
    "count(*) FROM clinic.visits WHERE fee >= {} AND country = 'NO'": "g",
    "minutes, sum(fee) FROM clinic.visits WHERE minutes < {} GROUP BY 1 ORDER BY 2 NULLS FIRST, 1": "n",
    'urgent, "Ward", avg(minutes) FROM clinic.visits WHERE minutes > {} GROUP BY 1, 2 ORDER BY 2, 1': "n",
    "country, round(avg(fee)), avg(weight) FROM clinic.visits WHERE fee < {} GROUP BY 1 ORDER BY 1": "g",
}  # fmt: skip
VIEWS = {
    **example("adult")["views"],
    "hours": {"table": "adult", "columns": ["age", "education", "hours_per_week"]},
    "gain": {"table": "adult", "columns": ["capital_gain"]},
    "day": {"table": "clinic.visits", "columns": ["day"]},
    "fees": {"table": "clinic.visits", "columns": ["fee", "country", "minutes"]},
    "wards": {"table": "clinic.visits", "columns": ["Ward", "urgent", "minutes"]},
}
SETTINGS = [
    *(f"SET dprovdb.{each}" for each in ("error = 200", "error = 40", "variance = 900", "epsilon = 0.1")),
    *("SET dprovdb.threshold = 30", "RESET ALL", "SET client_encoding = LATIN1"),
    *("SET DateStyle = 'SQL, DMY'", "SET extra_float_digits = -3", "BEGIN", "ROLLBACK", "ROLLBACK"),
]  # fmt: skip


def statement(chance, shape):
    """In one of the ways that drivers send it."""
    values = [
        chance.choice(ODD_NUMBERS if chance.random() < 0.1 else LITERALS[kind])
        for kind in SHAPES[shape]
    ]
    hint = chance.choice(["", "", f"/*+ error({chance.choice([25, 60, 500, 500, 900, 0])}) */ "])
    if chance.random() < 0.6:
        return raw.query(f"{hint}SELECT {shape.format(*values)};")
    bound = [None if each == "NULL" else each.strip("'") for each in values]
    parse = raw.parse(f"{hint}SELECT {shape.format('$1', '$2')}")
    bind = raw.bind(*bound, results=[chance.randint(0, 1)])
    rest = chance.choice([raw.describe("P"), b"", raw.FLUSH]) + raw.execute()
    return parse + bind + rest + raw.SYNC + chance.choice([b"", raw.execute() + raw.SYNC])


@pytest.mark.parametrize(
    ("mechanism", "automatic", "epsilon"),  # each small ε must last long enough for repeats
    [
        ("lossless", True, 1e4),
        pytest.param("lossless", False, 3, marks=pytest.mark.slow),
        pytest.param("additive", True, 12, marks=pytest.mark.slow),
        pytest.param("vanilla", False, 40, marks=pytest.mark.slow),
    ],
)
def test_they_agree_across_odd_literals_settings_refreshes_and_reloads(
    source, tmp_path, mechanism, automatic, epsilon
):
    chance, seen = random.Random(SEED), b""
    shapes = chance.sample(list(SHAPES), len(SHAPES))
    privacy = {"epsilon": epsilon, "mechanism": mechanism, "automatic_views": automatic}
    with Twins(source.url(), tmp_path, delta=1e-5, **privacy) as twins:
        twins.reload(views=VIEWS)
        for step in range(STEPS):
            user = chance.choice(["alice", "alice", "bob"])
            if step % 20 == 0:
                shape = shapes[step // 20 % len(shapes)]
                for each in ("alice", "bob"):
                    twins.send(each, raw.query("ROLLBACK; RESET ALL; SET dprovdb.error = 300"))
            if step == STEPS // 3:
                twins.refresh()
            if step == STEPS // 3 * 2:
                tables = example("adult")["tables"] | example("visits")["tables"]
                tables["adult"]["columns"]["age"]["max"] = 80
                twins.reload(views=VIEWS, tables=tables)
            if chance.random() < 0.06:
                twins.send(user, raw.query(chance.choice(SETTINGS)))
            reply = twins.send(user, statement(chance, shape))
            if reply.endswith(b"E") and chance.random() < 0.7:
                twins.send(user, raw.query("ROLLBACK"))
            seen += reply
        for table in ("budget", "provenance", "history"):
            columns = "analyst, query, outcome, epsilon_spent" if table == "history" else "*"
            twins.send("curator", raw.query(f"SELECT {columns} FROM dprovdb.{table}"))
        assert twins.at_once["alice"] > 10 and twins.at_once["bob"], twins.at_once
        assert b"spent epsilon" in seen and (epsilon > 100 or b"53400" in seen)


def test_a_statement_is_known_only_as_it_was_sent_and_by_whom(source, tmp_path):
    count = "SELECT count(*) FROM adult WHERE age = {} AND age < 80"
    with Twins(source.url(), tmp_path) as twins:
        for where in ("1 = 0", "age > 30 AND NULL", "1 = 0"):
            probe = f"SELECT sex FROM adult WHERE {where} GROUP BY sex LIMIT 5"
            assert b"SELECT 0" in twins.send("alice", raw.query(probe))
        for age in (30, 31):
            twins.send("alice", raw.query(count.format(age)))
            twins.send("alice", raw.run(count.format("$1"), str(age)) + raw.SYNC)
        assert twins.at_once["alice"] == 2
        assert b"spent epsilon" in twins.send("bob", raw.query(count.format(31)))
        assert b"42501" in twins.send("curator", raw.query(count.format(31)))
        assert b"42P02" in twins.send("alice", raw.query(count.format("$1")))
        twins.send("alice", raw.query("BEGIN; SELECT 1 / 0"))
        assert b"25P02" in twins.send("alice", raw.query(count.format(32)))


def test_a_held_fitted_view_is_read_where_it_is_the_better_one(source, tmp_path):
    count = "/*+ error({}) */ SELECT count(*) FROM adult WHERE age BETWEEN 20 AND {}"
    with Twins(source.url(), tmp_path, epsilon=100) as twins:
        assert b"fitted" in twins.send("alice", raw.query(count.format(2, 70)))
        twins.send("alice", raw.query(count.format(5, 21)))
        for end in (68, 69, 70, 70, 71):
            assert b"spent" not in twins.send("alice", raw.query(count.format(50, end)))
        assert twins.at_once["alice"] >= 4


def test_statements_of_several_parts_cost_what_they_do_when_planned_in_full(source, tmp_path):
    with Twins(source.url(), tmp_path, epsilon=100) as twins:
        twins.reload(views={"both": {"table": "adult", "columns": ["sex", "age"]}})
        for user, sql in [
            ("alice", "SELECT age, sex, count(*) FROM adult WHERE age BETWEEN 30 AND 32 GROUP BY GROUPING SETS ((sex), (age))"),
            ("bob", "/*+ error(1) */ SELECT age, count(*), sum(hours_per_week) FROM adult GROUP BY 1"),
            ("bob", "/*+ epsilon(0.3) */ SELECT count(*), sum(hours_per_week), (SELECT count(*) FROM adult WHERE race = 'Black') FROM adult WHERE age BETWEEN 20 AND 80"),
        ]:  # fmt: skip
            assert b"spent epsilon" in twins.send(user, raw.query(sql))


def test_a_recognised_statement_keeps_the_position_of_a_later_error(source, tmp_path):
    parse = raw.parse("/*+ error(90) */  SELECT count(*) FROM adult WHERE age = $1") + raw.SYNC
    with Twins(source.url(), tmp_path) as twins:
        twins.send("alice", parse + parse.replace(b"(90)", b"(80)"))
        reply = twins.send(
            "alice",
            raw.parse("SET search_path = clinic", "s")
            + raw.bind(statement="s")
            + raw.execute()
            + raw.bind("30")
            + raw.execute()
            + raw.SYNC,
        )
        assert b"42P01" in reply and b"\0P40\0" in reply


def test_a_result_with_stages_is_kept_only_while_nothing_can_change_it(open_shop, tmp_path):
    topics = "SELECT topic, count(*), avg(score) FROM shop.tickets WHERE score > {} GROUP BY 1 ORDER BY 1"
    with Twins(open_shop["source"], tmp_path, open_shop["tables"], **open_shop["privacy"]) as twins:

        def ask(user="alice"):
            for _ in range(3):
                twins.send(user, raw.query(topics.format(1)))
                twins.send(user, raw.run(topics.format("$1"), "1") + raw.SYNC)
                parts = raw.parse(topics.format("$1")) + raw.bind("2", results=[1]) + raw.FLUSH
                twins.send(user, parts + raw.execute() + raw.SYNC)
            return twins.send(user, raw.query(topics.format(1)))

        first = ask()
        assert b"learned bound" in first and twins.at_once["alice"] >= 4
        ask("bob")
        twins.send("alice", raw.query(f"/*+ epsilon(1) */ {topics.format(1)}"))
        assert ask() != first
        for setting in ("dprovdb.threshold = 3000", "client_min_messages = error"):
            twins.send("alice", raw.query(f"SET {setting}"))
            ask()
        twins.refresh()
        twins.send("bob", raw.query("RESET ALL"))
        assert b"spent epsilon" in twins.send("bob", raw.query(topics.format(1)))

        for changing in ("random()", "dprovdb.history", "pg_stat_activity"):
            count = "SELECT count(*) FROM shop.tickets"
            before, sql = twins.at_once["bob"], f"SELECT ({count}) FROM {changing} LIMIT 1"
            for _ in range(4):
                twins.send("bob", raw.query(sql))
            assert twins.at_once["bob"] == before


def test_counts_from_a_range_view_are_answered_at_once(source, tmp_path):
    chance, seen = random.Random(0), b""
    with Twins(source.url(), tmp_path, epsilon=30) as twins:
        for step in range(40):
            what = "count(*), dprovdb.stderr(count(*))" if step % 10 == 9 else "count(*)"
            more = " AND urgent" * (step >= 25)
            sql = f"/*+ error(5) */ SELECT {what} FROM clinic.visits WHERE {random_days(chance)}"
            seen += twins.send("alice", raw.query(sql + more))
        assert seen.count(b"ranges of day") > 1 and twins.at_once["alice"] > 15
