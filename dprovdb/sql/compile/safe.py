"""Builds expressions that the source can evaluate on any row without an error.

An error that only some rows raise would reveal those rows. So each operation is admitted only
where the bounds of its operands rule out overflow, underflow and a zero divisor.
"""

from collections.abc import Sequence
from dataclasses import replace

from dprovdb.sql.compile.arithmetic import Safe, arithmetic, checked, convert
from dprovdb.sql.compile.bounds import Bounds, of_values, union
from dprovdb.sql.compile.constants import COMPARISONS
from dprovdb.sql.compile.functions import FUNCTIONS
from dprovdb.sql.compile.refusals import refusal
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import ENDLESS, NUMBERS, ORDERED, interval_parts, to_number

TYPES = (*ORDERED, "bool", "interval")
_STRICT = ("operator", "call", "cast")  # of those admitted here, each gives NULL for a NULL


def constant(expr: Expr) -> Safe:
    if expr.type == "bool":
        return Safe(expr)
    if expr.type not in TYPES or not is_writable(expr.value, expr.type):
        raise refusal(expr)
    return Safe(expr, of_values([expr.value], expr.type))


def is_writable(text: str | None, type: str) -> bool:
    """Whether a scan can write the value in its own words."""
    if text is None or text in ENDLESS:
        return True
    return (interval_parts(text) if type == "interval" else to_number(text, type)) is not None


def check_known(expr: Expr) -> None:
    """Refuses an operation that `apply` would not take with any operands."""
    if expr.op == "sql" or (expr.op == "call" and expr.value not in FUNCTIONS):
        raise refusal(expr)
    if any(arg.type.removeprefix("_") not in TYPES for arg in expr.args):
        raise refusal(expr)


def apply(expr: Expr, args: Sequence[Safe]) -> Safe:
    """The operation at the top of `expr`, on operands that are already safe."""
    op, same = expr.op, expr.with_args([arg.expr for arg in args])
    compares = op in ("any", "all", "operator") and expr.value in COMPARISONS
    if expr.type.removeprefix("_") not in TYPES or (expr.type[0] == "_") != (op == "array"):
        raise refusal(expr)
    if op == "array" and any(arg.type[0] == "_" for arg in args):  # rows of unequal length fail
        raise refusal(expr)
    if compares or op in ("distinct", "nullif"):
        zoned = {arg.type.removeprefix("_") == "timestamptz" for arg in args}
        if len(zoned) > 1:  # it would depend on the time zone
            raise refusal(expr)
    if compares or op in ("and", "or", "not", "is", "distinct", "array"):
        return Safe(same)
    if op in ("case", "coalesce", "least", "greatest", "nullif"):
        return Safe(same, _choice(expr, args))
    if op in _STRICT and any(arg.expr == const(None, arg.type) for arg in args):
        return constant(const(None, expr.type))
    if op == "cast":
        return convert(args[0], expr.type, expr)
    if op == "operator" and len(args) == 1 and expr.value in ("-", "+") and expr.type in NUMBERS:
        return checked(same, -args[0].known) if expr.value == "-" else args[0]
    if op == "operator" and len(args) == 2 and expr.value in ("+", "-", "*", "/", "%"):
        return arithmetic(expr.value, expr.type, args[0], args[1], expr)
    name = "power" if op == "operator" and expr.value == "^" else expr.value
    if op in ("call", "operator") and name in FUNCTIONS and (result := FUNCTIONS[name](same, args)):
        return result
    raise refusal(expr)


def _choice(expr: Expr, args: Sequence[Safe]) -> Bounds | None:
    """The bounds of an operation that returns one of its operands."""
    results = (
        [*args[1::2], args[-1]] if expr.op == "case" else args[:1] if expr.op == "nullif" else args
    )
    results = [r for r in results if not (r.expr.op == "const" and r.expr.value is None)]
    if any(result.bounds is None for result in results):
        return None
    bounds = union(result.known for result in results)
    # LEAST and GREATEST skip NULLs, so only a constant is sure to take part.
    constants = [result.known for result in results if result.expr.op == "const"]
    if expr.type == "interval" and expr.op in ("least", "greatest"):  # months compare as 30 days
        return bounds
    if expr.op == "least" and constants:
        return replace(bounds, high=min(each.high for each in constants))
    if expr.op == "greatest" and constants:
        return replace(bounds, low=max(each.low for each in constants))
    if expr.op == "nullif" and args[1].expr.op == "const" and args[1].expr.value is not None:
        return replace(
            bounds,
            nonzero=bounds.nonzero or (args[1].bounds is not None and not args[1].known.magnitude),
        )
    return bounds
