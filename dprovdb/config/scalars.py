"""What typed text means as a number, a date or a step.

A message repeats the text only once it is known to look like a number or a date.
"""

import re
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*(\.\d*)?|\.\d+)([eE][-+]?\d{1,9})?", re.ASCII)
WITH_COMMA = re.compile(r"[-+]?[\d.]+(,[\d.]+)+([eE][-+]?\d+)?")
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
_TIMESTAMP = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?) ?(Z|[-+]\d\d(?::?[0-5]\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_DAY_OR_MONTH_FIRST = re.compile(r"\d\d?([-/.])\d\d?\1\d\d(\d\d)?\b")
_DURATION = re.compile(r"([-+\d.,_]+(?:e[-+]?\d+)?)\s*([a-z]+?)s?")
_UNITS = {
    "week": timedelta(weeks=1),
    "day": timedelta(days=1),
    "hour": timedelta(hours=1),
    "minute": timedelta(minutes=1),
    "min": timedelta(minutes=1),
    "second": timedelta(seconds=1),
    "sec": timedelta(seconds=1),
    "millisecond": timedelta(milliseconds=1),
    "microsecond": timedelta(microseconds=1),
}
_UNEVEN_UNITS = {"month": "30 days", "mon": "30 days", "quarter": "13 weeks", "year": "365 days"}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def number(value: object) -> Decimal:
    text = _text(value)
    if WITH_COMMA.fullmatch(text):
        raise ValueError(comma_advice(text))
    if not _NUMBER.fullmatch(text):
        raise ValueError("expected a finite number, like 1500, 0.5 or 1e-6")
    result = Decimal(text)
    if abs(result.adjusted()) > 307:
        raise ValueError("is out of range: a number's size must be from 1e-307 to 1e307")
    return result


def comma_advice(text: str) -> str:
    return f"{text} has a comma; write numbers like 1.5 or 1500"


def real(value: object) -> float:
    return float(number(value))


def whole(value: object) -> int:
    result = number(value)
    if result != int(result):
        raise ValueError("expected a whole number")
    return int(result)


def boolean(value: object) -> bool:
    result = _BOOLEANS.get(_text(value).lower())
    if result is None:
        raise ValueError("expected true or false")
    return result


def bound(value: object) -> Decimal | date | datetime:
    text = _text(value)
    if _NUMBER.fullmatch(text) or WITH_COMMA.fullmatch(text):
        return number(text)
    try:
        if _DATE.fullmatch(text):
            return date.fromisoformat(text)
        if match := _TIMESTAMP.fullmatch(text.upper()):
            return datetime.fromisoformat(f"{match[1]}T{match[2]}{match[3] or ''}")
    except ValueError:
        raise ValueError(f"{text} is not on the calendar; the order is YYYY-MM-DD") from None
    if match := _DAY_OR_MONTH_FIRST.match(text):
        raise ValueError(f"{match[0]} is an ambiguous way to write a date; write YYYY-MM-DD")
    raise ValueError(
        "expected a finite number like 1500 or 0.5, a date like 2024-12-31, "
        "or a timestamp like 2024-12-31 23:59:59"
    )


def step(value: object) -> Decimal | timedelta:
    """A positive number, or a positive length of time."""
    if isinstance(value, timedelta):
        return duration(Decimal(value // timedelta.resolution), timedelta.resolution)
    match = _DURATION.fullmatch(_text(value).lower())
    if match and match[2] in _UNITS:
        return duration(number(match[1]), _UNITS[match[2]])
    if match and match[2] in _UNEVEN_UNITS:
        raise ValueError(
            "months and years vary in length, so they cannot be a step; "
            f"use a fixed length such as {_UNEVEN_UNITS[match[2]]}, or 1 day"
        )
    if not (_NUMBER.fullmatch(_text(value)) or WITH_COMMA.fullmatch(_text(value))):
        raise ValueError(
            "expected a number, or one with weeks, days, hours, minutes or seconds, like `6 hours`"
        )
    return _positive(number(value))


def duration(count: Decimal, unit: timedelta) -> timedelta:
    microseconds = Fraction(_positive(count)) * (unit // timedelta.resolution)
    if microseconds.denominator != 1:
        raise ValueError("must be a whole number of microseconds; name a unit, like `8 hours`")
    if microseconds > timedelta.max // timedelta.resolution:
        raise ValueError("is too long a time")
    return timedelta(microseconds=int(microseconds))


def _positive(value: Decimal) -> Decimal:
    if value <= 0:
        raise ValueError("must be above 0")
    return value


def _text(value: object) -> str:
    """Models built in code pass numbers and dates; anything else matches no pattern."""
    return str(value).strip() if isinstance(value, str | int | float | Decimal | date) else ""
