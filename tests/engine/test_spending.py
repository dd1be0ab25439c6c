"""What analysts see as they spend. They share a proxy, so each test has analysts of its own."""

import os
import re
import subprocess

import psycopg
import pytest

from dprovdb.mirror.embedded import installed_binaries
from tests.server.asking import analysts, ask, notices_of, refused
from tests.support.proxy import Proxy, write_config

THIRTIES = "SELECT count(*) FROM adult WHERE age BETWEEN 30 AND 39"
BY_AGE = "SELECT age, count(*) FROM adult GROUP BY age ORDER BY age"
NAMES = [f"analyst{i}" for i in range(20)]


@pytest.fixture(scope="module")
def proxy(source, tmp_path_factory):
    """Limits are 2 for alice, 0.8 for bob and 1 for the rest. The table's is out of reach."""
    path = write_config(
        tmp_path_factory.mktemp("spending"),
        source.url(),
        privacy={"epsilon": 100, "max_privilege": 500},
        analysts=analysts(alice=10, bob=4, **dict.fromkeys(NAMES, 5)),
    )
    started = Proxy(path)
    yield started
    started.stop()
    assert "unexpected" not in started.log


@pytest.fixture(scope="module")
def unused_names():
    return iter(NAMES)


@pytest.fixture
def analyst(proxy, unused_names):
    """A connection of an analyst who has spent nothing."""
    with proxy.connect(next(unused_names)) as connection:
        yield connection


def test_two_analysts_in_psql_are_stopped_at_their_own_limits(proxy, truth):
    [(true_count,)] = ask(truth, sql := "SELECT count(*) FROM adult WHERE age = 40")
    errors = [32, 16, 8, 4, 2, 1, 0.5]
    script = "".join(f"SET dprovdb.error = {error}; {sql};\n" for error in errors)
    answered = {}
    for name, limit in [("alice", 2), ("bob", 0.8)]:
        done = subprocess.run(
            [installed_binaries() / "psql", "-XqAt", "-v", "VERBOSITY=verbose", proxy.url(name)],
            input=script,
            capture_output=True,
            text=True,
            env={"PATH": os.defpath},
            timeout=60,
        )
        counts = [int(line) for line in done.stdout.split()]
        assert all(abs(n - true_count) < 6 * e for n, e in zip(counts, errors, strict=False))
        refusal = f'ERROR:  53400: the query would pass the privacy limit of analyst "{name}"'
        assert done.stderr.count(refusal) == len(errors) - len(counts), done.stderr
        assert done.stderr.count("NOTICE:") == len(counts)
        assert limit / 2 < proxy.spent(name) <= limit
        answered[name] = len(counts)
    assert answered == {"alice": 4, "bob": 3}


def test_a_purchase_sends_one_notice_and_what_it_covers_is_free_and_silent(proxy, analyst):
    notices = notices_of(analyst)
    ask(analyst, THIRTIES, error=20)
    spent = proxy.spent(analyst.info.user)
    [notice] = notices
    assert notice.startswith("view age, standard error 20;") and f"{spent:.4g} of 1" in notice

    ask(analyst, THIRTIES)
    ask(analyst, "SELECT count(*) FROM adult WHERE age IN (50, 60)")
    ask(analyst, THIRTIES, error=40)
    assert (notices, proxy.spent(analyst.info.user)) == ([notice], spent)


def test_a_repeat_gives_the_same_answer_until_more_precision_is_bought(proxy, analyst, truth):
    first = ask(analyst, BY_AGE, error=20)
    assert len(first) == 74 and first[:50] != ask(truth, BY_AGE)[:50]
    with proxy.connect(analyst.info.user) as again:
        assert ask(again, BY_AGE, error=20) == ask(again, BY_AGE, error=90) == first
        better = ask(again, BY_AGE, error=10)
    assert first != better == ask(analyst, BY_AGE)


def test_what_others_buy_changes_no_answer(proxy, analyst, unused_names):
    first = ask(analyst, BY_AGE, error=20)
    with proxy.connect(next(unused_names)) as other:
        assert ask(other, BY_AGE, error=5) != first
    assert ask(analyst, BY_AGE) == first


