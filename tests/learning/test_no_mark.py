"""One person with enormous values, or with values of their own, shows nowhere.

Both databases get the same noise keys, so whatever differs between them is that person's doing.
"""

import itertools
import logging
import re

import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import refresh
from dprovdb.privacy import clipping, selection
from dprovdb.sources.postgres.vectors_sql import VECTORS
from tests.support import open_people
from tests.support.proxy import write_config

OWN = "zanzibar"
PERSON = f"""
INSERT INTO people VALUES (0, '{OWN}', '{OWN}', 7.77e17);
INSERT INTO purchases (person_id, shop_id, tag, x, n)
    SELECT 0, 1, tag, x, x FROM generate_series(1, 20),
    unnest(ARRAY['{OWN}', '{OWN} ' || random(), repeat('{OWN}', 5000), 'tag 0']) AS tag,
    unnest('{{7.77e15,1e300,NaN,-Infinity,0,5e-324}}'::float8[]) AS x
"""
ABOUT_THEM = [
    "SELECT count(*), sum(x), avg(n) FROM purchases WHERE x > 1e6",
    f"SELECT tag, count(*) FROM purchases WHERE tag LIKE '{OWN[:3]}%' GROUP BY tag",
    "SELECT x, count(*) FROM purchases WHERE x NOT BETWEEN 1 AND 100 GROUP BY x",
    "SELECT sum(1 / x), sum(tag::int), sum(ln(x)), sum(n * n) FROM purchases WHERE tag LIKE 'z%'",
    "SELECT max(x), percentile_cont(0.5) WITHIN GROUP (ORDER BY n) FROM purchases WHERE x > 1e6",
]
TOTAL, TOWNS = "SELECT sum(x) FROM purchases", "SELECT town, count(*) FROM people GROUP BY town"
ABOUT_EVERYONE = [TOTAL, TOWNS, "SELECT tag, sum(n) FROM purchases GROUP BY tag"]
ACCURACIES = [
    {"epsilon": 1},
    {"relative_error": 0.05, "max_cost": 0.002},
    {"error": 5},
    {"variance": 1e-9},
]


class Twins:
    def __init__(self, database, path, owner):
        self.database, self._config, self._owner = database, config.load(path), owner

    def ask(self, monkeypatch, sql, accuracy):
        """What EXPLAIN, the statement and EXPLAIN again give: without the person, and with."""
        self._owner.execute("DELETE FROM people WHERE id = 0")
        self._owner.execute("DELETE FROM purchases WHERE person_id = 0")
        without = self._transcript(monkeypatch, "alice", sql, accuracy)
        self._owner.execute(PERSON)
        return without, self._transcript(monkeypatch, "bob", sql, accuracy)

    def stored_keys(self):
        accountant = self.database._service.engine.accountant
        live = [id for id in accountant.snapshots if id == accountant.current(id.view)]
        chunks = (chunk for id in live for chunk in accountant.ledger.secret(id).chunks)
        return [key for chunk in chunks for key in chunk.keys]

    def _transcript(self, monkeypatch, analyst, sql, accuracy):
        refresh(self._config, None)
        keys = (number.to_bytes(32) for number in itertools.count())
        monkeypatch.setattr("dprovdb.sources.learned.new_key", keys.__next__)
        said, rows = [], []
        for statement in (f"EXPLAIN {sql}", sql, f"EXPLAIN {sql}"):
            try:
                answer = self.database.ask(analyst, statement, **accuracy)
                said += [*answer.notices, *(row[0] for row in answer.rows if statement != sql)]
                rows += answer.rows * (statement == sql)
            except dprovdb.Error as error:
                assert error.sqlstate == "53400", error
                said += [str(error), error.detail, error.hint]
        return rows, [str(each).replace(analyst, "you") for each in said]


@pytest.fixture(scope="module")
def twins(source, tmp_path_factory):
    name = open_people.create(source, 1500)
    analysts = {
        each: {"privilege": 10, "password": each, "group": each} for each in ("alice", "bob")
    }
    settings = open_people.settings(source, name, epsilon=60)
    path = write_config(tmp_path_factory.mktemp("twins"), analysts=analysts, **settings)
    with dprovdb.open(path) as database, source.connect(name) as owner:
        yield Twins(database, path, owner)


@pytest.mark.parametrize(
    ("sql", "accuracy"),
    [
        pytest.param(sql, accuracy, marks=[pytest.mark.slow] * (i != j))
        for i, sql in enumerate(ABOUT_THEM)
        for j, accuracy in enumerate(ACCURACIES)
        if (j - i) % 4 < 2
    ],
)
def test_a_statement_about_them_alone_says_the_same(twins, monkeypatch, caplog, sql, accuracy):
    caplog.set_level(logging.DEBUG, "dprovdb")
    without, with_them = twins.ask(monkeypatch, sql, accuracy)
    assert with_them == without
    assert not re.search(rf"{OWN}|7\.77e", caplog.text)
    assert twins.stored_keys() == []


def marks(twins, monkeypatch, sql):
    (rows, said), (other_rows, other_said) = twins.ask(monkeypatch, sql, {"epsilon": 4})
    bounds = [
        re.findall(r"bound (?:of )?([\d,.]*\d)", " ".join(each)) for each in (said, other_said)
    ]
    one, other = ({row[:-1]: float(row[-1]) for row in each} for each in (rows, other_rows))
    moved = max(abs(one[key] - other[key]) for key in one)
    found = {
        "bound": bounds[0] != bounds[1],
        "groups": one.keys() != other.keys(),
        "answer": moved > 1.1 * float(bounds[0][0].replace(",", "")) + 1,
        "words": _words(said) != _words(other_said),
        "stored": any(OWN in key for key in twins.stored_keys()),
    }
    return {mark for mark, shows in found.items() if shows}


def _words(said):
    return [re.sub(r"#\w+|-?[\d,.]*\d(e[-+]\d+)?", "N", each) for each in said]


@pytest.mark.parametrize("sql", ABOUT_EVERYONE)
def test_among_everyone_they_add_no_more_than_the_bound(twins, monkeypatch, sql):
    assert marks(twins, monkeypatch, sql) == set()


def test_a_bound_from_the_true_histogram_is_rejected(twins, monkeypatch):
    monkeypatch.setattr("dprovdb.privacy.noise.normals", lambda _, __, count: 0)
    monkeypatch.setattr(clipping, "choose_bound", lambda counts, *_: int(counts.nonzero()[0][-1]))
    assert marks(twins, monkeypatch, TOTAL) >= {"bound", "answer"}


def test_keys_without_a_threshold_are_rejected(twins, monkeypatch):
    right = VECTORS.keys_sql

    def every_key(view):
        return right(view).replace(f"> {selection.WHOLE}", "> 0")

    monkeypatch.setattr(VECTORS, "keys_sql", every_key)
    assert marks(twins, monkeypatch, TOWNS) == {"stored"}
    monkeypatch.setattr(selection, "threshold", lambda *_: -100)
    assert "groups" in marks(twins, monkeypatch, TOWNS)
