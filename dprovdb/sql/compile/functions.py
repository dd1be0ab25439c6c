"""The functions that the source may apply. Each gives None where it could fail on some row."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

from dprovdb.errors import Error
from dprovdb.sql.compile.arithmetic import (
    ONE,
    Safe,
    arithmetic,
    checked,
    convert,
    has_months,
    rounded,
)
from dprovdb.sql.compile.bounds import TINY, Bounds
from dprovdb.views.expr import Expr
from dprovdb.views.values import to_number

# Rising functions, each with the range of arguments on which it neither fails nor overflows.
_RISING: dict[str, tuple[Callable[[Fraction], float], Fraction, Fraction]] = {
    "sqrt": (math.sqrt, Fraction(0), 1 / TINY),
    "ln": (math.log, TINY, 1 / TINY),
    "log": (math.log10, TINY, 1 / TINY),
    "log10": (math.log10, TINY, 1 / TINY),
    "exp": (math.exp, Fraction(-220), Fraction(220)),
}


def _whole_constant(value: Safe, low: int, high: int) -> int | None:
    expr = value.expr
    number = to_number(expr.value, expr.type) if expr.op == "const" and expr.value else None
    return int(number) if number is not None and low <= number <= high and not number % 1 else None


def _round(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    name = "ceil" if expr.value == "ceiling" else expr.value
    if len(args) == 1:
        return rounded(name, args[0])
    places = _whole_constant(args[1], -90, 90)
    return None if places is None else rounded(name, args[0], places)


def _with_scale(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    """A cast to `numeric(precision, scale)`."""
    modifier = _whole_constant(args[-1], 4, 90 << 16) if len(args) == 2 else None
    if modifier is None or (scale := (modifier - 4) & 0xFFFF) > 90:
        return None
    result = rounded("round", args[0], scale)
    return result if result.known.magnitude < 10 ** (((modifier - 4) >> 16) - scale) else None


def _power(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    exponent, result = _whole_constant(args[1], 1, 4), args[0]
    if exponent is None:
        return None
    for _ in range(exponent - 1):
        result = arithmetic("*", expr.type, result, args[0], expr)
    return result


def _rising(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    bounds, (function, least, most) = args[0].known, _RISING[expr.value]
    if len(args) > 1:
        return None
    if bounds.low < least or bounds.high > most:
        raise Error(
            f"{expr.value}() is out of range for some values in the columns' domains",
            sqlstate="2201F" if expr.value == "sqrt" else "2201E" if least > 0 else "22003",
            hint="Keep its argument in range, as in ln(x + 1), or with a filter such as x >= 1.",
        )
    # The margin also covers a `numeric` result, which may be rounded at 16 digits or places.
    margin = Fraction(1, 10**10)
    low, high = (Fraction(function(x)) for x in (bounds.low, bounds.high))
    low -= margin * (1 + abs(low))
    high += margin * (1 + abs(high))
    return Safe(expr, Bounds(low if least > 0 else max(low, Fraction(0)), high))


def _width_bucket(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    if len(args) == 2:
        edges = args[1].expr.args
        if args[1].expr.op != "array" or any(e.op != "const" or not e.value for e in edges):
            return None
        return Safe(expr, Bounds(Fraction(0), Fraction(len(edges)), ONE))
    count = _whole_constant(args[-1], 1, 2**30)
    if count is None or any(arg.expr.op != "const" or not arg.expr.value for arg in args[1:]):
        return None
    value, start, end = args[0].known, args[1].known.low, args[2].known.low
    if not TINY < abs(end - start) < 1 / TINY:
        return None
    if start > end:
        value, start, end = -value, -start, -end
    low, high = int(value.low >= start), count + (value.high >= end)
    return Safe(expr, Bounds(Fraction(low), Fraction(high), ONE))


def _epoch(expr: Expr, args: Sequence[Safe]) -> Safe | None:
    """`extract(epoch FROM x)`."""
    [value] = args
    if has_months(value.expr):
        return None
    scale = 86_400 if value.type == "date" else Fraction(1, 10**6)
    since_1970 = 0 if value.type == "interval" else 946_684_800
    bounds = value.known.mapped(lambda x: x * scale + since_1970, Fraction(min(scale, 1)))
    return convert(Safe(Expr("call", "numeric", [value.expr], "epoch"), bounds), expr.type, expr)


FUNCTIONS: dict[str, Callable[[Expr, Sequence[Safe]], Safe | None]] = {
    **dict.fromkeys(("floor", "ceil", "ceiling", "round", "trunc"), _round),
    **dict.fromkeys(("power", "pow"), _power),
    **dict.fromkeys(_RISING, _rising),
    "abs": lambda expr, args: checked(expr, abs(args[0].known)),
    "sign": lambda expr, args: Safe(expr, args[0].known.mapped(lambda x: (x > 0) - (x < 0), ONE)),
    "mod": lambda expr, args: arithmetic("%", expr.type, args[0], args[1], expr),
    "numeric": _with_scale,
    "width_bucket": _width_bucket,
    "epoch": _epoch,
}
