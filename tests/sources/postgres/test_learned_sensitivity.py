"""The true cells of every kind of learned view, with one person, another or neither.

NEIGHBOURS sets how many people are generated, besides the chosen ones.
"""

import os
import random
from dataclasses import replace
from itertools import combinations, cycle

import numpy as np
import pytest

import dprovdb
from dprovdb.privacy import clipping, selection
from dprovdb.privacy.clipping import EDGES, ONE
from dprovdb.privacy.selection import MOST_KEYS, WEIGHTS, WHOLE
from dprovdb.sources.postgres import vectors_sql
from dprovdb.sources.postgres.cells import read_cells
from dprovdb.sources.postgres.transaction import Transaction
from dprovdb.sources.vectors_sql import Vectors
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import LEAST_CENTRE
from dprovdb.views.search import Search
from tests.support import open_people
from tests.support.proxy import write_config

JOINED = "items JOIN purchases u ON u.id = purchase_id JOIN people p ON p.id = person_id"
SUM = "SELECT sum(x) FROM purchases"
BY_TAG = "SELECT count(*) FROM purchases GROUP BY tag"
DISTINCT = "SELECT count(DISTINCT tag), count(DISTINCT id) FROM purchases GROUP BY x > 5"
MEDIAN = "SELECT percentile_disc(0.5) WITHIN GROUP (ORDER BY x) FROM purchases"
QUERIES = [
    SUM,
    BY_TAG,
    DISTINCT,
    "SELECT sum(abs(x)), count(DISTINCT person_id) FROM purchases GROUP BY tag",
    "SELECT var_pop(x), avg(n) FILTER (WHERE x <> 1) FROM purchases GROUP BY n, x > 0",
    "SELECT sum(x), count(*) FROM purchases LEFT JOIN shops s ON s.id = shop_id GROUP BY region",
    f"SELECT sum(quantity * x), count(*) FROM {JOINED} WHERE wealth <> 3 GROUP BY town, tag",
    "SELECT sum(wealth) FROM people p"
    " WHERE EXISTS (SELECT FROM purchases WHERE person_id = p.id AND x > 0) GROUP BY town",
    "SELECT covar_pop(x, n) FROM purchases GROUP BY tag",
    "SELECT stddev(minutes) FROM visits GROUP BY minutes",
    "SELECT count(DISTINCT n), count(DISTINCT (x, n)) FILTER (WHERE x <> 1) FROM purchases GROUP BY tag",
    f"SELECT count(DISTINCT quantity), count(DISTINCT tag), count(DISTINCT u.id) FROM {JOINED}",
    "SELECT count(DISTINCT minutes) FROM visits",
    MEDIAN,
    "SELECT min(n) FROM purchases GROUP BY tag",
    "SELECT max(minutes) FROM visits",
]
OF_ROWS = [
    "SELECT max(x) FROM purchases GROUP BY tag",
    "SELECT count(*), var_pop(x), sum(n), count(DISTINCT x) FROM purchases GROUP BY tag",
    SUM,
]

AT_EDGES = [
    float(EDGES[i]) * near
    for i in (0, ONE, ONE + 1, ONE + 7, -1)
    for near in (1, 1 + 2**-52, 1 + 2**-40, 1 + 2**-39)
]
ENDS = ["NaN", "Infinity", "-Infinity", "1e300", "-1e300", "1e60", "-1e60", "1e-60", "5e-324"]
NUMBERS = [None, "0", "-0", "1", "-1", "3", "0.1", *ENDS, *map(repr, AT_EDGES)]
TAGS = [None, "", "tag 0", "tag 1", "lonely", "own", '"\\\n😀', "long" * 50_000]
NEW = 9000

# Some keys are stored already, and others have a weight of just 1. The rows of some people add up
# to 0 or to 1 in floats, as their order has it.
OTHERS = """
INSERT INTO people SELECT i, '', 'town 0', 1 FROM generate_series(100, 220) AS i;
INSERT INTO purchases (person_id, tag, x, n)
    SELECT i, 'shared ' || (i * 4 + k) % 120, 1, 1 FROM generate_series(100, 189) AS i,
    generate_series(0, 3) AS k;
INSERT INTO purchases (person_id, tag, x, n) VALUES (190, 'lonely', 1, 1);
INSERT INTO purchases (person_id, tag, x, n)
    SELECT i, 'tag 0', x, x FROM generate_series(191, 220) AS i, unnest('{1e30,1,-1e30}'::float8[]) x
    ORDER BY md5(i || ' ' || x)
"""


def generated(chance, most_rows):
    """A person's purchases: a tag, two numbers and how many items it has."""
    tags, numbers = chance.sample(TAGS, 3), chance.sample(NUMBERS, chance.choice([1, 2, 6]))
    return [
        (chance.choice(tags), chance.choice(numbers), chance.choice(numbers), chance.randrange(4))
        for _ in range(chance.randint(1, most_rows))
    ]


