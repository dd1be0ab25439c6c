"""Copies a ledger between a folder and PostgreSQL."""

import hashlib
import json
from contextlib import closing
from pathlib import Path

from pydantic import SecretStr

from dprovdb.errors import Unavailable
from dprovdb.state.audit import audit
from dprovdb.state.faults import FAILURES, cause_of
from dprovdb.state.folder import MOVED_TO, FolderStore
from dprovdb.state.place import named
from dprovdb.state.shared import SharedStore
from dprovdb.state.store import SET_FACT, TABLES, Db, read_fact


def migrate(folder: Path, url: SecretStr) -> int:
    """Returns how many releases it moved. If it is cut short, it can be run again.

    At no moment can both serve: the database is closed to proxies before the folder is retired,
    and opens only when it has everything.
    """
    try:
        with closing(FolderStore(folder, spending=True, moving=True)) as source:
            if findings := audit(source.writer).findings:
                hint = "Run `dprovdb audit`, and move a backup that passes."
                raise Unavailable(f"{folder} fails its audit: {findings[0]}", hint=hint)
            with closing(SharedStore(url.get_secret_value(), True, moving=True)) as target:
                marker = _reserve(source, target)
                source.begin()
                source.writer.execute(SET_FACT, [MOVED_TO, marker])
                source.commit(False, False)
                _fill(source.writer, target)
            return int(source.writer.execute("SELECT count(*) FROM releases").fetchone()[0])
    except FAILURES as error:
        raise Unavailable(
            f"cannot move {folder} into {named(url)}: {cause_of(error)}",
            hint="Nothing is lost. Put that right, and run the same command again.",
        ) from None


def copy_rows(source: Db, target: Db) -> None:
    """Into empty tables, within the caller's transaction."""
    for table in TABLES:
        for row in source.execute(f"SELECT * FROM {table}"):
            target.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _reserve(source: FolderStore, target: SharedStore) -> str:
    """Returns what is to mark the folder as retired."""
    origin, moved = (
        _digest(source.writer, ("releases", "changes")),
        read_fact(source.writer, MOVED_TO),
    )
    target.begin()
    [(id, its_origin, is_whole)] = target.writer.execute("SELECT id, origin, is_whole FROM format")
    if moved is not None and json.loads(moved)["id"] != id:
        raise Unavailable(
            f"{source.name} has already been moved, into {json.loads(moved)['name']}",
            hint="A second copy would spend the same budget again. Use that ledger.",
        )
    if its_origin != origin:
        if not is_whole or target.writer.execute("SELECT 1 FROM releases LIMIT 1").fetchall():
            raise Unavailable(
                f"{target.name} already has a ledger that is in use", hint="Name another database."
            )
        target.writer.execute("UPDATE format SET origin = ?, is_whole = false", [origin])
    target.commit(False, False)
    return json.dumps({"id": id, "name": target.name})


def _fill(source: Db, target: SharedStore) -> None:
    target.begin()
    db = target.writer
    if db.execute("SELECT is_whole FROM format").fetchall() == [(False,)]:
        db.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
        for table in reversed(TABLES):
            db.execute(f"DELETE FROM {table}")
        for table in TABLES:
            with db.connection.cursor().copy(f"COPY {table} FROM STDIN".encode()) as copy:
                for row in source.execute(f"SELECT * FROM {table}"):
                    copy.write_row(row)
        if _digest(source, TABLES) != _digest(db, TABLES):
            raise OSError("the copy is not the same as the folder")
        db.execute("DELETE FROM facts WHERE name = ?", [MOVED_TO])
        db.execute("SELECT setval(pg_get_serial_sequence('history', 'id'), max(id)) FROM history")
        db.execute("UPDATE format SET is_whole = true")
    target.commit(False, True)


def _digest(db: Db, tables: tuple[str, ...]) -> str:
    """Of their rows, in whatever order the database gives them."""
    rows = (repr((table, *row)) for table in tables for row in db.execute(f"SELECT * FROM {table}"))
    hashes = sorted(hashlib.sha256(row.encode()).digest() for row in rows)
    return hashlib.sha256(b"".join(hashes)).hexdigest()
