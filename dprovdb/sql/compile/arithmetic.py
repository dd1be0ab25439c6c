"""Arithmetic and casts that cannot fail on any row, with the bounds of their results."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dprovdb.errors import Error, Unsupported
from dprovdb.sql.compile.bounds import TINY, Bounds, fits, half_away
from dprovdb.sql.compile.refusals import refusal
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import DAY, FLOATS, INTEGERS, NUMBERS, interval_parts

ONE = Fraction(1)
_NAMES = {"int2": "smallint", "int4": "integer", "int8": "bigint"}
_FINEST = 10**200  # the largest denominator that bounds keep
# An interval's months, days and time are added in turn, and each step must give a valid date.
_MOST_DAYS = 1_000_000


class Safe(NamedTuple):
    expr: Expr
    bounds: Bounds | None = None  # None for booleans, and for what is fit only to be compared

    @property
    def type(self) -> str:
        return self.expr.type

    @property
    def known(self) -> Bounds:
        if self.bounds is None:
            raise Unsupported(
                "arithmetic on NaN, an infinity, or a number beyond 1e100 or 1e-100 in size"
                " is not supported",
                hint="Leave it out, or exclude the values that give it with CASE or a filter.",
            )
        return self.bounds


def arithmetic(symbol: str, type: str, left: Safe, right: Safe, whole: Expr) -> Safe:
    if type not in NUMBERS or left.type not in NUMBERS:
        return _time_arithmetic(symbol, type, left, right, whole)
    if type in FLOATS:
        left, right = (convert(arg, "float8", whole) for arg in (left, right))
        if symbol == "*" and max(left.known.least_above_zero, right.known.least_above_zero) < 1:
            left, right = _flushed(left), _flushed(right)
        elif symbol == "/" and right.known.magnitude > 1:
            left = _flushed(left)
    a, b = left.known, right.known
    if symbol in "/%":
        if b.least_magnitude < TINY:
            hint = "Exclude zero, with NULLIF(x, 0), CASE or a filter such as x >= 1."
            if b.least_above_zero < TINY:
                hint = (
                    "The divisor can be as near to zero as you like, so the quotient has no bound."
                    " Use greatest(x, 0.01), or a filter such as x >= 0.01."
                )
            if b.nonzero:
                raise Unsupported("a quotient with no bound is not supported", hint=hint)
            raise Error(
                "division by zero is possible for some values in the columns' domains",
                sqlstate="22012",
                hint=hint,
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
        bounds = (a * b.reciprocal()).mapped(math.trunc, ONE)
    else:
        bounds = replace(a * b.reciprocal(), quantum=None)
        bounds = bounds.widened(12) if type == "numeric" else bounds
    wide = "float8" if type in FLOATS else type
    return convert(checked(operator(symbol, wide, left.expr, right.expr), bounds), type, whole)


def convert(value: Safe, type: str, whole: Expr) -> Safe:
    source = value.type
    if source == type:
        return value
    if source == "bool" and type == "int4":
        return Safe(cast(value.expr, type), Bounds(Fraction(0), ONE, ONE))
    if (source, type) in (("date", "timestamp"), ("timestamp", "date")):
        days = type == "date"
        bounds = value.known.mapped(lambda x: x // DAY if days else x * DAY, ONE)
        return checked(cast(value.expr, type), bounds)
    if source == "int4" and type == "bool":
        return Safe(cast(value.expr, type))
    if source not in NUMBERS or type not in NUMBERS:
        raise refusal(whole)

    bounds = value.known
    if type in INTEGERS:
        bounds = bounds.mapped(round if source in FLOATS else half_away, ONE)
    elif type == "numeric" and source in FLOATS:
        digits = 5 if source == "float4" else 12
        whole_numbers = bounds.quantum is not None and bounds.magnitude < 10**digits
        bounds = bounds if whole_numbers else bounds.widened(digits)
    elif source == "numeric" and type in FLOATS and (bounds.quantum or 0) < Fraction(1, 10**40):
        value = rounded("round", value, 40)  # or the cast could underflow
        bounds = value.known
    elif type == "float4" and source == "float8":
        value = _flushed(value, "1e-28")
        bounds = value.known
    return checked(cast(value.expr, type), bounds)


def checked(expr: Expr, bounds: Bounds) -> Safe:
    if not fits(bounds, expr.type):
        raise Error(
            f"{_NAMES.get(expr.type, expr.type)} out of range is possible for some values in the"
            " columns' domains",
            sqlstate="22003",
            hint="Cast an operand to a wider type, as in x::numeric * y.",
        )
    if expr.type in FLOATS:
        return Safe(expr, bounds.in_float(expr.type))
    # A long product would otherwise have bounds with millions of digits.
    if max(each.denominator for each in (bounds.low, bounds.high, bounds.quantum or 1)) > _FINEST:
        bounds = bounds.widened(30)
    return Safe(expr, bounds)


def _flushed(value: Safe, small: str = "1e-130") -> Safe:
    """Adding and subtracting a small number turns far smaller ones to 0, so none underflows."""
    bounds = value.known
    if bounds.least_above_zero > Fraction(small) * 10**17:
        return value
    shift = const(small, "float8")
    expr = operator("-", "float8", operator("+", "float8", value.expr, shift), shift)
    return Safe(expr, bounds.mapped(lambda x: float(x) + float(small) - float(small), None))


def _time_arithmetic(symbol: str, type: str, left: Safe, right: Safe, whole: Expr) -> Safe:
    types = (left.type, right.type)
    parts = [each for arg in (left, right) for each in _intervals(arg.expr)]
    # Adding days or months to a `timestamptz` depends on the time zone.
    steps = [arg.expr for arg in (left, right) if arg.type == "interval"]
    zoned = type == "timestamptz" and any(
        step.op != "const" or any(months or days for months, days, _ in _intervals(step))
        for step in steps
    )
    reach = sum(months * 31 + days + time // DAY for months, days, time in parts)
    if symbol not in "+-" or zoned or reach > _MOST_DAYS:
        raise refusal(whole)
    a, b = (
        arg.known.mapped(lambda x: x * DAY, ONE)
        if arg.type == "date" and "interval" in types
        else arg.known
        for arg in (left, right)
    )
    bounds = a + (b if symbol == "+" else -b)
    if any(has_months(arg.expr) for arg in (left, right)):
        if type == "interval":
            raise refusal(whole)
        bounds += Bounds(Fraction(-3 * DAY), Fraction(3 * DAY), ONE)
    return checked(operator(symbol, type, left.expr, right.expr), bounds)


def has_months(expr: Expr) -> bool:
    """Months have no fixed length, so such an interval's bounds are only roughly known."""
    return any(months for months, _, _ in _intervals(expr))


def _intervals(expr: Expr) -> Iterator[tuple[int, ...]]:
    """The most months, days and microseconds of each constant or table in an interval."""
    if expr.type != "interval":
        return
    if expr.op in ("const", "lookup"):
        texts = {expr.value} if expr.op == "const" else set(expr.value)
        parts = [interval_parts(text or "") or (0, 0, 0) for text in texts]
        yield tuple(max(map(abs, each)) for each in zip(*parts, strict=True))
    for arg in expr.args:
        yield from _intervals(arg)


def rounded(name: str, value: Safe, places: int | None = None) -> Safe:
    rounding: dict[str, Callable[[Fraction], int]] = {
        "floor": math.floor,
        "ceil": math.ceil,
        "trunc": math.trunc,
        "round": round if value.type in FLOATS else half_away,
    }
    step = Fraction(10) ** -(places or 0)
    bounds = value.known.mapped(lambda x: rounding[name](x / step) * step, step)
    args = [value.expr] if places is None else [value.expr, const(str(places), "int4")]
    return checked(Expr("call", value.type, args, name), bounds)
