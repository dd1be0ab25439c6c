"""Opening the state folder, and refusing one that cannot be trusted."""

import os
import sqlite3
import stat
from contextlib import closing

import pytest

from dprovdb.errors import Unavailable
from dprovdb.privacy.mechanisms import Lossless
from dprovdb.state.accountant import Accountant
from dprovdb.state.ledger import Ledger
from tests.state.stored import restore


def read(folder):
    with closing(Ledger(folder)) as ledger:
        return Accountant(ledger, Lossless(1e-6, 1e-9)).provenance


def refusal(path):
    """What a user is told of this ledger, which must be left as it was."""
    before = path.read_bytes()
    with pytest.raises(Unavailable) as error:
        read(path.parent)
    assert path.read_bytes() == before
    assert str(path) in error.value.message
    return f"{error.value.message}. {error.value.hint}"


@pytest.fixture
def stored(tmp_path):
    return restore("lossless", tmp_path / "state")


def test_a_new_state_is_for_its_owner_alone_whatever_the_umask(tmp_path):
    folder, umask = tmp_path / "state", os.umask(0)
    try:
        with closing(Ledger(folder)) as ledger:
            ledger.set_fact("name", "value")
            modes = {p.name: stat.S_IMODE(p.stat().st_mode) for p in [folder, *folder.iterdir()]}
    finally:
        os.umask(umask)
    files = {f"ledger.sqlite{suffix}": 0o600 for suffix in ("", "-wal", "-shm")}
    assert modes == {"state": 0o700, **files}


def test_commits_wait_for_the_disk(tmp_path):
    with closing(Ledger(tmp_path)) as ledger, ledger.reading() as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert db.execute("PRAGMA synchronous").fetchone() == (2,)  # FULL


def test_a_folder_serves_one_at_a_time_under_any_name(stored, tmp_path):
    (tmp_path / "alias").symlink_to(stored.parent)
    with closing(Ledger(stored.parent)), pytest.raises(Unavailable, match="already using"):
        read(tmp_path / "alias")
    assert read(tmp_path / "alias").total


def test_a_newer_format_is_refused(stored):
    with closing(sqlite3.connect(stored)) as db:
        db.execute("PRAGMA user_version = 1000")
    assert "state format 1000" in (message := refusal(stored)) and "Upgrade" in message


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "ledger.sqlite")) as db:
        db.execute("CREATE TABLE releases (title)")
    assert "not a DProvDB ledger" in refusal(path)


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (path := tmp_path / "ledger.sqlite").write_text("date,amount\n" * 1000)
    assert "backup" in refusal(path)


@pytest.mark.parametrize("kept", [0, 1, 50, 4096, 20_000, -4096])
def test_a_truncated_ledger_never_passes_for_a_smaller_one(stored, kept):
    stored.write_bytes(stored.read_bytes()[:kept])
    assert "backup" in refusal(stored)


def test_a_creation_that_was_cut_short_is_started_again(tmp_path):
    (tmp_path / "ledger.new").write_bytes(b"SQLite format 3\0")
    assert not read(tmp_path).total
    assert [path.name for path in tmp_path.iterdir()] == ["ledger.sqlite"]


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(Unavailable, match="cannot open the state folder"):
        read(tmp_path / "state")
