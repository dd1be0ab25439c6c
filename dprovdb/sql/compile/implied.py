"""What a condition says of its columns' ranges, used to tighten an expression that it guards."""

import math
from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

from dprovdb.sql.compile.constants import COMPARISONS
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr, column, conjuncts, const
from dprovdb.views.values import (
    DAY,
    FLOATS,
    INTEGERS,
    ORDERED,
    TIMES,
    Number,
    to_number,
    whole_if_possible,
)

_OPPOSITES = {"=": "<>", "<>": "=", "<": ">=", "<=": ">", ">": "<=", ">=": "<"}


def plain_column(expr: Expr) -> Column | None:
    """The column that an expression is, apart from casts that change no value."""
    if expr.op == "column":
        found: Column = expr.value
        return found
    inner = plain_column(expr.args[0]) if expr.op == "cast" else None
    if inner is None:
        return None
    source, target, domain = expr.args[0].type, expr.type, inner.domain
    if source in INTEGERS and target == "float8" and isinstance(domain, Ranged):
        return inner if max(-domain.low, domain.high) <= 2**53 else None
    widens = source in INTEGERS and INTEGERS.get(target, 0) >= INTEGERS[source]
    keeps = source in INTEGERS and target == "numeric"
    same = (source, target) in (("float4", "float8"), ("varchar", "text"))
    return inner if widens or keeps or same else None


def comparison(expr: Expr) -> tuple[Column, str, Expr] | None:
    """Reads `column < constant` and its like, either way round."""
    if expr.op != "operator" or expr.value not in COMPARISONS or len(expr.args) != 2:
        return None
    left, right = expr.args
    if right.op == "const" and (found := plain_column(left)):
        return found, expr.value, right
    if left.op == "const" and (found := plain_column(right)):
        return found, COMPARISONS[expr.value], left
    return None


def number_in(domain: Ranged, constant: Expr) -> Number | None:
    """A constant on the scale of a domain that it is compared with."""
    if constant.value is None or constant.type not in ORDERED:
        return None
    number = to_number(constant.value, constant.type)
    if number is None or domain.type not in TIMES or domain.type == constant.type:
        return number
    if "timestamptz" in (domain.type, constant.type):
        return None
    return Fraction(number) / DAY if domain.type == "date" else number * DAY


def ranges(conditions: Iterable[Expr]) -> dict[Column, Ranged]:
    """The tighter range of each column that the conditions bound. `low > high` if it is empty."""
    found: dict[Column, Ranged] = {}
    for condition in conditions:
        for part in conjuncts(condition):
            for subject, hull in _hulls(part).items():
                low, high = found.get(subject, hull).low, found.get(subject, hull).high
                found[subject] = replace(hull, low=max(low, hull.low), high=min(high, hull.high))
            if not (read := comparison(part)) or not isinstance(read[0].domain, Ranged):
                continue
            subject, symbol, constant = read
            domain = found.get(subject, read[0].domain)
            if (number := number_in(domain, constant)) is not None:
                found[subject] = _tighter(domain, symbol, Fraction(number))
    return {subject: domain for subject, domain in found.items() if domain != subject.domain}


@lru_cache(maxsize=16)
def _hulls(condition: Expr) -> dict[Column, Ranged]:
    """For an OR or an IN list, the range that holds those of all its alternatives."""
    alternatives: Iterable[Expr] = condition.args if condition.op == "or" else ()
    if (condition.op, condition.value) == ("any", "=") and condition.args[1].op == "array":
        value, array = condition.args
        alternatives = (Expr("operator", "bool", [value, each], "=") for each in array.args)
    hulls: dict[Column, Ranged] = {}
    for i, alternative in enumerate(alternatives):
        each = ranges([alternative])
        hulls = {c: _hull(hulls[c], each[c]) for c in hulls.keys() & each.keys()} if i else each
        if not hulls:
            break
    return hulls


def _hull(a: Ranged, b: Ranged) -> Ranged:
    if a.low > a.high or b.low > b.high:
        return b if a.low > a.high else a
    return replace(a, low=min(a.low, b.low), high=max(a.high, b.high))


def tightened(expr: Expr, conditions: Iterable[Expr]) -> Expr:
    """An expression that equals this one wherever the conditions hold, and has tighter bounds.

    Its columns are clipped to the tighter ranges, so those bounds hold on every row.
    """
    parts = [part for condition in conditions for part in conjuncts(condition)]
    substitutes = {
        subject: column(replace(subject, domain=domain, from_data=False))
        for subject, domain in ranges(parts).items()
        if domain.low <= domain.high
    }
    for subject, symbol, constant in filter(None, map(comparison, parts)):
        domain = subject.domain
        if symbol == "<>" and isinstance(domain, Ranged) and domain.type not in FLOATS:
            value, number = substitutes.get(subject, column(subject)), number_in(domain, constant)
            within = number is not None and domain.low < number < domain.high
            if (
                number is not None
                and within
                and value.op == "column"
                and not number % (domain.unit or 1)
            ):
                excluded = const(domain.text(number), domain.type)
                substitutes[subject] = Expr("nullif", domain.type, [value, excluded])
    return expr.replaced(lambda node: substitutes.get(node.value) if node.op == "column" else None)


def known_at(expr: Expr, position: int) -> list[Expr]:
    """Comparisons that are not false wherever this argument of a CASE, an AND or an OR counts.

    One may be NULL there, but tightening leaves a NULL as it is.
    """
    args = expr.args
    if expr.op == "and":
        return list(args[:position])
    if expr.op == "or":
        return [part for test in args[:position] for part in _failed(test)]
    if expr.op != "case":
        return []
    failed = [part for test in args[: position - position % 2 : 2] for part in _failed(test)]
    return [*failed, args[position - 1]] if position % 2 else failed


def _failed(test: Expr) -> list[Expr]:
    if test.op == "or":
        return [part for arg in test.args for part in _failed(arg)]
    if test.op == "operator" and test.value in _OPPOSITES:
        return [Expr("operator", "bool", test.args, _OPPOSITES[test.value])]
    return []


def _tighter(domain: Ranged, symbol: str, number: Fraction) -> Ranged:
    low, high, unit = Fraction(domain.low), Fraction(domain.high), domain.unit
    if symbol == "<>":
        symbol = ">" if number == low else "<" if number == high else ""
    if domain.type in FLOATS:
        # The bounds are decimals that stand for their nearest floats, so leave room for that.
        room = abs(number) / 2**22 if domain.type == "float4" else 0
        least, most = number - room, number + room
        if domain.type == "float8":
            least = most = Fraction(repr(float(number)))
    elif unit:
        least = (number // unit + 1 if symbol == ">" else math.ceil(number / unit)) * Fraction(unit)
        most = (math.ceil(number / unit) - 1 if symbol == "<" else number // unit) * Fraction(unit)
    else:
        least = most = number
    if symbol in (">", ">=", "="):
        low = max(low, least)
    if symbol in ("<", "<=", "="):
        high = min(high, most)
    return replace(domain, low=whole_if_possible(low), high=whole_if_possible(high))
