"""What `check` says a budget buys, against what statements then get."""

import re
import statistics
from itertools import pairwise

import pytest

import dprovdb
from tests.support.proxy import write_config

FEW = """
CREATE TABLE customers AS SELECT i AS id, 'town ' || i % 9 AS town FROM generate_series(1, 90) i;
CREATE TABLE orders AS SELECT 1 + i % 90 AS customer_id, i AS freight FROM generate_series(1, 800) i;
"""


def number(pattern, text):
    return int(re.search(pattern.replace("N", r"([\d,]+)"), text)[1].replace(",", ""))


@pytest.fixture
def shop(open_shop, tmp_path):
    def shop(**changes):
        return write_config(tmp_path, **open_shop, views={}, **changes)

    return shop


def test_the_shops_figures_are_those_of_its_statements(cli, shop):
    path = shop(analysts={"alice": {"privilege": 10, "password": "alice"}})
    said = cli("check", path).out
    assert "At least 20 statements" in said and "histogram" not in said and "too few" not in said

    with dprovdb.open(path) as db:
        spent = [0.0]
        for year in range(2000, 2009):
            db.ask("alice", f"SELECT count(*) FROM shop.orders WHERE placed > '{year}-01-01'")
            spent += db.ask("alice", "SELECT max(fraction_spent) FROM dprovdb.budget").rows[0]
        usual = statistics.median(b - a for a, b in pairwise(spent))
        counts = number("shop.orders has 16,181 people: the budget buys about N", said)
        assert 1 / 3 < counts * usual < 3

        days = db.ask("alice", "SELECT born, count(*) FROM shop.customers GROUP BY 1")
        needed = number("needs about N people", days.notices[0])
        assert number("needs about N people", said) == pytest.approx(needed, rel=0.05)


def test_each_analysts_own_settings_count(cli, shop):
    same = {"privilege": 10, "password": "secret"}
    analysts = {"alice": same, "bob": same, "carol": same | {"settings": {"max_cost": 0.25}}}
    said = cli("check", shop(analysts=analysts)).out
    both, carol = said.split("alice and bob may each spend ε 3")[1].split("carol may spend ε 3")
    assert number("At least N", both) == 20 and number("At least N", carol) == 4
    assert number("needs about N", carol) < number("needs about N", both)


def test_too_few_people_are_named(cli, source, database, tmp_path):
    tables = {
        "customers": {"columns": ["town"]},
        "orders": {"references": {"customer_id": "customers.id"}, "columns": ["freight"]},
    }
    privacy = {"epsilon": 1, "unit": "customers.id"}
    url = source.url(database(FEW))
    path = write_config(tmp_path, url, tables=tables, views={}, privacy=privacy)
    ran = cli("check", path)
    assert ran.code == 0 and "too few people for any useful answer: only 90." in ran.out
    with dprovdb.open(path) as db:
        assert db.ask("alice", "SELECT town, count(*) FROM customers GROUP BY 1").rows == []
