"""Queries in other dialects, through a proxy whose noise is negligible."""

import json
import sqlite3
import subprocess
from datetime import date, datetime
from decimal import Decimal
from unittest.mock import Mock

import psycopg
import pytest

import dprovdb
from dprovdb.sql.parse.dialects import NAMES
from dprovdb.sql.parse.translate import translate
from tests.support.compare import cases, close
from tests.support.proxy import write_config

OPTIONS = "-c dprovdb.error=0.000001 -c dprovdb.threshold=1 -c search_path=public,clinic"
TOP = "SELECT TOP 2 [race], COUNT(*) AS n FROM adult GROUP BY race ORDER BY n DESC"
PLAIN = "SELECT race, count(*) AS n FROM adult GROUP BY race ORDER BY n DESC LIMIT 2"
HALF = "SELECT count(*) FROM adult WHERE age / 2 = 20"  # which 41 meets only in whole numbers


@pytest.fixture
def analyst(generous):
    with generous.connect(options=OPTIONS, cursor_factory=psycopg.RawCursor) as connection:
        yield connection


@pytest.fixture(scope="module")
def sqlite(source):
    with source.connect("clipped") as truth:
        columns = 'day::text, "Ward", urgent, minutes, fee::float8'
        rows = truth.execute(f"SELECT {columns} FROM clinic.visits").fetchall()
    database = sqlite3.connect(":memory:")
    database.execute('CREATE TABLE visits (day, "Ward", urgent, minutes, fee)')
    database.executemany("INSERT INTO visits VALUES (?, ?, ?, ?, ?)", rows)
    yield database
    database.close()


def rows(connection, sql, parameters=None):
    return connection.execute(sql, parameters).fetchall()


def failure(connection, sql):
    with pytest.raises(psycopg.Error) as caught:
        connection.execute(sql)
    return caught.value.diag


@pytest.mark.parametrize("sql", cases("sqlite"))
def test_an_answer_is_sqlites(analyst, sqlite, sql):
    ours, theirs = rows(analyst, f"/*+ dialect(sqlite) */ {sql}"), rows(sqlite, sql, ())
    assert close(ours, theirs, 0.01), (ours, theirs)


