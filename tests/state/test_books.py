"""A charge counts only once it is on disk, and then all of it does."""

from contextlib import closing

import pytest

from dprovdb.errors import Unavailable
from dprovdb.privacy.mechanisms import Demand, Lossless
from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import SnapshotId
from dprovdb.state.books import Books
from dprovdb.state.ledger import Ledger
from dprovdb.state.records import Event, NewSnapshot, Snapshot

MECHANISM = Lossless(1e-6, 1e-9)


@pytest.fixture
def books(tmp_path):
    with closing(Ledger(tmp_path)) as ledger:
        yield Books(ledger, MECHANISM)


def on_disk(folder):
    with closing(Ledger(folder, spending=False)) as ledger:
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


def test_a_release_is_held_only_after_its_commit(books, tmp_path):
    with books.charging():
        books.ledger.append(*purchase(books, "x", "y"))
        books.notice_changes()
        assert not books.holdings["alice"].releases and not on_disk(tmp_path).snapshots
    assert list(books.holdings["alice"].releases) == ["x", "y"]
    assert books.provenance.total.amount == on_disk(tmp_path).provenance.total.amount == 2


def test_a_statement_that_fails_halfway_writes_nothing(books, tmp_path, caplog):
    with pytest.raises(Unavailable), books.charging():
        books.ledger.append(*purchase(books, "x"))
        books.ledger.append(*purchase(books, "y", "y"))
    assert not books.provenance.total and not on_disk(tmp_path).snapshots
    assert books.ledger.history(None) == []
    assert "unavailable" in caplog.text
    assert "987654" not in caplog.text and "out of logs" not in caplog.text

    with books.charging():
        books.ledger.append(*purchase(books, "x"))
    assert on_disk(tmp_path).provenance.total.amount == 1


def test_records_print_neither_cells_nor_keys(books):
    arguments = purchase(books, "x")
    with books.charging():
        books.ledger.append(*arguments)
    text = repr([arguments, vars(books), books.ledger.secret(SnapshotId("x", 0))])
    assert "alice" in text and "987654" not in text and "out of logs" not in text
