"""Finds the comparisons with a value that a declared column cannot have, once it is clipped."""

from collections.abc import Iterable, Iterator
from difflib import SequenceMatcher
from itertools import islice

from dprovdb.sql.compile.implied import comparison, number_in
from dprovdb.views.domain import Column, Listed, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.values import FLOATS, NUMBERS, TEXTS, nearest_float, to_number

_MOST_NAMED, _MOST_COMPARED, _LONGEST = 3, 2000, 60


def unlisted(exprs: Iterable[Expr]) -> list[str]:
    """What to tell an analyst, of expressions that have been folded."""
    found = dict.fromkeys(each for expr in exprs for each in _comparisons(expr))
    strays = islice((each for each in found if is_outside(*each)), _MOST_NAMED)
    return sorted({_remark(column, constant) for column, _, constant in strays})


def is_outside(column: Column, symbol: str, constant: Expr) -> bool:
    domain, text = column.domain, constant.value
    if text is None or column.from_data or column.derived:
        return False
    if isinstance(domain, Ranged):
        if (number := number_in(domain, constant)) is None:
            return False
        low, high, unit = domain.low, domain.high, domain.unit or 0
        if domain.type in FLOATS:
            least, most = nearest_float(low, domain.type), nearest_float(high, domain.type)
            return not min(least, float(low)) <= number <= max(most, float(high))
        # A range that is open at one end may stop just past the last value.
        return not low - unit * (symbol == ">") <= number <= high + unit * (symbol == "<")
    if not isinstance(domain, Listed) or symbol not in ("=", "<>") or not domain.values:
        return False
    if domain.position(text) is not None:
        return False
    if domain.type in NUMBERS and domain.type not in FLOATS and constant.type in NUMBERS:
        number = to_number(text, constant.type)
        return number is not None and all(
            number != to_number(v, domain.type) for v in domain.values
        )
    return domain.bytewise and (domain.type in TEXTS or domain.type[0] == '"')


def _comparisons(expr: Expr) -> Iterator[tuple[Column, str, Expr]]:
    for node in expr.walk():
        tests = [node]
        if node.op in ("any", "all") and node.args[1].op == "array":
            value, listed = node.args
            tests = [Expr("operator", "bool", [value, each], node.value) for each in listed.args]
        yield from filter(None, map(comparison, tests))


def _remark(column: Column, constant: Expr) -> str:
    domain, text = column.declared, constant.value[:_LONGEST]
    if isinstance(domain, Ranged):
        is_below = (number_in(domain, constant) or 0) < domain.low
        nearest = domain.text(domain.low if is_below else domain.high)
        return f"{text} is outside the declared range of {column.field}; the nearest is {nearest}"
    if domain.type in NUMBERS:
        nearest = min(domain.values, key=lambda each: abs(float(each) - float(constant.value)))
        return f"{text} is not a listed value of {column.field}; the nearest is {nearest}"
    matcher = SequenceMatcher(b=text.casefold())

    def likeness(value: str) -> float:
        matcher.set_seq1(value[:_LONGEST].casefold())
        return matcher.ratio()

    alike = sorted(domain.values, key=lambda each: each[:2].casefold() != text[:2].casefold())
    nearest = max(alike[:_MOST_COMPARED], key=likeness)
    return f"'{text}' is not a listed value of {column.field}; the nearest is '{nearest}'"
