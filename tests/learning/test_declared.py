"""What declared views cannot answer is learned, on the same clipped rows."""

import pytest

import dprovdb
from tests.support.compare import cases, difference, fetch
from tests.support.source import example

SINE = "SELECT count(*) FROM clinic.visits WHERE sin(weight) > 0"


@pytest.mark.parametrize("sql", cases("declared_learned"))
def test_it_equals_postgresql(generous, truth, sql):
    with generous.connect(options="-c dprovdb.epsilon=1e19 -c dprovdb.threshold=1") as connection:
        assert difference(sql, fetch(connection, sql), fetch(truth, sql)) is None


def test_a_repeat_is_free_and_the_ledger_moves_to_format_2(database):
    opened = database()
    ledger = opened._service.ledger
    opened.ask("alice", "SELECT count(*) FROM clinic.visits WHERE weight > 70")
    assert ledger.format() == 1
    first, budget = opened.ask("alice", SINE), opened.budget("alice")
    assert ledger.format() == 2
    assert opened.ask("alice", SINE).rows == first.rows
    assert opened.budget("alice") == budget
    assert "clipped" in str(opened.ask("alice", f"EXPLAIN {SINE}").rows)


@pytest.mark.parametrize("privacy", [{"mechanism": "additive"}, {"automatic_views": False}])
def test_without_stages_the_first_refusal_stands(database, privacy):
    with pytest.raises(dprovdb.Error, match=r"sin\(\) is not supported over weight"):
        database(privacy=privacy).ask("alice", SINE)


def test_groups_are_selected_only_where_a_column_is_open(database):
    sql = "SELECT weight, count(*) FROM clinic.visits GROUP BY 1"
    declared = database()
    with pytest.raises(dprovdb.Error, match="too many to list"):
        declared.ask("alice", sql)
    assert declared.budget("alice").fraction_spent == 0
    tables = example("visits")["tables"] | {"adult": {"columns": ["age"]}}
    assert "are hidden" in str(database(tables=tables).ask("alice", f"EXPLAIN {sql}").rows)
