"""Total functions of numbers. Each gives None for operands that it does not take."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from dprovdb.sql.compile.total import spans
from dprovdb.sql.compile.total.numbers import (
    HUGE,
    PLACES,
    arithmetic,
    converted,
    is_finite,
    is_not_finite,
    mapped,
    negatable,
    nonzero,
    trimmed,
    whole,
)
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
    refused,
)
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import NUMBERS

_LOG_OF_HUGE = 230.25
_MOST_EXPONENT = 1_000_000
_MOST_BUCKETS = 1_000_000_000

# Each function of one operand, with where it is defined and with its range.
_PARTIAL: dict[str, tuple[Callable[[Expr], Expr] | None, Span]] = {
    "sqrt": (lambda x: compare(x, ">=", 0), Span(0)),
    **dict.fromkeys(("ln", "log", "log10"), (lambda x: compare(x, ">", 0), Span())),
    **dict.fromkeys(
        ("sin", "cos"), (lambda x: compare(absolute(x), "<>", "Infinity"), Span(-1, 1))
    ),
    "tan": (lambda x: compare(absolute(x), "<>", "Infinity"), Span()),
    **dict.fromkeys(
        ("asin", "acos"), (lambda x: either(between(x, -1, 1), compare(x, "=", "NaN")), Span(-4, 4))
    ),
    **dict.fromkeys(("atan", "cbrt", "degrees", "radians"), (None, Span())),
}


def applied(expr: Expr, args: Sequence[Term]) -> Term | None:
    """An operator or a function of numbers."""
    name = {"mod": "%", "^": "power", "pow": "power", "ceiling": "ceil", "@": "abs"}.get(
        expr.value, expr.value
    )
    if expr.type not in NUMBERS:
        return None
    match name, args:
        case "+" | "-" | "*" | "/" | "%", [a, b]:
            return arithmetic(name, expr.type, a, b)
        case "+", [a]:
            return a
        case "-", [a]:
            return mapped(a, operator("-", a.type, negatable(a)), spans.negated)
        case "abs", [a]:
            return mapped(a, absolute(negatable(a)), lambda span: Span(0, span.magnitude))
        case "sign", [a]:
            return _typed(whole(call(name, a.type, a.expr), -1, 1))
        case "floor" | "ceil" | "round" | "trunc", [a]:
            a = trimmed(a) if a.type == "numeric" else a
            a = mapped(a, call(name, a.type, a.expr), spans.rounded)
            return _typed(replace(a, gap=1, places=0, digits=0))
        case "round" | "trunc", [a, places]:
            return _rounded(name, a, _integer(places, "number of places", -PLACES, PLACES))
        case "numeric", [a, modifier] if modifier.text is not None:
            return _with_scale(a, int(modifier.text) - 4)
        case "div", [a, b]:
            quotient = call(name, a.type, trimmed(a).expr, nonzero(trimmed(b)))
            return Term(quotient, gap=1, places=0, digits=0)
        case "exp", [a]:
            return _exponential(trimmed(a))
        case "power", [a, b]:
            return _power(trimmed(a), trimmed(b))
        case "log", [base, a]:
            usable = only(trimmed(base).expr, lambda x: both(_positive(x), compare(x, "<>", 1)))
            return Term(call(name, a.type, usable, only(trimmed(a).expr, _positive)))
        case "atan2", [a, b]:
            return Term(call(name, a.type, a.expr, b.expr), Span(-4, 4))
        case "width_bucket", [a, start, end, count]:
            return _bucket(trimmed(a), start, end, count)
        case _, [a] if name in _PARTIAL:
            defined, span = _PARTIAL[name]
            value = only(trimmed(a).expr, defined) if defined else trimmed(a).expr
            return Term(call(name, a.type, value), span, span)
    return None


def _typed(term: Term) -> Term:
    return replace(term, digits=None) if term.type.startswith("float") else term


def _positive(x: Expr) -> Expr:
    return compare(x, ">", 0)


def _integer(term: Term, what: str, low: int, high: int) -> int:
    if term.text is None or not low <= int(term.text) <= high:
        raise refused(f"this {what}", f"Give the {what} as a constant from {low:,} to {high:,}.")
    return int(term.text)


def _rounded(name: str, term: Term, places: int) -> Term:
    term = trimmed(term)
    expr, shown = call(name, "numeric", term.expr, const(str(places), "int4")), max(places, 0)
    term = mapped(term, expr, lambda span: spans.rounded(span, 10.0**-places))
    return replace(term, gap=10.0**-shown, places=shown, digits=shown)


def _with_scale(term: Term, modifier: int) -> Term | None:
    """A cast to `numeric(precision, scale)`."""
    precision, scale = modifier >> 16, (modifier & 0x7FF ^ 0x400) - 0x400
    if modifier < 0 or abs(scale) > PLACES:
        return None
    term, end = _rounded("round", term, scale), f"1e{precision - scale}"
    if term.endless or term.span.magnitude >= float(end):
        fitting = only(
            term.expr, lambda x: either(compare(absolute(x), "<", end), compare(x, "=", "NaN"))
        )
        span = spans.within(term.span, -float(end), float(end))
        return replace(term, expr=fitting, span=span, endless=False)
    return term


def _unless_extreme(logarithm: Expr, result: Expr) -> Expr:
    """NULL for a huge result and 0 for a tiny one, neither of which is computed."""
    return let(
        logarithm,
        lambda size: case(
            *(compare(size, "<", -_LOG_OF_HUGE), const("0", result.type)),
            *(compare(size, "<=", _LOG_OF_HUGE), result),
        ),
    )


def _exponential(term: Term) -> Term:
    def guard(x: Expr) -> Expr:
        result = call("exp", x.type, x)
        return case(is_not_finite(x), result, _unless_extreme(x, result))

    return Term(let(term.expr, guard), Span(0, HUGE), Span(0))


def _power(base: Term, exponent: Term) -> Term:
    type = base.type
    if exponent.text is not None and exponent.span == (2, 2) and float(exponent.text) == 2:
        square = arithmetic("*", type, base, base)
        expr = call("power", type, base.expr, const("2", type))
        return Term(expr, spans.widened(square.span), square.shown)

    def guard(a: Expr, b: Expr) -> Expr:
        result = call("power", type, a, b)
        size = call("ln", "float8", cast(only(absolute(a), _positive), "float8"))
        logarithm = operator("*", "float8", size, cast(b, "float8"))
        real = either(_positive(a), compare(b, "=", call("trunc", type, b)))
        usual = both(is_finite(a), compare(absolute(b), "<=", _MOST_EXPONENT))
        return case(
            usual,
            case(
                *(compare(a, "=", 0), case(compare(b, ">=", 0), result)),
                *(real, _unless_extreme(logarithm, result)),
            ),
        )

    expr = let(base.expr, lambda a: let(exponent.expr, lambda b: guard(a, b)))
    return Term(expr, shown=Span(0) if base.shown.low >= 0 else Span())


def _bucket(term: Term, start: Term, end: Term, count: Term) -> Term:
    buckets = _integer(count, "number of buckets", 1, _MOST_BUCKETS)
    ends = [trimmed(each) for each in (start, end)]
    distance = abs(ends[0].span.low - ends[1].span.low)
    if any(each.text is None or each.endless for each in ends) or not 0 < distance < math.inf:
        raise refused("width_bucket() with these bounds", "Give two different, finite constants.")
    value = only(term.expr, lambda x: compare(x, "<>", "NaN"))
    return whole(
        call("width_bucket", "int4", value, start.expr, end.expr, count.expr), 0, buckets + 1
    )


def bucket_among(term: Term, edges: Sequence[Term]) -> Term:
    """width_bucket() with a list of edges."""
    if not edges or any(edge.text is None or edge.type != term.type for edge in edges):
        raise refused("width_bucket() with these edges", "List constants, none of them NULL.")
    listed = Expr("array", f"_{term.type}", [edge.expr for edge in edges])
    return whole(call("width_bucket", "int4", term.expr, listed), 0, len(edges))


def as_double(term: Term) -> Expr:
    return trimmed(converted(term, "float8")).expr
