"""Compares an answer at negligible noise with PostgreSQL's on the clipped table."""

import math
import re
from datetime import timedelta
from decimal import Decimal
from itertools import repeat
from pathlib import Path

CASES = Path(__file__).parents[1] / "cases"


def cases(name):
    lines = (CASES / f"{name}.sql").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line.strip() and not line.startswith("--")]


def fetch(connection, sql, parameters=None, **options):
    cursor = connection.execute(sql, parameters, **options)
    # A type that is not built in has another number in each database.
    columns = [
        (c.name, c.type_code, c.type_display) if c.type_code < 16384 else (c.name,)
        for c in cursor.description
    ]
    return columns, cursor.fetchall()


def close(ours, theirs, slack):
    """`slack` is one number, or a list with one for each column."""
    if isinstance(ours, list | tuple) and isinstance(theirs, list | tuple):
        each = slack if isinstance(slack, list) and isinstance(ours, tuple) else repeat(slack)
        return len(ours) == len(theirs) and all(map(close, ours, theirs, each))
    if isinstance(ours, timedelta) and isinstance(theirs, timedelta):
        return close(ours.total_seconds(), theirs.total_seconds(), slack)
    numbers = int | float | Decimal
    if isinstance(ours, numbers) and isinstance(theirs, numbers) and not isinstance(ours, bool):
        if ours == theirs or (ours != ours and theirs != theirs):
            return True
        return math.isclose(ours, theirs, rel_tol=min(slack / 10, 1e-5), abs_tol=slack)
    return ours == theirs


def difference(sql, ours, theirs, slack=1e-4):
    """None if two results of `fetch` agree. Rows may come in any order, without ORDER BY."""
    if ours[0] != theirs[0]:
        return f"columns {ours[0]} are not {theirs[0]}"
    if len(ours[1]) != len(theirs[1]):
        return f"{len(ours[1])} rows, not {len(theirs[1])}: {ours[1][:5]}, {theirs[1][:5]}"
    if close(ours[1], theirs[1], slack):
        return None
    if re.search(r"ORDER BY[^()]*(\([^()]*\)[^()]*)*$", sql):
        return f"{ours[1][:8]} is not {theirs[1][:8]}"

    def rough(row):
        return repr([f"{v + 0:.3g}" if isinstance(v, float | Decimal) else v for v in row])

    left = sorted(theirs[1], key=rough, reverse=True)
    for row in sorted(ours[1], key=rough):
        found = next((i for i in reversed(range(len(left))) if close(row, left[i], slack)), None)
        if found is None:
            return f"the row {row} is not among {left[-5:]}"
        del left[found]
    return None
