"""A mirror that is damaged is rebuilt as it was, and one that an analyst upsets is not."""

import os
import shutil
import signal
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from dprovdb import config
from dprovdb.errors import Error
from dprovdb.interrupt import Interrupt
from dprovdb.mirror import health, server
from dprovdb.mirror.backend import Allowance
from dprovdb.mirror.session import MirrorSession
from dprovdb.server.mirror_setup import start_mirror
from dprovdb.sources.postgres.source import PostgresSource

# The long values take object numbers of their own.
TABLES = """
CREATE TABLE notes (id int PRIMARY KEY, note text);
INSERT INTO notes SELECT i, (SELECT string_agg(md5(i || ' ' || j), '') FROM generate_series(1, 300) j)
FROM generate_series(1, 5) i;
CREATE TABLE private (yes bool)"""


@pytest.fixture(scope="module")
def mirror(source, configured):
    tables = {"notes": {"public": True}, "private": {"columns": {"yes": {}}}}
    truth, path = configured(source, TABLES, tables)
    types = PostgresSource(source.url(truth.info.dbname)).types(tables)
    with pytest.MonkeyPatch.context() as patches:
        patches.setattr(server, "_WATCH_SECONDS", 1)
        with closing(start_mirror(config.load(path), types)[0]) as mirror:
            truth.execute("DROP TABLE notes")  # a rebuild needs nothing of the source
            yield mirror


def value(mirror, expression, seconds=60):
    return MirrorSession(mirror, "alice", {}, Allowance(Interrupt(), seconds)).value(expression)


def overwrite(path, byte):
    path.write_bytes(byte * path.stat().st_size)


def postmaster(mirror):
    return psutil.Process(mirror._postgres._watchdog.pid).children()[0]


# Each with a table that shows it. No two share a catalog, which the server would have in memory.
DAMAGE = {
    "folder deleted": ("notes", lambda server, _: shutil.rmtree(server.folder, ignore_errors=True)),
    "socket deleted": ("notes", lambda server, _: Path(server.socket).unlink()),
    "catalog deleted": ("information_schema.sql_features", lambda _, file: file.unlink()),
    "catalog corrupted": ("information_schema.sql_sizing", lambda _, file: overwrite(file, b"x")),
    "rows cut short": ("notes", lambda _, file: os.truncate(file, 0)),
    "rows zeroed": ("notes", lambda _, file: overwrite(file, b"\0")),
}


@pytest.mark.parametrize(("table", "damage"), DAMAGE.values(), ids=DAMAGE)
def test_it_is_rebuilt_with_the_same_object_numbers(mirror, table, damage):
    mirror.revive()  # it closes the idle backends, which need no socket
    before, catalog = mirror._postgres, mirror.catalog
    [(path,)] = mirror.ask(f"SELECT pg_relation_filepath('{table}')")
    damage(before, before.folder / "data" / path)
    assert value(mirror, f"(SELECT count(*) FROM (TABLE {table} LIMIT 5) t)") == 5
    assert mirror._postgres is not before and mirror.catalog == catalog
    assert not before.folder.exists()


def test_one_that_hangs_is_ended_and_the_statement_is_still_answered(mirror, monkeypatch):
    assert value(mirror, "1") == 1
    hung = [postmaster(mirror), *postmaster(mirror).children()]
    monkeypatch.setattr(health, "_ANSWER_SECONDS", 2)
    for process in hung:
        process.send_signal(signal.SIGSTOP)
    assert value(mirror, "2") == 2
    assert not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in hung)


def test_an_analysts_own_errors_rebuild_nothing(mirror):
    before = mirror._postgres
    for expression, code in {
        "pg_describe_object(1, 1, 0)": "XX000",
        "pg_sleep(60)::text": "54000",
    }.items():
        with pytest.raises(Error) as failure:
            value(mirror, expression, seconds=2)
        assert failure.value.sqlstate == code
    assert value(mirror, "(SELECT sum(length(note)) FROM notes WHERE id > 0)") == 48_000
    mirror.ask("CHECKPOINT")
    mirror.revive()
    assert mirror._postgres is before
