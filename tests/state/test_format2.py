"""A ledger moves to format 2 when it first needs to, all at once, and loses nothing."""

import signal
import subprocess
import sys

import psycopg
import pytest
from pydantic import SecretStr

from dprovdb.curator.actions import migrate
from dprovdb.errors import Unavailable
from dprovdb.state.audit import audit
from dprovdb.state.formats import rows_of, tables_of
from dprovdb.state.registration import Registration
from tests.server.asking import ask
from tests.state.purchases import FIXED, MECHANISM, buy_keys, hidden, opened, rows_in
from tests.state.stored import restore

LEARNING = Registration(fixed=FIXED, format=2)
KILLED = """
import os, sys
from pathlib import Path
from pydantic import SecretStr
from tests.state.purchases import buy_keys, hidden, opened
with opened((SecretStr if "://" in sys.argv[1] else Path)(sys.argv[1])) as accountant:
    accountant.ledger.store.commit = lambda *_: os.kill(os.getpid(), 9)
    buy_keys(accountant, hidden(150_000))  # more than SQLite keeps in its cache
"""


@pytest.fixture
def released(tmp_path, state):
    restore("lossless", folder := tmp_path / "state")
    if state == "state":
        return folder
    migrate(folder, state)
    return SecretStr(state)


def contents(location):
    with opened(location, spending=False) as accountant, accountant.ledger.reading() as db:
        assert audit(db).findings == []
        tables = {table: sorted(rows_of(db, table)) for table in tables_of(db) if table != "facts"}
        return accountant.ledger.format(), tables


def test_it_moves_only_for_a_registration_that_needs_it(released):
    _, tables = contents(released)
    with opened(released) as accountant:
        assert contents(released) == (1, tables)
        accountant.follow(MECHANISM, LEARNING)
    assert contents(released) == (2, tables | {"chunks": []})
    with opened(released) as accountant:
        assert accountant.ledger.format() == 2


@pytest.mark.slow
def test_a_kill_leaves_format_1_whole(released, state):
    before = contents(released)
    where = released if state == "state" else state
    assert subprocess.run([sys.executable, "-c", KILLED, where]).returncode == -signal.SIGKILL
    assert contents(released) == before
    with opened(released) as accountant:
        id = buy_keys(accountant, hidden(3))
        assert rows_in(accountant.ledger.secret(id).chunks) == list(hidden(3))
    assert contents(released)[0] == 2


def test_it_waits_for_proxies_with_other_settings_to_go(url):
    learning = Registration(fixed=FIXED, settings={"tables.t": "open"}, format=2)
    with opened(SecretStr(url)) as new:
        with opened(SecretStr(url)) as old:
            old.follow(MECHANISM, Registration(fixed=FIXED, settings={"tables.t": "declared"}))
            new.follow(MECHANISM, learning)
            assert new.ledger.format() == 1
        with new.charging():
            assert new.ledger.format() == 2


def test_a_reader_of_format_1_refuses_it(released, monkeypatch):
    with opened(released) as accountant:
        accountant.follow(MECHANISM, LEARNING)
    for store in ("folder", "shared", "store"):
        monkeypatch.setattr(f"dprovdb.state.{store}.FORMAT_VERSION", 1)
    with pytest.raises(Unavailable, match="has state format 2"), opened(released):
        pass


def test_a_folder_of_format_1_moves_into_an_unused_ledger_of_format_2(tmp_path, url):
    with opened(SecretStr(url)) as accountant:
        accountant.follow(MECHANISM, LEARNING)
    restore("lossless", folder := tmp_path / "state")
    _, tables = contents(folder)
    migrate(folder, url)
    assert contents(SecretStr(url)) == (2, tables | {"chunks": []})


def test_default_privileges_do_not_open_the_keys_and_other_grants_stay(url):
    with opened(SecretStr(url)) as accountant, psycopg.connect(url, autocommit=True) as owner:
        owner.execute("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO PUBLIC")
        owner.execute("GRANT SELECT ON dprovdb_ledger.outcomes TO PUBLIC")
        accountant.follow(MECHANISM, LEARNING)
        readable = "has_table_privilege('public', 'dprovdb_ledger.{}', 'SELECT')".format
        assert ask(owner, f"SELECT {readable('chunks')}, {readable('outcomes')}") == [(False, True)]