@pytest.mark.parametrize(
    ("dialect", "values", "expected"),
    [
        ("mysql", "7 / 2, 7 DIV 2, 7 / 0, round(log(100), 1)", (3.5, 3, None, Decimal("4.6"))),
        ("mysql", "true || false, concat('a', NULL), greatest(1, NULL)", (True, None, None)),
        ("mysql", r"""'it\'s; ', "a" AS `b;'`, length('é') # it's""", ("it's; ", "a", 2)),
        ("mysql", "cast(123 AS char), cast(1.6 AS decimal)", ("123", 2)),
        ("mysql", "timestampdiff(month, '2024-01-31', '2024-03-30'), hour(time '04:05')", (1, 4)),
        ("tsql", "7 / 2, power(3, 2) / 2, cast(2.7 AS int), round(2.78, 1, 1)", (3, 4, 2, 2.7)),
        ("tsql", "log(8, 2), 'a' + 'b', concat('a', NULL), len('a ')", (3, "ab", "a", 1)),
        ("tsql", "avg(x), avg(x * 1.0) FROM (SELECT 1 AS x UNION SELECT 2) AS t", (1, 1.5)),
        ("tsql", "TOP 1 avg(x) OVER () FROM (SELECT 1 AS x UNION SELECT 2) AS t", (1,)),
        ("tsql", "datediff(year, '2023-12-31', '2024-01-01'), year('2024-05-06') / 10", (1, 202)),
        ("bigquery", "7 / 2, safe_divide(1, 0), log(8, 2)", (3.5, None, 3)),
        ("bigquery", "date_trunc(date '2024-05-06', month)", (date(2024, 5, 1),)),
        ("snowflake", "div0(1, 0), regexp_like('ab', 'a'), 'a' || NULL", (0, False, None)),
        ("duckdb", "7 / 2, 7 // 2, log(100), greatest(1, NULL)", (3.5, 3, 2, 1)),
        ("trino", "date_diff('day', timestamp '2024-01-01', timestamp '2024-01-02 23:00')", (1,)),
        ("oracle", "'a' || NULL", ("a",)),
        ("tsql", "(m - 1) / 3 + 1 FROM (SELECT month('2024-02-01') AS m) AS t", (1,)),
        ("tsql", "round(25, -1) / 20, round(25.0, -1) / 20, floor(7.5) / 2", (1, 1.5, 3.5)),
        ("tsql", "convert(float, count(*)) / 4, convert(int, convert(float, 2.7))", (0.25, 2)),
        ("tsql", "datepart(weekday, '2024-01-07'), datepart(dy, '2024-02-07')", (1, 38)),
        ("mysql", "cast(5 / 2 AS signed), cast(q AS signed) FROM (SELECT 9 / 2 q) t", (3, 5)),
        ("snowflake", "(5 / 2)::int, (-5 / 2)::int", (3, -3)),
        ("bigquery", "cast(5 / 2 AS int64), cast(safe_divide(9, 2) AS int64)", (3, 5)),
        ("duckdb", "cast(5 / 2 AS int), 7.5 // 2, floor(7) // 2, round(7) // 2", (2, 3.75, 3.5, 3)),
        ("duckdb", "avg(x) // 2, sum(x) // 2 FROM (VALUES (7), (8)) AS t (x)", (3.75, 7)),
        ("mysql", "trim(TRAILING '-grad' FROM 'Undergrad-grad')", ("Undergrad",)),
        ("mysql", "trim(LEADING 'ab' FROM 'abbab'), trim('.' FROM '..a.')", ("bab", "a")),
        ("mysql", "1 | 2 & 4, 2 * 3 ^ 1, 1 | 2 | 4, 6 & 3 + 1", (1, 4, 7, 4)),
        ("snowflake", "bitand(6, 3) + 1", (3,)),
        ("mysql", "date_sub('2024-01-31', INTERVAL 30 DAY)", (datetime(2024, 1, 1),)),
        ("mysql", "last_day('2024-02-01')", (date(2024, 2, 29),)),
        ("mysql", "7 / 2 AS pg_rate, 'to_region', 1 current_setting_x", (3.5, "to_region", 1)),
        ("mysql", r"'pg_class', 'it\'s' AS pg_x", ("pg_class", "it's")),
    ],
)
def test_a_dialect_keeps_its_meaning(analyst, dialect, values, expected):
    analyst.execute(f"SET dprovdb.dialect = {dialect}")
    ours = rows(analyst, f"SELECT {values}")
    assert close(ours, [expected], 1e-9), ours


