"""Ways to change a configuration and its ledger behind the product's back."""

import sqlite3
from contextlib import closing

import yaml

from dprovdb.state import rows

MARKUP = "<b>carol & co</b>"  # an analyst's name
ANALYSTS = {
    "alice": {"privilege": 10, "password": "alice"},
    "bob": {"privilege": 4, "password": "bob"},
    MARKUP: {"privilege": 1, "password": "carol", "group": "outside"},
}


def edit(path, **changes):
    settings = yaml.safe_load(path.read_text(encoding="utf-8")) | changes
    path.write_text(yaml.safe_dump(settings, allow_unicode=True), encoding="utf-8")
    return path


def ledger(path):
    return closing(sqlite3.connect(path.parent / "state" / "ledger.sqlite", isolation_level=None))


def reseal(db):
    """Makes the seals of the releases agree with whatever the rows now hold."""
    snapshots = db.execute(f"SELECT {rows.SEALED_OF_A_SNAPSHOT} FROM snapshots")
    firsts, seal = {row[:2]: row for row in snapshots}, ""
    for id, *row, _ in db.execute("SELECT * FROM releases ORDER BY id").fetchall():
        seal = rows.seal(seal, *row, *(firsts.get(tuple(row[2:4]), ()) if row[4] == 0 else ()))
        db.execute("UPDATE releases SET seal = ? WHERE id = ?", [seal, id])
    db.execute("UPDATE facts SET value = ? WHERE name = 'seal of releases'", [seal])
