"""SQLite's WAL-reset bug needs one connection to write while another checkpoints. None may."""

import fcntl
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

from dprovdb.state.ledger import Ledger

CHECKPOINT_LOCK = 121  # a byte of the -shm file: https://sqlite.org/walformat.html#wal_locks

# Each commit is over 1,000 pages, so SQLite follows it with a checkpoint.
LARGE_COMMITS = """
import pathlib, sys, time
from dprovdb.state.ledger import Ledger
ledger = Ledger(pathlib.Path(sys.argv[1]), spending=sys.argv[2] == "True")
print(flush=True)
for letter in "abcdefghij":
    ledger.set_fact("large", letter * 8_000_000)
    time.sleep(0.02)
ledger.close()
"""


def is_being_checkpointed(index):
    """By another process."""
    try:
        fcntl.lockf(index, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, CHECKPOINT_LOCK)
    except OSError:
        return True
    fcntl.lockf(index, fcntl.LOCK_UN, 1, CHECKPOINT_LOCK)
    return False


@pytest.mark.parametrize("checkpointer", ["proxy", "curator"])
def test_no_write_overlaps_another_process_s_checkpoint(tmp_path, checkpointer):
    Ledger(tmp_path).close()
    other = [sys.executable, "-c", LARGE_COMMITS, tmp_path, str(checkpointer == "proxy")]
    overlaps = []
    with (
        closing(Ledger(tmp_path, spending=checkpointer != "proxy")) as ledger,
        (tmp_path / "ledger.sqlite-shm").open("r+b") as index,
        subprocess.Popen(other, stdout=subprocess.PIPE) as process,
    ):
        process.stdout.readline()
        while process.poll() is None:
            if is_being_checkpointed(index):
                with ledger.transaction():
                    overlaps.append(is_being_checkpointed(index))
            time.sleep(0.0005)
        assert process.returncode == 0 and ledger.fact("large")[0] == "j"
    assert overlaps and not any(overlaps)


def test_the_connections_that_take_no_lock_cannot_write(tmp_path):
    with closing(Ledger(tmp_path)) as ledger, ledger.reading() as reader:
        for db in (reader, ledger.store.fetcher):
            with pytest.raises(sqlite3.OperationalError, match="readonly"):
                db.execute("INSERT INTO facts VALUES ('a', 'b')")


def test_a_command_that_closes_beside_the_proxy_does_not_checkpoint(tmp_path):
    closes = "import sys, pathlib, dprovdb.state.ledger as m\n"
    closes += "m.Ledger(pathlib.Path(sys.argv[1]), spending=False).close()"
    with closing(Ledger(tmp_path)) as ledger:
        ledger.set_fact("name", "value")
        with closing(Ledger(tmp_path, spending=False)) as beside, beside.reading():
            pass  # which must not cost this process its hold on the file
        before = (tmp_path / "ledger.sqlite").stat().st_mtime_ns
        subprocess.run([sys.executable, "-c", closes, tmp_path], check=True)
        assert (tmp_path / "ledger.sqlite").stat().st_mtime_ns == before
        assert (tmp_path / "ledger.sqlite-wal").stat().st_size


def test_a_failed_transaction_lets_the_next_writer_in(tmp_path):
    with closing(Ledger(tmp_path)) as proxy, closing(Ledger(tmp_path, spending=False)) as curator:
        with pytest.raises(ZeroDivisionError), proxy.transaction():
            raise ZeroDivisionError
        curator.set_fact("name", "value")
        assert proxy.fact("name") == "value"
