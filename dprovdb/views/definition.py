"""Reads a view's stored definition, which outlives the configuration that it came from."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

SourceColumn = tuple[str, str, str]  # its schema, table and name


def columns_in(definition: str) -> frozenset[SourceColumn]:
    """Every column that decides a row's cell or what it adds, with the keys that lead there."""
    view = json.loads(definition)
    summed = view["sum"][:1] if isinstance(view["sum"], list) else []
    expressions = [*view["dimensions"], *view["filters"], *summed]
    return frozenset(each for expr in expressions for each in _in_expression(view["table"], expr))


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
        yield from _along(table, origin, label[sum(len(step[0]) + 1 for step in origin) :])
    elif origin[0][0] == "exists":
        _, other, theirs, ours, condition = origin[0]
        yield from (*_along(other, *theirs), *_along(table, *ours))
        yield from _in_expression(other, condition)
    else:  # a test on keys
        for path, name in origin[0][1:]:
            yield from _along(table, path, name)


def _along(table: Sequence[Any], path: list[list[str]], name: str) -> Iterator[SourceColumn]:
    for column, *target, key in path:
        yield table[0], table[1], column
        table = target
        yield table[0], table[1], key
    yield table[0], table[1], name
