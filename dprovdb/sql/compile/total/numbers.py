"""Total arithmetic, and casts among numbers."""

import math
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

from dprovdb.sql.compile.total import spans
from dprovdb.sql.compile.total.terms import (
    Span,
    Term,
    absolute,
    between,
    both,
    call,
    case,
    compare,
    either,
    let,
    only,
)
from dprovdb.views.domain import Open, Ranged
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import FLOATS, INTEGERS, decimal_places, nearest_float

# An operand is NULL from HUGE up, and is cut at TINY. No result of two such overflows a double.
PLACES = 100
HUGE, TINY = 1e100, 1e-100
# What would round to infinity, or to 0, as a `real`.
_REAL_OVERFLOW, _REAL_UNDERFLOW = 2**128 - 2**103, 2.0**-150


def whole(expr: Expr, low: float, high: float, shown: bool = True) -> Term:
    span = Span(low, high)
    known = span if shown else Span(0 if low >= 0 else -math.inf)
    return Term(expr, span, known, gap=1, places=0, digits=0, endless=False)


def of_type(expr: Expr) -> Term:
    """Any value of its type."""
    if expr.type in INTEGERS:
        return whole(expr, -INTEGERS[expr.type], INTEGERS[expr.type] - 1, shown=False)
    if expr.type == "float4":
        return Term(expr, Span(-(2.0**128), 2.0**128), gap=_REAL_UNDERFLOW)
    return Term(expr)


def of_constant(expr: Expr) -> Term:
    if expr.value is None:
        return whole(expr, 0, 0)
    exact = Decimal(expr.value)
    if not exact.is_finite() or abs(exact) > 1e300:
        return Term(expr)
    number = nearest_float(float(exact), expr.type if expr.type in FLOATS else "float8")
    span, places = Span(number, number), max(-int(exact.as_tuple().exponent), 0)
    digits = None if expr.type in FLOATS else places
    places = 0 if expr.type in FLOATS and number.is_integer() else places
    return Term(expr, span, span, abs(number) if exact else 1, places, digits, endless=False)


def of_column(expr: Expr, domain: Open | Ranged) -> Term:
    if isinstance(domain, Ranged):
        type = expr.type if expr.type in FLOATS else "float8"
        span = Span(nearest_float(domain.low, type), nearest_float(domain.high, type))
        term = replace(of_type(expr), span=span, shown=span, endless=False)
        return _scaled(term, decimal_places(domain.unit)) if domain.unit else term
    if expr.type != "numeric" or domain.scale is None:
        return of_type(expr)
    term = _scaled(Term(expr, endless=False), max(domain.scale, 0))
    if domain.precision is None or domain.precision - domain.scale > 300:
        return term
    most = 10.0 ** (domain.precision - domain.scale)
    return replace(term, span=Span(-most, most))


def _scaled(term: Term, places: int) -> Term:
    return replace(term, gap=10.0**-places, places=places, digits=places)


def mapped(term: Term, expr: Expr, change: Callable[[Span], Span]) -> Term:
    return replace(term, expr=expr, span=change(term.span), shown=change(term.shown))


def is_finite(x: Expr) -> Expr:
    return compare(absolute(x), "<", "Infinity")


def is_not_finite(x: Expr) -> Expr:
    return compare(absolute(x), ">=", "Infinity")  # NaN is above it


def trimmed(term: Term) -> Term:
    """As an operand: NULL if it is huge, and cut after `PLACES` decimal places."""
    if term.type in INTEGERS:
        return term
    huge = term.span.magnitude >= HUGE
    fine = term.places > PLACES if term.type == "numeric" else term.gap < TINY

    def guard(x: Expr) -> Expr:
        kept = x
        if fine and x.type == "numeric":
            cut = call("trunc", x.type, x, const(str(PLACES), "int4"))
            kept = case(compare(call("scale", "int4", x), ">", PLACES), cut, x)
        elif fine:
            zero = operator("*", x.type, x, const("0", x.type))
            kept = case(compare(absolute(x), "<", TINY), zero, x)
        return case(compare(absolute(x), "<", HUGE), kept, is_not_finite(x), x) if huge else kept

    if not huge and not fine:
        return term
    if fine:
        term = mapped(term, term.expr, spans.with_zero)
    return replace(
        term,
        expr=let(term.expr, guard),
        span=spans.within(term.span, -HUGE, HUGE),
        gap=max(term.gap, TINY),
        places=min(term.places, PLACES),
    )


