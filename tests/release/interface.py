"""A user's script, written against the public interface of the release with state format 1.

It must keep passing as it is: add to it, and change nothing that it does. It checks names,
arguments, exit codes and SQLSTATEs, and no wording but that of the documented log lines.

    python -m tests.release.interface SUPERUSER_URL

The URL is of a scratch PostgreSQL, in which it makes two databases.
"""

import datetime
import json
import os
import secrets
import signal
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch
from urllib.parse import urlsplit

import psycopg
import yaml
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import dprovdb
from tests.release.commands import Commands

ROWS = """
CREATE TABLE towns (id int PRIMARY KEY, name text NOT NULL);
CREATE TABLE members (id int PRIMARY KEY, town_id int REFERENCES towns, age int NOT NULL CHECK (age BETWEEN 0 AND 99));
CREATE TABLE loans (member_id int REFERENCES members, branch text NOT NULL, day date, fine numeric(6, 2), late boolean);
INSERT INTO towns VALUES (1, 'Bergen'), (2, 'Oslo');
INSERT INTO members SELECT i, 1 + i % 2, i % 100 FROM generate_series(1, 1000) i;
INSERT INTO loans
SELECT 1 + i % 1000, CASE i % 4 WHEN 0 THEN 'NO' ELSE 'Harbour' END, date '2024-01-01' + i % 28, i % 20, i % 5 = 0
FROM generate_series(1, 2000) i;
"""

# Every key.
CONFIG = """\
source: ${LIBRARY_SOURCE}
state: ./state
listen: {host: 127.0.0.1, port: 0, allow_plaintext: false}
tls: {cert: server.crt, key: server.key}
privacy:
  epsilon: 10
  delta: 1e-7
  mechanism: lossless
  release_delta: 1e-10
  analyst_limits: max
  max_privilege: 8
  expansion: 1.5
  view_limits: shared
  neighbors: add_remove
  unit: members.id
  automatic_views: true
  default_error: 40
analysts:
  alice: {privilege: 8, password: "${ALICE_PASSWORD}"}
  bob: {privilege: 2, password: bob, group: council}
  carol: {privilege: 1, password: carol, epsilon: 0.5}
admins:
  curator: {password: curator}
tables:
  towns:
    public: true
  members:
    references: {town_id: towns.id}
    columns:
      age: {min: 0, max: 99, step: 10}
  public.loans:
    max_rows: 2
    references: {member_id: members.id}
    columns:
      branch: {values: [NO, Harbour]}
      day: {min: 2024-01-01, max: 2024-01-28, step: 1 week}
      fine: {min: 0, max: 20, step: 0.5}
      late: {}
views:
  branches: {table: loans, columns: [branch], epsilon: 9}
limits:
  statement_bytes: 10000
  nesting: 32
  view_cells: 100000
  stored_cells: 1000000
  scans: 2
  result_rows: 1000
  result_bytes: 1000000
  mirror_seconds: 60
  connections: 50
  login_seconds: 60
"""
# The values that it leaves out.
OTHER_VALUES = [
    {
        "mechanism: lossless": "mechanism: additive",
        "add_remove": "replace",
        "unit:": "#",
        "max_rows:": "#",
        "references:": "#",
    },
    {
        "mechanism: lossless": "mechanism: vanilla",
        "analyst_limits: max": "analyst_limits: sum",
        "view_limits: shared": "view_limits: static",
        "automatic_views: true": "automatic_views: false",
        "allow_plaintext: false": "allow_plaintext: true",
    },
]

BY_BRANCH = "SELECT branch, count(*) FROM loans GROUP BY branch ORDER BY branch"
TOTAL = "SELECT count(*), dprovdb.stderr(count(*)) FROM members"
FIGURES = {"epsilon_limit", "epsilon_spent", "fraction_spent"}
TABLES = {
    "budget": "analyst text, epsilon_limit float8, epsilon_spent float8, delta float8, fraction_spent float8",
    "provenance": "analyst text, view text, epsilon float8, variance float8",
    "history": "at timestamptz, analyst text, query text, outcome text, epsilon_spent float8",
    "columns": "table_name text, column_name text, min text, max text, step text, values text[]",
}