@pytest.mark.parametrize(
    ("dialect", "sql", "plain"),
    [
        ("tsql", TOP, PLAIN),
        ("tsql", "SELECT AVG(Age) FROM dbo.Adult", "SELECT trunc(avg(age)) FROM adult"),
        ("tsql", "SELECT TOP 1 WITH TIES sex FROM adult GROUP BY sex, race ORDER BY sex", "SELECT 'Female' FROM adult WHERE sex = 'Female' GROUP BY race"),
        ("tsql", "WITH t AS (SELECT month(day) m FROM visits GROUP BY month(day)) SELECT DISTINCT (m - 1) / 3 + 1 FROM t ORDER BY 1", "VALUES (1), (2), (3), (4)"),
        ("mysql", "SELECT 'total', count(*) total FROM adult GROUP BY sex ORDER BY total DESC", "SELECT 'total', count(*) FROM adult GROUP BY sex ORDER BY 2 DESC"),
        ("duckdb", "SELECT count(*), sex AS count FROM adult GROUP BY sex ORDER BY count DESC", "SELECT count(*), sex FROM adult GROUP BY 2 ORDER BY 2 DESC"),
        ("duckdb", "SELECT sex, race FROM adult GROUP BY ALL ORDER BY ALL DESC", "SELECT DISTINCT sex, race FROM adult ORDER BY 1 DESC, 2 DESC"),
        ("mysql", HALF, "SELECT count(*) FROM adult WHERE age = 40"),
        ("mysql", "SELECT urgent FROM visits GROUP BY 1 ORDER BY 1", "VALUES (NULL), (false), (true)"),
        ("duckdb", "SELECT urgent FROM visits GROUP BY 1 ORDER BY 1 DESC", "VALUES (true), (false), (NULL)"),
        ("snowflake", "SELECT urgent FROM visits GROUP BY 1 ORDER BY 1 DESC", "VALUES (NULL), (true), (false)"),
        ("mysql", "SELECT sex, count(*) FROM adult GROUP BY sex WITH ROLLUP ORDER BY 2", "SELECT sex, count(*) FROM adult GROUP BY ROLLUP (sex) ORDER BY 2"),
        ("duckdb", "FROM adult SELECT race, count() n GROUP BY ALL ORDER BY n DESC LIMIT 2", PLAIN),
        ("snowflake", 'SELECT "RACE", count(*) FROM ADULT GROUP BY 1 QUALIFY rank() OVER (ORDER BY count(*) DESC) > 1 ORDER BY 2 DESC LIMIT 2', f"{PLAIN} OFFSET 1"),
        ("bigquery", "SELECT div(age, 50) AS age, countif(sex = 'Male') FROM `public.adult` GROUP BY age ORDER BY 1", "SELECT age / 50, count(*) FILTER (WHERE sex = 'Male') FROM adult GROUP BY 1 ORDER BY 1"),
    ],
)  # fmt: skip
def test_a_query_is_answered_like_its_counterpart(analyst, truth, dialect, sql, plain):
    assert close(rows(analyst, f"/*+ dialect({dialect}) */ {sql}"), rows(truth, plain), 0.01)


@pytest.mark.parametrize("dialect", sorted(set(NAMES) - {"dax", "prql"}))
def test_every_dialect_of_sql_counts(analyst, truth, dialect):
    sql = "SELECT count(*) FROM adult WHERE sex = 'Male' AND age > $1"
    analyst.execute(f"SET dprovdb.dialect = '{dialect.upper()}'")
    assert rows(analyst, sql, [40]) == rows(truth, sql.replace("$1", "40"))


@pytest.mark.parametrize(
    ("dialect", "sql", "code", "named"),
    [
        ("bigquery", "SELECT safe_cast(race AS int64) FROM adult GROUP BY 1", "0A000", "TRY_CAST"),
        ("tsql", "SELECT TOP 5 PERCENT race FROM adult GROUP BY race", "0A000", "PERCENT"),
        ("tsql", "SELECT count(*) FROM adult WHERE race LIKE '[AB]%'", "0A000", "LIKE"),
        ("sqlite", "SELECT strftime('%w', day) FROM visits GROUP BY 1", "0A000", "STRFTIME"),
        ("mysql", "SELECT count(*) FROM visits WHERE day + 1 > day", "0A000", "`day` + 1"),
        ("mysql", "SELECT count(*) FROM adult WHERE age > @age", "0A000", "@age"),
        ("bigquery", "SELECT 1|2&4", "0A000", "1 | 2 & 4 needs parentheses"),
        ("tsql", "SELECT 6&3+1", "0A000", "6 & 3 + 1 needs parentheses"),
        ("mysql", "SELECT count(*) FROM adult /*!50000 WHERE age > 30 */", "0A000", "/*!"),
        ("tsql", "SELECT convert(varchar(7), getdate(), 120)", "0A000", "120"),
        ("tsql", "SELECT datepart(ms, getdate())", "0A000", "MILLISECOND"),
        ("tsql", "SELECT count(*) FROM census.dbo.adult", "0A000", "census.dbo.adult"),
        ("duckdb", "SELECT 1 a UNION ALL BY NAME SELECT 2 b", "0A000", "BY NAME"),
        ("snowflake", "SELECT 'a' ILIKE ANY ('a%', 'b%')", "0A000", "ILIKE ANY"),
        ("sqlite", "SELECT 'a' GLOB 'a*'", "0A000", "GLOB"),
        ("sqlite", "SELECT cast(7 AS numeric) / 2", "0A000", "NUMERIC"),
        ("bigquery", "SELECT approx_quantiles(1, 2)[OFFSET(1)]", "0A000", "approx_quantiles"),
        ("bigquery", "SELECT split('a,b')[OFFSET(0)]", "0A000", '"["'),
        ("mysql", "SELECT count(*) FROM adult WHERE AND", "42601", "mysql"),
        ("mysql", "SELECT 'it\\'s", "42601", "mysql"),
        ("mysql", "SELECT count(*) FROM adult WHERE `nothing` = 1", "42703", "nothing"),
        ("mysql", "SELECT count(*) FROM adult WHERE age = $1", "42P02", "$1"),
        ("mysql", "DELETE FROM `adult`", "25006", "DELETE"),
        ("tsql", "SELECT TOP 1 age FROM adult", "42501", "protected"),
        ("tsql", "SELECT count(*) AS n INTO copied FROM adult", "25006", "read-only"),
        ("mysql", f"SELECT {'NOT ' * 5000} 1", "54001", "deep"),
        ("bigquery", f"SELECT {'safe_divide(1, ' * 20}1{')' * 20}", "54000", "translate"),
    ],
    ids=lambda value: value[:30],
)
def test_a_refusal_names_its_cause_and_no_position(analyst, generous, dialect, sql, code, named):
    analyst.execute(f"SET dprovdb.dialect = {dialect}")
    error = failure(analyst, sql)
    assert (error.sqlstate, error.statement_position) == (code, None)
    assert named in error.message_primary
    assert "sqlglot" not in generous.log and "SELECT" not in generous.log


