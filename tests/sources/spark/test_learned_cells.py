"""Learned views have the same true cells on both sources, whatever the rows hold.

So what the tests of PostgreSQL's scans show of their sensitivity holds on Spark too.
"""

import json
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import pytest

import dprovdb
from dprovdb.interrupt import Interrupt
from dprovdb.privacy import clipping, selection
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.sources.source import open_source
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import Aggregation
from dprovdb.views.line import Line
from tests.support.compare import cases
from tests.support.proxy import write_config

VALUES = {
    "i int": [0, 1, -1, 7, -12, 2**31 - 1, -(2**31)],
    "b bigint": [0, 3, -1, 2**63 - 1, -(2**63)],
    "d numeric(10, 2)": ["0", "1.50", "-0.05", "100", "2.5", "99999999.99", "-99999999.99"],
    "w numeric(38, 10)": ["0", "1e-10", "-12.5", "9" * 28 + "." + "9" * 10],
    "f float8": ["-0", "0.1", "2.5", "-1", "NaN", "Infinity", "-Infinity", "5e-324", "1.7976931348623157e308", "1e60", "-1e60", "2.2250738585072014e-308", "1.9999999999999998"],
    "r real": ["0", "0.1", "-170.5", "NaN", "Infinity", "3.4e38", "1e-45"],
    "t text": ["", " a b ", "a@b@c", "ÄßİΣ ᾀǅΣ", "😀x", 'q"\\u001F\x1f\n\t\x7f', "50%_", "VIP", "ab\n", "a" * 10_000, "é" * 6_000, "2024"],
    "c char(4)": ["", "a", "a b", "VIP"],
    "day date": ["2024-02-29", "2021-01-03", "1582-10-10", "0001-01-01", "0044-03-15 BC", "4000-01-01 BC", "150000-01-01", "1999-12-31"],
    "at timestamp": ["2024-03-31 23:59:59.999999", "1969-12-31 12:00:00.5", "2000-01-01", "2020-10-10 10:10:10", "0001-12-31 01:02:03 BC", "12345-06-07", "150000-01-01"],
    "tz timestamptz": ["2024-03-15 12:30+00", "2023-01-01 00:30:20.25+05", "1900-01-01 00:00+00", "2000-01-01 00:00+00 BC"],
    "ok boolean": ["t", "f"],
    "grade text": ["A", "B", "unlisted"],
    "age int": [-5, 30, 200],
}  # fmt: skip
ROWS = 120
DECLARED = {"grade": {"values": ["A", "B"]}, "age": {"min": 0, "max": 100}}
COLUMNS = {name: {} for name in ("n", *(each.split()[0] for each in VALUES))} | DECLARED


@pytest.fixture(scope="module")
def twins(spark, source):
    """Each row is there twice, so its keys are returned. A third of the people have many rows."""
    with source.connect() as connection:
        connection.execute("CREATE DATABASE hostile TEMPLATE template0 LOCALE_PROVIDER builtin BUILTIN_LOCALE 'C.UTF-8' ENCODING 'UTF8'")  # fmt: skip
    spark.run("CREATE DATABASE hostile")
    with source.connect("hostile") as connection:
        connection.execute(
            "CREATE SCHEMA hostile; CREATE TABLE hostile.people AS SELECT generate_series(0, 59) id;"
            f"CREATE TABLE hostile.rows (person int, n int, {', '.join(VALUES)})"
        )
        with connection.cursor().copy("COPY hostile.rows FROM STDIN") as copy:
            for n in range(ROWS):
                row = [
                    [*each, None][hash((n, k)) % (len(each) + 1)]
                    for k, each in enumerate(VALUES.values())
                ]
                for person in (n % 20, 20 + n % 40):
                    copy.write_row([person, n, *row])
        for table in ("hostile.people", "hostile.rows"):
            spark.copy(connection, table)
    return spark.url, source.url("hostile")


