"""Each mistake gives one problem, with its key, its line and its cause."""

import pytest

AGE = "tables.adult.columns.age"


@pytest.mark.parametrize(
    ("old", "new", "key", "line", "cause"),
    [
        ("postgresql:", "mysql:", "source", 1, "postgresql://"),
        ("state: ./state\n", "", "state", None, "required"),
        ("./state", "s3://bucket", "state", 2, "expected a folder"),
        ("epsilon: 2", "epsilon: 0", "privacy.epsilon", 4, "above 0"),
        ("epsilon: 2", "epsilon: .inf", "privacy.epsilon", 4, "finite"),
        ("epsilon: 2", "epsilon: nan", "privacy.epsilon", 4, "finite"),
        ("epsilon: 2", "epsilon: 1e999", "privacy.epsilon", 4, "out of range"),
        ("epsilon: 2", "epsilon: true", "privacy.epsilon", 4, "number"),
        ("epsilon: 2", "epsilon: 1,5", "privacy.epsilon", 4, "1,5 has a comma"),
        ("epsilon: 2", "epsilon:", "privacy.epsilon", 4, "needs a value"),
        ("epsilon: 2", "epsilon: ${NOT_SET}", "privacy.epsilon", 4, "NOT_SET is not set"),
        ("epsilon: 2", "epsilon: ${A:-2}", "privacy.epsilon", 4, "$${"),
        ("epsilon: 2", "", "privacy.epsilon", 3, "required"),
        ("10", "0", "analysts.alice.privilege", 7, "at least 1"),
        ("10", "11", "analysts.alice.privilege", 7, "at most 10"),
        ("10", "2.5", "analysts.alice.privilege", 7, "whole"),
        ("10", "10\n    epsilon: 3", "analysts.alice.epsilon", 8, "above privacy.epsilon"),
        ("10", "10\n    epsilom: 1", "analysts.alice.epsilom", 8, "`epsilon`"),
        ("alice", "pg_alice", "analysts.pg_alice", 6, "reserves"),
        ("alice", "public", "analysts.public", 6, "reserves"),
        ("alice", "é" * 32, "analysts." + "é" * 32, 6, "63 bytes"),
        (": hunter2", ": ''", "analysts.alice.password", 8, "empty"),
        (": hunter2", ": SCRAM-SHA-256$4096:YQ==$YQ==:YQ==", "analysts.alice.password", 8, "SCRAM"),
        ("adult", "dprovdb.adult", "tables.dprovdb.adult", 10, "reserved"),
        ("adult", "pg_catalog.adult", "tables.pg_catalog.adult", 10, "reserved"),
        ("adult", "a.b.c", "tables.a.b.c", 10, "schema.table"),
    ],
)
def test_values(file, old, new, key, line, cause):
    problem = file.problem(old, new)
    assert (problem.key, problem.line) == (key, line)
    assert cause in problem.message


@pytest.mark.parametrize(
    ("settings", "key", "line", "cause"),
    [
        ("delta: 1", "privacy.delta", 5, "below 1"),
        ("expansion: 0.5", "privacy.expansion", 5, "at least 1"),
        ("mechanism: lossles", "privacy.mechanism", 5, "'lossless'"),
        ("automatic_views: maybe", "privacy.automatic_views", 5, "true or false"),
        ("view_limits: static", "privacy.view_limits", 5, "declared views"),
        ("max_privilege: 5", "analysts.alice.privilege", 8, "max_privilege"),
        ("mechanism: additive\n  delta: 1e-10", "privacy.release_delta", 3, "privacy.delta"),
        ("epsilon: 3", "privacy.epsilon", 5, "already on line 4"),
        ("neighbours: replace", "privacy.neighbours", 5, "`neighbors`"),
    ],
)
def test_privacy(file, settings, key, line, cause):
    problem = file.problem("epsilon: 2", f"epsilon: 2\n  {settings}")
    assert (problem.key, problem.line) == (key, line)
    assert cause in problem.message


