"""Dates, timestamps and intervals, as counts of days and microseconds. No time zone takes part."""

from dprovdb.sources.spark.span import Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Fixed
from dprovdb.sources.spark.whole import Whole, divided
from dprovdb.views.values import DAY

DAYS_SINCE_1970 = 10_957  # on the day that `views.values` counts from
_DAY = Whole.of(DAY)


def microseconds(value: Fixed, type: str) -> Whole:
    """What it compares by. A month then counts as 30 days."""
    if type == "date":
        return value.digits * _DAY
    return value.digits + value.months * Whole.of(30 * DAY)


def to_date(steps: Steps, moment: Whole) -> Whole:
    return divided(steps, moment, _DAY, "floor")


def epoch(value: Fixed, type: str) -> Fixed:
    if type == "date":
        return Fixed((value.digits + Whole.of(DAYS_SINCE_1970)) * Whole.of(86_400))
    start = Whole.of(0 if type == "interval" else DAYS_SINCE_1970 * DAY)
    return Fixed(value.digits + start, 6, Whole.of(6))


def arithmetic(
    steps: Steps, symbol: str, left: Fixed, right: Fixed, types: tuple[str, str]
) -> Fixed:
    if types[0] == "interval" and types[1] != "interval":
        left, right, types = right, left, (types[1], types[0])
    start = left.digits
    if types[1] == "interval":
        start = start * _DAY if types[0] == "date" else start
        if right.months.known != 0:
            start = _months_later(steps, start, right.months if symbol == "+" else -right.months)
    return Fixed(start + right.digits if symbol == "+" else start - right.digits)


def _months_later(steps: Steps, moment: Whole, months: Whole) -> Whole:
    """Both systems keep to the end of a shorter month, in the proleptic Gregorian calendar."""
    moment = moment.named(steps)
    day = steps.let(f"CAST({to_date(steps, moment).sql} + {DAYS_SINCE_1970} AS INT)")
    later = f"unix_date(add_months(date_from_unix_date({day}), CAST({months.sql} AS INT)))"
    days = months.span * Span(28, 31) + Span(-3, 3)
    return moment + Whole.made(f"({later} - {day})", "INT", days) * _DAY
