"""The same view definitions, scanned by both sources, give the same true cells.

DPROVDB_GENERATED_QUERIES sets how many queries are generated for each table. `pytest -s` shows how
many of their views Spark refuses.
"""

import os
from collections import Counter
from functools import partial
from unittest.mock import patch

import pytest

import dprovdb
from dprovdb.errors import Unsupported
from dprovdb.interrupt import Interrupt
from dprovdb.sources.source import open_source
from tests.sources.spark.planned import planned_views
from tests.sources.spark.tables import AWKWARD
from tests.sql import vocabulary
from tests.sql.generator import Generator
from tests.support.compare import cases
from tests.support.proxy import write_config

QUERIES = int(os.environ.get("DPROVDB_GENERATED_QUERIES", "25"))
_VIEWS_IN_A_SCAN = 8
_MOST_CELLS = 50_000


@pytest.fixture(scope="module")
def views_of(source, examples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("twin")
    path = write_config(folder, source.url("twin"), tables=examples, privacy={"epsilon": 1e24})

    with dprovdb.open(path) as database:
        yield partial(planned_views, database)


def faults(spark, source, queries):
    """`queries` has the SQL that led to each view."""
    ours, theirs, views = open_source(spark.url), open_source(source.url("twin")), list(queries)
    for start in range(0, len(views), _VIEWS_IN_A_SCAN):
        batch = views[start : start + _VIEWS_IN_A_SCAN]
        found, right = (each.scan(batch, Interrupt()) for each in (ours, theirs))
        for view in batch:
            # Where a sum is not exact in either, a row may round to the next unit of its 12 digits.
            rounds = (
                view.measure and 10**11 <= max(-view.measure.low, view.measure.high) < 2 * 10**12
            )
            slack = 200 if rounds else 0
            pairs = zip(found[view.id].cells, right[view.id].cells, strict=True)
            if unlike := [pair for pair in pairs if abs(pair[0] - pair[1]) > slack]:
                yield f"{queries[view]}\n  {view.label}: {unlike[:5]}"


@pytest.mark.parametrize(
    ("words", "least_share"),
    [
        (vocabulary.ADULT, 0.95),
        (vocabulary.VISITS, 0.9),
        (vocabulary.AWKWARD._replace(table=AWKWARD), 0.75),
    ],
    ids=["adult", "visits", "awkward"],
)
def test_generated_queries(spark, source, views_of, words, least_share):
    views, refusals = {}, Counter()
    for number in range(QUERIES):
        sql = Generator(words, number, number).query().sql
        views |= {v.id: (v, sql) for v in views_of(sql) if v.cells <= _MOST_CELLS}
    taken = {}
    for view, sql in views.values():
        try:
            open_source(spark.url).check([view])
            taken[view] = sql
        except Unsupported as refusal:
            assert "on Spark" in refusal.message and refusal.hint
            refusals[refusal.message] += 1
    print(f"{len(taken)} of {len(views)} views", *refusals.most_common(), sep="\n")
    assert len(taken) > max(least_share * len(views), QUERIES / 4)
    assert not "\n".join(faults(spark, source, taken))


def test_where_spark_itself_would_differ(spark, source, views_of):
    queries = {}
    for line in cases("../sources/spark/unlike"):
        table, _, condition = line.partition(": ")
        sql = f"SELECT count(*) FROM {table} WHERE {condition}"
        if condition.startswith(("sum(", "avg(", "stddev(")):
            sql = f"SELECT {condition} FROM {table}"
        views = views_of(sql)
        assert views, sql
        queries |= dict.fromkeys(views, sql)
    assert not "\n".join(faults(spark, source, queries))


def test_a_difference_is_noticed(spark, source, views_of):
    [view] = views_of(f"SELECT count(*) FROM {AWKWARD} WHERE round(d) = 2")
    with patch("dprovdb.sources.spark.floats.rounded", _rounded_as_spark_does):
        assert list(faults(spark, source, {view: ""}))


def _rounded_as_spark_does(_steps, value, _how):
    return type(value)(f"round({value.sql})", value.span)