@pytest.mark.parametrize(
    ("column", "key", "cause"),
    [
        ("{min: 90, max: 17}", ".min", "above max"),
        ("{min: 2024-01-02, max: 2024-01-01T23:00Z}", ".min", "above max"),
        ("{min: 0}", ".max", "required"),
        ("{min: , max: 1}", ".min", "needs a value"),
        ("{min: 0, max: 2024-01-01}", "", "both be numbers"),
        ("{min: 0, max: 1,5}", ".max", "1,5 has a comma"),
        ("{min: 5, max: 1,000,000, step: 2}", ".max", "1,000,000 has a comma"),
        ("{<<: {min: 0, max: 1,5}}", ".max", "1,5 has a comma"),
        ("{min:0}", "", "colon"),
        ("{min: 01/02/2024, max: 2025-01-01}", ".min", "ambiguous"),
        ("{min: 1.2.2024, max: 2025-01-01}", ".min", "ambiguous"),
        ("{min: 2023-02-30, max: 2025-01-01}", ".min", "calendar"),
        ("{min: 0, max: 1, step: 0}", ".step", "above 0"),
        ("{min: 0, max: 1, step: 1 day}", ".step", "plain number"),
        ("{min: 0, max: 1, stpe: 1}", ".stpe", "`step`"),
        ("{min: 2023-01-01, max: 2025-01-01, step: 1 month}", ".step", "vary in length"),
        ("{min: 2023-01-01, max: 2025-01-01, step: -1 day}", ".step", "above 0"),
        ("{min: 2023-01-01, max: 2025-01-01, step: 1e-20}", ".step", "microseconds"),
        ("{min: 2023-01-01, max: 2025-01-01, step: 1e20}", ".step", "too long"),
        ("{values: []}", ".values", "empty"),
        ("{values: [a, 'a']}", ".values", "twice"),
        ("{values: [a, null]}", ".values", "null"),
        ("{values: [[a]]}", ".values", "expected text"),
        ('{values: ["a\\0"]}', ".values", "zero byte"),
        ("{values: [“a”]}", ".values", "curly"),
        ("{values: a}", ".values", "list"),
        ("{values: [a], min: 0}", "", "not both"),
        ("[a, b]", "", "min, max, step, values"),
    ],
)
def test_columns(file, column, key, cause):
    problem = file.problem("{min: 17, max: 90}", column)
    assert (problem.key, problem.line) == (AGE + key, 12)
    assert cause in problem.message


@pytest.mark.parametrize(
    ("lines", "key", "cause"),
    [
        ("veiws: {}", "veiws", "`views`"),
        ("listen: {host: 0.0.0.0}", "listen.host", "tls"),
        ("listen: {port: 65536}", "listen.port", "at most 65535"),
        ("tls: {cert: a}", "tls.key", "required"),
        ("tls: {cert: a, key: b, keys: c}", "tls.keys", "`key`"),
        ("limits: {scans: 0}", "limits.scans", "at least 1"),
        ("admins: {alice: {password: a}}", "admins.alice", "also an analyst"),
        ("  public.adult: {columns: {}}", "tables.public.adult", "same table"),
        ("views: {v: {table: adlut, columns: [age]}}", "views.v.table", "`adult`?"),
        ("views: {v: {table: adult, columns: [Sex]}}", "views.v.columns", "`sex`?"),
        ("views: {v: {table: adult, columns: [age, age]}}", "views.v.columns", "twice"),
        ("views: {v: {table: adult, columns: []}}", "views.v.columns", "empty"),
        ("views: {v: {table: adult, columns: [age], epsilon: 3}}", "views.v.epsilon", "above"),
    ],
)
def test_sections(file, lines, key, cause):
    problem = file.problem(add=lines)
    assert (problem.key, problem.line) == (key, 14)
    assert cause in problem.message


def test_an_analyst_and_a_table_are_needed(file):
    error = file.error(file.text[file.text.index("analysts") :], "analysts:\ntables: {}")
    assert [problem.message for problem in error.problems] == [
        "needs at least one analyst",
        "needs at least one table",
    ]


@pytest.mark.parametrize(
    "url", ["sc://db:15002", "mysql://db/ledger", "postgresql:/db/ledger", "host=db dbname=ledger"]
)
def test_a_state_that_looks_like_another_url_is_not_taken_for_a_folder(file, url):
    problem = file.problem("./state", url)
    assert problem.key == "state" and "postgresql://" in problem.message


def test_one_mistake_hides_no_other(file):
    text = """\
source: ${NOT_SET}
state: ./state
privacy: {epsilon: 1, delta: 7}
analysts:
  alice:
    privilege: high
    password: a
    epsilon: 2
tables:
  adult:
    columns:
      age: {min: 9, max: 1, step: 0}
views:
  v:
    table: adult
    columns:
      - age
      - agee
"""
    assert [(problem.line, problem.key) for problem in file.error(file.text, text).problems] == [
        (1, "source"),
        (3, "privacy.delta"),
        (6, "analysts.alice.privilege"),
        (8, "analysts.alice.epsilon"),
        (12, AGE + ".step"),
        (12, AGE + ".min"),
        (18, "views.v.columns"),
    ]
