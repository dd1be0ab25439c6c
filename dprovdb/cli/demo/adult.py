"""The Adult table: read from the UCI file (Becker and Kohavi, 1996), or generated."""

import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import click
import psycopg

from dprovdb.cli.demo import lifelike

Row = list[str | None]

_TABLE = files(__package__).joinpath("adult.sql").read_text()
_COLUMNS = re.findall(r"^\s+(\w+) (integer|text)( NOT NULL)?", _TABLE, re.MULTILINE)


def read(path: Path) -> list[Row]:
    """Takes adult.data or adult.test, with or without a line of column names."""
    raw = path.read_bytes()
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    rows: list[Row] = []
    for number, line in enumerate(text.splitlines(), 1):
        fields = [field.strip().strip('"') for field in line.rstrip(". ").split(",")]
        if not any(fields) or line.startswith("|") or (not rows and fields[0].lower() == "age"):
            continue
        row: Row = [None if field in ("?", "") else field for field in fields]
        if fault := _fault(row):
            advice = "Pass adult.data from the UCI Machine Learning Repository."
            raise click.BadParameter(f"{path}:{number}: {fault}. {advice}", param_hint="--data")
        rows.append(row)
    if not rows:
        raise click.BadParameter(f"{path} has no rows", param_hint="--data")
    return rows


def _fault(row: Row) -> str | None:
    if len(row) != len(_COLUMNS):
        return f"expected {len(_COLUMNS)} comma-separated fields, and found {len(row)}"
    for value, (name, type, not_null) in zip(row, _COLUMNS, strict=True):
        if value is None and not_null:
            return f"{name} is missing"
        if value and not re.fullmatch(r"-?[0-9]{1,9}" if type == "integer" else r"[^\0]+", value):
            return f"{name} is not of type {type}"
    return None


def generate() -> list[Row]:
    return [
        [None if person[name] is None else str(person[name]) for name, *_ in _COLUMNS]
        for person in lifelike.people()
    ]


def load(connection: psycopg.Connection[Any], rows: Iterable[Row]) -> None:
    connection.execute(_TABLE.encode())
    with connection.cursor().copy("COPY adult FROM STDIN") as copy:
        for row in rows:
            copy.write_row(row)
    connection.execute("VACUUM ANALYZE adult")
