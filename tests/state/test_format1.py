"""A ledger of format 1 opens whole, and gives the answers and the spending that it first gave."""

import pytest

import dprovdb
from dprovdb import config
from dprovdb.curator.actions import audit_ledger, migrate
from tests.curator.ledgers import edit
from tests.state.stored import restore, stored_config
from tests.support.proxy import write_config

BY_KIND = "SELECT kind, count(*) FROM pets GROUP BY kind ORDER BY kind"
QUERIES = [
    ("bob", BY_KIND, {"error": 30}),
    ("alice", BY_KIND, {"epsilon": 0.5}),
    ("bob", "SELECT sum(age) FROM pets", {"error": 25}),
]
ANSWERS = {
    "lossless": [[("cat", 236), ("dog", 545)], [("cat", 303), ("dog", 587)], [(1428,)]],
    "additive": [[("cat", 346), ("dog", 618)], [("cat", 292), ("dog", 617)], [(1418,)]],
    "vanilla": [[("cat", 280), ("dog", 625)], [("cat", 288), ("dog", 601)], [(1302,)]],
}
SPENT = {  # by alice, bob and the table
    "lossless": [0.49949380277363054, 0.1977380453734119, 0.5267263037672053],
    "additive": [0.5, 0.3771206611046861, 0.7063605366413782],
    "vanilla": [0.62664680774919, 0.3771206611046861, 1.0037674688538762],
}


@pytest.mark.parametrize("mechanism", ANSWERS)
def test_answers_and_spending_are_as_they_were(tmp_path, mechanism, state):
    restore(mechanism, tmp_path / "state")
    path = edit(stored_config(tmp_path, mechanism=mechanism), state=state)
    if state != "state":
        migrate(tmp_path / "state", state)
    with dprovdb.open(path) as database:
        answers = [database.ask(user, sql, **accuracy).rows for user, sql, accuracy in QUERIES]
        assert answers == ANSWERS[mechanism]
        spent = [database.budget(analyst).epsilon_spent for analyst in ("alice", "bob", None)]
        assert spent == pytest.approx(SPENT[mechanism], rel=1e-12)
        # It also goes on from there, with the cells that it froze.
        cats, dogs = database.ask("alice", BY_KIND, error=2).rows
        assert (cats[1], dogs[1]) == pytest.approx((300, 600), abs=12)
    audit = audit_ledger(config.load(path))
    assert (audit.releases, audit.findings) == (5, [])


@pytest.mark.parametrize(
    ("key", "value", "stored"),
    [("mechanism", "vanilla", "lossless"), ("neighbors", "replace", "add_remove")],
)
def test_the_accounting_is_fixed_once_there_is_spending(tmp_path, key, value, stored):
    ledger = restore("lossless", tmp_path / "state")
    before = ledger.read_bytes()
    with pytest.raises(dprovdb.ConfigError, match=rf"privacy\.{key}: .*`{stored}`"):
        dprovdb.open(stored_config(tmp_path, **{key: value}))
    assert ledger.read_bytes() == before


def test_until_then_it_may_change(source, tmp_path):
    dprovdb.open(write_config(tmp_path, source.url())).close()
    privacy = {"mechanism": "vanilla", "neighbors": "replace"}
    with dprovdb.open(write_config(tmp_path, source.url(), privacy=privacy)) as database:
        database.ask("alice", "SELECT count(*) FROM adult", epsilon=0.25)
        assert database.budget().epsilon_spent == 0.25
    with pytest.raises(dprovdb.ConfigError, match="`vanilla`"):
        dprovdb.open(write_config(tmp_path, source.url()))
