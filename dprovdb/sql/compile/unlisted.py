"""Finds the conditions that ask a declared column for a value it cannot have once clipped."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import SequenceMatcher
from itertools import islice

from dprovdb.errors import Error, TooLarge
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.constants import fold
from dprovdb.sql.compile.implied import comparison, number_in, plain_column
from dprovdb.sql.compile.refusals import is_about_the_expression
from dprovdb.views.domain import Column, Listed, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.values import FLOATS, NUMBERS, TEXTS, nearest_float, to_number

_MOST_NAMED, _MOST_COMPARED, _LONGEST = 3, 2000, 60
_MOST_TRIED, _MOST_POINTS = 8, 20_000  # each takes a trip to the mirror
_NEGATIONS = ("<>", "!~~", "!~~*", "!~", "!~*")


def unlisted(
    folded: Iterable[Expr],
    key_filters: Sequence[Expr],
    parameters: Sequence[str | None],
    compiler: Compiler,
) -> list[str]:
    """What to tell an analyst, of a block's expressions and of the filters on its groups."""
    exprs = list(folded)
    for each in key_filters[:_MOST_TRIED]:
        with _if_possible():
            exprs.append(fold(each, parameters, compiler.mirror))
    tests = {test: comparison(test) for expr in exprs for test in _tests(expr)}
    strays = (each for each in tests.values() if each and is_outside(*each))
    remarks = [_remark(column, constant) for column, _, constant in islice(strays, _MOST_NAMED)]
    others = (test for test, read in tests.items() if not read and _can_be_tried(test))
    for test in islice(others, _MOST_TRIED):
        with _if_possible():
            # A compiler of its own, so that a notice takes none of the plan's allowance.
            table = Compiler(compiler.mirror, _MOST_POINTS).table(test)
            results = {table.levels[code] for code in set(table.codes.ravel().tolist())}
            if ("f" if test.value in _NEGATIONS else "t") not in results:
                remarks.append(_unmatched(test))
    return sorted(set(remarks[:_MOST_NAMED]))


@contextmanager
def _if_possible() -> Iterator[None]:
    try:
        yield
    except Error as error:
        if not isinstance(error, TooLarge) and not is_about_the_expression(error):
            raise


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


def _tests(expr: Expr) -> Iterator[Expr]:
    for node in expr.walk():
        if node.op in ("any", "all") and node.args[1].op == "array":
            value, listed = node.args
            yield from (Expr("operator", "bool", [value, each], node.value) for each in listed.args)
        elif node.op in ("operator", "call") and node.type == "bool":
            yield node


def _can_be_tried(test: Expr) -> bool:
    """Whether it tests something of one declared column against a constant."""
    if len(test.columns) != 1 or _constant(test) is None:
        return False
    [column] = test.columns
    return not (column.is_open or column.from_data or column.derived)


def _constant(test: Expr) -> str | None:
    return next((arg.value for arg in test.args if arg.op == "const"), None)


def _unmatched(test: Expr) -> str:
    [column], text = test.columns, str(_constant(test))[:_LONGEST]
    domain, is_plain = column.declared, any(map(plain_column, test.args))
    if isinstance(domain, Ranged):
        ends = f"{domain.text(domain.low)} to {domain.text(domain.high)}"
        where = f"the declared range of {column.field}, {ends}"
        return f"the test against {text} matches nothing in {where}"
    remark = f"the test against '{text}' matches no listed value of {column.field}"
    if is_plain and domain.values:
        return f"{remark}; the nearest is '{_nearest(domain, text)}'"
    return remark


def _remark(column: Column, constant: Expr) -> str:
    domain, text = column.declared, constant.value[:_LONGEST]
    if isinstance(domain, Ranged):
        is_below = (number_in(domain, constant) or 0) < domain.low
        nearest = domain.text(domain.low if is_below else domain.high)
        return f"{text} is outside the declared range of {column.field}; the nearest is {nearest}"
    if domain.type in NUMBERS:
        nearest = min(domain.values, key=lambda each: abs(float(each) - float(constant.value)))
        return f"{text} is not a listed value of {column.field}; the nearest is {nearest}"
    nearest = _nearest(domain, text)
    return f"'{text}' is not a listed value of {column.field}; the nearest is '{nearest}'"


def _nearest(domain: Listed, text: str) -> str:
    matcher = SequenceMatcher(b=text.casefold())

    def likeness(value: str) -> float:
        matcher.set_seq1(value[:_LONGEST].casefold())
        return matcher.ratio()

    alike = sorted(domain.values, key=lambda each: each[:2].casefold() != text[:2].casefold())
    return max(alike[:_MOST_COMPARED], key=likeness)