def main(url, folder, cli):
    source, ledger = new_database(url), new_database(url)
    with psycopg.connect(source) as connection:
        connection.execute(ROWS)
    write_certificate(folder)
    (path := folder / "dprovdb.yaml").write_text(CONFIG)
    verifier = cli("password", stdin="alice\n").stdout.strip()
    assert verifier.startswith("SCRAM-SHA-256$")

    with patch.dict(os.environ, LIBRARY_SOURCE=source, ALICE_PASSWORD=verifier):
        set_up(cli, source, path)
        python_api(path)
        with cli.serving("serve", path) as server:
            with connect(server, "alice") as alice:
                settings(alice)
                refusals(alice)
            tables(server)
            while_serving(cli, server, path)
        after_serving(cli, path, ledger)


def set_up(cli, source, path):
    assert cli("--version").stdout and cli("-h").stdout == cli("--help").stdout
    cli("no-such-command", code=2)
    cli("password", stdin="\n", code=2)

    assert set(yaml.safe_load(cli("init", source).stdout)["tables"]) == {
        "towns",
        "members",
        "loans",
    }
    draft = cli("init", source, "--table", "loans", "--table", "members", "--from-data").stdout
    assert set(yaml.safe_load(draft)["tables"]) == {"loans", "members"}
    assert "${DPROVDB_SOURCE}" in draft and "FROM PRIVATE ROWS" in draft

    cli("check", path)
    cli(
        "check",
        variant(path, {"${LIBRARY_SOURCE}": f"postgresql:///absent?host={path.parent}"}),
        code=1,
    )
    bad = variant(path, {"privilege: 2": "privilege: 0"})
    assert "analysts.bob.privilege" in cli("check", bad, code=2).stderr
    cli("serve", bad, code=2)
    with raises(dprovdb.ConfigError):
        dprovdb.open(bad)
    for changes in OTHER_VALUES:
        status = json.loads(cli("status", variant(path, changes), "--json").stdout)
        assert f"mechanism: {status['mechanism']}" in changes.values()
    cli("audit", path, code=1)  # there is no ledger yet

    # With --help these only read their flags. `examples` runs them.
    cli("demo", "--port", 0, "--data", path, "--once", "--help")
    cli("tpch", "--scale", 0.001, "--port", 0, "--help")


def examples(cli):
    cli("demo", "--port", 0, "--once")
    with cli.serving("tpch", "--scale", 0.001, "--port", 0):
        pass


def python_api(path):
    names = {"open", "Database", "Answer", "Budget", "Error", "LimitReached", "ConfigError"}
    assert names <= set(dprovdb.__all__)
    assert issubclass(dprovdb.LimitReached, dprovdb.Error)
    assert issubclass(dprovdb.ConfigError, dprovdb.Error)

    with dprovdb.open(path=path) as database:
        assert isinstance(database, dprovdb.Database)
        assert database.ask("alice", f"EXPLAIN {BY_BRANCH}").rows
        assert database.budget("alice").epsilon_spent == 0

        answer = database.ask(user="alice", sql=BY_BRANCH, error=20)
        assert isinstance(answer, dprovdb.Answer)
        assert answer.columns == ["branch", "count"] and isinstance(answer.notices[0], str)
        harbour, other = answer.rows
        assert harbour == ("Harbour", harbour[1]) and isinstance(harbour[1], int)
        assert abs(harbour[1] - 1500) < 150 and abs(other[1] - 500) < 150
        again = database.ask("alice", BY_BRANCH, variance=400)
        assert (again.rows, again.notices) == (answer.rows, [])
        assert database.ask("alice", BY_BRANCH, error=20, threshold=1000).rows == [harbour]
        assert database.ask("alice", "SELECT name FROM towns ORDER BY id").rows == [
            ("Bergen",),
            ("Oslo",),
        ]

        database.ask("bob", BY_BRANCH, epsilon=0.25)
        budget = database.budget(analyst="bob")
        assert isinstance(budget, dprovdb.Budget)
        assert (budget.analyst, budget.epsilon_limit, budget.delta) == ("bob", 3.75, 1e-7)
        assert 0.24 < budget.epsilon_spent <= 0.25 and 0 < budget.fraction_spent < 1
        assert (database.budget().analyst, database.budget().epsilon_limit) == (None, 10)
        assert database.ask("curator", "SELECT count(*) FROM dprovdb.budget").rows == [(4,)]

        with raises(dprovdb.LimitReached, "53400") as caught:
            database.ask("carol", BY_BRANCH, error=1)
        assert caught[0].message and caught[0].hint and hasattr(caught[0], "detail")
        with raises(dprovdb.Error, "42703") as caught:
            database.ask("alice", "SELECT absent FROM loans")
        assert caught[0].position == 8
        with raises(dprovdb.Error):
            database.ask("alice", BY_BRANCH, error=20, epsilon=1)
    database.close()


