"""Generated queries equal PostgreSQL or are refused, and each person's rows depend on no one else's.

DPROVDB_WHOSE_ROWS sets how many are tried in all, and DPROVDB_WHOSE_ROWS_SEED which.
"""

import os
import re
from collections import Counter
from itertools import count

import pytest

from dprovdb.errors import Error, Unsupported
from dprovdb.sources.postgres.vectors_sql import VECTORS
from tests.learning.whose_rows import tiny_shop
from tests.learning.whose_rows.generator import Query
from tests.learning.whose_rows.trial import Fault, Trial, compare
from tests.support.compare import cases

COUNT = int(os.environ.get("DPROVDB_WHOSE_ROWS", 150))
SEED = os.environ.get("DPROVDB_WHOSE_ROWS_SEED", "0")

PEOPLE = {"privacy": {"epsilon": 1e30, "unit": "customers.id"}}
TIGHT = PEOPLE | {"limits": {"person_rows": 6}}
# Each has its share of the queries, the schema with the right answers, and its configuration.
# Where no answer is right, the shop is broken too.
SHOPS = {
    "open": (0.4, "clipped", PEOPLE | {"tables": tiny_shop.tables()}),
    "declared": (0.2, "clipped", PEOPLE | {"tables": tiny_shop.tables(max_rows=30)}),
    "no_unit": (0.1, "public", {"privacy": {"epsilon": 1e30}, "tables": tiny_shop.tables(has_unit=False)}),
    "limited": (0.2, None, TIGHT | {"tables": tiny_shop.tables()}),
    "capped": (0.1, None, TIGHT | {"tables": tiny_shop.tables(max_rows=3)}),
}  # fmt: skip
_numbers = count()


@pytest.fixture
def trial(source, database, scans):
    name = f"tiny_shop_{next(_numbers)}"
    url = tiny_shop.create(source, name)

    def start(shop):
        _, truth, settings = SHOPS[shop]
        opened = database(source=url, **settings)
        if not truth:
            plain.execute(tiny_shop.BREAK)
        return Trial(opened, plain, truth, scans)

    with source.connect(name) as plain:
        yield start


def queries(shop, number):
    for i in range(number):
        is_wild = not SHOPS[shop][1] or i % 5 == 4
        yield Query(f"{shop} {SEED} {i}", is_wild, has_unit=shop != "no_unit")


@pytest.mark.parametrize("shop", SHOPS)
def test_generated_queries(trial, shop):
    trial, outcomes, faults = trial(shop), Counter(), []
    for query in queries(shop, round(COUNT * SHOPS[shop][0])):
        try:
            outcome = trial.outcome(query)
        except Fault as fault:
            faults.append(f"{query.sql}\n  {fault}")
        else:
            outcomes["refused" if isinstance(outcome, Error) else outcome] += not query.mixes
    assert not faults, "\n".join(sorted(faults, key=len)[:10])
    assert outcomes["equal" if trial.truth else "answered"] > outcomes.total() / 3, outcomes
    assert outcomes["refused"] <= outcomes.total() / 5, outcomes


def test_cases(trial):
    trial = trial("open")
    for sql in cases("tiny_shop"):
        ours, theirs = trial.ask(sql).rows, trial.right_answer(sql)
        assert theirs[0][-1], sql
        compare(ours, theirs, keys=len(theirs[0]) - 1)
        trial.check_people(sql)
    with pytest.raises(Unsupported, match="read only through the rows that reference it"):
        trial.ask(
            "SELECT sum(floor) FROM (SELECT address_id::bool::int AS id FROM customers) AS changed"
            " JOIN addresses USING (id)"
        )


# Each is a change to the scan's SQL, with a query that needs what it takes away.
WRONG = {
    "a join without the person": (
        (r" AND l\.person = r\.person", ""),
        "SELECT count(*) FROM payments a JOIN payments b USING (order_id)",
    ),
    "a reference without the person": (
        (r' AND \w+\."id" = \w+\."id"', ""),
        "SELECT count(*) FROM payments JOIN orders o ON o.id = order_id",
    ),
    "a window without the person": (
        (r"PARTITION BY person, live", "PARTITION BY live"),
        "SELECT sum(n) FROM (SELECT count(*) OVER (PARTITION BY order_id) AS n FROM payments"
        " WHERE order_id IS NOT NULL) AS each",
    ),
    "ties in the order of arrival": (
        (r", ROW\([^()]*\) USING \*<", ""),
        "SELECT sum(store_id) FROM (SELECT DISTINCT ON (customer_id) store_id FROM orders) AS one",
    ),
    "identical rows, sorted twice": (
        (r", tie\b", ""),
        "SELECT sum(a * b) FROM (SELECT row_number() OVER (PARTITION BY order_id) AS a, row_number()"
        " OVER (PARTITION BY order_id ORDER BY quantity > 1) AS b FROM lines) AS each",
    ),
    "the first of equal values": (
        ("trim_scale", "abs"),
        "SELECT sum(length(least::text)) FROM (SELECT min(freight * 0) AS least FROM orders"
        " GROUP BY customer_id) AS each",
    ),
    "a limit on the first rows to arrive": (
        (r"ORDER BY l\.live DESC, .*? USING \*<", ""),
        "SELECT sum(a.store_id) FROM orders a JOIN orders b USING (customer_id)",
    ),
}


def test_a_wrong_mechanism_is_noticed_without_the_right_answer(trial, monkeypatch):
    trial, rows_of = trial("limited"), VECTORS.rows_of
    halves = [tiny_shop.PEOPLE[::2], tiny_shop.PEOPLE[:12]]
    for name, (change, sql) in WRONG.items():
        trial.ask(sql)
        trial.check_people(sql, halves)
        with monkeypatch.context() as patch, pytest.raises(Fault, match=r"^without"):
            patch.setattr(VECTORS, "rows_of", lambda *a, c=change: re.sub(*c, rows_of(*a)))
            trial.check_people(sql, halves)
            pytest.fail(f"{name} goes unnoticed")
