"""Builds expressions that the source can evaluate on any row without an error.

An error that only some rows raise would reveal those rows. So each operation is admitted only
where the bounds of its operands rule out overflow, underflow and a zero divisor.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dprovdb.errors import Error, Unsupported
from dprovdb.sql.linear.bounds import TINY, Bounds, fits, half_away, of_values, union
from dprovdb.sql.linear.constants import COMPARISONS
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import (
    DAY,
    FLOATS,
    INTEGERS,
    NUMBERS,
    ORDERED,
    interval_parts,
    to_number,
)

TYPES = (*ORDERED, "bool", "interval")
_ENDLESS = ("NaN", "Infinity", "-Infinity", "infinity", "-infinity")
_ONE = Fraction(1)
_NAMES = {"int2": "smallint", "int4": "integer", "int8": "bigint"}


class Safe(NamedTuple):
    expr: Expr
    bounds: Bounds | None = None  # None for booleans, and for what may be infinite

    @property
    def type(self) -> str:
        return self.expr.type

    @property
    def known(self) -> Bounds:
        if self.bounds is None:
            raise Unsupported("arithmetic on NaN or an infinity is not supported", hint=_BUCKET)
        return self.bounds


_BUCKET = "Use + - * /, comparisons and CASE, or apply it to a rounded value such as floor(x)."


def constant(expr: Expr) -> Safe:
    bounds = None if expr.type == "bool" else of_values([expr.value], expr.type)
    if expr.type not in TYPES or not (bounds or expr.type == "bool" or expr.value in _ENDLESS):
        raise refusal(expr)
    return Safe(expr, bounds)


def refusal(expr: Expr) -> Unsupported:
    what = {
        "call": f"the function {expr.value}()",
        "operator": f"the operator {expr.value} on {' and '.join(a.type for a in expr.args)}",
        "cast": f"a cast to {expr.type}",
        "const": f"this constant of type {expr.type}",
    }.get(expr.op, f"this {expr.type} expression")
    names = ", ".join(sorted({column.name for column in expr.columns})) or "a column"
    return Unsupported(
        f"{what} is not supported over {names}, which can take too many values to list",
        hint=_BUCKET,
    )


def apply(expr: Expr, args: Sequence[Safe]) -> Safe:
    """The operation at the top of `expr`, on operands that are already safe."""
    op, same = expr.op, expr.with_args([arg.expr for arg in args])
    compares = op in ("any", "all", "operator") and expr.value in COMPARISONS
    if expr.type.removeprefix("_") not in TYPES or (expr.type[0] == "_") != (op == "array"):
        raise refusal(expr)
    if compares or op in ("distinct", "nullif"):
        zoned = {arg.type.removeprefix("_") == "timestamptz" for arg in args}
        if len(zoned) > 1:  # it would depend on the time zone
            raise refusal(expr)
    if compares or op in ("and", "or", "not", "is", "distinct", "array"):
        return Safe(same)
    if op in ("case", "coalesce", "least", "greatest", "nullif"):
        return Safe(same, _choice(expr, args))
    if op == "cast":
        return convert(args[0], expr.type, expr)
    if op == "operator" and len(args) == 1 and expr.value in ("-", "+") and expr.type in NUMBERS:
        return _checked(same, -args[0].known) if expr.value == "-" else args[0]
    if op == "operator" and len(args) == 2 and expr.value in ("+", "-", "*", "/", "%"):
        return arithmetic(expr.value, expr.type, args[0], args[1], expr)
    name = "power" if op == "operator" and expr.value == "^" else expr.value
    if (
        op in ("call", "operator")
        and name in _FUNCTIONS
        and (result := _FUNCTIONS[name](same, args))
    ):
        return result
    raise refusal(expr)


def arithmetic(symbol: str, type: str, left: Safe, right: Safe, whole: Expr) -> Safe:
    if type not in NUMBERS or left.type not in NUMBERS:
        return _time_arithmetic(symbol, type, left, right, whole)
    if type in FLOATS:
        left, right = (convert(arg, "float8", whole) for arg in (left, right))
        if symbol in "*/":
            left, right = _flushed(left), _flushed(right) if symbol == "*" else right
    a, b = left.known, right.known
    if symbol in "/%":
        if b.least_magnitude < TINY:
            raise Error(
                "division by zero is possible for some values in the columns' domains",
                sqlstate="22012",
                hint="Exclude zero, with NULLIF(x, 0), CASE or a filter such as x >= 1.",
            )
        if right.expr.op != "const":
            right = Safe(Expr("nullif", right.type, [right.expr, const("0", right.type)]))

    if symbol in "+-":
        bounds = a + (b if symbol == "+" else -b)
    elif symbol == "*":
        bounds = abs(a) * abs(a) if left.expr == right.expr else a * b
    elif symbol == "%":
        most = min(a.magnitude, b.magnitude - ((a + b).quantum or 0))
        bounds = Bounds(-most * (a.low < 0), most * (a.high > 0), (a + b).quantum)
    elif type in INTEGERS:
        bounds = (a * b.reciprocal()).mapped(math.trunc, _ONE)
    else:
        bounds = replace(a * b.reciprocal(), quantum=None)
        bounds = bounds.widened(12) if type == "numeric" else bounds
    wide = "float8" if type in FLOATS else type
    return convert(_checked(operator(symbol, wide, left.expr, right.expr), bounds), type, whole)


def convert(value: Safe, type: str, whole: Expr) -> Safe:
    source = value.type
    if source == type:
        return value
    if source == "bool" and type == "int4":
        return Safe(cast(value.expr, type), Bounds(Fraction(0), _ONE, _ONE))
    if (source, type) in (("date", "timestamp"), ("timestamp", "date")):
        days = type == "date"
        bounds = value.known.mapped(lambda x: x // DAY if days else x * DAY, _ONE)
        return _checked(cast(value.expr, type), bounds)
    if source == "int4" and type == "bool":
        return Safe(cast(value.expr, type))
    if source not in NUMBERS or type not in NUMBERS:
        raise refusal(whole)

    bounds = value.known
    if type in INTEGERS:
        bounds = bounds.mapped(round if source in FLOATS else half_away, _ONE)
    elif type == "numeric" and source in FLOATS:
        digits = 5 if source == "float4" else 12
        whole_numbers = bounds.quantum is not None and bounds.magnitude < 10**digits
        bounds = bounds if whole_numbers else bounds.widened(digits)
    elif source == "numeric" and type in FLOATS and (bounds.quantum or 0) < Fraction(1, 10**40):
        value = _rounded("round", value, 40)  # or the cast could underflow
        bounds = value.known
    elif type == "float4" and source == "float8":
        value = _flushed(value, "1e-28")
        bounds = value.known
    return _checked(cast(value.expr, type), bounds)


def _checked(expr: Expr, bounds: Bounds) -> Safe:
    if not fits(bounds, expr.type):
        raise Error(
            f"{_NAMES.get(expr.type, expr.type)} out of range is possible for some values in the"
            " columns' domains",
            sqlstate="22003",
            hint="Cast an operand to a wider type, as in x::numeric * y.",
        )
    return Safe(expr, bounds.in_float(expr.type) if expr.type in FLOATS else bounds)


def _flushed(value: Safe, small: str = "1e-130") -> Safe:
    """Adding and subtracting a small number turns far smaller ones to 0, so none underflows."""
    bounds = value.known
    if bounds.quantum or bounds.least_magnitude > Fraction(small) * 10**17:
        return value
    shift = const(small, "float8")
    expr = operator("-", "float8", operator("+", "float8", value.expr, shift), shift)
    return Safe(expr, bounds.mapped(lambda x: float(x) + float(small) - float(small), None))


def _time_arithmetic(symbol: str, type: str, left: Safe, right: Safe, whole: Expr) -> Safe:
    types = (left.type, right.type)
    zone_free = "timestamptz" not in types or types == ("timestamptz", "timestamptz")
    if symbol not in "+-" or not zone_free or type == "timestamptz":
        raise refusal(whole)
    a, b = (
        arg.known.mapped(lambda x: x * DAY, _ONE)
        if arg.type == "date" and "interval" in types
        else arg.known
        for arg in (left, right)
    )
    bounds = a + (b if symbol == "+" else -b)
    if any(_has_months(arg.expr) for arg in (left, right)):
        if type == "interval":
            raise refusal(whole)
        bounds += Bounds(Fraction(-3 * DAY), Fraction(3 * DAY), _ONE)
    return _checked(operator(symbol, type, left.expr, right.expr), bounds)


def _has_months(expr: Expr) -> bool:
    """Months have no fixed length, so such an interval's bounds are only roughly known."""
    texts = (
        text
        for node in expr.walk()
        if node.type == "interval" and node.op in ("const", "lookup")
        for text in ([node.value] if node.op == "const" else node.value)
    )
    return expr.type == "interval" and any(t and (interval_parts(t) or (1,))[0] for t in texts)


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