def settings(alice):
    def show(name):
        return alice.execute(f"SHOW dprovdb.{name}").fetchone()[0]

    def has_error(error, hint=""):
        return 0.99 * error < alice.execute(hint + TOTAL).fetchone()[1] <= error * 1.000001

    notices = []
    alice.add_notice_handler(notices.append)
    assert (show("mode"), float(show("error")), float(show("threshold"))) == ("error", 40, 0)
    # Each asks for more than the last, or what is held would answer.
    assert has_error(40) and len(notices) == 1
    assert has_error(40) and len(notices) == 1
    alice.execute("SET dprovdb.error = 30")
    assert has_error(30)
    with alice.transaction():
        alice.execute("SET LOCAL dprovdb.variance = 625")
        assert show("mode") == "variance" and has_error(25)
    assert show("mode") == "error"
    assert has_error(20, "/*+ error(20) */") and has_error(15, "/*+ variance(225) */")
    alice.execute("SELECT set_config('dprovdb.epsilon', '0.5', false)")
    assert (show("mode"), float(show("epsilon"))) == ("epsilon", 0.5)
    error = alice.execute(TOTAL).fetchone()[1]
    assert alice.execute(f"/*+ epsilon(1) */ {TOTAL}").fetchone()[1] < error < 15

    assert len(alice.execute(f"/*+ variance(400) threshold(1000) */ {BY_BRANCH}").fetchall()) == 1
    alice.execute("SET dprovdb.error = 20; SET dprovdb.threshold = 1000")
    assert len(alice.execute(BY_BRANCH).fetchall()) == 1
    alice.execute("RESET dprovdb.threshold")
    assert len(alice.execute(BY_BRANCH).fetchall()) == 2

    errors = "dprovdb.stderr(sum(fine)), dprovdb.stderr(avg(fine)), dprovdb.stderr(stddev(fine))"
    assert all(error > 0 for error in alice.execute(f"SELECT {errors} FROM loans").fetchone())
    join = "SELECT count(*) FROM members m JOIN towns t ON t.id = m.town_id WHERE t.name = %s"
    assert abs(alice.execute(join, ["Oslo"]).fetchone()[0] - 500) < 150
    assert alice.execute(f"EXPLAIN {BY_BRANCH}").fetchall()
    ((plan,),) = alice.execute(f"EXPLAIN (FORMAT JSON) {BY_BRANCH}").fetchone()
    assert (plan["Plan"]["Epsilon"], plan["Plan"]["Admitted"]) == (0, True)


def refusals(alice):
    for sqlstate, sql in [
        ("53400", f"/*+ error(0.001) */ {BY_BRANCH}"),
        ("42501", "SELECT age FROM members"),
        ("0A000", "SELECT count(*) FROM members WHERE random() < 0.5"),
        ("22012", "SELECT sum(1.0 / age) FROM members"),
        ("22023", "SET dprovdb.error = 0"),
        ("25006", "DELETE FROM loans"),
        ("54000", "SELECT generate_series(1, 1001)"),
    ]:
        with raises(psycopg.Error, sqlstate):
            alice.execute(sql)


