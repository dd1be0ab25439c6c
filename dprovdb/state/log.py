"""Reads the log of releases and changes, a stretch at a time. Its rows are never rewritten."""

import heapq
from typing import NamedTuple

from dprovdb.state import rows
from dprovdb.state.records import Change, News
from dprovdb.state.store import Db


class Position(NamedTuple):
    """The last row of each table, with its seal, which stands for all the rows before it."""

    release: int
    release_seal: str
    change: int
    change_seal: str


START = Position(0, "", 0, "")

_ENDS = ", ".join(
    f"coalesce((SELECT {column} FROM {table} {which}), {none})"
    for table, seen in (("releases", "?1"), ("changes", "?2"))
    for column, which, none in (
        ("max(id)", "", "0"),
        ("seal", "ORDER BY id DESC LIMIT 1", "''"),
        ("seal", f"WHERE id = {seen}", "''"),
    )
)


def end_of_log(db: Db, seen: Position) -> Position | None:
    """None if the log is not a continuation of what has been seen."""
    [row] = db.execute(f"SELECT {_ENDS}", [seen.release, seen.change])
    continues = (row[2], row[5]) == (seen.release_seal, seen.change_seal)
    return Position(*row[:2], *row[3:5]) if continues else None


def read_log(db: Db, after: Position = START, end: Position | None = None) -> News:
    """Without an `end`, it needs the ledger to stand still."""
    last_release, last_change = (end.release, end.change) if end else (2**62, 2**62)
    stretch = [after.release, last_release]
    snapshots = db.execute(
        f"SELECT {rows.SNAPSHOT_FACTS} FROM releases JOIN snapshots USING (view, generation)"
        " WHERE id > ? AND id <= ? AND number = 0",
        stretch,
    )
    news = News(list(map(rows.snapshot_from, snapshots)), [], [])
    between = "WHERE id > ? AND id <= ? ORDER BY id"
    releases = db.execute(f"SELECT id, 0, {rows.RELEASE_FACTS} FROM releases {between}", stretch)
    changes = db.execute(
        f"SELECT after_release, id, at, kind, subject, value FROM changes {between}",
        [after.change, last_change],
    )
    for row in heapq.merge(releases, changes):
        news.entries.append(Change(*row[3:]) if row[1] else rows.release_from(row[2:]))
        news.times.append(row[2])
    return news