def cast(most_rows, count):
    chance = random.Random(most_rows)
    chosen = [
        [("tag 0", "1e60", "1e131071", 1)],
        [("tag 0", "-1e60", "-1e-16383", 1)],
        [("tag 1", "1e-60", "1e60", 1)],
        [("lonely", repr(AT_EDGES[6]), "NaN", 1)],
    ]
    if most_rows > 1:
        chosen += [
            [(f"shared {i}", "7", str(i), 2) for i in range(120)],
            [(f"shared {i % 100}", "-1e59", "1", 0) for i in range(700)],
            [("tag 0", "1e60", "1e-60", 1), ("tag 1", "1e-60", "1e60", 1)] * 50,
        ]
    return chosen + [generated(chance, most_rows) for _ in range(count)]


class Neighbours:
    def __init__(self, connection, aggregations):
        self.connection, self._aggregations = connection, aggregations

    def views(self, sql):
        aggregation = self._aggregations[sql]
        groups, views = aggregation.groups, [*dict.fromkeys(aggregation.scales.values())]
        if groups is None:
            views.append(aggregation.selection)
            groups = tuple(self.cells(views[-1:], [])[0])[1:]  # the rest share a cell
        if isinstance(aggregation, Search):
            lists = cycle([np.array([-9, -1, 0, 1e-60, 1, 7, 1e59, 1e61]), np.array([0, 3, 9.0])])
            groups = groups if aggregation.keys else [""]
            return [aggregation.histogram(groups, [next(lists) for _ in groups])]
        views += [DistinctView.by_keys(aggregation, groups, part) for part in aggregation.distinct]
        for scales in ([ONE], [0, len(EDGES) - 1, ONE + 3]) if aggregation.parts else ():
            parts = dict(zip(aggregation.parts, cycle(scales)))
            views.append(aggregation.norms(groups, parts))
            centres = {p: (LEAST_CENTRE,) * len(of[1:]) for p, of in aggregation.means.items()}
            aggregation = replace(aggregation, centres=centres)
        return views

    def cells(self, views, purchases):
        """With one more person, if there are purchases."""
        with self.connection.transaction(force_rollback=True):
            self._insert(purchases)
            source = Transaction(self.connection)
            secrets = [read_cells(source, [view])[0] for view in views]
        return [
            {
                k: w
                for chunk in secret.chunks
                for k, w in zip(chunk.keys, chunk.weights, strict=True)
            }
            if view.kind == "keys"
            else secret
            for view, secret in zip(views, secrets, strict=True)
        ]

    def _insert(self, purchases):
        if not purchases:
            return
        columns = [list(each) for each in zip(*purchases, strict=True)]
        self.connection.execute(
            f"""WITH new AS (
                SELECT * FROM unnest(%s::text[], %s::float8[], %s::numeric[], %s::int[])
                WITH ORDINALITY AS t (tag, x, n, items, i)
            ), person AS (INSERT INTO people SELECT {NEW}, tag, 'town 1', x FROM new WHERE i = 1
            ), bought AS (
                INSERT INTO purchases SELECT {NEW} + i, {NEW}, i %% 5, tag, x, n FROM new
            ), visited AS (INSERT INTO visits SELECT {NEW}, 5 * items FROM new)
            INSERT INTO items SELECT {NEW} + i, 2 ^ (20 * k) FROM new, generate_series(1, items) k
            """,
            columns,
        )

    def faults(self, sql, people):
        """The kinds of view that someone moves too far, each with the notion of neighbours."""
        views, found = self.views(sql), set()
        scans = [self.cells(views, each) for each in [[], *people]]
        for view, secrets in zip(views, zip(*scans, strict=True), strict=True):
            for each, cells in _stored(view, secrets):
                for (i, one), (_, other) in combinations(enumerate(cells), 2):
                    neighbors = "replace" if i else "add_remove"
                    if not _is_within(one, other, each.sensitivity(neighbors)):
                        found.add((each.kind, neighbors))
        return found


def _stored(view, secrets):
    yield view, secrets if view.kind == "keys" else [secret.cells for secret in secrets]
    step = 1 if len(view.groups) < 5 else 32
    for bound in range(0, len(EDGES), step) if view.kind == "norms" else ():
        clipped = view.clipped(bound)
        cells = [secret.clipped(bound, clipped.cells).cells for secret in secrets]
        moved = [i for i, each in enumerate(zip(*cells, strict=True)) if len(set(each)) > 1]
        yield clipped, [[each[i] for i in moved] for each in cells]


def _is_within(one, other, sensitivity):
    if isinstance(one, dict):
        # What the threshold relies on, for the keys that only one of them has.
        for ours, theirs in ((one, other), (other, one)):
            own = [ours[key] for key in ours.keys() - theirs.keys()]
            if own and (len(own) > MOST_KEYS or max(own) > WHOLE + WEIGHTS[len(own) - 1]):
                return False
        both = one.keys() & other.keys()
        one, other = [one[key] for key in both], [other[key] for key in both]
    squared = sum((a - b) ** 2 for a, b in zip(one, other, strict=True))
    over, under = sensitivity.as_integer_ratio()
    return squared * under**2 <= over**2


@pytest.fixture(scope="module")
def name(source):
    name = open_people.create(source, 12)
    with source.connect(name) as connection:
        connection.execute(OTHERS)
        # A sort puts equal keys in an order that depends on all the other rows.
        connection.execute(f"ALTER DATABASE {name} SET enable_hashagg = off")
    return name


