"""Conversations that the proxy must hold just as PostgreSQL does. `Raw.ask` plays each step."""

from struct import pack

from tests.connection.raw import FLUSH, bind, close, describe, execute, parse, query, run

RACES = "SELECT race, count(*) FROM adult GROUP BY 1 ORDER BY 1"
WARDS = 'SELECT "Ward", count(*) FROM clinic.visits GROUP BY 1 ORDER BY 1'
OLDER = "SELECT count(*) FROM adult WHERE age > $1"
FIVE = "SELECT generate_series(1, 5) AS n"
FAILS = "SELECT 1 / n FROM generate_series(0, 0) AS n"
TOKYO, OSLO = "timezone = 'Asia/Tokyo'", "timezone = 'Europe/Oslo'"
AWKWARD = (
    r"""SELECT * FROM (VALUES (E'a\tb\n\r\\', 1), ('', NULL), ('"q",|', 3), ('\.', 4), ('é', 5))"""
    ' AS v("a,b", n)'
)


def copies(*options):
    return [f"COPY ({select}) TO STDOUT {each}" for each in options for select in (AWKWARD, WARDS)]


def visits_where(condition, type, value):
    text = f"SELECT count(*) FROM clinic.visits WHERE {condition}"
    return run(text, value, types=[type], formats=[1]) + run(text, None, types=[type])


def forward_only(*moves):
    start = f"BEGIN; DECLARE c NO SCROLL CURSOR FOR {FIVE}"
    return [step for each in moves for step in (start, *each.split("; "), "ROLLBACK")]


