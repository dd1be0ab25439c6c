"""Intervals as numbers of seconds. A month has 30 days, as when PostgreSQL compares them."""

from fractions import Fraction

from dprovdb.views.expr import Expr, const, operator
from dprovdb.views.values import DAY, TIMES, interval_parts, interval_text

_BEYOND_360_DAYS = const("453600", "numeric")  # the seconds that `epoch` gives a year besides
LONGEST = 10**14  # seconds, whose days still fit an interval


def field(unit: str, interval: Expr) -> Expr:
    return Expr("call", "numeric", [const(unit, "text"), interval], "extract")


def in_seconds(interval: Expr) -> Expr:
    seconds = field("epoch", interval)
    if not has_months(interval):
        return seconds
    besides = operator("*", "numeric", field("year", interval), _BEYOND_360_DAYS)
    exact = operator("-", "numeric", seconds, besides)
    if (interval.op, interval.value) == ("call", "age"):
        return exact
    return Expr("case", "numeric", [Expr("call", "bool", [interval], "isfinite"), exact, seconds])


def as_written(values: list[str | None], key: Expr) -> list[str | None]:
    """A key's values, which are in seconds if it is an interval."""
    if key.type != "interval":
        return values
    with_months = has_months(key)
    return [each and _from_seconds(each, with_months) for each in values]


def _from_seconds(text: str, with_months: bool) -> str:
    if "Infinity" in text:
        return text
    seconds = Fraction(text)
    days, time = divmod(round(min(abs(seconds), Fraction(LONGEST)) * 10**6), DAY)
    months, days = divmod(days, 30) if with_months else (0, days)
    return interval_text(*(-part if seconds < 0 else part for part in (months, days, time)))


def has_months(interval: Expr) -> bool:
    """Whether it may, for all that the SQL shows."""
    if interval.type != "interval":
        return False
    if interval.op == "const":
        return interval.value is not None and (interval_parts(interval.value) or (1,))[0] != 0
    if interval.op == "operator" and interval.args[0].type in (*TIMES, "time"):
        return False
    keeps_parts = interval.op in ("operator", "case", "coalesce", "nullif", "least", "greatest")
    if keeps_parts or interval.value in ("date_trunc", "justify_hours"):
        return any(map(has_months, interval.args))
    return True
