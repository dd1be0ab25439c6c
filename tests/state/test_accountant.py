"""A charge counts only once it is on disk, and then all of it does."""

from contextlib import closing

import pytest

from dprovdb.errors import Unavailable
from dprovdb.privacy.mechanisms import Demand, Lossless
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import SnapshotId
from dprovdb.state.accountant import Accountant
from dprovdb.state.history import UNCHARGED_KEPT, read_outcomes
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Change, Event, NewSnapshot, Snapshot
from tests.server.asking import wait_until

MECHANISM = Lossless(1e-6, 1e-9)


@pytest.fixture
def accountant(location):
    with closing(Ledger(location)) as ledger:
        yield Accountant(ledger, MECHANISM)


def on_disk(location):
    with closing(Ledger(location, spending=False)) as ledger:
        return Accountant(ledger, MECHANISM)


def purchase(accountant, *views):
    """The arguments of `Ledger.append` for a first look at these views, at precision 1 each."""
    ids = [SnapshotId(view, 0) for view in views]
    secret = Secret([987654, 123456], b"a key that must stay out of logs")
    return (
        [
            NewSnapshot(Snapshot(id, "t", "t", (), True, 2, 1.0, 1.0), '{"sum": null}', secret)
            for id in ids
        ],
        [MECHANISM.release(accountant.provenance.column(id), "alice", Demand(1.0)) for id in ids],
        Event(0.0, "alice", "SELECT", "charged", 1.0),
        1e-9,
    )


def test_a_release_is_held_only_after_its_commit(accountant, location):
    with accountant.charging():
        accountant.ledger.append(*purchase(accountant, "x", "y"))
        accountant.notice_changes()
        assert not accountant.holdings["alice"].releases and not on_disk(location).snapshots
    assert list(accountant.holdings["alice"].releases) == ["x", "y"]
    assert accountant.provenance.total.amount == on_disk(location).provenance.total.amount == 2


def test_a_statement_that_fails_halfway_writes_nothing(accountant, location, caplog):
    with pytest.raises(Unavailable), accountant.charging():
        accountant.ledger.append(*purchase(accountant, "x"))
        accountant.ledger.append(*purchase(accountant, "y", "y"))
    assert not accountant.provenance.total and not on_disk(location).snapshots
    assert accountant.ledger.history(None) == []
    assert "unavailable" in caplog.text
    assert "987654" not in caplog.text and "out of logs" not in caplog.text

    with accountant.charging():
        accountant.ledger.append(*purchase(accountant, "x"))
    assert on_disk(location).provenance.total.amount == 1


def test_records_print_neither_cells_nor_keys(accountant):
    arguments = purchase(accountant, "x")
    with accountant.charging():
        accountant.ledger.append(*arguments)
    text = repr([arguments, vars(accountant), accountant.ledger.secret(SnapshotId("x", 0))])
    assert "alice" in text and "987654" not in text and "out of logs" not in text


def test_a_refresh_is_taken_in_even_if_its_process_dies_at_the_commit(
    accountant, location, monkeypatch
):
    monkeypatch.setattr("os.utime", lambda *_, **__: None)
    with closing(Ledger(location, spending=False)) as curator:
        curator.change(Change("refresh", ""))
    wait_until(lambda: accountant.refreshes)


def test_a_flood_of_free_queries_is_counted_in_full_and_drops_nobody_elses(accountant):
    accountant.ledger.note("bob", "SELECT 'é'", "refused")
    for i in range(3 * UNCHARGED_KEPT):
        accountant.ledger.note("alice", f"SELECT {i}", "free")
    kept = accountant.ledger.history("alice")
    assert UNCHARGED_KEPT <= len(kept) <= 2 * UNCHARGED_KEPT and kept[-1].query == f"SELECT {i}"
    assert [event[2:] for event in accountant.ledger.history("bob")] == [
        ("SELECT 'é'", "refused", 0)
    ]
    with accountant.ledger.reading() as db:
        assert read_outcomes(db) == {("alice", "free"): i + 1, ("bob", "refused"): 1}


def test_a_flood_of_long_queries_takes_bounded_room(accountant):
    with accountant.ledger.exclusive:  # so that they are one batch
        for _ in range(3000):
            accountant.ledger.note("alice", "🙂" * 5000, "free")
    lengths = [len(event.query) for event in accountant.ledger.history("alice")]
    assert len(lengths) == 3000 and set(lengths) == {4096, 256} and sum(lengths) < 5e6
