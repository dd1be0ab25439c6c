"""How a scan holds each of PostgreSQL's types.

Spark's own decimals, dates and intervals round, overflow and follow the time zone in their own
ways. So all of them are held as integers, and floats as doubles.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from dprovdb.sources.spark import whole
from dprovdb.sources.spark.span import HUGE, Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.whole import ZERO, Unlike, Whole
from dprovdb.views.values import (
    DAY,
    ENDLESS,
    FLOATS,
    ORDERED,
    TIMES,
    decimal_places,
    interval_parts,
    to_number,
)

_ENDLESS_DAYS = 10**7  # beyond any date that a scan can hold, and only ever compared
TINY = Fraction(1, 10**8)


@dataclass(frozen=True)
class Truth:
    sql: str


@dataclass(frozen=True)
class Text:
    """Valid UTF-8, which compares by its bytes."""

    sql: str


@dataclass(frozen=True)
class Double:
    """A `float8`, or a `float4` widened to one."""

    sql: str
    span: Span


@dataclass(frozen=True)
class Fixed:
    """`digits` / 10^scale. Times count days or microseconds, as in `views.values`."""

    digits: Whole
    scale: int = 0
    places: Whole = ZERO  # those that a `numeric` shows, which decide the scale of a quotient
    months: Whole = ZERO  # of an interval
    rough: bool = False  # a value nearer to 0 than TINY has only the right sign

    @property
    def sql(self) -> str:
        return self.digits.sql

    @property
    def span(self) -> Span:
        return self.digits.span * Span.of([Fraction(10) ** -self.scale])

    def at(self, scale: int) -> Whole:
        """Its digits at a scale that is no less."""
        if scale == self.scale or not self.digits.span.most:
            return self.digits
        return self.digits * Whole.of(10 ** (scale - self.scale))

    def exact(self) -> "Fixed":
        if self.rough:
            raise Unlike(
                "a float that is cast to numeric can only be rounded or compared there",
                "Do the arithmetic before the cast, or round its result to at most 7 places.",
            )
        return self


Value = Truth | Text | Double | Fixed


def named(steps: Steps, value: Value) -> Value:
    return held_in(steps.let(value.sql), value)


def held_in(name: str, value: Value) -> Value:
    if isinstance(value, Fixed):
        return replace(value, digits=replace(value.digits, sql=name))
    return replace(value, sql=name)


def double(number: float) -> str:
    text = repr(number + 0.0).replace("inf", "Infinity").replace("nan", "NaN")
    return f"CAST('{text}' AS DOUBLE)"


def constant(text: str | None, type: str) -> Value:
    if type == "bool":
        return Truth({"t": "true", "f": "false", None: "CAST(NULL AS BOOLEAN)"}[text])
    if type in FLOATS:
        if text is None:
            return Double("CAST(NULL AS DOUBLE)", Span.of([]))
        return Double(double(number := as_float(text, type)), _float_span([number]))
    if text is None:
        return Fixed(whole.NULL)
    exact, places, months = parts(text, type)
    scale = decimal_places(exact)
    return Fixed(Whole.of(int(exact * 10**scale)), scale, Whole.of(places), Whole.of(months))


def looked_up(texts: Sequence[str | None], type: str, index: str) -> Value:
    distinct = {text for text in texts if text is not None}
    if type == "bool":
        truths = [{"t": "t", "f": "f", None: None}[text] for text in texts]
        return Truth(f"get({whole.array(truths, 'BOOLEAN')}, CAST({index} AS INT))")
    if type in FLOATS:
        floats = {text: as_float(text, type) for text in distinct}
        values = whole.array([text and floats[text] for text in texts], "DOUBLE")
        return Double(f"get({values}, CAST({index} AS INT))", _float_span(list(floats.values())))

    def column(numbers: dict[str, int]) -> Whole:
        return whole.element([None if text is None else numbers[text] for text in texts], index)

    def beside(numbers: dict[str, int]) -> Whole:
        unlike = set(numbers.values()) or {0}
        return column(numbers) if len(unlike) > 1 else Whole.of(*unlike)

    read = {text: parts(text, type) for text in distinct}
    scale = max((decimal_places(exact) for exact, _, _ in read.values()), default=0)
    digits = column({text: int(exact * 10**scale) for text, (exact, _, _) in read.items()})
    places, months = (beside({text: int(each[i]) for text, each in read.items()}) for i in (1, 2))
    return Fixed(digits, scale, places, months)


def as_float(text: str, type: str) -> float:
    number = float(text) if text in ENDLESS else to_number(text, type)
    if number is None:
        raise ValueError(f"a view definition holds a constant of type {type}")
    return float(number)


def parts(text: str, type: str) -> tuple[Fraction, int, int]:
    """A constant as an exact number, the places that it shows, and its months."""
    if text in ENDLESS:
        if type not in (*TIMES, "interval"):
            raise Unlike("Spark's decimals have no NaN and no infinity", "Use a finite number.")
        size = {"date": _ENDLESS_DAYS, "interval": 10**25}.get(type, _ENDLESS_DAYS * DAY)
        return Fraction(-size if text.startswith("-") else size), 0, 0
    if type == "interval" and (found := interval_parts(text)):
        return Fraction(found[1] * DAY + found[2]), 0, found[0]
    if type in ORDERED and (number := to_number(text, type)) is not None:
        return Fraction(number), len(text.partition(".")[2]) * (type == "numeric"), 0
    raise Unlike("it holds a value outside the years 1 to 9999", "Leave that value out.")


def _float_span(numbers: Sequence[float]) -> Span:
    def bounded(number: float) -> Fraction | int:
        return Fraction(number) if abs(number) < HUGE else -HUGE if number < 0 else HUGE

    return Span.of(HUGE if math.isnan(number) else bounded(number) for number in numbers)
