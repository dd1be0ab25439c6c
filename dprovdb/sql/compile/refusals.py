"""Why an expression over a row cannot be answered, and what to write instead."""

import math
import re
from collections.abc import Sequence

from dprovdb.errors import Error, TooLarge, Unsupported
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.analyse.collations import SORTING
from dprovdb.views.domain import Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.values import INTEGERS, TEXTS, TIMES, to_text

_SUGGESTED_BUCKETS = 1000  # at most


class TooManyValues(TooLarge):
    """An expression's values cannot be listed within the limit."""


def is_about_the_expression(error: Error) -> bool:
    """Whether another way to compute the expression might succeed."""
    return isinstance(error, TooManyValues) or error.sqlstate[:2] in ("22", "0A")


def refusal(expr: Expr) -> Unsupported:
    """For an operation that the source may not apply."""
    if expr.op == "const":
        return Unsupported(
            f"this constant of type {expr.type} is not supported beside a column that can take"
            " too many values to list",
            hint="Use numbers of at most 1,000 digits, and dates in the years 1 to 9999.",
        )
    types = " and ".join(arg.type for arg in expr.args)
    what = {
        "call": f"the function {expr.value}()",
        "operator": f"the operator {expr.value} on {types}",
        "cast": f"a cast from {types} to {expr.type}",
        "array": "an array of arrays",
    }.get(expr.op, f"this {expr.type} expression")
    if expr.op == "sql":
        row = expr.value[0].startswith(("ROW(", "(ROW("))
        what = "a row comparison" if row else "a subquery" if "SELECT" in expr.value[-1] else what
    return Unsupported(
        f"{what} is not supported over {_names(expr)}, which can take too many values to list",
        hint="Use + - * /, comparisons, IN lists and CASE, or apply it to a bucketed value such as"
        " floor(x) or date_trunc('hour', x).",
    )


def fails_on_the_domain(error: Error, expr: Expr) -> Error:
    """For an error that the mirror met on some value that a row could have."""
    return Error(
        error.message,
        sqlstate=error.sqlstate,
        detail=f"It fails for some of the values that {_names(expr)} can take,"
        " whether or not a row has them.",
        hint="Exclude those values with NULLIF, CASE or an earlier condition of the filter.",
    )


def too_many_values(expr: Expr, most_cells: int, mirror: MirrorSession) -> TooManyValues:
    ranges = {c.name: c.domain for c in expr.columns if isinstance(c.domain, Ranged)}
    hint = "Use fewer columns, or coarser buckets."
    if ranges:
        name = max(sorted(ranges), key=lambda name: (not ranges[name].exact, ranges[name].bins))
        quoted = mirror.value("quote_ident($1)", [name])
        bucket = _bucket(quoted, ranges[name], min(_SUGGESTED_BUCKETS, most_cells // 2))
        hint = f"Use buckets instead, as in {bucket}."
    return TooManyValues(
        f"the values of {_names(expr)} are continuous or too many to list"
        f" (the limit is {most_cells:,} cells)",
        hint=hint,
    )


def require_known_order(text: Expr) -> None:
    collated = any(node.op == "sql" and " COLLATE " in node.value[-1] for node in text.walk())
    for column in text.columns:
        if not column.sorts_alike and not collated:
            raise Unsupported(
                f"the source sorts {column.name} by a collation that this server does not have",
                hint='List the values with IN, or add COLLATE "C" to sort by code point.',
            )


def check_comparisons(expr: Expr) -> None:
    for node in expr.walk():
        for operands in _ordered(node):
            if any(map(_has_text, operands)):
                require_known_order(node.with_args(operands))


def _ordered(node: Expr) -> list[Sequence[Expr]]:
    """The sets of values that a node compares by order. Two rows give one for each field."""
    half = len(node.args) // 2
    if node.op == "sql" and re.fullmatch(r"\) [<>]=? ROW\(", node.value[half]):
        return list(zip(node.args[:half], node.args[half:], strict=True))
    named = node.op in ("operator", "any", "all", "call") and SORTING.fullmatch(node.value)
    return [node.args] if named or node.op in ("least", "greatest") else []


def _has_text(value: Expr) -> bool:
    if value.type in ("record", "_record"):
        return any(map(_has_text, value.args))
    return value.type.removeprefix("_") in TEXTS


def _bucket(name: str, domain: Ranged, most: int) -> str:
    if domain.type in TIMES:
        return f"date_trunc('{'month' if domain.type == 'date' else 'day'}', {name})"
    factor = 10 ** max(math.ceil(math.log10(domain.bins / max(most, 1))), int(domain.exact))
    step = to_text(domain.step * factor, "numeric")
    # Integer division rounds towards zero, which would make the bucket of 0 twice as wide.
    if domain.type in INTEGERS and domain.low >= 0:
        return f"{name} / {step} * {step}"
    wide = "::numeric" if domain.type in INTEGERS else ""
    return f"floor({name}{wide} / {step}) * {step}"


def _names(expr: Expr) -> str:
    return ", ".join(sorted({column.name for column in expr.columns})) or "a column"
