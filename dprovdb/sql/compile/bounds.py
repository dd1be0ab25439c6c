"""Interval arithmetic: the range that an expression's values stay in, on every possible row."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from dprovdb.views.domain import Ranged
from dprovdb.views.values import (
    DAY,
    FLOATS,
    INTEGERS,
    ORDERED,
    decimal_places,
    interval_parts,
    nearest_float,
    to_number,
)

TINY = Fraction(1, 10**100)


@dataclass(frozen=True)
class Bounds:
    low: Fraction
    high: Fraction
    quantum: Fraction | None = None  # every value is a multiple of it
    nonzero: bool = False
    gap: Fraction | None = None  # no value but 0 is nearer to 0 than this

    @property
    def magnitude(self) -> Fraction:
        return max(-self.low, self.high)

    @property
    def least_magnitude(self) -> Fraction:
        if self.low > 0 or self.high < 0:
            return min(abs(self.low), abs(self.high))
        return self.least_above_zero if self.nonzero else Fraction(0)

    @property
    def least_above_zero(self) -> Fraction:
        """The least magnitude of a value that is not 0."""
        return max(self.quantum or Fraction(0), self.gap or Fraction(0), self.low, -self.high)

    def mapped(
        self, rising: Callable[[Fraction], Fraction | int | float], quantum: Fraction | None
    ) -> "Bounds":
        return Bounds(Fraction(rising(self.low)), Fraction(rising(self.high)), quantum)

    def __neg__(self) -> "Bounds":
        return replace(self, low=-self.high, high=-self.low)

    def __abs__(self) -> "Bounds":
        return replace(self, low=self.least_magnitude, high=self.magnitude)

    def __add__(self, other: "Bounds") -> "Bounds":
        return Bounds(self.low + other.low, self.high + other.high, _common([self, other]))

    def __mul__(self, other: "Bounds") -> "Bounds":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        quantum = self.quantum * other.quantum if self.quantum and other.quantum else None
        return Bounds(min(corners), max(corners), quantum)

    def reciprocal(self) -> "Bounds":
        if self.low > 0 or self.high < 0:
            return Bounds(1 / self.high, 1 / self.low)
        most = 1 / self.least_magnitude
        return Bounds(
            -most if self.low < 0 else Fraction(0), most if self.high > 0 else Fraction(0)
        )

    def in_float(self, type: str) -> "Bounds":
        """Rounding to the nearest float keeps order, so it keeps bounds."""
        exact = self.magnitude < (2**24 if type == "float4" else 2**53)
        whole = exact and self.quantum is not None and self.quantum.denominator == 1
        rounded = self.mapped(lambda x: nearest_float(x, type), self.quantum if whole else None)
        gap = Fraction(nearest_float(self.least_above_zero, type))
        return replace(rounded, nonzero=self.nonzero and gap > 0, gap=gap)

    def widened(self, digits: int) -> "Bounds":
        """Holds after the values are rounded to at least this many significant digits."""
        return Bounds(-_round_up(-self.low, digits), _round_up(self.high, digits))


def union(parts: Iterable[Bounds]) -> Bounds:
    each = list(parts) or [Bounds(Fraction(0), Fraction(0), Fraction(1))]
    nonzero = all(part.least_magnitude for part in each)
    low, high = min(part.low for part in each), max(part.high for part in each)
    return Bounds(low, high, _common(each), nonzero, min(part.least_above_zero for part in each))


def of_domain(domain: Ranged) -> Bounds:
    unit = Fraction(domain.unit) if domain.unit else None
    bounds = Bounds(Fraction(domain.low), Fraction(domain.high), unit)
    return bounds.in_float(domain.type) if domain.type in FLOATS else bounds


def of_values(texts: Iterable[str | None], type: str) -> Bounds | None:
    """None unless every value is finite, and neither too large nor too small for arithmetic."""
    numbers: list[Fraction] = []
    places = 0
    for text in texts:
        if text is None:
            continue
        if type == "interval" and (parts := interval_parts(text)):
            months, days, microseconds = parts
            numbers += [Fraction((months * n + days) * DAY + microseconds) for n in (28, 31)]
        elif type in ORDERED and (number := to_number(text, type)) is not None:
            numbers.append(Fraction(number))
            places = max(places, len(text.partition(".")[2]) if type == "numeric" else 0)
        else:
            return None
    if not numbers:
        return union([])
    gap = min(map(abs, filter(None, numbers)), default=Fraction(1))
    quantum: Fraction | None = Fraction(1, 10**places)
    if type in FLOATS and any(decimal_places(number) for number in numbers):
        quantum = None
    bounds = Bounds(min(numbers), max(numbers), quantum, all(numbers), gap)
    return bounds if gap >= TINY and fits(bounds, type) else None


def half_away(number: Fraction) -> int:
    """How `numeric` rounds. Floats round half to even, as Python does."""
    return (1 if number > 0 else -1) * math.floor(abs(number) + Fraction(1, 2))


def fits(bounds: Bounds, type: str) -> bool:
    if type in INTEGERS:
        return -INTEGERS[type] <= bounds.low and bounds.high < INTEGERS[type]
    if type in ("date", "timestamp", "timestamptz"):
        day = 1 if type == "date" else DAY
        return -730_119 * day <= bounds.low and bounds.high < 2_921_940 * day  # years 1 to 9999
    return bounds.magnitude < {"float4": 10**38, "interval": 2**62}.get(type, 10**100)


def _common(parts: Iterable[Bounds]) -> Fraction | None:
    """Quanta are powers of ten, so the least divides the others."""
    quanta = [part.quantum for part in parts]
    return min(filter(None, quanta)) if all(quanta) else None


def _round_up(number: Fraction, digits: int) -> Fraction:
    if abs(number) < TINY:
        return TINY if number > 0 else Fraction(0)
    step = Fraction(10) ** (len(str(int(abs(number) / TINY))) - 100 - digits)
    return math.ceil(number / step) * step
