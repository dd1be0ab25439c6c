"""Bounds and steps that suit a column's type, from its constraints or rounded from its rows."""

import math
from collections.abc import Iterable
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from dprovdb.curator.draft.constraints import Condition
from dprovdb.views.schema import ColumnType
from dprovdb.views.values import INTEGERS, TIMES, from_moment, to_number, to_text

_MOST_BINS = 100
_MOST_WHOLE_NUMBERS = 200  # up to here, each gets a bin of its own


class Bounds(NamedTuple):
    """In the units of `views.values`. None is a bound that is not known."""

    low: Fraction | None = None
    high: Fraction | None = None


def constrained(column: ColumnType, conditions: Iterable[Condition]) -> Bounds:
    lows, highs = [], []
    is_whole = column.type in INTEGERS or column.type == "date"
    for operator, constants in conditions:
        if operator == "=" or (number := _number(constants[0], column)) is None:
            continue
        # `price > 0` keeps its 0: bins that start at 0.01 would suit no query.
        if operator.startswith(">"):
            lows.append(math.floor(number) + 1 if is_whole and operator == ">" else number)
        else:
            highs.append(math.ceil(number) - 1 if is_whole and operator == "<" else number)
    low, high = max(lows, default=None), min(highs, default=None)
    return _fitted(column, low, high)


def rounded(column: ColumnType, low: Fraction, high: Fraction) -> Bounds:
    """Outwards, to about a tenth of the range. For dates and timestamps, these are years."""
    if column.type in TIMES:
        time = () if column.type == "date" else (23, 59, 59)
        moments = datetime(int(low), 1, 1), datetime(int(high), 12, 31, *time)
        return Bounds(*(Fraction(from_moment(moment, column.type)) for moment in moments))
    grain = max(_round_number((high - low or abs(high) or Fraction(10)) / 10), _unit(column))
    return _fitted(column, low // grain * grain, -(-high // grain) * grain)


def step(column: ColumnType, bounds: Bounds) -> Fraction:
    """For a column of numbers."""
    unit, (low, high) = _unit(column), bounds
    if low is None or high is None or low >= high:
        return max(unit, Fraction(1))
    if unit == 1 and high - low <= _MOST_WHOLE_NUMBERS:
        return unit
    return max(_round_number((high - low) / _MOST_BINS), unit)


def text(column: ColumnType, number: Fraction) -> str:
    return to_text(number, column.type if column.type in TIMES else "numeric")


def _number(text: str, column: ColumnType) -> Fraction | None:
    number = to_number(text, column.type if column.type in TIMES else "numeric")
    return None if number is None else Fraction(number)


def _unit(column: ColumnType) -> Fraction:
    """The distance between neighbouring values, or 0 where that varies."""
    if column.type == "numeric" and column.scale is not None:
        return Fraction(10) ** -column.scale
    if column.type.startswith("timestamp"):
        return Fraction(10) ** (0 if column.precision is None else 6 - column.precision)
    return Fraction(column.type in INTEGERS or column.type == "date")


def _fitted(column: ColumnType, low: Fraction | int | None, high: Fraction | int | None) -> Bounds:
    """Moved inwards, to values that the type can hold."""
    unit, largest = _unit(column), Fraction(INTEGERS.get(column.type, 10**37))
    if column.type == "numeric" and column.precision is not None:
        largest = min(largest, 10**column.precision * unit)

    def at_most(number: Fraction | int) -> Fraction:
        inside = Fraction(max(unit - largest, min(number, largest - unit)))
        return inside // unit * unit if unit else inside

    return Bounds(None if low is None else -at_most(-low), None if high is None else at_most(high))


def _round_number(least: Fraction) -> Fraction:
    """The first of ..., 0.5, 1, 2, 5, 10, ... that is at least this."""
    power = Fraction(10) ** (len(str(least.numerator)) - len(str(least.denominator)) - 1)
    return next(power * each for each in (1, 2, 5, 10, 20, 50, 100) if power * each >= least)
