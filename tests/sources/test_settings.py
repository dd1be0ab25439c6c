"""A curator's SQL keeps the source's own settings, and ours keeps its meaning under them."""

import psycopg
import pytest
import yaml

from dprovdb.curator.check import check
from dprovdb.curator.draft import draft
from dprovdb.sources.postgres.qualify import qualify
from tests.sources.databases import K, count, exactly
from tests.sources.hostile import make_hostile
from tests.support import shop
from tests.support.compare import cases

# Each gives 2 under its setting, and something else or an error under the usual one.
DEPENDENT = {
    "TimeZone = 'Asia/Tokyo'": "extract(day FROM timestamptz '2024-03-01 20:00+00')",
    "DateStyle = 'SQL, DMY'": "extract(month FROM '01/02/2024'::text::date)",
    "IntervalStyle = iso_8601": "length(interval '1 day'::text) - 1",
    "extra_float_digits = -13": "length((1 / 3::float8)::text) - 2",
    "standard_conforming_strings = off": r"length('\\') + 1",
    "array_nulls = off": "length(('{NULL}'::text::text[])[1]) / 2",
    "transform_null_equals = on": "1 + (NULL::int = NULL)::int",
    "quote_all_identifiers = on": "length(quote_ident('a')) - 1",
    "search_path = mine, pg_catalog": "abs(-7) + (SELECT n FROM only_here)",
}


def test_views_functions_and_policies_mean_what_they_do_to_the_curator(db):
    db.run("""
        CREATE SCHEMA mine; CREATE TABLE mine.only_here AS SELECT 1 AS n;
        CREATE FUNCTION mine.abs(int) RETURNS int RETURN 1;
        CREATE TABLE ten AS SELECT generate_series(1, 10)""")
    tables = {}
    for i, (setting, value) in enumerate(DEPENDENT.items()):
        db.run(f"""
            ALTER {"ROLE" if i % 2 else "DATABASE"} :name SET {setting}; SET check_function_bodies = off;
            CREATE FUNCTION f{i}() RETURNS int STABLE LANGUAGE sql AS $$SELECT ({value})::int$$;
            CREATE VIEW v{i} AS SELECT f{i}() AS k FROM ten; CREATE VIEW copied{i} AS TABLE v{i};
            CREATE TABLE t{i} AS SELECT 2 AS k FROM ten; ALTER TABLE t{i} ENABLE ROW LEVEL SECURITY;
            CREATE POLICY p ON t{i} USING (k = f{i}())""")
        tables |= {f"v{i}": K, f"copied{i}": {"public": True}, f"t{i}": K | {"row_security": True}}
    with db.open(tables) as served:
        counts = {name: count(served, f"{name} WHERE k = 2") for name in tables}
    assert counts == dict.fromkeys(tables, 10)
    only_two = {"v0": {"columns": {"k": {"values": [2]}}}}
    assert check(db.config(only_two)).cuts == {"v0": ["nothing is cut"]}


def test_copies_joins_checks_and_drafts_are_the_same_under_hostile_defaults(db):
    db.run(shop.ROWS)
    db.run(r"""
        CREATE TABLE odd AS SELECT date '2024-02-01' AS day, timestamptz '1900-02-01 03:04+00' AS at,
            interval '-1 day -2 hours' AS span, 1 / 3::float8 AS third, 'é\' AS word, '{NULL}'::text[] AS nothing
        FROM generate_series(1, 30);
        CREATE TABLE words AS SELECT day, word FROM odd; ALTER TABLE people ADD UNIQUE (id)""")
    tables = shop.TABLES | {"odd": {"public": True}}
    queries = [
        *[sql for sql in cases("joins") if "ORDER BY" in sql or "GROUP BY" not in sql][::2],
        *cases("joins_derived")[::3],
        "SELECT day, at = '1900-02-01 03:04+00', span, third, word, nothing FROM odd",
        "SELECT count(*) FROM orders WHERE nullif(amount, 17) IS DISTINCT FROM amount * 2 - 17",
    ]

    def outcomes(state):
        path = db.config(tables, unit="people.id", state=state)
        drafted = yaml.safe_load(draft(db.url, ["words"], from_data=True))["tables"]
        cuts = check(path).cuts
        with db.open(tables, unit="people.id", state=state) as served:
            rows = [row for sql in queries for row in served.ask("alice", sql, error=1e-8).rows]
            words = exactly(served, "SELECT DISTINCT word FROM odd")
        values = [f"{v:.2f}" if hasattr(v, "as_tuple") else v for row in rows for v in row]
        return drafted, cuts, words, values

    usual = outcomes("usual")
    make_hostile(db.owner, db.name)
    with psycopg.connect(db.url) as reader, pytest.raises(psycopg.errors.DivisionByZero):
        reader.execute("SELECT 1 + 1")
    assert outcomes("hostile") == usual


@pytest.mark.parametrize(
    "expression",
    [
        "2 + 3 * 4 - 10 / 5 ^ 1",
        "20 - 5 - 3 < 2 * 7 AND NOT 1 + 1 = 3",
        "1 + CASE WHEN 1 < 2 - 3 THEN 4 ELSE 5 + 1 END * 2",
        "- abs(2) * -3 - - '4'::int4 % 3",
        "pg_typeof(-2147483648)::text || 1e-2 * 2",
        "2 * 2 = ANY (ARRAY[1 + 3, 5]) IS TRUE",
        "1 + (ARRAY[7, 8])[1 + 1] * 2 IS NULL",
        "1 + count(*) FILTER (WHERE 1 > 2) * 5 + sum(2) OVER () * 3",
        r"""'a' < 'B' || E'\'\\ + ' COLLATE "C" -- f(x) + 1""",
        """('{"a + b": "f(''x'')"}'::jsonb ->> 'a + b')::varchar(4)""",
        "(SELECT t.* FROM (SELECT DISTINCT ON (x) * FROM (VALUES (3)) AS v(x)) t(y)) * 2::bigint",
    ],
)
def test_qualified_sql_keeps_its_value(truth, expression):
    sql = f"SELECT {expression}"
    assert truth.execute(qualify(sql)).fetchall() == truth.execute(sql).fetchall()