def test_a_set_applies_to_the_rest_of_its_message(analyst, truth):
    cursor = analyst.execute(f"SET dprovdb.dialect = tsql;\n{TOP}; RESET dprovdb.dialect; {PLAIN}")
    results = [each.fetchall() for each in cursor.results() if each.description]
    assert results == [rows(truth, PLAIN)] * 2


@pytest.mark.parametrize(
    "middle",
    [
        "SELECT 'dprovdb.dialect', '/*+ dialect(mysql) */'",
        "SHOW dprovdb.dialect",
        "SET dprovdb.dialect = postgres",
        "/*+ dialect(postgres) */ SELECT 1",
    ],
)
def test_a_mention_of_the_setting_leaves_the_message_checked_whole(analyst, middle):
    error = failure(analyst, f"SELECT 1 / 0; {middle}; SELECT FROM FROM")
    assert error.sqlstate == "42601"  # and not the first statement's


@pytest.mark.parametrize("number", ["1a$b", "1_000$"])
def test_a_number_does_not_hold_a_dollar(analyst, number):
    assert failure(analyst, f"SET x.y = {number}").sqlstate == "42601"


def test_columns_have_postgresqls_names(analyst):
    cursor = analyst.execute("/*+ dialect(bigquery) */ SELECT CAST(5 / 2 AS INT64), 'a', 1 AS b")
    assert [column.name for column in cursor.description] == ["int8", "?column?", "b"]


def test_an_error_while_running_gives_the_translation(analyst):
    error = failure(analyst, "/*+ dialect(tsql) */ SELECT TOP 1 1 / 0")
    assert error.message_detail == "The translation was: SELECT 1 / 0 LIMIT 1"


def test_it_is_set_like_any_other(analyst, generous):
    def half():
        return rows(analyst, "SHOW dprovdb.dialect")[0][0], rows(analyst, "SELECT 1 / 2")[0][0]

    assert half() == ("postgres", 0)
    with analyst.transaction():
        analyst.execute("SET LOCAL dprovdb.dialect TO mysql")
        assert half() == ("mysql", 0.5)
    assert half() == ("postgres", 0)
    analyst.execute("SELECT set_config('dprovdb.dialect', 'duckdb', false)")
    assert half() == ("duckdb", 0.5)
    assert rows(analyst, "SELECT current_setting('dprovdb.dialect')") == [("duckdb",)]
    for sql in ("SET dprovdb.dialect = cobol", "/*+ dialect(cobol) */ SELECT 1"):
        error = failure(analyst, sql)
        assert error.sqlstate == "22023" and "snowflake, " in error.message_hint
    with generous.connect(options="-c dprovdb.dialect=tsql") as other:
        other.execute("SET dprovdb.dialect = mysql; RESET ALL")
        assert rows(other, "SELECT TOP 1 1") == [(1,)]


