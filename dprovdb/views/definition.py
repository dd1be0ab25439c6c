"""Reads a view's stored definition, which outlives the configuration that it came from."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from dprovdb.views.domain import Reference

SourceColumn = tuple[str, str, str]  # its schema, table and name


def columns_in(definition: str) -> frozenset[SourceColumn]:
    """Every column that decides a row's cell or what it adds, with the keys that lead there."""
    view = json.loads(definition)
    summed = view["sum"][:1] if isinstance(view["sum"], list) else []
    if isinstance(view["sum"], dict):  # a learned view
        summed = [expr for part in view["sum"]["parts"] for expr in part[2:] if expr]
    expressions = [*view["dimensions"], *view["filters"], *summed]
    if isinstance(derived := view["table"][-1], dict):
        scans = (step[3:] for step in derived["steps"] if step[2] == "scan")
        return frozenset(
            c for table, read in scans for _, own in read for c in _in_column(table, own)
        )
    return frozenset(each for expr in expressions for each in _in_expression(view["table"], expr))


def learned_kind(definition: str) -> str | None:
    """As in `LearnedView`. None for any other view."""
    summed = json.loads(definition)["sum"]
    return summed["kind"] if isinstance(summed, dict) else None


def _in_expression(table: Sequence[Any], expr: list[Any]) -> Iterator[SourceColumn]:
    pending = [expr]
    while pending:
        op, _, value, *args = pending.pop()
        pending += args
        if op == "column":
            yield from _in_column(table, value)


def _in_column(table: Sequence[Any], column: list[Any]) -> Iterator[SourceColumn]:
    label, origin = column[0], [each for each in column[4:] if isinstance(each, list)]
    if not origin or isinstance(origin[0][1], str):  # a path of references
        yield from _along(table, origin, label[sum(len(Reference(*s).label) + 1 for s in origin) :])
    elif origin[0][0] == "exists":
        _, other, *first, condition = origin[0][:5]
        for theirs, ours in (first, *origin[0][5:]):
            yield from (*_along(other, *theirs), *_along(table, *ours))
        yield from _in_expression(other, condition)
    else:  # a test on keys
        for path, name in origin[0][1:]:
            yield from _along(table, path, name)


def _along(table: Sequence[Any], path: Sequence[Any], name: str) -> Iterator[SourceColumn]:
    for step in (Reference(*each) for each in path):
        yield from ((table[0], table[1], column) for column in step.columns)
        table = step.schema, step.table
        yield from ((table[0], table[1], key) for key in step.keys)
        if step.person:
            yield from _along(table, *step.person)
    yield table[0], table[1], name
