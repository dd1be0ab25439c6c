"""Exact integers of up to 38 digits: a BIGINT where that is sure to hold them, else a DECIMAL.

With ANSI mode off Spark raises no arithmetic error, so no row can make these fail. It would wrap
instead, which the spans rule out.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from dprovdb.sources.spark.span import Span
from dprovdb.sources.spark.steps import Steps

_WIDE = "DECIMAL(38, 0)"


class Unlike(Exception):
    """Spark cannot give an operation PostgreSQL's meaning. The text says why."""

    def __init__(
        self,
        why: str,
        hint: str = "Compute in double precision, as in x::float8, or round the operands first.",
    ) -> None:
        super().__init__(why)
        self.hint = hint


TOO_LONG = "it may need more digits than the 38 that Spark's decimals have"


def type_for(*spans: Span) -> str:
    if any(span.most >= 10**38 for span in spans):
        raise Unlike(TOO_LONG)
    return "BIGINT" if all(s.low >= -(2**63) and s.high < 2**63 for s in spans) else _WIDE


@dataclass(frozen=True)
class Whole:
    sql: str  # of the type that `type_for` gives for the span
    span: Span
    known: int | None = None  # if it is a constant

    @staticmethod
    def of(number: int) -> "Whole":
        span = Span.of([number])
        if type_for(span) == _WIDE:
            return Whole(f"CAST('{number}' AS {_WIDE})", span, number)
        return Whole(f"{number}L" if number >= 0 else f"({number}L)", span, number)

    @staticmethod
    def made(sql: str, type: str, span: Span) -> "Whole":
        """From SQL of any numeric type whose values are whole."""
        span = Span(math.ceil(span.low), math.floor(span.high), max(math.ceil(span.gap), 1))
        wanted = type_for(span)
        return Whole(sql if type == wanted else f"CAST({sql} AS {wanted})", span)

    def typed(self, type: str) -> str:
        return self.sql if type == type_for(self.span) else f"CAST({self.sql} AS {type})"

    def named(self, steps: Steps) -> "Whole":
        return self if self.known is not None else replace(self, sql=steps.let(self.sql))

    def __add__(self, other: "Whole") -> "Whole":
        if self.known is not None and other.known is not None:
            return Whole.of(self.known + other.known)
        return self if other.known == 0 else self._with("+", other, self.span + other.span)

    def __sub__(self, other: "Whole") -> "Whole":
        return self if other.known == 0 else self._with("-", other, self.span - other.span)

    def __neg__(self) -> "Whole":
        return ZERO._with("-", self, -self.span)

    def __mul__(self, other: "Whole") -> "Whole":
        if self.known is not None and other.known is not None:
            return Whole.of(self.known * other.known)
        return self if other.known == 1 else self._with("*", other, self.span * other.span)

    def __mod__(self, other: "Whole") -> "Whole":
        """It has the dividend's sign."""
        most = min(self.span.most, max(other.span.most - 1, 0))
        span = Span(-most * (self.span.low < 0), most * (self.span.high > 0))
        return self._with("%", other, span)

    def times(self, other: "Whole", span: Span) -> "Whole":
        """Where more is known of the product than the two spans show."""
        return self._with("*", other, span)

    def _with(self, symbol: str, other: "Whole", span: Span) -> "Whole":
        type = type_for(self.span, other.span, span)
        return Whole.made(f"({self.typed(type)} {symbol} {other.typed(type)})", type, span)


ZERO = Whole.of(0)
NULL = Whole("CAST(NULL AS BIGINT)", Span.of([]))


def compared(symbol: str, left: Whole, right: Whole) -> str:
    type = type_for(left.span, right.span)
    return f"({left.typed(type)} {symbol} {right.typed(type)})"


def chosen(form: Callable[[Sequence[str]], str], options: Sequence[Whole]) -> Whole:
    """`form` writes something that returns one of the options."""
    span = Span.union(each.span for each in options if each != NULL)
    type = type_for(span)
    return Whole(form([each.typed(type) for each in options]), span)


