"""Generated queries equal PostgreSQL or are refused, and each person's rows depend on no one else's.

DPROVDB_WHOSE_ROWS sets how many are tried in all, and DPROVDB_WHOSE_ROWS_SEED which.
"""

import os
import re
from collections import Counter
from itertools import count

import pytest

from dprovdb.errors import Error
from dprovdb.sources.postgres import derived_sql
from dprovdb.sources.postgres.scan_sql import POSTGRES
from tests.learning.whose_rows import tiny_shop
from tests.learning.whose_rows.generator import Query
from tests.learning.whose_rows.trial import Fault, Trial, compare
from tests.support.compare import cases

COUNT = int(os.environ.get("DPROVDB_WHOSE_ROWS", 200))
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
    assert outcomes["equal" if trial.truth else "answered"] > outcomes.total() / 2, outcomes
    assert outcomes["refused"] <= outcomes.total() / 5, outcomes


def test_cases(trial):
    trial = trial("open")
    for sql in cases("tiny_shop"):
        ours, theirs = trial.ask(sql).rows, trial.right_answer(sql)
        assert theirs[0][-1], sql
        compare(ours, theirs, keys=len(theirs[0]) - 1)
        trial.check_people(sql)


def join_without_the_person(monkeypatch):
    join = derived_sql._Writer._join

    def wrong(self, step):
        return join(self, step).replace(" AND l.person = r.person", "")

    monkeypatch.setattr(derived_sql._Writer, "_join", wrong)


def reference_without_the_person(monkeypatch):
    joins = POSTGRES._joins

    def wrong(*arguments):
        return re.sub(r' AND \w+\."id" = \w+\."id"', "", joins(*arguments))

    monkeypatch.setattr(POSTGRES, "_joins", wrong)


def ties_in_any_order(monkeypatch):
    monkeypatch.setattr(derived_sql, "_ties", lambda columns: "live")


def limit_in_any_order(monkeypatch):
    monkeypatch.setattr(derived_sql, "_by_bytes", lambda columns: "true::bool")
    monkeypatch.setattr(POSTGRES, "hash", lambda fields: "0::int8")


@pytest.mark.parametrize(
    "mechanism", [join_without_the_person, reference_without_the_person, ties_in_any_order]
)
def test_a_wrong_mechanism_is_noticed_without_the_right_answer(trial, monkeypatch, mechanism):
    trial = trial("limited")
    mechanism(monkeypatch)
    with pytest.raises(Fault, match="^without"):
        for i, query in enumerate(queries("limited", 400)):
            print(i); trial.outcome(query)