@pytest.fixture(scope="module")
def widest(twins, tmp_path_factory):
    """Gives the view that has all of a query's expressions. Without `people`, a row is a person."""

    class Recorded(BaseException):
        pass

    def record(_source, views):
        raise Recorded(*views)

    def view_of(sql, people=False):
        with patch.object(PostgresSource, "check", record), pytest.raises(Recorded) as recorded:
            (by_person if people else by_row).ask("alice", sql)
        return recorded.value.args[-1]

    def opened(tables, **privacy):
        folder = tmp_path_factory.mktemp("hostile")
        return dprovdb.open(write_config(folder, twins[1], tables=tables, privacy=privacy))

    rows = {"columns": COLUMNS}
    linked = {
        "hostile.people": {"columns": []},
        "hostile.rows": rows | {"references": {"person": "hostile.people.id"}},
    }
    with (
        opened({"hostile.rows": rows}) as by_row,
        opened(linked, unit="hostile.people.id") as by_person,
    ):
        yield view_of


def stages(view):
    return Aggregation(view.table, view.filters, view.dimensions, None, view.parts)


def scanned(url, *views):
    return list(open_source(url).scan(views, Interrupt()).values())


def weights(url, view):
    [secret] = scanned(url, stages(view).selection)
    return [pair for chunk in secret.chunks for pair in zip(chunk.keys, chunk.weights, strict=True)]


def sums(secret):
    found = Counter()
    for bin, entry, *both in secret.sums:
        found.update({(bin, entry, i): total for i, total in enumerate(both)})
    return found


@pytest.mark.parametrize("keys", cases("../sources/spark/open_keys"))
def test_each_row_has_the_same_keys(twins, widest, keys):
    view = widest(f"SELECT count(*) FROM hostile.rows GROUP BY n, {keys}")
    ours, theirs = (weights(url, view) for url in twins)
    unlike = [
        (i, x, y)
        for (a, _), (b, _) in zip(ours, theirs, strict=False)
        for i, (x, y) in enumerate(zip(json.loads(a), json.loads(b), strict=True))
        if x != y
    ]
    assert not unlike, unlike[:9]
    assert ours == theirs and len(ours) > ROWS / 2


def test_every_stage_has_the_same_cells(twins, widest):
    view = widest(
        "SELECT count(*), count(DISTINCT person), sum(f), var_pop(r), sum(i * d) FILTER (WHERE ok)"
        " FROM hostile.rows WHERE n <> 5 GROUP BY t, i > 0",
        people=True,
    )
    keys = weights(twins[1], view)
    assert weights(twins[0], view) == keys and len({weight for _, weight in keys}) > 9
    scales = set(stages(view).scales.values())
    ours, theirs = (scanned(url, *scales) for url in twins)
    assert [each.cells for each in ours] == [each.cells for each in theirs]
    norms = replace(view, groups=tuple(key for key, _ in keys[2:]))
    [ours], [theirs] = (scanned(url, norms) for url in twins)
    assert ours.cells == theirs.cells and sum(ours.cells) == 60
    assert sums(ours) == sums(theirs)


@pytest.mark.parametrize("people", [False, True])
def test_distinct_counts_have_the_same_layers(twins, widest, people):
    counts = ", ".join(f"count(DISTINCT {each})" for each in ("t", "c", "f", "d", "tz", "(r, ok)"))
    view = widest(f"SELECT {counts} FROM hostile.rows WHERE n <> 5 GROUP BY i > 0", people)
    views = [DistinctView.by_keys(stages(view), ("[true]",), part) for part in view.parts]
    ours, theirs = ([each.cells for each in scanned(url, *views)] for url in twins)
    assert ours == theirs and all(map(any, ours))


def test_sums_that_need_more_digits_are_near(twins, widest):
    view = widest(
        "SELECT sum(d / i), sum(w * w), sum(sqrt(d)), sum(w / d + 1), sum(coalesce(b / d, 2) / 7 / w),"
        " sum(ln(w)), sum(d ^ 2) FROM hostile.rows GROUP BY n"
    )
    view = replace(view, groups=tuple(f"[{n}]" for n in range(ROWS)))
    ours, theirs = (sums(*scanned(url, view)) for url in twins)
    assert ours.keys() == theirs.keys() and len(ours) > ROWS
    assert all(abs(ours[k] - total) <= 2 + abs(total) / 10**12 for k, total in theirs.items())


