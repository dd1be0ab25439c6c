"""Interval arithmetic in doubles, on ranges that may have no end."""

import math
from collections.abc import Callable

from dprovdb.sql.compile.total.terms import Span

_SLACK = 1e-6  # more than any type's relative rounding error


def widened(span: Span) -> Span:
    """Holds however the values were rounded. An end keeps its sign."""
    low, high = span
    return Span(
        min(low * (1 - _SLACK), low * (1 + _SLACK), 1e300),
        max(high * (1 - _SLACK), high * (1 + _SLACK), -1e300),
    )


def within(span: Span, low: float, high: float) -> Span:
    return Span(min(max(span.low, low), high), max(min(span.high, high), low))


def with_zero(span: Span) -> Span:
    return Span(min(span.low, 0), max(span.high, 0))


def rounded(span: Span, unit: float = 1) -> Span:
    """After rounding, either way, to a multiple of the unit."""
    if unit == 1 and span.magnitude < math.inf:
        return Span(float(math.floor(span.low)), float(math.ceil(span.high)))
    low = 0 if span.low >= 0 else span.low - unit
    return widened(Span(low, 0 if span.high <= 0 else span.high + unit))


def negated(span: Span) -> Span:
    return Span(-span.high, -span.low)


def _product(a: Span, b: Span) -> Span:
    corners = [x * y if x and y else 0 for x in a for y in b]
    return Span(min(corners), max(corners))


def _quotient(a: Span, b: Span) -> Span:
    """It holds 0, which a whole quotient may be cut to, and which an infinite divisor gives."""
    low = 1 / b.high if b.high < 0 else -math.inf if b.low < 0 else 0
    high = 1 / b.low if b.low > 0 else math.inf if b.high > 0 else 0
    return with_zero(_product(a, Span(low, high)))


ARITHMETIC: dict[str, Callable[[Span, Span], Span]] = {
    "+": lambda a, b: Span(a.low + b.low, a.high + b.high),
    "-": lambda a, b: Span(a.low - b.high, a.high - b.low),
    "*": _product,
    "/": _quotient,
    "%": lambda a, _: with_zero(a),
}
