"""The true cells, as the ledger freezes them, with and without one whole person."""

import json
import math
import sqlite3
from contextlib import closing

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import refresh
from tests.support import shop
from tests.support.proxy import write_config

QUERY = """SELECT
    (SELECT count(*) + sum(age) FROM people),
    (SELECT count(*) + sum(amount) + count(DISTINCT person_id) FROM orders),
    (SELECT sum(n) FROM (SELECT count(*) + count(DISTINCT person_id) AS n FROM orders GROUP BY kind) t),
    (SELECT sum(n) FROM (
        SELECT count(*) + sum(quantity * amount) AS n
        FROM items JOIN orders o ON o.id = order_id JOIN people p ON p.id = person_id
        LEFT JOIN products r ON r.id = product_id GROUP BY age > 40, r.name) t),
    (SELECT sum(n) FROM (SELECT count(DISTINCT amount) AS n FROM orders GROUP BY kind) t),
    (SELECT count(DISTINCT quantity) + count(DISTINCT kind) FROM items JOIN orders o ON o.id = order_id),
    (SELECT count(*) FROM people p WHERE EXISTS (SELECT FROM orders WHERE person_id = p.id AND amount > 99)),
    (SELECT count(*) FROM orders o WHERE EXISTS (SELECT FROM items WHERE order_id = o.id AND quantity = 5)),
    (SELECT count(*) FROM items WHERE order_id IN (SELECT id FROM orders WHERE amount > 99))
"""  # fmt: skip
NEW = 10_000  # the new person's id, and the first of their own order keys
DANGLING = 205  # some orders already refer to this id

# Keys that repeat, are NULL, or are also other people's.
order_keys = st.one_of(st.integers(NEW, NEW + 2), st.integers(1, 950), st.none())
times = st.sampled_from([1, 2, 300])
persons = st.fixed_dictionaries(
    {
        "id": st.sampled_from([NEW, DANGLING]),
        "ages": st.lists(st.sampled_from([None, 0, 30, 200]), min_size=1, max_size=3),
        "orders": st.lists(
            st.tuples(order_keys, st.sampled_from([None, -999, 999]), st.sampled_from(["web", "shop", "x"]), times),
            max_size=4,
        ),
        "items": st.lists(
            st.tuples(st.integers(NEW, NEW + 3), st.sampled_from([None, 1, 2, 99]), times), max_size=3
        ),
    }
)  # fmt: skip
HEAVY = {"id": NEW, "ages": [200], "orders": [(NEW, 999, "web", 3000)], "items": [(NEW, 1, 20)]}
INTRUDER = {
    "id": NEW,
    "ages": [30],
    "orders": [(key, 999, "web", 1) for key in range(45)],
    "items": [],
}


@pytest.fixture(
    scope="module", params=["add_remove", pytest.param("replace", marks=pytest.mark.slow)]
)
def frozen(request, source, tmp_path_factory):
    """Gives the cells and the sensitivity of every view, with one more person or none."""
    name = f"neighbors_{request.param}"
    privacy = {**shop.PRIVACY, "neighbors": request.param}
    path = write_config(
        tmp_path_factory.mktemp(name),
        shop.create(source, name),
        tables=shop.TABLES,
        privacy=privacy,
    )
    with source.connect(name) as connection, dprovdb.open(path) as database:

        def cells(person):
            if person:
                add(connection, person)
            refresh(config.load(path), None)
            database.ask("alice", QUERY)
            connection.execute(f"""
                DELETE FROM people WHERE name = 'new'; DELETE FROM orders WHERE city_id = {NEW};
                DELETE FROM items WHERE note = 'new'""")
            with closing(sqlite3.connect(path.parent / "state" / "ledger.sqlite")) as ledger:
                rows = ledger.execute(
                    "SELECT view, cells, sensitivity FROM snapshots WHERE cells IS NOT NULL"
                )
                return {view: (json.loads(text), sensitivity) for view, text, sensitivity in rows}

        cells.neighbors = request.param
        yield cells


def add(connection, person):
    for age in person["ages"]:
        connection.execute("INSERT INTO people VALUES (%s, %s, 1, 'new')", [person["id"], age])
    for key, amount, kind, copies in person["orders"]:
        connection.execute(
            "INSERT INTO orders SELECT %s::int, %s, %s, %s::int, %s FROM generate_series(1, %s::int)",
            [key, person["id"], NEW, amount, kind, copies],
        )
    for key, product, copies in person["items"]:
        connection.execute(
            "INSERT INTO items SELECT %s, %s::int, 9, 'new' FROM generate_series(1, %s::int)",
            [key, product, copies],
        )


def moves(before, after):
    """How far each view's cells moved, as a share of its sensitivity."""
    assert before.keys() == after.keys() and len(before) >= 10
    return [math.dist(before[view][0], after[view][0]) / before[view][1] for view in before]


@settings(max_examples=12)
@given(persons, persons)
@example(HEAVY, INTRUDER)
@example(INTRUDER, HEAVY)
def test_one_person_moves_no_view_by_more_than_its_sensitivity(frozen, person, other):
    neighbor = {**other, "id": person["id"]} if frozen.neighbors == "replace" else None
    assert max(moves(frozen(neighbor), frozen(person))) <= 1 + 1e-12


def test_the_sensitivity_is_reached_so_a_smaller_one_would_fail(frozen):
    reached = 1 if frozen.neighbors == "add_remove" else 1 / math.sqrt(2)
    shares = moves(frozen(None), frozen(HEAVY))
    assert sum(math.isclose(share, reached) for share in shares) >= 7