def test_a_sum_of_many_people_does_not_wrap(spark):
    from dprovdb.sources.spark.vectors_sql import SparkVectors

    total = f"sum({SparkVectors(None).whole(f'{clipping.UNITS}D')})"
    assert spark.run(f"SELECT {total} FROM range({2**23 + 1})") == [(2**63 + clipping.UNITS,)]


@pytest.fixture(scope="module")
def odd(spark, twins):
    """The rows' table, with values that PostgreSQL cannot hold and a person who has many keys."""
    spark.run(
        "CREATE TABLE hostile.odd USING parquet AS SELECT CAST(id % 2 AS INT) AS person,"
        " CAST(id div 2 AS INT) AS n, CAST(X'61ff00' AS STRING) AS t,"
        f" timestamp_micros(IF(id < 9, {2**63 - 1}L, {1 - 2**63}L)) AS tz,"
        f" CAST(timestamp_micros(IF(id < 9, {2**63 - 1}L, {-(2**63)}L)) AS TIMESTAMP_NTZ) AS at,"
        f" date_from_unix_date(IF(id < 9, {2**31 - 1}, {1 - 2**31})) AS day FROM range(600)"
    )

    def on_it(view):
        return replace(view, table=replace(view.table, name="odd"))

    return on_it


def test_no_stored_value_fails_a_scan(twins, widest, odd):
    keys = "t, lower(t), to_char(tz, 'YYYY'), date_trunc('year', day), tz IS NULL, at + interval '1 year'"
    view = odd(widest(f"SELECT count(*) FROM hostile.rows GROUP BY {keys}"))
    read = ["a\ufffd\ufffd", "a\ufffd\ufffd", None, None, False, None]
    assert weights(twins[0], view) == [
        (json.dumps(read, ensure_ascii=False), 600 * selection.WHOLE)
    ]


def test_a_person_keeps_few_of_their_keys(spark, widest, odd):
    from dprovdb.sources.spark.vectors_sql import SparkVectors

    view = odd(widest("SELECT count(*) FROM hostile.rows GROUP BY n", people=True))
    sql = SparkVectors(None).keys_sql(stages(view).selection)
    light = spark.run(sql.replace(f"> {selection.WHOLE}", "> 0"))
    assert sum(weight for _, weight in light) == 2 * selection.MOST_KEYS * selection.WEIGHTS[-1]


def test_no_filter_reaches_the_files(spark, widest):
    from dprovdb.sources.spark.vectors_sql import SparkVectors

    view = widest("SELECT count(*) FROM hostile.rows WHERE i = 7")
    [(plan,)] = spark.run(f"EXPLAIN FORMATTED {SparkVectors(None).norms_sql(view)}")
    assert "Scan parquet" in plan and "PushedFilters" not in plan


@pytest.mark.parametrize(
    "aggregate",
    [
        *(f"min({value})" for value in ("f", "day", "at - tz::timestamp")),
        *(f"percentile_disc(0.5) WITHIN GROUP (ORDER BY {value})" for value in ("d / 3", "tz")),
    ],
)
def test_a_search_has_the_same_cells(twins, widest, aggregate):
    view = widest(f"SELECT {aggregate} FROM hostile.rows GROUP BY n % 3 = 0", people=True)
    edges = tuple(Line().by_size(*Line().ends, 1000).tolist())
    view = replace(view, groups=("[false]", "[true]"), edges=(edges, (0.0, 2.5)), edges_of=(1, 0))
    ours, theirs = (scanned(url, view)[0] for url in twins)
    assert (ours.cells, sums(ours)) == (theirs.cells, sums(theirs)) and len(sums(ours)) > 4
