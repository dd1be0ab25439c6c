"""A row moves the true cells by no more than is charged for, and moves nothing else."""

import itertools
import math

from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.sources.postgres.source import PostgresSource
from tests.sql import awkward
from tests.sql.generator import Generator
from tests.sql.vocabulary import ADULT, AWKWARD, VISITS
from tests.support.compare import cases

# Some row reaches the sensitivity of each of these views.
_TIGHT = [
    "SELECT mood, flag, count(*) FROM {} GROUP BY 1, 2",
    "SELECT count(*) FROM {} WHERE d > 0.5 OR d < n",
    "SELECT floor(r / 7), count(*) FROM {} GROUP BY 1",
    "SELECT sum(d), sum(n), sum(big), sum(small), sum(positive), sum(grade) FROM {}",
    "SELECT flag, sum(whole) FROM {} GROUP BY 1",
]
_OTHERS = [
    "SELECT code, sum(r) FROM {} GROUP BY ROLLUP (code)",
    "SELECT week, variance(d), stddev(big) FROM {} WHERE at > '2024-03-05 10:00' GROUP BY 1",
    "SELECT sum(d * r / positive), avg(n / nullif(small, 0)), sum(big::numeric * whole) FROM {}",
    "SELECT sum(ln(positive)), avg(extract(epoch FROM second - week)) FROM {}",
    "SELECT percentile_cont(0.5) WITHIN GROUP (ORDER BY small), count(DISTINCT id) FROM {}",
]


def test_one_row_moves_the_cells_by_at_most_the_sensitivity(source, database, scans):
    with source.connect("template1") as connection:
        connection.execute("CREATE DATABASE neighbours")
    url = source.url("neighbours")
    with source.connect("neighbours") as connection:
        awkward.create(connection, clipped=False)
        db = database(source=url, tables=awkward.TABLES, privacy={"epsilon": 1e6})
        for sql in _TIGHT + _OTHERS:
            db.ask("alice", sql.format(awkward.TABLE))
        assert len(scans) == len(_TIGHT + _OTHERS)
        tight, views = list(itertools.chain(*scans[: len(_TIGHT)])), list(itertools.chain(*scans))

        def cells():
            secrets = PostgresSource(url).scan(views, Interrupt())
            return [secrets[view.id].cells for view in views]

        without, with_each = cells(), []
        choices = [[*c.values, *c.tiny, None] for c in awkward.COLUMNS.values()]
        for i in range(max(map(len, choices))):
            row = [values[i % len(values)] for values in choices]
            with connection.cursor().copy(f"COPY {awkward.TABLE} FROM STDIN") as copy:
                copy.write_row(row)
            with_each.append(cells())
            last = f"SELECT ctid FROM {awkward.TABLE} ORDER BY xmin::text::bigint DESC LIMIT 1"
            connection.execute(f"DELETE FROM {awkward.TABLE} WHERE ctid = ({last})")
        assert cells() == without

    def distance(a, b):
        return math.sqrt(sum((x - y) ** 2 for x, y in zip(a, b, strict=True)))

    for i, view in enumerate(views):
        added = max(distance(without[i], each[i]) for each in with_each)
        replaced = max(distance(a[i], b[i]) for a, b in itertools.combinations(with_each, 2))
        assert added <= view.sensitivity("add_remove"), view.label
        assert replaced <= view.sensitivity("replace") * (1 + 1e-15), view.label
        if view in tight:
            assert added == view.sensitivity("add_remove"), view.label
        if view in tight and view.cells > 1:
            assert replaced > 0.999 * view.sensitivity("replace"), view.label


def test_full_and_empty_tables_give_the_same_plans_refusals_and_charges(source, small, database):
    script = cases("answered") + [line.rpartition(" -- ")[0] for line in cases("refused_more")]
    for seed, vocabulary in enumerate([ADULT, VISITS, AWKWARD] * 15):
        script.append(Generator(vocabulary, -seed, seed).query().sql)

    def transcript(name):
        db, lines = database(**{**small, "source": source.url(name)}, privacy={"epsilon": 0.6}), []
        for sql in script:
            try:
                plan = db.ask("alice", f"EXPLAIN (FORMAT json) {sql}").rows
                lines.append(plan)
                if "Epsilon Is" in plan[0][0][0]["Plan"] or "count(distinct" in sql.lower():
                    continue  # what it buys next, and its error, follow from its noisy numbers
                # What follows the charge works on noisy numbers, and may divide by one that is 0.
                lines.append(db.ask("alice", f"SELECT FROM ({sql}) AS result").notices[:1])
            except Error as error:
                lines.append((error.sqlstate, error.message, error.detail, error.hint))
            lines.append(db.budget("alice").epsilon_spent)
        return lines

    full = transcript("small")
    assert full == transcript("small_empty")
    assert {"53400", "0A000", "22012"} <= {line[0] for line in full if isinstance(line, tuple)}
