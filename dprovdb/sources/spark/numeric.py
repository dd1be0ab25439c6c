"""PostgreSQL's `numeric` and integer arithmetic, digit for digit."""

import math
from dataclasses import replace
from fractions import Fraction

from dprovdb.sources.spark import whole
from dprovdb.sources.spark.span import Rational, Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import TINY, Fixed
from dprovdb.sources.spark.whole import ZERO, Whole, compared, divided, either, greatest

_MOST_PLACES = 1000  # PostgreSQL rounds a quotient there


def arithmetic(steps: Steps, symbol: str, left: Fixed, right: Fixed) -> Fixed:
    """`/` is that of integers."""
    left, right = left.exact(), right.exact()
    if symbol == "*":
        return Fixed(
            left.digits * right.digits, left.scale + right.scale, left.places + right.places
        )
    scale = max(left.scale, right.scale)
    a, b = left.at(scale), right.at(scale)
    if symbol == "/":
        return Fixed(whole.truncated(steps, a, b))
    digits = a + b if symbol == "+" else a - b if symbol == "-" else a % b
    return Fixed(digits, scale, greatest(steps, left.places, right.places))


def in_units(steps: Steps, value: Fixed, places: int, how: str) -> Whole:
    """value · 10^places, rounded to a whole number."""
    if Fraction(10) ** -places < 10 * TINY:
        value.exact()
    if places >= value.scale:
        return value.at(places)
    return divided(steps, value.digits, Whole.of(10 ** (value.scale - places)), how)


def rounded(steps: Steps, value: Fixed, places: int, how: str) -> Fixed:
    shown = Whole.of(max(places, 0))
    if places >= value.scale and not value.rough:
        return replace(value, places=shown)
    found = Fixed(in_units(steps, value, places, how), places)
    return Fixed(found.at(max(places, 0)), max(places, 0), shown)


def quotient(steps: Steps, top: Fixed, bottom: Fixed) -> Fixed:
    """Rounded at the scale that PostgreSQL's `select_div_scale` gives for each pair of values."""
    top = replace(top.exact(), digits=top.digits.named(steps))
    bottom = replace(bottom.exact(), digits=bottom.digits.named(steps))
    (weight, first), (other_weight, other_first) = _leading(steps, top), _leading(steps, bottom)
    smaller = either(compared("<=", first, other_first), Whole.of(1), ZERO)
    wanted = Whole.of(16) - (weight - other_weight - smaller) * Whole.of(4)
    places = greatest(steps, wanted, top.places, bottom.places)
    if places.span.high > _MOST_PLACES:
        raise whole.Unlike(whole.TOO_LONG)
    if (short := _short_quotient(top, bottom)) is not None:
        return replace(short, places=places)

    ratio, scale = top.span / bottom.span, int(places.span.high)
    shown = max(top.places.span.high, bottom.places.span.high)
    # At the wanted scale a quotient has at most 21 digits, whatever its size.
    most = min(ratio.most * 10**scale, max(2 * 10**20, ratio.most * 10 ** int(shown))) + 1
    span = Span(-most * (ratio.low < 0), most * (ratio.high > 0))
    shift = (places + Whole.of(bottom.scale - top.scale)).named(steps)
    reach = most * bottom.digits.span.most + top.digits.span.most
    up = whole.power_of_ten(greatest(steps, shift, ZERO))
    dividend = top.digits.times(up, Span(-reach, reach))
    if shift.span.low < 0:  # such a value shows fewer places than its scale, so this is exact
        dividend = whole.truncated(
            steps, dividend, whole.power_of_ten(greatest(steps, -shift, ZERO))
        )
    digits = divided(steps, dividend, bottom.digits, "round", span)
    ends = (ratio * Span.of([10**scale])).widened(15)
    return Fixed(digits.times(whole.power_of_ten(Whole.of(scale) - places), ends), scale, places)


def _short_quotient(top: Fixed, bottom: Fixed) -> Fixed | None:
    """By a constant such as 10 or 2.5, if the exact quotient is too short to be rounded."""
    divisor = bottom.digits.known
    if not divisor or 10**16 % divisor:
        return None
    places = next(k for k in range(17) if 10**k % divisor == 0)
    if top.digits.span.most * abs(10**places // divisor) >= 10**16:
        return None
    found = Fixed(top.digits * Whole.of(10**places // divisor), top.scale + places - bottom.scale)
    return Fixed(found.at(max(found.scale, 0)), max(found.scale, 0))


def _leading(steps: Steps, value: Fixed) -> tuple[Whole, Whole]:
    """The position and the value of its first digit in base 10,000. Both are 0 for 0."""
    span = value.span
    weights = [exponent(size) // 4 for size in (span.least, span.most) if span.most]
    if value.digits.known is not None:
        weight = weights[0] if weights else 0
        return Whole.of(weight), Whole.of(int(span.most / Fraction(10_000) ** weight))
    weights += [0] * span.has_zero
    text = steps.let(f"replace(CAST({value.sql} AS STRING), '-', '')")
    power = steps.let(f"IF({text} = '0', 0, length({text}) - {value.scale + 1})")
    first = f"left(rpad({text}, 4, '0'), pmod({power}, 4) + 1)"
    return (
        Whole.made(f"shiftright({power}, 2)", "INT", Span(min(weights), max(weights))),
        Whole.made(first, "STRING", Span(0, 9999)),
    )


def exponent(size: Rational) -> int:
    """Of the greatest power of ten that is at most this."""
    guess = len(str(size.numerator)) - len(str(size.denominator))
    return guess if Fraction(10) ** guess <= size else guess - 1


def comparison(symbol: str, left: Fixed, right: Fixed) -> str:
    for one, other in ((left, right), (right, left)):
        if other.rough or other.span.least < 10 * TINY:
            one.exact()
    scale = max(left.scale, right.scale)
    return compared(symbol, left.at(scale), right.at(scale))


def against(symbol: str, value: Fixed, number: Rational) -> str:
    """A comparison with a constant of any length, as one with a constant that the value can be."""
    if number and -10 * TINY < number < 10 * TINY:
        value.exact()
    digits, span = number * 10**value.scale, value.digits.span
    inside = span.low <= digits <= span.high
    if not inside or (symbol in ("=", "<>") and digits % 1):
        holds = symbol in (
            ("<>",) if inside else ("<>", "<", "<=") if digits > span.high else ("<>", ">", ">=")
        )
        return f"IF({value.sql} IS NULL, NULL, {str(holds).lower()})"
    edge = math.ceil(digits) if symbol in ("<", ">=") else math.floor(digits)
    return compared(symbol, value.digits, Whole.of(edge))


def bucket(steps: Steps, value: Fixed, start: Fixed, end: Fixed, count: int) -> Fixed:
    """`width_bucket`, between constants."""
    if Fraction(1, 10 ** max(start.scale, end.scale) * count) < 10 * TINY:
        value.exact()
    scale = max(value.scale, start.scale, end.scale)
    offset, width = value.at(scale) - start.at(scale), end.at(scale) - start.at(scale)
    number = divided(steps, offset * Whole.of(count), width, "floor").named(steps)
    below, above = compared("<", number, ZERO), compared(">=", number, Whole.of(count))
    inside = f"CAST({number.sql} AS BIGINT) + 1"
    sql = f"(CASE WHEN {below} THEN 0L WHEN {above} THEN {count + 1}L ELSE {inside} END)"
    return Fixed(Whole(sql, Span(0, count + 1, 1)))
