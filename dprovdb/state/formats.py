"""A ledger starts at format 1, and moves to format 2 when it first needs to."""

import sqlite3
from collections.abc import Iterable, Sequence
from typing import Any

from dprovdb.state.chunks import chunk_rows
from dprovdb.state.shared import close_to_other_roles
from dprovdb.state.store import Db

LEARNED = 2  # the format that has learned views, and their keys
_TABLES = ("facts", "snapshots", "releases", "changes", "history", "outcomes")
_CHUNKS = """
CREATE TABLE chunks (
    view TEXT NOT NULL,
    generation {integer} NOT NULL,
    number {integer} NOT NULL,
    keys TEXT NOT NULL,
    PRIMARY KEY (view, generation, number),
    FOREIGN KEY (view, generation) REFERENCES snapshots DEFERRABLE INITIALLY DEFERRED
)"""


def format_of(db: Db) -> int:
    is_folder = isinstance(db, sqlite3.Connection)
    [(version,)] = db.execute("PRAGMA user_version" if is_folder else "SELECT version FROM format")
    return int(version)


def upgrade(db: Db, version: int) -> None:
    """Within the caller's transaction, so a crash leaves one format or the other."""
    if version < LEARNED or format_of(db) >= LEARNED:
        return
    if isinstance(db, sqlite3.Connection):
        db.execute(_CHUNKS.format(integer="INTEGER") + " STRICT")
        db.execute(f"PRAGMA user_version = {LEARNED}")
    else:
        db.execute(_CHUNKS.format(integer="bigint"))
        close_to_other_roles(db, "chunks")
        db.execute(f"UPDATE format SET version = {LEARNED}")


def tables_of(db: Db) -> tuple[str, ...]:
    """Those that a folder and PostgreSQL have in common, each after any that it refers to."""
    return (*_TABLES, "chunks") if format_of(db) >= LEARNED else _TABLES


def rows_of(db: Db, table: str) -> Iterable[Sequence[Any]]:
    return chunk_rows(db) if table == "chunks" else db.execute(f"SELECT * FROM {table}")
