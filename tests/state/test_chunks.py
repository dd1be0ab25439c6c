"""The keys of open groups are stored whole, read whole or not at all, and erased."""

import sqlite3
import tracemalloc
from contextlib import closing
from pathlib import Path

import psycopg
import pytest
from pydantic import SecretStr

from dprovdb import config
from dprovdb.curator.actions import backup, migrate
from dprovdb.errors import Error, Unavailable
from dprovdb.state.audit import audit
from dprovdb.state.records import Change
from tests.curator.ledgers import edit
from tests.state.purchases import buy_keys, hidden, opened, rows_in
from tests.state.stored import stored_config

ODD = [("", 2), ("\0", 3), ('"\\', 2**70), ("🙂\ud800", 5), ("x" * 100_000, 6)]


@pytest.fixture
def accountant(location):
    with opened(location) as accountant:
        yield accountant


def findings(accountant):
    with accountant.ledger.reading() as db:
        return audit(db).findings


def tamper(location, *statements):
    if isinstance(location, Path):
        db = sqlite3.connect(location / "ledger.sqlite")
    else:
        db = psycopg.connect(location.get_secret_value(), options="-c search_path=dprovdb_ledger")
    with closing(db):
        for statement in statements:
            db.execute(statement)
        db.commit()


def test_they_come_back_in_order_and_in_the_same_chunks(accountant, location):
    lists = {"none": [], "odd": ODD, "full": list(hidden(4096)), "many": list(hidden(45_057))}
    ids = {name: buy_keys(accountant, rows, name) for name, rows in lists.items()}
    with opened(location, spending=False) as other:
        for name, rows in lists.items():
            secret = other.ledger.secret(ids[name])
            assert secret.cells == [] and rows_in(secret.chunks) == rows_in(secret.chunks) == rows
        assert [len(chunk.keys) for chunk in secret.chunks] == [4096] * 11 + [1]
        assert "hidden" not in repr([secret, secret.chunks, list(secret.chunks)])
    assert findings(accountant) == []


def test_a_refresh_erases_them_and_stops_a_reader(accountant, location):
    gone, kept = (buy_keys(accountant, hidden(5000), table) for table in ("t", "u"))
    midway, at_the_end = (iter(accountant.ledger.secret(gone).chunks) for _ in range(2))
    next(midway), next(at_the_end), next(at_the_end)
    with opened(location, spending=False) as curator:
        assert curator.ledger.change(Change("refresh", "t")) == 1
    for reader in (midway, at_the_end):
        with pytest.raises(Error, match="refreshed while the query ran"):
            next(reader)
    with accountant.ledger.reading() as db:
        assert db.execute("SELECT DISTINCT view FROM chunks").fetchall() == [(kept.view,)]
    assert rows_in(accountant.ledger.secret(kept).chunks) == list(hidden(5000))
    assert findings(accountant) == []


def test_a_restore_stops_a_reader(accountant, location):
    reader = iter(accountant.ledger.secret(buy_keys(accountant, hidden(5000))).chunks)
    next(reader)
    tamper(location, "DELETE FROM chunks", "DELETE FROM releases", "DELETE FROM snapshots")
    with pytest.raises(Unavailable):
        next(reader)


@pytest.mark.parametrize(
    "damage",
    [
        "DELETE FROM chunks WHERE number = 2",
        "DELETE FROM chunks WHERE number = 1",
        "UPDATE chunks SET keys = replace(keys, 'hidden 77', 'hidden 78')",
        "UPDATE chunks SET keys = substr(keys, 1, 99)",
    ],
)
def test_damage_is_noticed_by_a_reader_and_by_the_audit(accountant, location, damage):
    id = buy_keys(accountant, hidden(9000))
    tamper(location, damage)
    with pytest.raises(Unavailable) as raised:
        list(accountant.ledger.secret(id).chunks)
    assert "hidden" not in str(raised.value)
    assert findings(accountant) == ["the cells or the key of t are not the ones that were frozen"]


def test_the_audit_finds_keys_that_a_refresh_should_have_erased(accountant, location):
    id = buy_keys(accountant, hidden(5))
    accountant.ledger.change(Change("refresh", ""))
    tamper(location, f"INSERT INTO chunks VALUES ('{id.view}', 0, 0, '[[],[]]')")
    assert findings(accountant) == ["there are keys that belong to no live snapshot"]


@pytest.mark.slow
def test_each_chunk_starts_a_shared_ledgers_time_limit_again(url):
    with opened(SecretStr(url)) as accountant, accountant.ledger.transaction():
        db = accountant.ledger.store.writer
        db.execute("SET LOCAL transaction_timeout = 0; SET LOCAL transaction_timeout = '3s'")
        buy_keys(accountant, hidden(1))
        assert db.execute("SELECT 1 FROM pg_sleep(3.1)").fetchall() == [(1,)]


@pytest.mark.slow
def test_they_are_stored_moved_and_backed_up_in_bounded_memory(tmp_path, url):
    count, path = 400_000, edit(stored_config(tmp_path), state=url)
    tracemalloc.start()
    try:
        with opened(tmp_path / "state") as accountant:
            id = buy_keys(accountant, ((key * 10, weight) for key, weight in hidden(count)))
        migrate(tmp_path / "state", url)
        backup(config.load(path), tmp_path / "copy")
        for location in (SecretStr(url), tmp_path / "copy"):
            with opened(location, spending=False) as accountant:
                assert sum(len(each.keys) for each in accountant.ledger.secret(id).chunks) == count
                assert findings(accountant) == []
        assert tracemalloc.get_traced_memory()[1] < 30e6  # their text alone takes 50 MB
    finally:
        tracemalloc.stop()
