"""What the recorder and the tests share: restoring a fixture, and what is seen of it as JSON.

A fixture is a folder:

    dprovdb.yaml   its configuration
    source.sql     the source as it was when the recording ended
    ledger.sql     the ledger's tables; for a shared ledger, with their rows
    rows.jsonl     the rows of a folder's ledger, apart since SQLite may misread a float's last bit
    recorded.json  the statements, and all that the release showed
"""

import json
import sqlite3
from contextlib import closing

import psycopg

from tests.support.states import ledger_url

ADMIN = "curator"
TABLES = {
    "budget": "SELECT * FROM dprovdb.budget ORDER BY analyst",
    "provenance": "SELECT * FROM dprovdb.provenance ORDER BY analyst, view, variance, epsilon",
    "history": "SELECT * FROM dprovdb.history ORDER BY at",
    "columns": "SELECT * FROM dprovdb.columns ORDER BY table_name, column_name",
}


def execute(url, sql):
    with psycopg.connect(url, autocommit=True) as connection:
        cursor = connection.execute(sql)
        return cursor.fetchall() if cursor.description else None


def new_database(postgres, sql):
    execute(url := ledger_url(postgres), sql)
    return url


def place_config(text, folder, source, state):
    text = text.replace("${DPROVDB_SOURCE}", source).replace("${DPROVDB_STATE}", state)
    (path := folder / "dprovdb.yaml").write_text(text)
    return path


def restore(fixture, folder, postgres):
    """The path of its configuration, and the URL of its source."""
    source = new_database(postgres, (fixture / "source.sql").read_text())
    ledger = (fixture / "ledger.sql").read_text()
    if (rows := fixture / "rows.jsonl").exists():
        (folder / (state := "state")).mkdir(mode=0o700)
        with closing(sqlite3.connect(folder / state / "ledger.sqlite")) as db, db:
            db.executescript(ledger)
            for table, *row in map(json.loads, rows.read_text().splitlines()):
                values = [bytes.fromhex(v["hex"]) if isinstance(v, dict) else v for v in row]
                db.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(row))})", values)
    else:
        state = new_database(postgres, ledger)
    return place_config((fixture / "dprovdb.yaml").read_text(), folder, source, state), source


def plain(value):
    """A type that JSON lacks goes under its name, as in {"Decimal": "1.50"}."""
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is None or isinstance(value, int | float | str):
        return value
    return {type(value).__name__: str(value)}


def answer(database, user, sql):
    given = database.ask(user, sql)
    return {"user": user, "sql": sql, "columns": given.columns, "rows": plain(given.rows)}


def table(database, name):
    given = database.ask(ADMIN, TABLES[name])
    return [dict(zip(given.columns, plain(row), strict=True)) for row in given.rows]


def status(cli, path):
    """With its lists in the order of their names, since equal spending may come in any order."""

    def names(row):
        named = [row.get(key, "") for key in ("analyst", "group", "view")]
        return named, row.get("variance") or 0, row.get("epsilon", 0)

    found = json.loads(cli("status", path, "--json").stdout)
    for key in ("groups", "analysts", "views", "provenance"):
        found[key].sort(key=names)
    return found
