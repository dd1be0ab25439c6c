"""The range of a value on every possible row. It decides which of Spark's types can hold it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction

Rational = int | Fraction

HUGE = 10**300  # stands in for an infinity, and for NaN


@dataclass(frozen=True)
class Span:
    low: Rational
    high: Rational
    gap: Rational = 0  # no value but 0 is nearer to 0 than this

    @staticmethod
    def of(numbers: Iterable[Rational]) -> "Span":
        each = list(numbers) or [0]
        return Span(min(each), max(each), min((max(x, -x) for x in each if x), default=HUGE))

    @staticmethod
    def union(spans: Iterable["Span"]) -> "Span":
        each = list(spans) or [Span.of([])]
        low, high = min(s.low for s in each), max(s.high for s in each)
        return Span(low, high, min(s.least for s in each))

    @property
    def most(self) -> Rational:
        return max(-self.low, self.high)

    @property
    def least(self) -> Rational:
        """The least magnitude of a value that is not 0."""
        return max(self.gap, self.low, -self.high)

    @property
    def has_zero(self) -> bool:
        return self.low <= 0 <= self.high

    def mapped(self, rising: Callable[[Rational], Rational | float]) -> "Span":
        return Span(Fraction(rising(self.low)), Fraction(rising(self.high)))

    def widened(self, digits: int) -> "Span":
        """Holds after each value moves by up to one part in 10^digits."""
        less, more = (1 + Fraction(sign, 10**digits) for sign in (-1, 1))
        return self * Span(less, more)

    def __neg__(self) -> "Span":
        return Span(-self.high, -self.low, self.gap)

    def __abs__(self) -> "Span":
        return Span(max(self.low, -self.high, 0), self.most, self.gap)

    def __add__(self, other: "Span") -> "Span":
        return Span(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Span") -> "Span":
        return self + -other

    def __mul__(self, other: "Span") -> "Span":
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        return Span(min(corners), max(corners), self.least * other.least)

    def __truediv__(self, other: "Span") -> "Span":
        """Of the quotients by a divisor that is not 0."""
        most = Fraction(1) / other.least if other.least else Fraction(HUGE)
        gap = Fraction(1) / other.most if other.most else 0
        low = -most if other.low < 0 else gap
        high = most if other.high > 0 else -gap
        return self * Span(min(low, high), max(low, high), gap)
