"""The values that an expression can come to, where they follow from the SQL."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from fractions import Fraction

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.constants import evaluate
from dprovdb.views.domain import Listed
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import DAY, TIMES, interval_text

_FIELDS = {
    **{"minute": range(60), "hour": range(24), "dow": range(7), "isodow": range(1, 8)},
    **{"day": range(1, 32), "doy": range(1, 367), "week": range(1, 54)},
    **{"month": range(1, 13), "quarter": range(1, 5)},
}
# The patterns of to_char() that follow one cycle, with a moment for each of its values.
_CYCLES = {
    "MONTH|Month|month|MON|Mon|mon|MM|Q": [f"2001-{n:02}-01" for n in range(1, 13)],
    "DAY|Day|day|DY|Dy|dy|ID|D": [f"2001-01-{n:02}" for n in range(1, 8)],
    "HH24|HH12|AM|PM|am|pm": [f"2001-01-01 {n:02}:00" for n in range(24)],
}
_MOST_BUCKETS = 1000

# Each part's least length and its greatest, in days, and the most of it that a larger part leaves.
_OF_A_DIFFERENCE = {
    "day": (Fraction(1), Fraction(1), math.inf),
    "hour": (Fraction(1, 24), Fraction(1, 24), 23),
    "minute": (Fraction(1, 1440), Fraction(1, 1440), 59),
}
_OF_AN_AGE = _OF_A_DIFFERENCE | {
    "year": (Fraction(365), Fraction(366), math.inf),
    "month": (Fraction(28), Fraction(31), 11),
    "day": (Fraction(1), Fraction(1), 30),
}


def outcomes(expr: Expr, compiler: Compiler) -> Sequence[str | None]:
    """Empty unless the SQL or a declared list gives them all."""
    null = [None] * any(column.domain.nullable for column in expr.columns)
    if expr.op == "column" and isinstance(expr.value.domain, Listed):
        return expr.value.domain.firsts()
    if expr.type == "bool":
        return ["f", "t", *null * (expr.op != "is")]
    if expr.op == "case":
        results = [*expr.args[1::2], expr.args[-1]]
        return [each.value for each in results] if all(e.op == "const" for e in results) else []
    values = _of_a_call(expr, compiler) if expr.op == "call" else ()
    return [*map(str, values), *null] if values else []


def _of_a_call(expr: Expr, compiler: Compiler) -> Sequence[object]:
    match expr.value, expr.args:
        case "extract" | "date_part", [unit, value] if unit.op == "const":
            name = (unit.value or "").lower()
            if value.type == "interval":
                return _of_an_interval(name, value, compiler)
            return _FIELDS.get(name, ())
        case "date_trunc", [unit, value] if value.type == "interval" and unit.value == "day":
            days = _of_an_interval("day", value, compiler) if value.op == "operator" else ()
            return [interval_text(0, each, 0) for each in days]
        case "to_char", [value, format] if value.type in TIMES and format.op == "const":
            for patterns, moments in _CYCLES.items():
                if re.fullmatch(f"((FM)?({patterns})([-/ :,.]+|$))+", format.value or ""):
                    each = [expr.with_args([const(m, "timestamp"), format]) for m in moments]
                    return list(dict.fromkeys(evaluate(each, compiler.mirror)))
        case "width_bucket", [_, _, _, count] if count.op == "const" and count.value:
            return range(int(count.value) + 2) if int(count.value) <= _MOST_BUCKETS else ()
    return ()


def _of_an_interval(unit: str, interval: Expr, compiler: Compiler) -> range:
    """From the declared ranges of the two moments that it lies between."""
    is_age = (interval.op, interval.value) == ("call", "age")
    is_difference = (interval.op, interval.value) == ("operator", "-")
    parts = _OF_AN_AGE if is_age else _OF_A_DIFFERENCE if is_difference else {}
    if unit not in parts or [each.type in TIMES for each in interval.args] != [True, True]:
        return range(0)
    if any(each.is_open for each in interval.columns):
        return range(0)
    shortest, longest, most = parts[unit]
    with suppress(Unsupported, TooLarge):
        later, earlier = (compiler.program(each).known for each in interval.args)
        days = later + -earlier
        slack = DAY * is_age  # an age follows the clocks, which change
        ends = [
            math.trunc(end / DAY / length)
            for end in (days.low - slack, days.high + slack)
            for length in (shortest, longest)
        ]
        low, high = min(ends), max(ends)
        if most < math.inf:
            low, high = max(min(low, 0), -int(most)), min(max(high, 0), int(most))
        return range(low, high + 1)
    return range(0)