def test_a_known_text_is_not_mistaken_for_another_dialects(analyst):
    whole, exact = rows(analyst, HALF), rows(analyst, HALF.replace("/ 2 = 20", "= 40"))
    assert whole != exact
    for _ in range(2):
        assert rows(analyst, f"/*+ dialect(mysql) */ {HALF}") == exact
        assert rows(analyst, HALF) == whole
        analyst.execute("SET dprovdb.dialect = mysql")
        assert rows(analyst, f"/*+ dialect(postgres) */ {HALF}") == whole
        assert rows(analyst, HALF) == exact
        analyst.execute("RESET dprovdb.dialect")


def test_statements_around_a_query(analyst, truth):
    expected = rows(truth, PLAIN)
    analyst.execute("SET dprovdb.dialect = tsql")
    with analyst.transaction():
        analyst.execute(f"DECLARE c CURSOR FOR {TOP}")
        assert rows(analyst, "FETCH ALL FROM c") == expected
    with analyst.cursor().copy(f"COPY ({TOP}) TO STDOUT (FORMAT csv)") as copy:
        assert b"".join(copy).decode().split() == [f"{race},{n}" for race, n in expected]
    analyst.execute(f"PREPARE p (int) AS {TOP.replace('TOP 2', 'TOP ($1)')}")
    analyst.execute("SET dprovdb.dialect = mysql")
    assert rows(analyst, "EXECUTE p (2)") == expected


def test_explain_shows_the_translation_and_hints_hold(analyst):
    analyst.execute("SET dprovdb.dialect = tsql")
    sql = TOP.replace("TOP", "/*+ error(7) */ -- /*+ error(1) */\n TOP")
    first, second, *_ = (line for (line,) in rows(analyst, f"EXPLAIN {sql}"))
    [[[plan]]] = rows(analyst, f"EXPLAIN (FORMAT json) {sql}")
    assert first == f"Translation: {plan['Plan']['Translation']}" and first.endswith("LIMIT 2")
    assert second == "Asked: dprovdb.error = 7"
    plain = rows(analyst, f"/*+ dialect(postgres) */ EXPLAIN (FORMAT json) {PLAIN}")
    assert "Translation" not in json.dumps(plain)


@pytest.mark.parametrize("dialect", ["mysql", "tsql", "bigquery"])
def test_clients_still_read_the_catalog(analyst, generous, dialect):
    def described(dialect):
        commands = [f"SET dprovdb.dialect = {dialect}", r"\d+ adult", r"\dt", r"\l", r"\dn"]
        psql = ["psql", "-X", generous.url(), *(f"-c{each}" for each in commands)]
        done = subprocess.run(psql, capture_output=True, text=True, check=True)
        return done.stdout, done.stderr

    assert described(dialect) == described("postgres")
    analyst.execute(f"SET dprovdb.dialect = {dialect}")
    assert psycopg.types.TypeInfo.fetch(analyst, "int4").oid == 23


def test_a_name_like_the_catalogs_does_not_stop_translation(analyst):
    analyst.execute("SET dprovdb.dialect = mysql")
    assert rows(analyst, HALF.replace("(*)", "(*) AS pg_n")) == rows(analyst, HALF)


def test_ask_takes_the_hint_and_translates_once(source, truth, tmp_path, monkeypatch):
    monkeypatch.setattr("dprovdb.connection.dialect.translate", spy := Mock(wraps=translate))
    with dprovdb.open(write_config(tmp_path, source.url(), privacy={"epsilon": 1e12})) as database:
        answer = database.ask("alice", f"/*+ dialect(tsql) */ {TOP}", error=0.001)
        assert database.ask("alice", f"/*+ dialect(tsql) */ {TOP}", error=0.001).rows == answer.rows
    assert spy.call_count == 1
    assert (answer.columns, answer.rows) == (["race", "n"], rows(truth, PLAIN))
