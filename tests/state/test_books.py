"""A charge counts only once it is on disk, and then all of it does."""

from contextlib import closing

import pytest
from pydantic import SecretStr

from dprovdb.errors import Unavailable
from dprovdb.privacy.mechanisms import Demand, Lossless
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import SnapshotId
from dprovdb.state.books import Books
from dprovdb.state.history import UNCHARGED_KEPT, read_outcomes
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Change, Event, NewSnapshot, Snapshot
from tests.server.asking import wait_until

MECHANISM = Lossless(1e-6, 1e-9)


@pytest.fixture
def place(state, tmp_path):
    return tmp_path if state == "state" else SecretStr(state)


@pytest.fixture
def books(place):
    with closing(Ledger(place)) as ledger:
        yield Books(ledger, MECHANISM)


def on_disk(place):
    with closing(Ledger(place, spending=False)) as ledger:
        return Books(ledger, MECHANISM)


def purchase(books, *views):
    """The arguments of `Ledger.append` for a first look at these views, at precision 1 each."""
    ids = [SnapshotId(view, 0) for view in views]
    secret = Secret([987654, 123456], b"a key that must stay out of logs")
    return (
        [NewSnapshot(Snapshot(id, "t", "t", (), True, 2, 1.0, 1.0), "{}", secret) for id in ids],
        [MECHANISM.release(books.provenance.column(id), "alice", Demand(1.0)) for id in ids],
        Event(0.0, "alice", "SELECT", "charged", 1.0),
        1e-9,
    )


def test_a_release_is_held_only_after_its_commit(books, place):
    with books.charging():
        books.ledger.append(*purchase(books, "x", "y"))
        books.notice_changes()
        assert not books.holdings["alice"].releases and not on_disk(place).snapshots
    assert list(books.holdings["alice"].releases) == ["x", "y"]
    assert books.provenance.total.amount == on_disk(place).provenance.total.amount == 2


def test_a_statement_that_fails_halfway_writes_nothing(books, place, caplog):
    with pytest.raises(Unavailable), books.charging():
        books.ledger.append(*purchase(books, "x"))
        books.ledger.append(*purchase(books, "y", "y"))
    assert not books.provenance.total and not on_disk(place).snapshots
    assert books.ledger.history(None) == []
    assert "unavailable" in caplog.text
    assert "987654" not in caplog.text and "out of logs" not in caplog.text

    with books.charging():
        books.ledger.append(*purchase(books, "x"))
    assert on_disk(place).provenance.total.amount == 1


def test_records_print_neither_cells_nor_keys(books):
    arguments = purchase(books, "x")
    with books.charging():
        books.ledger.append(*arguments)
    text = repr([arguments, vars(books), books.ledger.secret(SnapshotId("x", 0))])
    assert "alice" in text and "987654" not in text and "out of logs" not in text


def test_a_refresh_is_taken_in_even_if_its_process_dies_at_the_commit(books, place, monkeypatch):
    monkeypatch.setattr("os.utime", lambda *_, **__: None)
    with closing(Ledger(place, spending=False)) as curator:
        curator.change(Change("refresh", ""))
    wait_until(lambda: books.refreshes)


def test_a_flood_of_free_queries_is_counted_in_full_and_drops_nobody_elses(books):
    books.ledger.note("bob", "SELECT 'é'", "refused")
    for i in range(3 * UNCHARGED_KEPT):
        books.ledger.note("alice", f"SELECT {i}", "free")
    kept = books.ledger.history("alice")
    assert UNCHARGED_KEPT <= len(kept) <= 2 * UNCHARGED_KEPT and kept[-1].query == f"SELECT {i}"
    assert [event[2:] for event in books.ledger.history("bob")] == [("SELECT 'é'", "refused", 0)]
    with books.ledger.reading() as db:
        assert read_outcomes(db) == {("alice", "free"): i + 1, ("bob", "refused"): 1}


def test_a_flood_of_long_queries_takes_bounded_room(books):
    with books.ledger.exclusive:  # so that they are one batch
        for _ in range(3000):
            books.ledger.note("alice", "🙂" * 5000, "free")
    lengths = [len(event.query) for event in books.ledger.history("alice")]
    assert len(lengths) == 3000 and set(lengths) == {4096, 256} and sum(lengths) < 5e6