SCRIPTS = {
    "simple": ["", " ; -- nothing", RACES, f"{RACES}; SELECT 1 AS a, 2 AS a;", "SELECT"],
    "mistakes": [
        "SELEC 1", "SELECT nope FROM adult", "SELECT 'é'; SELECT count(*) FROM nope", "SELECT $1",
        "SELECT 1; SELECT 1 1", "BEGIN; SELEC", "BEGIN; SELECT 1 1", "SELECT 'open", "/* open",
        'SELECT "', "SELECT $a$", "SELECT 1; SELECT 1x", 'CLOSE ""', "SET", "SET a", "FETCH",
        "BEGIN x", "SELECT age, count(*) FROM adult", "INSERT INTO", "EXECUTE p(1]", "SHOW a b",
        "SELECT count(*) FROM adult WHERE age = 'x'", f"SELECT 1; {FAILS}; SELECT 2",
    ],
    "extended": [
        run(RACES),
        run(""),
        run(OLDER, "40") + run(OLDER, " +41 ") + run(OLDER, None),
        parse(OLDER, "s") + describe("S", "s"),
        bind("30", statement="s") + execute() + bind("50", statement="s") + execute(),
        parse("SELECT $1, $2::date", types=[20]) + describe("S"),
        parse("SELECT 1", types=[23]) + describe("S") + bind("1") + execute(),
        parse("BEGIN") + describe("S") + parse("SHOW datestyle") + describe("S"),
        close("S", "s") + close("S", "s") + close("P", "none") + FLUSH,
        bind("30", statement="s"),
        run("SELECT count(*) FROM adult WHERE sex = $1", "Male' OR true --"),
        run("SELECT race, count(*) + $1 FROM adult GROUP BY 1 ORDER BY 1 LIMIT $2", "1", "2"),
        run("SELECT count(*) FROM adult WHERE race = ANY($1)", "{Black,Other}"),
    ],
    "extended mistakes": [
        parse("SELECT 1; SELECT 2") + bind() + execute(),
        parse("SELECT 1", "s") + parse("SELECT 2", "s"),
        parse("SELECT $2"), bind(),
        run(OLDER), run(OLDER, "1", "2"), run(OLDER, "x"), run(OLDER, "99999999999"),
        run(OLDER, bytes(5), formats=[1]), run("SELECT $1", b"\xff"), run("SELECT $1", b"a\0b"),
        run(RACES, results=[0, 1, 0]),
        describe("S", "none"), describe("P", "none"), execute("none"),
        run("SELECT 1") + run(FAILS) + run("SELECT 2") + query("SELECT 3"),
        run("SET datestyle = ISO") + execute(),
        bind(statement="s", portal="p") + bind(statement="s", portal="p"),
        parse("SELECT 1"), "SELECT 2", bind(),
    ],
    "row limits": [
        parse(RACES) + bind() + execute(rows=2) * 4,
        parse(RACES) + bind(portal="p") + execute("p", 5) + execute("p", 5),
        execute("p"),
        parse("SHOW timezone") + bind() + execute(rows=1) * 2,
        "BEGIN",
        parse(FIVE) + bind(portal="a") + bind(portal="b", results=[1]) + execute("a", 2),
        execute("b", 1) + execute("a", 1) + describe("P", "b"),
        "FETCH 1 a", run("FETCH 1 a", results=[1]), execute("a"),
        f"DECLARE c SCROLL CURSOR FOR {RACES}",
        describe("P", "c") + execute("c", 2), "FETCH c", execute("c"), "FETCH PRIOR c",
        close("P", "c") + execute("c"),
    ],
    "formats": [
        run(RACES, results=[0, 1]) + run(RACES, results=[1, 0]) + run(RACES, results=[1]),
        run("SELECT count(*), count(workclass) FROM adult", results=[1, 0]),
        run("SELECT 1.5, ARRAY[1, NULL], ROW(1, 'a'), date '2024-01-01', NULL", results=[1]),
        run("SHOW timezone", results=[1]),
    ],
    "binary parameters": [
        visits_where("minutes > $1", 21, pack("!h", 60)),
        visits_where("minutes > $1", 23, pack("!i", -1)),
        visits_where("minutes > $1", 20, pack("!q", 2**40)),
        visits_where("weight < $1", 700, pack("!f", 70.5)),
        visits_where("weight < $1", 701, pack("!d", 70.1)),
        visits_where("fee <= $1", 1700, pack("!6H", 2, 0, 0, 2, 99, 9900)),
        visits_where("urgent = $1", 16, b"\1"),
        visits_where("day < $1", 1082, pack("!i", 8800)),
        visits_where("arrived < $1", 1114, pack("!q", 8800 * 86400 * 10**6 + 1)),
        visits_where("arrived < $1", 1184, pack("!q", 8800 * 86400 * 10**6)),
        visits_where("day < date '2024-01-01' + $1", 1186, pack("!qii", 0, 3, 1)),
        visits_where('"Ward" = $1', 1043, "Pédiatrie"),
        visits_where('"Ward" = $1', 25, "St Mary's"),
        visits_where("country = $1", 1042, "NO "),
        visits_where("minutes = ANY($1)", 1007, pack("!9i", 1, 0, 23, 2, 1, 4, 17, 4, 34)),
        run("SELECT $1, $2, $3", b"\xff", bytes(16), b"\1{}", types=[17, 2950, 3802], formats=[1]),
        run("SELECT $1::int, $2::int", b"\0\0\0\1", "2", formats=[1, 0]),
        "SET datestyle = 'SQL, DMY'; SET extra_float_digits = -10",
        run("SELECT count(*) FROM clinic.visits WHERE day < $1", "01/02/2024"),
        run("SELECT $1::float8 = 0.123456789012", "0.123456789012"),
        "PREPARE p AS SELECT $1::float8 = 0.123456789012; EXECUTE p(0.123456789012)",
    ],
    "transactions": [
        "BEGIN", "BEGIN", RACES, "COMMIT", "COMMIT", "ROLLBACK", "END WORK", "ABORT",
        "START TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY", "RESET ALL",
        "SHOW transaction_isolation", "COMMIT AND CHAIN", "SHOW TRANSACTION ISOLATION LEVEL",
        "ROLLBACK AND NO CHAIN", "SHOW transaction_isolation", "COMMIT AND CHAIN",
        "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE",
        "SET transaction_isolation = serializable", "SHOW transaction_isolation",
        "SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL SERIALIZABLE",
        "SELECT current_setting('transaction_isolation')",
    ],
    "failed transactions": [
        parse(FIVE, "s"), f"BEGIN; SET {TOKYO}", bind(statement="s", portal="p"),
        FAILS, RACES, "SELEC", "SHOW timezone", "SET a.b = 1", "BEGIN", "", "SAVEPOINT s",
        parse("SELECT 1"), bind(statement="s"), describe("S", "s"), describe("P", "p"),
        execute("p"), parse(""), run("COMMIT"), "SHOW timezone",
    ],
    "implicit transactions": [
        f"SET {TOKYO}; {FAILS}",
        f"SET {TOKYO}; COMMIT; {FAILS}",
        f"SET {OSLO}; BEGIN; ROLLBACK",
        f"SET LOCAL {OSLO}; SHOW timezone",
        f"DECLARE c CURSOR FOR {FIVE}; FETCH c",
        "FETCH c", "SELECT 1; SAVEPOINT s", "SELECT 1; DISCARD ALL",
        run(f"SET {OSLO}") + run(FAILS),
        run("SELECT 1") + run("DISCARD ALL"),
        run("SELECT 1") + run(f"DECLARE c CURSOR FOR {FIVE}") + run("FETCH c"),
        run("DISCARD ALL") + run(FAILS),
        "SHOW timezone",
    ],
    "savepoints": [
        "SAVEPOINT a", "RELEASE a", "ROLLBACK TO a", "BEGIN", f"SET {TOKYO}",
        f"DECLARE c CURSOR FOR {FIVE}", "SAVEPOINT a", f"SET {OSLO}", "FETCH c",
        f"DECLARE d CURSOR FOR {FIVE}", "SAVEPOINT a", 'SAVEPOINT "B"', FAILS, "RELEASE a",
        "ROLLBACK TO b", "ROLLBACK TO SAVEPOINT a", "FETCH d", "RELEASE SAVEPOINT a",
        "ROLLBACK TO a", "FETCH c", "FETCH d", "ROLLBACK TO a", "COMMIT", "SHOW timezone",
    ],
    "cursors": [
        f"DECLARE c CURSOR FOR {FIVE}", f"DECLARE h SCROLL CURSOR WITH HOLD FOR {RACES}",
        "FETCH 2 h", "BEGIN", f"DECLARE g CURSOR WITH HOLD FOR {FIVE}", "FETCH h", "ROLLBACK",
        "FETCH g", "FETCH ALL IN h", f"DECLARE h CURSOR WITH HOLD FOR {FIVE}", "BEGIN",
        f"DECLARE b BINARY CURSOR FOR {RACES}", "FETCH b", run("FETCH b"), "FETCH b",
        run(f"DECLARE p CURSOR FOR {OLDER}", "40") + run("FETCH ALL FROM p", results=[1]),
        "CLOSE b", "COMMIT", "FETCH p", "FETCH FIRST h", "CLOSE ALL", "CLOSE h",
    ],
    "cursors that go only forward": forward_only(
        "FETCH FIRST c; FETCH ABSOLUTE 3 c; FETCH RELATIVE 1 c; MOVE 0 c",
        "FETCH PRIOR c", "FETCH c; FETCH 0 c", "FETCH LAST c", "FETCH 2 c; FETCH FIRST c",
        "FETCH c; SAVEPOINT s; FETCH PRIOR c; ROLLBACK TO s; FETCH c",
    ),
    "prepare": [
        f"PREPARE p AS {OLDER}", "EXECUTE p(40)", "EXECUTE p(20 + 30)", "EXECUTE p('60')",
        "EXECUTE p", "EXECUTE p(1, 2)", "EXECUTE p(NULL)", "EXECUTE p(39.6)", "EXECUTE none",
        "PREPARE p AS SELECT 1", "PREPARE n AS SELECT nope", "PREPARE e AS VALUES (1)",
        "PREPARE q (date, numeric(4, 1), text[]) AS SELECT $1, $2, $3",
        "EXECUTE q('2024-02-29', 1.25, ARRAY['a,b', NULL])",
        "EXECUTE e(1)", run("EXECUTE p(40)", results=[1]), bind("40", statement="p") + execute(),
        parse(RACES, "s"), "EXECUTE s", "BEGIN; PREPARE t AS SELECT 1; ROLLBACK", "EXECUTE t",
        "DEALLOCATE p", "DEALLOCATE PREPARE p", "DEALLOCATE ALL", "EXECUTE s",
        "SET search_path = clinic", "PREPARE p AS SELECT count(*) FROM visits", "EXECUTE p",
        "SET search_path = pg_catalog, clinic", "EXECUTE p",
    ],
    "copy": [
        *copies("", "(FORMAT csv, HEADER)", "(FORMAT binary)", "WITH CSV HEADER", "BINARY"),
        *copies("(DELIMITER '|', NULL 'nil', HEADER true)", "(ENCODING 'latin1')"),
        *copies("(FORMAT 'csv', QUOTE '''', ESCAPE '\\', FORCE_QUOTE *)"),
        *copies("CSV FORCE QUOTE * HEADER"),
        f'COPY ({AWKWARD}) TO STDOUT (FORMAT csv, FORCE_QUOTE (n, "a,b"))',
        "COPY (SELECT '\\.') TO STDOUT CSV", "COPY (SELECT 1 LIMIT 0) TO STDOUT BINARY",
        "COPY pg_catalog.pg_am (amname, amtype) TO STDOUT", run(f"COPY ({RACES}) TO STDOUT"),
    ],
    "settings": [
        "SET DateStyle TO German", "SHOW datestyle", "SELECT date '2024-02-01'",
        "SET datestyle = ymd", "SET TIME ZONE -7", "SELECT timestamptz '2024-01-01 UTC'",
        "SET TIME ZONE LOCAL", "SET TIME ZONE INTERVAL '+05:30' HOUR TO MINUTE", "SHOW TIME ZONE",
        "RESET TIME ZONE", "SET intervalstyle = iso_8601", "SELECT interval '1 day'",
        "SET application_name = 'café'", "SET SESSION work_mem = 2048", "SHOW work_mem",
        "SET search_path = clinic, \"$user\", 'A b'", "SELECT count(*) FROM visits",
        "SET SCHEMA 'public'", "SET statement_timeout = 90000", "SHOW statement_timeout",
        "SELECT current_setting('statement_timeout'), current_setting('Application_Name')",
        "SET nope = 1", "SHOW nope", "RESET nope", "SET timezone = nowhere", "SET port = 1",
        "SET statement_timeout = -1", "SET server_version = 1", "SET jit TO off",
        "SET LOCAL jit = on", "SHOW jit", "SET my.thing = 'x'",
        "SELECT current_setting('my.thing'), current_setting('a.b', true)",
        "RESET my.thing", "SHOW my.thing", 'SET "a.b c" = 1', "RESET ALL", "SHOW statement_timeout",
        "SET client_min_messages = error", "COMMIT", "RESET ROLE",
    ],
    "set local": [
        "BEGIN", f"SET LOCAL {TOKYO}", "COMMIT",
        "BEGIN", f"SET {TOKYO}", f"SET LOCAL {OSLO}", "COMMIT",
        "BEGIN", "SET LOCAL timezone TO DEFAULT", "SHOW timezone", f"SET {OSLO}", "COMMIT",
    ],
    "set_config": [
        "SELECT set_config('TimeZone', 'Asia/Tokyo', false)",
        "SELECT pg_catalog.set_config('search_path', '', true)",
        run("SELECT set_config($1, $2, $3)", "application_name", "mine", "f"),
        "BEGIN", "SELECT set_config('my.thing', 'x', true)", "SHOW my.thing", "ROLLBACK",
        "SELECT set_config('timezone', 'nowhere', false)", "SELECT set_config(NULL, '', false)",
        "SELECT 1 FROM set_config('timezone', NULL, false)",
    ],
    "discard": [
        f"SET {TOKYO}; PREPARE p AS SELECT 1; DECLARE c CURSOR WITH HOLD FOR {FIVE}",
        "DISCARD PLANS", "DISCARD TEMPORARY", "DISCARD SEQUENCES", "EXECUTE p", "DISCARD ALL",
        "EXECUTE p", "FETCH c", "BEGIN", "DISCARD ALL", "ROLLBACK",
        "SELECT pg_advisory_unlock_all(); CLOSE ALL; UNLISTEN *; RESET ALL;",
    ],
    "encodings": [
        f"DECLARE c CURSOR WITH HOLD FOR {WARDS}", "SET client_encoding = 'latin-1'", WARDS,
        "FETCH ALL c", run(WARDS, results=[1]), query(b"SELECT '\xe9' AS \"\xe9\", length('\xe9')"),
        run('SELECT count(*) FROM clinic.visits WHERE "Ward" = $1', b"P\xe9diatrie"),
        run("SELECT $1::text[]", b"{\xe9}"), *copies("", "BINARY"),
        "SELECT chr(1046)", "SET NAMES 'win1251'", "SELECT chr(1046)",
        "SET client_encoding = sjis", query(b"SELECT '\x95\x5c', length('\x95\x5c')"),
        "SET client_encoding = sql_ascii", WARDS, "SET client_encoding = klingon",
        "RESET client_encoding", query(b"SELECT '\xe9'"), WARDS,
    ],
}  # fmt: skip

# For these only the code must be the same: the proxy gives no position.
BAD_OPTIONS = [
    *copies("(FORMAT xml)", "(nope)", "(HEADER, HEADER)", "(HEADER maybe)", "(QUOTE 'x')"),
    *copies("(FORMAT binary, NULL '')", "(FORMAT binary, HEADER)", "(DELIMITER 'ab')"),
    *copies("(DELIMITER 'a')", "CSV NULL ','", "CSV FORCE QUOTE nope", "(ENCODING 'x')"),
    *("EXPLAIN (nope) SELECT 1", "PREPARE p (nope) AS SELECT 1", "COPY nope TO STDOUT"),
]
