"""A total expression with what is known of its values, and the pieces that guards are made of."""

import hashlib
import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from dprovdb.errors import Unsupported
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.constants import evaluate
from dprovdb.views.expr import Expr, const, not_null, operator

USUAL_BYTES = 40
_MOST_REPEATED = 40  # nodes; a larger operand is computed once, in a subquery


class Span(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    @property
    def magnitude(self) -> float:
        return max(-self.low, self.high)


_ANY = Span()


@dataclass(frozen=True)
class Term:
    """The facts hold on every row, for values other than NULL, NaN and the infinities."""

    expr: Expr
    span: Span = _ANY  # of a number
    shown: Span = _ANY  # the same, from constants and declared domains alone
    gap: float = 0  # no number but 0 is nearer to 0
    places: float = math.inf  # the most decimal places that a `numeric` has
    digits: int | None = None  # those that a sum of it shows
    endless: bool = True  # it may be an infinity
    days: float = math.inf  # an interval's length, or how far a moment is outside the usual years
    short: bool = False  # text that is within the limit on operands
    grown: float = USUAL_BYTES  # how long it can be where each stored text has the usual length

    @property
    def type(self) -> str:
        return self.expr.type

    @property
    def text(self) -> str | None:
        """Its value, if it is a constant."""
        return self.expr.value if self.expr.op == "const" else None

    def being(self, expr: Expr) -> "Term":
        """The same facts, of an expression that has no other values."""
        return replace(self, expr=expr)


def one_of(expr: Expr, results: Sequence[Term]) -> Term:
    """For an expression that gives one of these, or NULL."""
    results = [each for each in results if each.expr != const(None, each.type)] or results
    digits = [each.digits for each in results if each.digits is not None]
    return Term(
        expr,
        _hull([each.span for each in results]),
        _hull([each.shown for each in results]),
        min(each.gap for each in results),
        max(each.places for each in results),
        max(digits) if len(digits) == len(results) else None,
        any(each.endless for each in results),
        max(each.days for each in results),
        all(each.short for each in results),
        max(each.grown for each in results),
    )


def _hull(spans: Sequence[Span]) -> Span:
    return Span(min(span.low for span in spans), max(span.high for span in spans))


def let(value: Expr, body: Callable[[Expr], Expr]) -> Expr:
    """`body` may use the value many times, and nested guards still do not multiply the SQL."""
    if value.size <= _MOST_REPEATED and not any(map(_is_costly, value.walk())):
        return body(value)
    # Named for its value, so that an inner name can hide an outer one only if they are equal.
    name = hashlib.sha256(json.dumps(value.canonical()).encode()).hexdigest()[:32]
    result = body(Expr("bound", value.type, value=name))
    return Expr("let", result.type, [value, result], name)


def _is_costly(node: Expr) -> bool:
    return node.op == "call" and node.value in ("replace", "power", "exp", "ln", "log")


def case(*arms: Expr) -> Expr:
    """Conditions and results in turn, and perhaps an ELSE. Only CASE fixes what is evaluated."""
    type = arms[1].type
    return Expr("case", type, arms if len(arms) % 2 else [*arms, const(None, type)])


def only(value: Expr, condition: Callable[[Expr], Expr]) -> Expr:
    """The value where it meets the condition, and otherwise NULL."""
    return let(value, lambda x: case(condition(x), x))


def call(name: str, type: str, *args: Expr) -> Expr:
    return Expr("call", type, args, name)


def compare(value: Expr, symbol: str, other: Expr | str | float) -> Expr:
    other = other if isinstance(other, Expr) else const(str(other), value.type)
    return operator(symbol, "bool", value, other)


def between(value: Expr, low: str | float, high: str | float) -> Expr:
    return both(compare(value, ">=", low), compare(value, "<=", high))


def both(*conditions: Expr) -> Expr:
    return Expr("and", "bool", conditions)


def either(*conditions: Expr) -> Expr:
    return Expr("or", "bool", conditions)


def absolute(value: Expr) -> Expr:
    return call("abs", value.type, value)


def bytewise(text: Expr) -> Expr:
    return Expr("collate", text.type, [text], "C")


def tried(argument: Expr, sample: Expr, mirror: MirrorSession) -> Expr:
    """A constant argument that some PostgreSQL may reject, such as a pattern or a time zone.

    A function would fail on it only once some row got that far. The source evaluates `sample`,
    an immutable use of it, as it plans the scan, and so fails whatever the rows are.
    """
    evaluate([sample], mirror)
    return case(not_null(sample), argument)


def refused(what: str, hint: str) -> Unsupported:
    return Unsupported(f"{what} is not supported over an open column", hint=hint)


def constant_text(term: Term, what: str, most: int) -> str:
    if term.text is None or len(term.text.encode()) > most:
        raise refused(f"this {what}", f"Give the {what} as a constant of at most {most:,} bytes.")
    return term.text
