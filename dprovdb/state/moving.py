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
from dprovdb.state.formats import format_of, rows_of, tables_of, upgrade
from dprovdb.state.location import has_ledger, named
from dprovdb.state.shared import SharedStore
from dprovdb.state.shared_holds import ARE_HOLDS
from dprovdb.state.shared_session import SharedSession
from dprovdb.state.store import SET_FACT, Db, read_fact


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
            moved = read_fact(source.writer, MOVED_TO)
            if moved is not None and not has_ledger(url):
                raise _already_moved(source, moved)
            with closing(SharedStore(url.get_secret_value(), True, moving=True)) as target:
                origin = _digest(source.writer, ("releases", "changes"))
                _mark(source, _reserve(source, target, origin, moved))
                _fill(source, target, origin)
            return int(source.writer.execute("SELECT count(*) FROM releases").fetchone()[0])
    except FAILURES as error:
        raise Unavailable(
            f"cannot move {folder} into {named(url)}: {cause_of(error)}",
            hint="Nothing is lost. Put that right, and run the same command again.",
        ) from None


def copy_rows(source: Db, target: Db) -> None:
    """Into a new ledger, within the caller's transaction."""
    upgrade(target, format_of(source))
    for table in tables_of(source):
        _insert_rows(source, target, table)
    target.execute(f"DELETE FROM facts WHERE {ARE_HOLDS}")


def _insert_rows(source: Db, target: Db, table: str) -> None:
    for row in rows_of(source, table):
        target.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", row)


def _reserve(source: FolderStore, target: SharedStore, origin: str, moved: str | None) -> str:
    """Returns what is to mark the folder as retired."""
    target.begin()
    [(id, its_origin)] = target.writer.execute("SELECT id, origin FROM format")
    if moved is not None and json.loads(moved)["id"] != id:
        raise _already_moved(source, moved)
    if moved is None or its_origin != origin:
        if target.writer.execute("SELECT 1 FROM releases LIMIT 1").fetchall():
            raise Unavailable(
                f"{target.name} already has a ledger that is in use", hint="Name another database."
            )
        target.writer.execute("UPDATE format SET origin = ?, is_whole = false", [origin])
    target.commit(False, False)
    return json.dumps({"id": id, "name": target.name})


def _mark(folder: FolderStore, marker: str | None) -> None:
    folder.begin()
    folder.writer.execute("DELETE FROM facts WHERE name = ?", [MOVED_TO])
    if marker is not None:
        folder.writer.execute(SET_FACT, [MOVED_TO, marker])
    folder.commit(False, False)


def _fill(source: FolderStore, target: SharedStore, origin: str) -> None:
    target.begin()
    [(its_origin, is_whole)] = target.writer.execute("SELECT origin, is_whole FROM format")
    if its_origin == origin and is_whole:
        return  # an earlier run got this far
    try:
        if its_origin != origin:
            raise OSError("another folder is being moved there")
        _copy(source.writer, target.writer)
    except BaseException:
        _mark(source, None)  # the copy will never be committed, so the folder may serve again
        raise
    target.commit(False, True)


def _copy(source: Db, target: SharedSession) -> None:
    upgrade(target, format_of(source))
    for table in reversed(tables_of(target)):
        target.execute(f"DELETE FROM {table}")
    for table in (tables := tables_of(source)):
        if table == "chunks":  # libpq would buffer as much of a COPY as the server is behind
            _insert_rows(source, target, table)
            continue
        with target.connection.cursor().copy(f"COPY {table} FROM STDIN".encode()) as copy:
            for row in rows_of(source, table):
                copy.write_row(row)
    if _digest(source, tables) != _digest(target, tables):
        raise OSError("the copy is not the same as the folder")
    target.execute("DELETE FROM facts WHERE name = ?", [MOVED_TO])
    target.execute("SELECT setval(pg_get_serial_sequence('history', 'id'), max(id)) FROM history")
    target.execute("UPDATE format SET is_whole = true")


def _already_moved(folder: FolderStore, moved: str) -> Unavailable:
    return Unavailable(
        f"{folder.name} has already been moved, into a ledger in {json.loads(moved)['name']}",
        hint="A second copy would spend the same budget again. If that ledger is lost, restore"
        " its latest backup.",
    )


def _digest(db: Db, tables: tuple[str, ...]) -> str:
    """Of their rows, in whatever order the database gives them."""
    rows = (repr((table, *row)) for table in tables for row in rows_of(db, table))
    hashes = sorted(hashlib.sha256(row.encode()).digest() for row in rows)
    return hashlib.sha256(b"".join(hashes)).hexdigest()