@pytest.mark.parametrize(("kind", "greedy"), [("error", 0.1), ("variance", 0.01), ("epsilon", 30)])
def test_the_hint_of_a_refusal_is_admitted_and_nothing_much_better_is(analyst, kind, greedy):
    ask(analyst, "SELECT sex, count(*) FROM adult GROUP BY sex", epsilon=0.5)
    hint = refused("53400", analyst, THIRTIES, **{kind: greedy}).message_hint
    setting, best = re.search(rf"SET dprovdb\.{kind} = (\S+)$", hint).group(0, 1)
    refused("53400", analyst, THIRTIES, **{kind: float(best) * (1.03 if greedy > 1 else 0.97)})
    analyst.execute(setting)
    assert len(ask(analyst, THIRTIES)) == 1
    assert 0.97 < ask(analyst, "SELECT epsilon_spent FROM dprovdb.budget")[0][0] <= 1


def test_a_statement_is_admitted_whole_or_not_at_all(analyst):
    halves = [f"(SELECT count(*) FROM adult WHERE {w})" for w in ("age = 30", "sex = 'Male'")]
    refused("53400", analyst, f"SELECT {', '.join(halves)}", error=5)
    assert ask(analyst, "SELECT * FROM dprovdb.provenance") == []
    assert len(ask(analyst, f"SELECT {halves[0]}")) == 1
    refused("53400", analyst, f"SELECT {halves[1]}")


@pytest.mark.parametrize("ending", ["ROLLBACK", "ROLLBACK TO before", "SELECT 1 / 0"])
def test_no_end_of_a_transaction_refunds(proxy, analyst, ending):
    analyst.execute("BEGIN; SAVEPOINT before")
    answer = ask(analyst, BY_AGE, error=20)
    # Another connection sees the charge while the transaction is still open.
    assert (spent := proxy.spent(analyst.info.user)) > 0
    try:
        analyst.execute(ending)
    except psycopg.errors.DivisionByZero:
        assert analyst.info.transaction_status.name == "INERROR"
    user = analyst.info.user
    analyst.close()
    with proxy.connect(user) as again:
        assert proxy.spent(user) == spent
        assert ask(again, BY_AGE, error=20) == answer


def test_bad_sql_and_bad_settings_cost_nothing_and_leave_the_connection_usable(analyst):
    for sqlstate, sql in [
        ("42601", "SELEC count(*) FROM adult"),
        ("42703", "SELECT count(*) FROM adult WHERE height > 3"),
        ("42501", "SELECT age FROM adult"),
        ("25006", "DELETE FROM adult"),
        *(("22023", f"SET dprovdb.error = '{v}'") for v in (0, -1, "NaN", "Infinity", "low")),
    ]:
        refused(sqlstate, analyst, sql)
    assert ask(analyst, "SELECT epsilon_spent FROM dprovdb.budget") == [(0,)]
    assert len(ask(analyst, THIRTIES)) == 1


def test_an_analyst_sees_their_own_rows_and_an_admin_sees_all(proxy, analyst, unused_names):
    name, other = analyst.info.user, next(unused_names)
    ask(analyst, BY_AGE, variance=400)
    with proxy.connect(other) as connection:
        ask(connection, BY_AGE, epsilon=0.5)

    budgets = "SELECT analyst, epsilon_limit, epsilon_spent, delta, fraction_spent"
    [budget] = ask(analyst, budgets := f"{budgets} FROM dprovdb.budget")
    entries = "SELECT analyst, view, epsilon, variance FROM dprovdb.provenance"
    [entry] = ask(analyst, entries)
    # A standard error of 20 against the 4.2247 that ε = 1 buys.
    fraction = pytest.approx((4.2247 / 20) ** 2, rel=0.005)
    assert budget == (name, 1, pytest.approx(0.189, abs=0.002), 1e-6, fraction)
    assert entry[:3] == (name, "age", budget[2]) and 398 < entry[3] <= 400

    with proxy.connect("curator") as admin:
        everyone = {row[0]: row for row in ask(admin, budgets)}
        assert set(everyone) == {"alice", "bob", *NAMES, None} and everyone[name] == budget
        assert everyone[None][1] == 100 and everyone[None][2] >= everyone[other][2] > 0.49
        assert entry in (table := ask(admin, entries)) and other in {row[0] for row in table}
        refused("42501", admin, THIRTIES)
