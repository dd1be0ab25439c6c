"""An ordered value as a double that sorts alike, and the way back."""

import math
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from dprovdb.sql.compile.intervals import as_written, in_seconds
from dprovdb.sql.compile.total import Total
from dprovdb.views.domain import Ranged
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.line import LARGEST, Line
from dprovdb.views.values import (
    DAY,
    FLOATS,
    INTEGERS,
    NUMBERS,
    TIMES,
    Number,
    nearest_float,
    to_text,
)

TYPES = (*NUMBERS, *TIMES, "time", "interval", "bool")
# Where the values go that are no finite number.
_INFINITY, _NAN = 2.0**196, 2.0**198
_DAYS_TO_2000 = 10_957  # from 1970
_FIRST_DAY, _LAST_DAY = -730_119, 2_921_939  # of the years 1 to 9999, from 2000
_FIRST_OF_1970 = const("1970-01-01", "date")
_LARGEST_REAL = 3.4028234e38
_ANY = -LARGEST, LARGEST
_ENDS: dict[str, tuple[float, float]] = {
    **{type: (-float(end), float(end)) for type, end in INTEGERS.items()},
    **{"bool": (0, 1), "time": (0, 86_400)},
}


class Ordinal(NamedTuple):
    expr: Expr  # a total `float8`, within a summand's range
    line: Line
    value: Expr  # as it was written

    def text(self, number: float) -> str | None:
        """NaN stands for NULL."""
        type = self.value.type
        if math.isnan(number):
            return None
        if abs(number) > _INFINITY / 2:
            return "NaN" if number > _NAN / 2 else "Infinity" if number > 0 else "-Infinity"
        exact = Fraction(repr(number))
        match type:
            case "bool":
                return "t" if number else "f"
            case "interval":
                return as_written([repr(number)], self.value)[0]
            case "time":
                microseconds = round(exact * 10**6)
                return "24:00" if microseconds >= DAY else to_text(microseconds, "timestamp")[11:]
            case "date":
                return to_text(min(max(int(exact) - _DAYS_TO_2000, _FIRST_DAY), _LAST_DAY), type)
            case "timestamp" | "timestamptz":
                moment = round(exact * 10**6) - _DAYS_TO_2000 * DAY
                return to_text(min(max(moment, _FIRST_DAY * DAY), (_LAST_DAY + 1) * DAY - 1), type)
            case "float4":
                return repr(nearest_float(min(max(number, -_LARGEST_REAL), _LARGEST_REAL), type))
        if type in INTEGERS:
            return str(min(max(int(number), -INTEGERS[type]), INTEGERS[type] - 1))
        return to_text(exact, type, max(self.line.digits or 0, 0))


def uncast(value: Expr) -> Expr:
    """A number as it was before `percentile_cont` made it a double."""
    is_cast = value.op == "cast" and value.type == "float8" and value.args[0].type in NUMBERS
    return value.args[0] if is_cast else value


def ordinal(value: Expr, total: Total) -> Ordinal:
    inner = uncast(value)  # whose decimal places are known
    type, number = inner.type, _as_a_number(inner)
    domain = inner.value.domain if inner.op == "column" and not inner.value.from_data else None
    if isinstance(domain, Ranged):
        ends: tuple[float, float] = double_of(domain.low, type), double_of(domain.high, type)
    else:
        ends = _ENDS.get(type, _ANY)
    summand = total.summand(number) if ends != _ANY else total.in_order(number, _INFINITY, _NAN)
    expr = summand.expr
    if type == "date" and ends == _ANY:  # its difference is NULL if it is infinite
        sides = (operator(s, "bool", inner, _FIRST_OF_1970) for s in "><")
        codes = (const(repr(each), "float8") for each in (_INFINITY, -_INFINITY))
        arms = [*chain(*zip(sides, codes, strict=True)), const(None, "float8")]
        expr = Expr("coalesce", "float8", [expr, total.value(Expr("case", "float8", arms))])
    return Ordinal(expr, Line(*ends, None if type in FLOATS else summand.digits), value)


def _as_a_number(value: Expr) -> Expr:
    match value.type:
        case "bool":
            return cast(value, "int4")
        case "date":
            return operator("-", "int4", value, _FIRST_OF_1970)
        case "interval":
            return in_seconds(value)
        case "time" | "timestamp" | "timestamptz":
            return Expr("call", "numeric", [const("epoch", "text"), value], "extract")
    return value


def double_of(number: Number, type: str) -> float:
    """Where a bound lies among the ordinals."""
    if type in TIMES:
        return float(
            number + _DAYS_TO_2000 if type == "date" else (number + _DAYS_TO_2000 * DAY) / 10**6
        )
    return nearest_float(number, type) if type in FLOATS else float(number)