def converted(term: Term, type: str) -> Term:
    if term.type == type:
        return term
    if type in INTEGERS:
        return _to_integer(term, type)
    if type == "numeric" and term.type in FLOATS:
        term = mapped(term, cast(term.expr, type), spans.widened)
        places = 16 - math.log10(min(term.gap, 1)) if term.gap else math.inf
        return replace(term, gap=term.gap / 2, places=places, digits=None)
    if type == "numeric":
        return term.being(cast(term.expr, type))
    term = replace(trimmed(term) if term.type == "numeric" else term, digits=None)
    if type == "float8":
        return term.being(cast(term.expr, type))

    def fits(x: Expr) -> Expr:
        size, least = absolute(x), f"{Decimal(_REAL_UNDERFLOW):f}"
        usual = both(compare(size, ">", least), compare(size, "<", _REAL_OVERFLOW))
        return either(usual, compare(x, "=", 0), is_not_finite(x))

    safe = term.span.magnitude < 1e38 and term.gap > 1e-44
    term = mapped(term, cast(term.expr if safe else only(term.expr, fits), type), spans.widened)
    span = spans.within(term.span, -(2.0**128), 2.0**128)
    return replace(term, span=span, gap=max(term.gap / 2, _REAL_UNDERFLOW))


def _to_integer(term: Term, type: str) -> Term:
    end, value = INTEGERS[type], term.expr
    if term.type in FLOATS:
        value = call("round", "float8", cast(value, "float8"))
        value = only(value, lambda x: both(compare(x, ">=", -end), compare(x, "<", end)))
    elif term.type == "numeric":
        low, high = f"-{end}.5", f"{end - 1}.5"
        value = only(value, lambda x: both(compare(x, ">", low), compare(x, "<", high)))
    elif INTEGERS[term.type] > end and term.span.magnitude >= end:
        value = only(value, lambda x: between(x, -end, end - 1))
    term = _scaled(mapped(term, cast(value, type), spans.rounded), 0)
    return replace(term, span=spans.within(term.span, -end, end - 1), endless=False)


def arithmetic(symbol: str, type: str, a: Term, b: Term) -> Term:
    """Where the result could overflow, it is computed in a wider type and then cast."""
    wide = "float8" if type in FLOATS else type
    if type in INTEGERS and symbol != "%":
        most = a.span.magnitude if symbol == "/" else _span(symbol, a.span, b.span, True).magnitude
        fitting = (each for each in INTEGERS if INTEGERS[each] > max(most, INTEGERS[type] - 1))
        overflows = symbol != "/" or b.span.low <= -1 <= b.span.high
        wide = next(fitting, "numeric") if overflows else type
    a, b = (trimmed(converted(each, wide)) for each in (a, b))
    divisor = nonzero(b) if symbol in "/%" else b.expr
    expr = operator(symbol, wide, a.expr, divisor)
    if symbol == "/" and type in INTEGERS and wide == "numeric":
        expr = call("div", wide, a.expr, divisor)

    exact = type in INTEGERS
    span, shown = _span(symbol, a.span, b.span, exact), _span(symbol, a.shown, b.shown, exact)
    combined: Callable[[list[float]], float] = sum if symbol == "*" else max
    places = combined([a.places, b.places])
    digits = None if a.digits is None or b.digits is None else int(combined([a.digits, b.digits]))
    gap = a.gap * b.gap if symbol == "*" else min(a.gap, b.gap) / 2**54
    if symbol == "/":
        most = a.span.magnitude / b.gap
        span = spans.widened(spans.within(span, -most, most))
        gap = a.gap / max(b.span.magnitude, 1)
    if symbol == "/" and not exact:  # a quotient shows at least 16 significant digits
        places, digits = max(places, 28 + a.places + math.log10(1 + b.span.magnitude)), None
    if symbol == "%":
        span = spans.within(span, -b.span.magnitude, b.span.magnitude)
        if b.text is not None:
            shown = spans.within(shown, -b.shown.magnitude, b.shown.magnitude)
    if symbol == "*" and a.expr == b.expr:
        span, shown = (spans.within(each, 0, math.inf) for each in (span, shown))
    gap = gap / 2 if type in FLOATS else 10.0**-places
    return converted(Term(expr, span, shown, gap, places, digits, a.endless or b.endless), type)


def _span(symbol: str, a: Span, b: Span, whole: bool) -> Span:
    span = spans.ARITHMETIC[symbol](a, b)
    exact = whole and symbol != "/" and max(a.magnitude, b.magnitude, span.magnitude) < 2**53
    return span if exact else spans.widened(span)


def nonzero(term: Term) -> Expr:
    if term.span.low > 0 or term.span.high < 0:
        return term.expr
    return only(term.expr, lambda x: compare(x, "<>", 0))


def negatable(term: Term) -> Expr:
    """The least integer of a type has no opposite."""
    if term.type in INTEGERS and term.span.low <= -INTEGERS[term.type]:
        return only(term.expr, lambda x: compare(x, ">", -INTEGERS[term.type]))
    return term.expr
