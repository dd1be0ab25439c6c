"""PostgreSQL's floats, and its casts between them and exact numbers."""

import math
from collections.abc import Callable
from fractions import Fraction

from dprovdb.sources.spark import whole
from dprovdb.sources.spark.numeric import exponent
from dprovdb.sources.spark.span import HUGE, Rational, Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import TINY, Double, Fixed, double
from dprovdb.sources.spark.whole import Unlike, Whole
from dprovdb.views.values import nearest_float

# Spark's name for each, and a version for the ends of a span, which may be wider than its domain.
RISING: dict[str, tuple[str, Callable[[Rational], float]]] = {
    "sqrt": ("sqrt", lambda x: math.sqrt(max(x, 0))),
    "exp": ("exp", lambda x: math.exp(min(x, 690))),
    "ln": ("ln", lambda x: math.log(max(x, 1e-300))),
    "log": ("log10", lambda x: math.log10(max(x, 1e-300))),
    "log10": ("log10", lambda x: math.log10(max(x, 1e-300))),
}
_MOST_PLACES = 22  # 10^22 is the last power of ten that a double holds exactly


def made(sql: str, span: Span, type: str = "float8") -> Double:
    """Rounding to the nearest float keeps order, so it keeps a span."""
    most = HUGE if type == "float8" else 3 * 10**38

    def near(number: Rational) -> Fraction:
        return Fraction(nearest_float(max(min(number, most), -most), type))

    return Double(sql, Span(near(span.low), near(span.high), near(span.least)))


def arithmetic(symbol: str, left: Double, right: Double) -> Double:
    a, b = left.span, right.span
    span = a + b if symbol == "+" else a - b if symbol == "-" else a * b if symbol == "*" else a / b
    return made(f"({left.sql} {symbol} {right.sql})", span)


def rounded(steps: Steps, value: Double, how: str) -> Double:
    """Spark's `round` takes a half away from zero, and its `floor` and `ceil` stop at 2^63."""
    span = Span(math.floor(value.span.low), math.ceil(value.span.high), 1)
    if how == "round":
        return made(f"rint({value.sql})", span)
    x = steps.let(value.sql)
    floor, ceil = (f"(rint({x}) {s} IF(rint({x}) {c} {x}, 1D, 0D))" for s, c in ("->", "+<"))
    return made({"floor": floor, "ceil": ceil}.get(how, f"IF({x} < 0, {ceil}, {floor})"), span)


def rising(name: str, value: Double) -> Double:
    function, on_ends = RISING[name]
    return made(f"{function}({value.sql})", value.span.mapped(on_ends).widened(14))


def bucket(steps: Steps, value: Double, start: Double, end: Double, count: int) -> Fixed:
    """`width_bucket`, between constants, in PostgreSQL's order of operations."""
    x, a, b = steps.let(value.sql), start.sql, end.sql
    before, past = ("<", ">=") if start.span.low < end.span.low else (">", "<=")
    inside = f"least(CAST({count}D * (({x} - {a}) / ({b} - {a})) AS BIGINT), {count - 1}L) + 1"
    ends = f"WHEN {x} {before} {a} THEN 0L WHEN {x} {past} {b} THEN {count + 1}L"
    sql = f"(CASE {ends} WHEN {x} IS NOT NULL THEN {inside} END)"
    return Fixed(Whole(sql, Span(0, count + 1, 1)))


def _cast(sql: str, name: str) -> str:
    """Spark's optimiser may take a bare cast to a float for an exact one, and drop its rounding."""
    return f"(CAST({sql} AS {name}) + 0{name[0]})"


def tightened(value: Double) -> Double:
    return made(_cast(_cast(value.sql, "FLOAT"), "DOUBLE"), value.span, "float4")


def from_fixed(value: Fixed, type: str) -> Double:
    """The nearest float, rounded once."""
    name, scale = "DOUBLE" if type == "float8" else "FLOAT", value.exact().scale
    if not scale and whole.type_for(value.digits.span) == "BIGINT":
        sql = _cast(value.sql, name)
    elif type == "float8" and value.digits.span.most <= 2**53 and scale <= _MOST_PLACES:
        sql = f"(CAST({value.sql} AS DOUBLE) / 1e{scale}D)"
    else:
        sql = f"CAST(concat(CAST({value.sql} AS STRING), 'e{-scale}') AS {name})"
    return made(sql if type == "float8" else _cast(sql, "DOUBLE"), value.span, type)


def to_numeric(steps: Steps, value: Double, type: str) -> Fixed:
    """PostgreSQL keeps 15 significant digits of a `float8`, and 6 of a `float4`."""
    kept, span = 15 if type == "float8" else 6, value.span
    fewest = min(kept - 1 - exponent(span.most or 1), _MOST_PLACES)
    if fewest < (0 if type == "float8" else -_MOST_PLACES):
        raise Unlike("the value may be too large to convert exactly", "Leave out the cast.")
    scale = max(min(kept - 1 - exponent(max(span.least, TINY)), _MOST_PLACES), fewest, 0)
    x = steps.let(value.sql)
    arms = [f"WHEN abs({x}) >= 1e{kept - 1 - k}D THEN {k}L" for k in range(fewest, scale)]
    places = Whole.of(scale)
    if arms:
        places = Whole(f"(CASE {' '.join(arms)} ELSE {scale}L END)", Span(fewest, scale))
    places = places.named(steps)
    powers = whole.array([f"1e{abs(k)}" for k in range(fewest, scale + 1)], "DOUBLE")
    power = steps.let(f"get({powers}, CAST({places.sql} - ({fewest}) AS INT))")
    nearest = _rounded_product(steps, x, power)
    if fewest < 0:
        nearest = f"IF({places.sql} < 0, rint({x} / {power}), {nearest})"
    nearest = steps.let(nearest)
    sql = f"IF({nearest} = 0, signum({x}), {nearest})"
    significant = Whole.made(sql, "DOUBLE", Span(-(10**kept), 10**kept)).named(steps)

    ends, rough = (span * Span.of([10**scale])).widened(kept - 1), span.least < TINY
    if rough:
        ends = Span(math.floor(ends.low), math.ceil(ends.high))
    digits = significant.times(whole.power_of_ten(Whole.of(scale) - places), ends)
    text = f"CAST({significant.sql} AS STRING)"
    zeros = f"length({text}) - length(trim(TRAILING '0' FROM {text}))"
    shown = f"IF({significant.sql} = 0, 0L, greatest({places.sql} - ({zeros}), 0L))"
    return Fixed(digits, scale, Whole(shown, Span(0, scale)).named(steps), rough=rough)


def _rounded_product(steps: Steps, a: str, b: str) -> str:
    """The exact product, to the nearest integer. Dekker's error term settles a seeming tie."""

    def halves(x: str) -> tuple[str, str]:
        spread = f"({x} * {double(2.0**27 + 1)})"
        high = steps.let(f"({spread} - ({spread} - {x}))")
        return high, f"({x} - {high})"

    (a1, a2), (b1, b2), product = halves(a), halves(b), steps.let(f"({a} * {b})")
    error = f"({a1} * {b1} - {product} + {a1} * {b2} + {a2} * {b1} + {a2} * {b2})"
    is_tie = f"abs({product} - rint({product})) = 0.5D"
    return f"rint(IF({is_tie}, {product} + signum({error}) / 2D, {product}))"
