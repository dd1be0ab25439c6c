"""Ledgers as format 1 wrote them, from the dumps in format1/. Those must never be regenerated."""

import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.proxy import write_config

DUMPS = Path(__file__).with_name("format1")


def restore(mechanism, folder):
    folder.mkdir(mode=0o700)
    with closing(sqlite3.connect(path := folder / "ledger.sqlite")) as db:
        for name in ("tables", mechanism):
            db.executescript((DUMPS / f"{name}.sql").read_text())
    return path


def stored_config(folder, **privacy):
    """The one that the dumps were made under. Nothing listens at its source."""
    columns = {"kind": {"values": ["cat", "dog"]}, "age": {"min": 0, "max": 3}}
    return write_config(
        folder,
        f"postgresql:///absent?host={folder}",
        privacy={"epsilon": 10, "analyst_limits": "max", **privacy},
        tables={"pets": {"columns": columns}},
    )
