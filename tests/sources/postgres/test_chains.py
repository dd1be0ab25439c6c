"""What one person can do to scans that follow composite references and second chains."""

import math
from collections import Counter
from dataclasses import replace

import pytest

import dprovdb
from dprovdb.curator.check import check
from dprovdb.interrupt import Interrupt
from dprovdb.sources.relation_sql import PERSON, fields_read
from dprovdb.sources.source import open_source
from dprovdb.views.definition import columns_in
from dprovdb.views.domain import Reference
from tests.sources.spark.planned import planned_views
from tests.support import chains
from tests.support.proxy import write_config


def configure(folder, url):
    return write_config(folder, url, tables=chains.TABLES, privacy=chains.PRIVACY)


@pytest.fixture(scope="module")
def neighbors(source):
    without = chains.create(source, "chains_without", chains.BAIT)
    return without, chains.create(source, "chains_with", chains.BAIT + chains.NEW_PERSON)


@pytest.fixture(scope="module")
def views(neighbors, tmp_path_factory):
    with dprovdb.open(configure(tmp_path_factory.mktemp("chains"), neighbors[0])) as database:
        return planned_views(database, chains.QUERY)


def moves(neighbors, views):
    """How far each view's cells move, as a share of its sensitivity."""
    a, b = (open_source(url).scan(views, Interrupt()) for url in neighbors)
    return [math.dist(a[v.id].cells, b[v.id].cells) / v.sensitivity("add_remove") for v in views]


def test_one_person_moves_no_view_by_more_than_its_sensitivity(neighbors, views):
    shares = moves(neighbors, views)
    assert len(views) >= 8 and max(shares) == pytest.approx(1)


def test_joins_without_the_same_person_would_fail_that(neighbors, views, monkeypatch):
    monkeypatch.setattr(Reference, "person", None)
    assert sum(share > 2 for share in moves(neighbors, views)) >= 4


def test_with_no_cap_one_person_changes_only_their_own_rows(neighbors, views):
    def rows(url, view):
        source = open_source(url)
        sql, columns = source.dialect(), list(view.columns_read)
        table = replace(view.table, people=view.table.people._replace(max_rows=None))
        outputs = {f"c{i}": sql.stored(column) for i, column in enumerate(columns)}
        query = f"SELECT {PERSON}, t::text FROM ({sql.capped_rows(table, outputs, columns)}) AS t"
        return Counter(source.rows(query))

    for view in views:
        before, after = (rows(url, view) for url in neighbors)
        assert not before - after
        assert {person for person, _ in after - before} == {chains.NEW}


def test_a_stored_definition_names_the_keys_that_its_scan_reads(views):
    for view in views:
        read = {(*table, name) for table, name in fields_read(view.table, view.columns_read)}
        assert columns_in(view.definition) <= read
    named = {each[1:] for view in views for each in columns_in(view.definition)}
    assert {("lines", "quantity"), ("payments", "line"), ("orders", "person_id")} <= named


def test_check_counts_the_rows_on_which_chains_disagree(neighbors, source, tmp_path):
    cuts = check(configure(tmp_path, neighbors[0])).cuts
    others = {
        "order_id": "JOIN orders o ON o.id = order_id JOIN people q ON q.id = o.person_id",
        "signer_id": "JOIN people q ON q.id = signer_id",
        "(order_id, line)": "JOIN lines USING (order_id, line)"
        " JOIN orders o ON o.id = order_id JOIN people q ON q.id = o.person_id",
    }
    with source.connect("chains_without") as connection:
        for name, joins in others.items():
            [(rows,)] = connection.execute(
                f"SELECT count(*) FROM payments m JOIN people p ON p.id = m.person_id {joins}"
                " WHERE p.id <> q.id"
            )
            said = f"the chain through {name} leads to another person in {rows} rows"
            assert rows and any(line.startswith(said) for line in cuts["payments"])
    assert "no chain" in cuts["addresses"][0]


def test_a_composite_key_that_repeats_is_refused(neighbors, tmp_path):
    with pytest.raises(dprovdb.ConfigError) as error:
        dprovdb.open(configure(tmp_path, neighbors[1]))
    problems = {problem.key: problem.message for problem in error.value.problems}
    assert "lines(order_id, line) repeats" in problems["tables.returns.references.(order_id, line)"]


@pytest.mark.parametrize(
    ("unique", "proves"), [("b, a", True), ("a", True), ("a, c", False), ("a, b, c", False)]
)
def test_an_index_on_some_of_a_keys_columns_proves_it(neighbors, source, unique, proves):
    with source.connect("chains_with") as connection:
        connection.execute("DROP TABLE IF EXISTS keyed")
        connection.execute(f"CREATE TABLE keyed (a int, b int, c int, UNIQUE ({unique}))")
    step = Reference("x", "public", "keyed", "a", (("y", "b"),))
    assert open_source(neighbors[1]).proves_unique(step) == proves
