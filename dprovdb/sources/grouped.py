"""Lets a scan group its rows first, so that a cell is worked out once a group, not once a row."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from dprovdb.views.domain import Listed, Ranged
from dprovdb.views.expr import Expr, bin_of, const, operator
from dprovdb.views.values import INTEGERS, ORDERED
from dprovdb.views.view import View

_MOST_GROUPS = 100_000  # among rows whose values are all listed


def grouped_first(views: Sequence[View]) -> tuple[list[View], list[Expr]] | None:
    """The views over rows that are grouped by some keys, and those keys. None if it would not pay.

    In the views, `Expr("key", ..., value=i)` stands for key i. A key is a column as it is
    stored, or a bin or a condition that reads no such column.
    """
    if views[0].table.people is not None:  # the cap takes far longer than the cells do
        return None
    if sum(expr.size for view in views for expr in view.expressions) > 1000:
        return None
    return _grouped(views, lambda node: _is_text(node) or _is_short(node)) or _grouped(
        views, _is_text
    )


def _grouped(
    views: Sequence[View], is_key: Callable[[Expr], bool]
) -> tuple[list[View], list[Expr]] | None:
    sizes: dict[Expr, int] = {}

    def key(node: Expr, size: int) -> Expr:
        sizes.setdefault(node, size + 1)
        return Expr("key", node.type, value=list(sizes).index(node))

    def in_groups(node: Expr) -> Expr | None:
        if not node.columns:
            return node
        if node.op == "bin" and _is_text(node.args[0]):
            return node.with_args([key(node.args[0], node.value.bins)])
        if is_key(node):
            return (
                _clipped(key(node, node.value.domain.bins), node.value.domain)
                if _is_short(node)
                else node
            )
        if any(map(is_key, node.walk())):
            return None
        if node.op == "bin":
            size = node.value.size
            return bin_of(key(node, size), Ranged("int4", 0, size - 1, 1, 1, False))
        return key(node, 2) if node.type == "bool" and node.op != "column" else None

    over_groups = [
        replace(
            view,
            dimensions=tuple(each.replaced(in_groups) for each in view.dimensions),
            filters=tuple(each.replaced(in_groups) for each in view.filters),
        )
        for view in views
    ]
    needs_rows = any(e.columns for v in over_groups for e in (*v.dimensions, *v.filters))
    if needs_rows or not any(map(is_key, sizes)) or math.prod(sizes.values()) > _MOST_GROUPS:
        return None
    return over_groups, list(sizes)


def _clipped(key: Expr, domain: Ranged) -> Expr:
    low, high = (const(domain.text(end), domain.type) for end in (domain.low, domain.high))
    arms = [operator("<", "bool", key, low), low, operator(">", "bool", key, high), high]
    return Expr("case", key.type, [*arms, key])


def _is_short(node: Expr) -> bool:
    """Whether it is a column of whole numbers or dates, with few of them in its range."""
    domain = node.value.domain if node.op == "column" else None
    whole = isinstance(domain, Ranged) and domain.type in (*INTEGERS, "date")
    return whole and domain is not None and domain.exact and domain.bins <= 4000


def _is_text(node: Expr) -> bool:
    listed = node.op == "column" and isinstance(node.value.domain, Listed)
    return listed and node.type not in (*ORDERED, "bool", "interval", "time")