def neighbours(source, name, folder, settings, queries):
    with dprovdb.open(write_config(folder, **settings)) as database:
        aggregations = {sql: open_people.aggregation(database, sql) for sql in queries}
    with source.connect(name) as connection:
        connection.prepare_threshold = None
        yield Neighbours(connection, aggregations)


@pytest.fixture(scope="module")
def of_people(source, name, tmp_path_factory):
    settings = open_people.settings(source, name)
    yield from neighbours(source, name, tmp_path_factory.mktemp("people"), settings, QUERIES)


@pytest.fixture(scope="module")
def of_rows(source, name, tmp_path_factory):
    settings = {"source": source.url(name), "tables": {"purchases": {"columns": ["tag", "x", "n"]}}}
    yield from neighbours(source, name, tmp_path_factory.mktemp("rows"), settings, OF_ROWS)


@pytest.mark.parametrize(
    "sql", [*QUERIES[:3], *(pytest.param(sql, marks=pytest.mark.slow) for sql in QUERIES[3:])]
)
def test_no_person_moves_a_view_further_than_its_sensitivity(of_people, sql):
    assert of_people.faults(sql, cast(30, int(os.environ.get("NEIGHBOURS", 3)))) == set()


@pytest.mark.slow
@pytest.mark.parametrize("sql", OF_ROWS)
def test_without_a_unit_no_row_does(of_rows, sql):
    assert of_rows.faults(sql, cast(1, 4)) == set()


@pytest.mark.slow
def test_no_number_does(of_people):
    people = [[("tag 0", number, number, 1)] for number in NUMBERS]
    assert of_people.faults(SUM, people) == set()


def test_the_order_of_the_rows_changes_no_cell(of_people):
    views, connection = of_people.views(QUERIES[4]), of_people.connection
    person = [("tag 0", repr(0.1 * 1.7**i), str(i % 9), 0) for i in range(40)]

    def cells(order):
        with connection.transaction(force_rollback=True):
            connection.execute(
                "WITH taken AS (DELETE FROM purchases RETURNING *)"
                f" INSERT INTO purchases SELECT * FROM taken ORDER BY {order}"
            )
            found = of_people.cells(views, person[:: -1 if "DESC" in order else 1])
        return [c if isinstance(c, dict) else (c.cells, getattr(c, "sums", 0)) for c in found]

    assert cells("x") == cells("abs(x) DESC")


def rewriting(function, old, new):
    def mistake(monkeypatch):
        right = getattr(Vectors, function)

        def wrong(*arguments):
            sql = right(*arguments)
            assert old in sql
            return sql.replace(old, new)

        monkeypatch.setattr(Vectors, function, wrong)

    return mistake


def setting(module, name, value):
    return lambda monkeypatch: monkeypatch.setattr(module, name, value)


RIGHT = clipping.sensitivity
MISTAKES = {
    "each cell is clipped apart": (
        rewriting("norms_sql", "PARTITION BY person", "PARTITION BY person, cell"),
        BY_TAG,
        {("norms", "add_remove"), ("clipped", "add_remove")},
    ),
    "each cell of a search is clipped apart": (
        rewriting("norms_sql", "PARTITION BY person", "PARTITION BY person, cell"),
        MEDIAN,
        {("clipped", "add_remove")},
    ),
    "rows are added as they come": (
        rewriting("norms_sql", " ORDER BY m0", ""),
        SUM,
        {("norms", "add_remove"), ("clipped", "add_remove")},
    ),
    "a person keeps every key": (
        rewriting("keys_sql", f"rank <= {MOST_KEYS}", "true"),
        BY_TAG,
        {("keys", "add_remove")},
    ),
    "each group's values have a whole weight": (
        rewriting("layers_sql", "OVER (PARTITION BY person)", "OVER (PARTITION BY person, cell)"),
        DISTINCT,
        {("distinct", "add_remove")},
    ),
    "a person's values add up as a norm": (
        rewriting("layers_sql", "sum(held)", "count(*)"),
        DISTINCT,
        {("distinct", "add_remove")},
    ),
    "replacing a person's values is adding them": (
        setting(DistinctView, "sensitivity", lambda view, _: view.scale),
        DISTINCT,
        {("distinct", "replace")},
    ),
    "no vector is negative": (
        setting(clipping, "sensitivity", lambda bound, kind, _: RIGHT(bound, kind, False)),
        SUM,
        {("clipped", "replace")},
    ),
    "a norm goes to the nearest edge": (
        setting(vectors_sql, "STARTS", [1.2 * edge for edge in EDGES]),
        SUM,
        {("clipped", "add_remove")},
    ),
    "replacing is adding": (
        setting(selection, "sensitivity", lambda _: WHOLE),
        BY_TAG,
        {("keys", "replace")},
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_wrong_mechanism_is_rejected(of_people, monkeypatch, mistake):
    make, sql, expected = MISTAKES[mistake]
    make(monkeypatch)
    assert of_people.faults(sql, cast(30, 0)) >= expected
