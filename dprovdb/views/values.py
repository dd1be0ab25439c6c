"""Ordered values as exact numbers, and as the text that PostgreSQL reads back.

Types go by their `pg_type` names. Dates count days and timestamps count microseconds, both from
2000-01-01 as in PostgreSQL, and in UTC where there is a time zone.
"""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

import numpy as np

Number = int | Fraction | float

INTEGERS = {"int2": 2**15, "int4": 2**31, "int8": 2**63}  # each with its first value too large
FLOATS = ("float4", "float8")
NUMBERS = (*INTEGERS, "numeric", *FLOATS)
TIMES = ("date", "timestamp", "timestamptz")
ORDERED = (*NUMBERS, *TIMES)
TEXTS = ("text", "varchar", "bpchar", "name")

ENDLESS = ("NaN", "Infinity", "-Infinity", "infinity", "-infinity")

DAY = 86_400_000_000
_MOST_DIGITS = 1000
_EPOCH = datetime(2000, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_INTERVAL = re.compile(r"(\S+) mons (\S+) days (\S+) microseconds")


def to_number(text: str, type: str) -> Number | None:
    """None for NaN, an infinity, a date outside the years 1 to 9999, and a very long `numeric`."""
    if type == "numeric" and len(text) > _MOST_DIGITS:
        return None
    try:
        if type in INTEGERS:
            return int(text)
        if type in TIMES:
            return from_moment(datetime.fromisoformat(text), type)
        if type in FLOATS:
            number = nearest_float(float(text), type)
            return number if math.isfinite(number) else None
        return whole_if_possible(Fraction(Decimal(text)))
    except (ValueError, ArithmeticError):
        return None


def to_text(number: Number, type: str, digits: int = 0) -> str:
    """`digits` is the least number of decimal places that a `numeric` shows."""
    if type in INTEGERS:
        return str(int(number))
    if type == "date":
        return (_EPOCH + timedelta(days=int(number))).date().isoformat()
    if type in TIMES:
        zone = "+00:00" if type == "timestamptz" else ""
        return (_EPOCH + int(number) * _MICROSECOND).isoformat(" ") + zone
    if type in FLOATS:
        return repr(float(number))
    exact = Fraction(number)
    digits = max(digits, decimal_places(exact))
    return format(Decimal(f"{exact * 10**digits}e-{digits}"), "f")


def from_moment(moment: date, type: str) -> Number:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    elif moment.tzinfo is not None:
        moment = moment.astimezone(UTC).replace(tzinfo=None)
    return from_duration(moment - _EPOCH, type)


def from_duration(duration: timedelta, type: str) -> Number:
    microseconds = duration // _MICROSECOND
    return whole_if_possible(Fraction(microseconds, DAY)) if type == "date" else microseconds


def interval_text(months: int, days: int, microseconds: int) -> str:
    """A form that reads the same under every IntervalStyle."""
    return f"{months:+} mons {days:+} days {microseconds:+} microseconds"


def interval_parts(text: str) -> tuple[int, int, int] | None:
    """The inverse of `interval_text`."""
    match = _INTERVAL.fullmatch(text)
    return (int(match[1]), int(match[2]), int(match[3])) if match else None


def nearest_float(number: Number, type: str) -> float:
    if type == "float8":
        return float(number)
    with np.errstate(over="ignore"):
        return float(np.float32(float(number)))


def float_after(number: float, type: str, direction: float) -> float:
    """The next value of the type towards `direction`."""
    if type == "float8":
        return math.nextafter(number, direction)
    return float(np.nextafter(np.float32(number), np.float32(direction)))


def whole_if_possible(number: Fraction) -> int | Fraction:
    return number.numerator if number.denominator == 1 else number


def decimal_places(number: int | Fraction) -> int:
    """How many places write a terminating decimal exactly."""
    twos = (number.denominator & -number.denominator).bit_length() - 1
    return max(twos, round(math.log(number.denominator >> twos, 5)))


def array_text(items: Iterable[str | None]) -> str:
    """An array as PostgreSQL reads it."""
    texts = list(items)
    quoted = {
        text: "NULL" if text is None else '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
        for text in set(texts)
    }
    return "{" + ",".join(map(quoted.__getitem__, texts)) + "}"