def _whole_constant(value: Safe, low: int, high: int) -> int | None:
    expr = value.expr
    number = to_number(expr.value, expr.type) if expr.op == "const" and expr.value else None
    return int(number) if number is not None and number in range(low, high + 1) else None


def _rounded(name: str, value: Safe, places: int | None = None) -> Safe:
    rounding: dict[str, Callable[[Fraction], int]] = {
        "floor": math.floor,
        "ceil": math.ceil,
        "trunc": math.trunc,
        "round": round if value.type in FLOATS else half_away,
    }
    step = Fraction(10) ** -(places or 0)
    bounds = value.known.mapped(lambda x: rounding[name](x / step) * step, step)
    args = [value.expr] if places is None else [value.expr, const(str(places), "int4")]
    return _checked(Expr("call", value.type, args, name), bounds)


def _round(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    name = "ceil" if expr.value == "ceiling" else expr.value
    if len(args) == 1:
        return _rounded(name, args[0])
    places = _whole_constant(args[1], -90, 90)
    return None if places is None else _rounded(name, args[0], places)


def _with_scale(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    """A cast to `numeric(precision, scale)`."""
    modifier = _whole_constant(args[-1], 4, 90 << 16) if len(args) == 2 else None
    if modifier is None or (scale := (modifier - 4) & 0xFFFF) > 90:
        return None
    result = _rounded("round", args[0], scale)
    return result if result.known.magnitude < 10 ** (((modifier - 4) >> 16) - scale) else None


def _power(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    exponent, result = _whole_constant(args[1], 1, 4), args[0]
    if exponent is None:
        return None
    for _ in range(exponent - 1):
        result = arithmetic("*", expr.type, result, args[0], expr)
    return result


def _root_or_log(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    bounds, function = args[0].known, math.sqrt if expr.value == "sqrt" else math.log
    if bounds.low < (0 if expr.value == "sqrt" else TINY):
        return None
    # The margin also covers a `numeric` result, which may be rounded at 16 digits or places.
    margin = Fraction(1, 10**10)
    low, high = (Fraction(function(x)) for x in (bounds.low, bounds.high))
    low -= margin * (1 + abs(low))
    high += margin * (1 + abs(high))
    return Safe(expr, Bounds(max(low, Fraction(0)) if expr.value == "sqrt" else low, high))


def _width_bucket(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    count = _whole_constant(args[-1], 1, 2**30) if len(args) == 4 else None
    if count is None or any(arg.expr.op != "const" or not arg.expr.value for arg in args[1:]):
        return None
    value, start, end = args[0].known, args[1].known.low, args[2].known.low
    if not TINY < abs(end - start) < 1 / TINY:
        return None
    if start > end:
        value, start, end = -value, -start, -end
    low, high = int(value.low >= start), count + (value.high >= end)
    return Safe(expr, Bounds(Fraction(low), Fraction(high), _ONE))


def _epoch(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    """`extract(epoch FROM x)`."""
    [value] = args
    if _has_months(value.expr):
        return None
    scale = 86_400 if value.type == "date" else Fraction(1, 10**6)
    since_1970 = 0 if value.type == "interval" else 946_684_800
    bounds = value.known.mapped(lambda x: x * scale + since_1970, Fraction(min(scale, 1)))
    return convert(Safe(Expr("call", "numeric", [value.expr], "epoch"), bounds), expr.type, expr)


_FUNCTIONS: dict[str, Callable[[Expr, Sequence[Safe]], Safe | None]] = {
    **dict.fromkeys(("floor", "ceil", "ceiling", "round", "trunc"), _round),
    **dict.fromkeys(("power", "pow"), _power),
    **dict.fromkeys(("sqrt", "ln"), _root_or_log),
    "abs": lambda expr, args: _checked(expr, abs(args[0].known)),
    "sign": lambda expr, args: Safe(expr, args[0].known.mapped(lambda x: (x > 0) - (x < 0), _ONE)),
    "mod": lambda expr, args: arithmetic("%", expr.type, args[0], args[1], expr),
    "numeric": _with_scale,
    "width_bucket": _width_bucket,
    "epoch": _epoch,
}