def either(condition: str, yes: Whole, no: Whole) -> Whole:
    return chosen(lambda sql: f"IF({condition}, {sql[0]}, {sql[1]})", [yes, no])


def greatest(steps: Steps, *options: Whole) -> Whole:
    """Of values that are not NULL."""
    low, high = max(o.span.low for o in options), max(o.span.high for o in options)
    if low == high:
        return Whole.of(int(low))
    found = chosen(lambda sql: f"greatest({', '.join(sql)})", options)
    return Whole.made(found.sql, type_for(found.span), Span(low, high)).named(steps)


def magnitude(steps: Steps, value: Whole) -> Whole:
    if value.span.low >= 0:
        return value
    value = value.named(steps)
    found = either(compared("<", value, ZERO), -value, value)
    return Whole.made(found.sql, type_for(found.span), abs(value.span))


def sign(value: Whole) -> Whole:
    span = value.span.mapped(lambda x: (x > 0) - (x < 0))
    return Whole.made(f"signum(CAST({value.sql} AS DOUBLE))", "DOUBLE", span)


def truncated(steps: Steps, top: Whole, bottom: Whole, span: Span | None = None) -> Whole:
    """The quotient, towards zero. NULL if the divisor is 0."""
    if bottom.known == 1:
        return top
    span = (span or top.span / bottom.span).mapped(math.trunc)
    type = type_for(top.span, bottom.span, span)
    if type_for(span) != _WIDE:
        return Whole.made(f"({top.typed(type)} div {bottom.typed(type)})", "BIGINT", span)
    if span.most >= 10**32:  # `/` keeps six of the digits for a fraction
        raise Unlike(TOO_LONG)
    a, b = steps.let(top.typed(type)), steps.let(bottom.typed(type))
    return Whole.made(f"(({a} - {a} % {b}) / {b})", "", span)


def divided(steps: Steps, top: Whole, bottom: Whole, how: str, span: Span | None = None) -> Whole:
    """The quotient under `trunc`, `floor`, `ceil` or `round`, which takes a half away from zero."""
    if bottom.known == 1:
        return top
    span = span or top.span / bottom.span
    if how == "trunc" or how == ("floor" if span.low >= 0 else "ceil" if span.high <= 0 else ""):
        return truncated(steps, top, bottom, span)
    top, bottom = top.named(steps), bottom.named(steps)
    rest = (top % bottom).named(steps)
    away = (sign(rest) * (sign(bottom) if bottom.span.low < 0 else Whole.of(1))).named(steps)
    if how == "round":
        size = magnitude(steps, rest).named(steps)
        moves = compared(">=", size, magnitude(steps, bottom) - size)
    else:
        moves = compared("<" if how == "floor" else ">", away, ZERO)
    found = truncated(steps, top, bottom, span) + either(moves, away, ZERO)
    ends = Span(math.floor(span.low), math.ceil(span.high))
    return Whole.made(found.sql, type_for(found.span), ends)


def element(values: Sequence[int | None], index: str) -> Whole:
    span = Span.of(value for value in set(values) if value is not None)
    return Whole(f"get({array(values, type_for(span))}, CAST({index} AS INT))", span)


def power_of_ten(exponent: Whole) -> Whole:
    """For an exponent from 0 to 37."""
    low, high = max(int(exponent.span.low), 0), min(int(exponent.span.high), 37)
    if low >= high:
        return Whole.of(10**high)
    return element([10**k for k in range(low, high + 1)], f"least({exponent.sql}, {high}) - {low}")


def array(values: Sequence[object], type: str) -> str:
    """Of numbers or booleans. It is one token, which Spark folds into a constant."""
    texts = ",".join("" if value is None else str(value) for value in values)
    return f"CAST(split('{texts}', ',') AS ARRAY<{type}>)"