def tables(server):
    with connect(server, "bob", options="-c dprovdb.error=70") as bob:
        assert float(bob.execute("SHOW dprovdb.error").fetchone()[0]) == 70
        for name, columns in TABLES.items():
            cursor = bob.execute(f"SELECT * FROM dprovdb.{name}")
            found = [f"{column.name} {column.type_display}" for column in cursor.description]
            assert ", ".join(found).startswith(columns), found  # new columns go last
            assert cursor.fetchall()
        for name in ("budget", "provenance", "history"):
            assert bob.execute(f"SELECT DISTINCT analyst FROM dprovdb.{name}").fetchall() == [
                ("bob",)
            ]
        query = 'SELECT column_name, min, max, step, "values" FROM dprovdb.columns'
        assert ("age", "0", "99", "10", None) in (domains := bob.execute(query).fetchall())
        assert [set(row[4]) for row in domains if row[0] == "branch"] == [{"NO", "Harbour"}]

    with connect(server, "curator") as curator:
        limits = dict(
            curator.execute("SELECT analyst, epsilon_limit FROM dprovdb.budget").fetchall()
        )
        assert limits == {"alice": 10, "bob": 3.75, "carol": 0.5, None: 10}
        outcomes = curator.execute("SELECT DISTINCT outcome FROM dprovdb.history").fetchall()
        assert set(outcomes) == {("charged",), ("free",), ("refused",)}
        with raises(psycopg.Error, "42501"):
            curator.execute(BY_BRANCH)


def while_serving(cli, server, path):
    status = json.loads(cli("status", path, "--json").stdout)
    assert (status["mechanism"], status["delta"]) == ("lossless", 1e-7)
    assert status["releases"] > 0 and status["epsilon_if_groups_collude"] > 0
    assert set(status["table"]) >= FIGURES
    for name in ("basic", "advanced", "renyi"):
        assert set(status["compositions"][name]) >= {"epsilon", "delta"}
    for name, keys in {
        "groups": {"group", *FIGURES},
        "analysts": {"analyst", "privilege", "group", *FIGURES},
        "views": {"view", *FIGURES},
        "provenance": {"analyst", "view", "epsilon", "variance"},
    }.items():
        assert status[name] and all(set(row) >= keys for row in status[name])
    assert {row["group"] for row in status["groups"]} == {"default", "council"}
    assert [row["epsilon_limit"] for row in status["views"] if row["view"] == "branches"] == [9]
    assert "alice" in cli("status", path).stdout

    for flag in ("-o", "--output"):
        cli("report", path, flag, page := path.with_name(f"report{flag}.html"))
        assert "alice" in page.read_text()
    cli("report", path, code=2)
    cli("audit", path)
    cli("backup", path, path.with_name("backup"))
    cli("serve", path, code=1)  # the folder is taken

    with connect(server, "alice") as alice:
        held = "SELECT view FROM dprovdb.provenance WHERE variance IS NOT NULL"
        assert ("branches",) in alice.execute(held).fetchall()
        cli("refresh", path, "loans")
        assert (left := alice.execute(held).fetchall()) and ("branches",) not in left
        cli("refresh", path)
        assert not alice.execute(held).fetchall()

    path.write_text(CONFIG.replace("epsilon: 0.5", "epsilon: 0.75"))
    server.signal(signal.SIGHUP)
    server.wait_for("reloaded")
    with connect(server, "carol") as carol:
        assert carol.execute("SELECT epsilon_limit FROM dprovdb.budget").fetchall() == [(0.75,)]


def after_serving(cli, path, ledger):
    cli("audit", variant(path, {"./state": "./backup"}))
    before = json.loads(cli("status", path, "--json").stdout)
    cli("migrate", path.with_name("state"), ledger)
    cli("serve", path, code=1)  # the folder is retired
    assert json.loads(cli("status", variant(path, {"./state": ledger}), "--json").stdout) == before


def variant(path, changes):
    text = path.read_text()
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    (other := path.with_name("variant.yaml")).write_text(text)
    return other


def new_database(url):
    name = f"interface_{secrets.token_hex(4)}"
    with psycopg.connect(url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0")
    return urlsplit(url)._replace(path=f"/{name}").geturl()


def connect(server, user, **options):
    url = f"postgresql://{user}:{user}@127.0.0.1:{server.port}/any?sslmode=require"
    return psycopg.connect(url, autocommit=True, **options)


@contextmanager
def raises(kind, sqlstate=None):
    try:
        yield (caught := [])
    except kind as error:
        assert sqlstate in (None, error.sqlstate), (error.sqlstate, error)
        caught.append(error)
    else:
        raise AssertionError(f"no {kind.__name__} {sqlstate}")


def write_certificate(folder):
    key, name = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string("CN=localhost"),
    )
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / "server.crt").write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    (folder / "server.key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, Commands() as commands:
        main(sys.argv[1], Path(scratch), commands)
        examples(commands)
    print(f"Passed with {dprovdb.__file__}")
