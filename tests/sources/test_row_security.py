"""Policies, privileges and whatever else in the catalog keeps rows from the source's role."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import yaml

from dprovdb.curator.check import check
from dprovdb.curator.draft import draft
from tests.server.asking import wait_until
from tests.sources.databases import K, count, failure

ROWS = "SELECT i % 10 AS k FROM generate_series(1, 1000) i"
FILTERED = K | {"row_security": True}


def table(name, policy=None):
    sql = f"CREATE TABLE {name} AS {ROWS}; ALTER TABLE {name} ENABLE ROW LEVEL SECURITY;"
    return sql + (f"CREATE POLICY p ON {name} {policy};" if policy else "")


THROUGH_A_FUNCTION = """
CREATE FUNCTION shown() RETURNS SETOF int LANGUAGE plpgsql
    AS 'BEGIN RETURN QUERY SELECT k FROM some_shown; END';
CREATE VIEW through_a_function AS SELECT k FROM shown() k;"""
PARTS = f"""
CREATE TABLE parted (k int) PARTITION BY LIST (k); CREATE TABLE part PARTITION OF parted DEFAULT;
CREATE TABLE parent (k int); CREATE TABLE child () INHERITS (parent);
INSERT INTO parted {ROWS}; INSERT INTO child {ROWS};
ALTER TABLE part ENABLE ROW LEVEL SECURITY; ALTER TABLE child ENABLE ROW LEVEL SECURITY;"""


def test_every_table_that_a_policy_may_filter_is_refused(db):
    db.run(f"""
        {table("none_shown")} {table("some_shown", "USING (k < 3)")} {PARTS} {THROUGH_A_FUNCTION}
        {table("lookup", "USING (k < 3)")} {table("for_others", "TO postgres USING (true)")}
        {table("for_updates", "FOR UPDATE USING (true)")} {table("restricted", "USING (true)")}
        CREATE POLICY r ON restricted AS RESTRICTIVE USING (k < 3);
        {table("forced")} ALTER TABLE forced OWNER TO :name, FORCE ROW LEVEL SECURITY;
        CREATE VIEW invoked WITH (security_invoker) AS TABLE some_shown;
        CREATE VIEW nested AS TABLE invoked;
        CREATE ROLE :name_owner; CREATE VIEW owned AS TABLE some_shown;
        ALTER VIEW owned OWNER TO :name_owner""")
    names = "none_shown some_shown part child through_a_function for_others for_updates restricted"
    tables = dict.fromkeys([*names.split(), "forced", "invoked", "nested", "owned"], K)
    tables["lookup"] = {"public": True}
    problems = db.problems(tables)
    assert problems.keys() == {f"tables.{name}" for name in tables}
    for message in problems.values():
        assert "row-level security" in message
        assert "BYPASSRLS" in message and "row_security: true" in message
    assert '"some_shown"' in problems["tables.nested"]


def test_a_table_whose_rows_are_all_shown_is_served(db):
    db.run(f"""
        {table("mine")} ALTER TABLE mine OWNER TO :name; {PARTS}
        {table("hidden")} CREATE VIEW owners_view AS TABLE hidden;
        {table("open_to_all", "USING (true)")} CREATE POLICY q ON open_to_all USING (k < 3);
        {table("lookup", "FOR SELECT TO :name USING (true)")}""")
    tables = dict.fromkeys(["mine", "parted", "parent", "owners_view", "open_to_all"], K)
    tables["lookup"] = {"public": True}
    with db.open(tables) as served:
        assert {name: count(served, name) for name in tables} == dict.fromkeys(tables, 1000)
    db.run("ALTER ROLE :name BYPASSRLS")
    with db.open({"hidden": K}) as served:
        assert count(served, "hidden") == 1000


def test_the_curator_may_ask_for_the_filtered_rows(db):
    db.run(f"""
        {table("t", "USING (k < current_setting('app.below')::int)")} ALTER ROLE :name SET app.below = 3;
        CREATE VIEW v WITH (security_invoker) AS TABLE t;
        {table("lookup", "USING (k = 1)")}""")
    tables = {"t": FILTERED, "v": FILTERED, "lookup": {"public": True, "row_security": True}}
    with db.open(tables) as served:
        assert [count(served, name) for name in tables] == [300, 300, 100]
    tables["t"] = FILTERED | {"columns": {"k": {"min": 0, "max": 1}}}
    assert check(db.config(tables)).cuts["t"] == ["k: max lowers 100 rows (33.3%)"]


def test_that_covers_no_other_table_of_a_scan(db, caplog):
    db.run(f"""
        CREATE TABLE some_shown AS SELECT generate_series(0, 9) AS k; {THROUGH_A_FUNCTION}
        CREATE TABLE kinds AS TABLE some_shown; {table("t", "USING (k < 3)")}
        ALTER TABLE t ADD j int DEFAULT 1""")
    tables = {
        "some_shown": {"columns": {}},
        "kinds": {"public": True},
        "through_a_function": {"public": True},
        "t": FILTERED | {"max_rows": 100, "references": {"k": "some_shown.k", "j": "kinds.k"}},
    }
    with db.open(tables, unit="some_shown.k") as served:
        assert count(served, "t") == 300
        for other in ("some_shown", "kinds"):
            db.run(f"ALTER TABLE {other} ENABLE ROW LEVEL SECURITY")
            assert failure(served, "t JOIN kinds ON kinds.k = j").sqlstate == "55000"
            assert f'policy for table "{other}"' in caplog.text
            db.run(f"ALTER TABLE {other} DISABLE ROW LEVEL SECURITY")

    del tables["some_shown"]
    tables["t"] = FILTERED | {"references": {"j": "through_a_function.k"}}
    with db.open(tables, state="other") as served:
        db.run("ALTER TABLE some_shown ENABLE ROW LEVEL SECURITY")
        assert failure(served, "t JOIN through_a_function f ON f.k = j").sqlstate == "55000"


def test_a_change_while_serving_refuses_new_scans_until_it_is_undone(db, caplog):
    db.run(f"""
        CREATE TABLE t AS {ROWS}; CREATE MATERIALIZED VIEW m AS {ROWS}; CREATE TABLE held AS {ROWS};
        CREATE TABLE under AS {ROWS}; CREATE VIEW v WITH (security_invoker) AS TABLE under""")
    changes = [
        ("t", "ALTER TABLE t ENABLE ROW LEVEL SECURITY", "BYPASSRLS"),
        (
            "t",
            "ALTER TABLE t DISABLE ROW LEVEL SECURITY; REVOKE SELECT ON t FROM PUBLIC",
            "permission denied for table t",
        ),
        ("t", "ALTER TABLE t RENAME TO gone", '"public.t" does not exist'),
        ("v", "ALTER TABLE under ENABLE ROW LEVEL SECURITY", 'for table "under"'),
        ("m", "REFRESH MATERIALIZED VIEW m WITH NO DATA", "Run REFRESH MATERIALIZED VIEW"),
    ]
    with db.open(dict.fromkeys(["t", "m", "v", "held"], K)) as served:
        assert count(served, "held") == 1000
        db.run("ALTER TABLE held ENABLE ROW LEVEL SECURITY")
        assert count(served, "held") == 1000
        for name, change, logged in changes:
            db.run(change)
            error = failure(served, name)
            assert error.sqlstate == "55000" and "under" not in error.message
            assert logged in caplog.records[-1].message
        db.run("REFRESH MATERIALIZED VIEW m")
        assert count(served, "m") == 1000


@pytest.mark.parametrize(
    "before, change",
    [
        (f"CREATE TABLE t AS {ROWS}", "ALTER TABLE t ENABLE ROW LEVEL SECURITY"),
        (table("t", "USING (true)"), "CREATE POLICY r ON t AS RESTRICTIVE USING (k < 3)"),
    ],
    ids=["enabled", "narrowed"],
)
def test_a_policy_that_comes_while_a_scan_waits_for_the_table(db, before, change):
    db.run(before)
    with db.open({"t": K}) as served, ThreadPoolExecutor() as pool:
        with db.owner.transaction():
            db.run(change)
            error = pool.submit(failure, served, "t")
            waiting = "SELECT FROM pg_locks WHERE NOT granted AND relation = 't'::regclass"
            wait_until(lambda: db.run(waiting).fetchall())
        assert error.result().sqlstate == "55000"


def test_other_tables_that_cannot_be_read_are_refused(db):
    db.run(f"""
        CREATE MATERIALIZED VIEW m AS {ROWS} WITH NO DATA;
        CREATE TABLE secret AS {ROWS}; REVOKE SELECT ON secret FROM PUBLIC;
        CREATE VIEW v WITH (security_invoker) AS TABLE secret""")
    problems = db.problems({"m": K, "v": K})
    assert "REFRESH MATERIALIZED VIEW" in problems["tables.m"]
    assert "permission denied for table secret. Grant" in problems["tables.v"]


def test_a_draft_says_which_tables_are_filtered(db):
    db.run(f"{table('guarded', 'USING (k < 3)')} CREATE TABLE plain AS {ROWS}")
    text = draft(db.url, [], from_data=True)
    [line] = [line for line in text.splitlines() if "cannot be read in full" in line]
    assert '"guarded"' in line and "row_security: true" in line
    assert yaml.safe_load(text)["tables"].keys() == {"guarded", "plain"}
