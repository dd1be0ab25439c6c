"""The Python API."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import pytest

import dprovdb
from tests.server.asking import analysts
from tests.support.proxy import write_config

BY_SEX = "SELECT sex, count(*) AS people FROM adult GROUP BY sex ORDER BY sex"


@pytest.fixture(scope="module")
def database(source, tmp_path_factory):
    """Each test spends as an analyst of its own, who has a limit of 1."""
    path = write_config(
        tmp_path_factory.mktemp("api"),
        source.url(),
        privacy={"epsilon": 10},
        analysts=analysts(alice=1, bob=1, carol=1, dave=1, erin=1),
    )
    with dprovdb.open(path) as opened:
        yield opened


def test_an_answer_is_charged_once(database, truth):
    answer = database.ask("alice", BY_SEX, error=10)
    assert isinstance(answer, dprovdb.Answer) and answer.columns == ["sex", "people"]
    assert dict(answer.rows) == pytest.approx(dict(truth.execute(BY_SEX)), abs=60)
    assert len(answer.notices) == 1

    budget = database.budget("alice")
    assert isinstance(budget, dprovdb.Budget) and budget[:2] == ("alice", 1)
    assert budget.epsilon_spent == pytest.approx(0.397, abs=0.002)
    assert database.ask("alice", BY_SEX, variance=100) == dprovdb.Answer(
        answer.columns, answer.rows, []
    )
    assert database.ask("alice", "SELECT * FROM dprovdb.budget").rows == [budget]
    assert database.budget()[:2] == (None, 10) and database.budget()[2] >= budget.epsilon_spent


def test_values_are_pythons_and_the_threshold_hides_groups(database):
    sql = "SELECT day, count(*), sum(fee) FROM clinic.visits WHERE day < '2023-01-03' GROUP BY day"
    rows = database.ask("bob", sql, epsilon=0.9).rows
    assert [tuple(map(type, row)) for row in rows] == [(date, int, Decimal)] * 2
    assert database.ask("bob", sql, epsilon=0.9, threshold=1000).rows == []


def test_a_refusal_and_an_explain_cost_nothing(database):
    with pytest.raises(dprovdb.LimitReached) as refusal:
        database.ask("carol", BY_SEX, error=0.1)
    assert refusal.value.sqlstate == "53400" and "SET dprovdb.error" in refusal.value.hint
    assert ("Admitted: yes",) in database.ask("carol", f"EXPLAIN {BY_SEX}").rows
    assert database.budget("carol").epsilon_spent == 0


@pytest.mark.parametrize(
    ("user", "sql", "settings", "sqlstate"),
    [
        ("mallory", BY_SEX, {}, "42704"),
        ("curator", BY_SEX, {}, "42501"),
        ("dave", "SELECT * FROM adult", {}, "42501"),
        ("dave", "SELECT count(*) FROM", {}, "42601"),
        ("dave", "", {}, "0A000"),
        ("dave", "SET dprovdb.error = 1", {}, "0A000"),
        ("dave", f"{BY_SEX}; {BY_SEX}", {}, "0A000"),
        ("dave", "SELECT '\ud800'", {}, "22021"),
        ("dave", BY_SEX, {"error": 10, "epsilon": 0.1}, "22023"),
        ("dave", BY_SEX, {"error": 0}, "22023"),
        ("dave", BY_SEX, {"variance": float("nan")}, "22023"),
        ("dave", BY_SEX, {"epsilon": -1}, "22023"),
    ],
)
def test_mistakes(database, user, sql, settings, sqlstate):
    with pytest.raises(dprovdb.Error) as mistake:
        database.ask(user, sql, **settings)
    assert mistake.value.sqlstate == sqlstate
    assert database.budget("dave").epsilon_spent == 0


def test_threads_share_one_purchase(database):
    sql = "SELECT race, count(*) FROM adult GROUP BY race"
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: database.ask("erin", sql), range(16)))
    assert all(answer.rows == answers[0].rows for answer in answers)
    assert sum(len(answer.notices) for answer in answers) == 1


def test_closing_frees_the_state_and_keeps_the_spending(source, tmp_path):
    path = write_config(tmp_path, source.url())
    with dprovdb.open(str(path)) as first:
        rows, budget = first.ask("alice", BY_SEX).rows, first.budget("alice")
        with pytest.raises(dprovdb.Error, match="already using"):
            dprovdb.open(path)
    first.close()
    with pytest.raises(dprovdb.Error, match="closed"):
        first.ask("alice", BY_SEX)

    with dprovdb.open(write_config(tmp_path, source.url(), analysts=analysts(bob=4))) as second:
        assert second.budget().epsilon_spent == budget.epsilon_spent
        with pytest.raises(dprovdb.Error, match="no analyst"):
            second.budget("alice")
    # She comes back to a lower limit than she has spent, and the views have lost their names.
    changes = {"privacy": {"epsilon": 0.01}, "views": {}}
    with dprovdb.open(write_config(tmp_path, source.url(), **changes)) as third:
        assert third.budget("alice").epsilon_spent == budget.epsilon_spent > 0.01
        assert third.ask("alice", BY_SEX).rows == rows
        with pytest.raises(dprovdb.LimitReached):
            third.ask("alice", BY_SEX, error=49)


def test_a_bad_configuration_names_its_key(tmp_path):
    with pytest.raises(dprovdb.ConfigError, match=r"privacy\.epsilon"):
        dprovdb.open(write_config(tmp_path, "postgresql:///unused", privacy={"epsilon": -1}))


def test_the_public_names():
    assert all(callable(getattr(dprovdb, name)) for name in dprovdb.__all__)
    assert not hasattr(dprovdb, "Engine")
