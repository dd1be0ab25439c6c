"""Evaluates the commonest conditions over a grid in NumPy, with no trip to the mirror."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from dprovdb.sql.compile.axes import Axis, Tabulated, axis_of, merged
from dprovdb.sql.compile.effort import Effort
from dprovdb.sql.compile.implied import comparison, number_in, plain_column
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.linear import Ints
from dprovdb.views.values import TEXTS

# In this order AND is the minimum, OR is the maximum and NOT is the mirror image.
_FALSE, _NULL, _TRUE = range(3)
_LEVELS = ("f", "t", None)
_TO_CODE = np.array([0, 2, 1])
_RANKS = {"f": _FALSE, None: _NULL, "t": _TRUE}


class CutsBin(Exception):
    """A comparison is true for only a part of one of its column's bins."""

    def __init__(self, column: Column, index: int) -> None:
        self.column = column
        self.index = index


Other = Callable[[Expr], Tabulated | None]


def condition(expr: Expr, other: Other, effort: Effort) -> Tabulated | None:
    """`other` is asked for each part that is not evaluated here, and may give up with None."""
    if (found := _truth(expr, other, effort)) is None:
        return None
    effort.spend(cells=found.codes.size)
    return Tabulated(found.axes, np.asarray(_TO_CODE[found.codes]), _LEVELS, "bool")


def _truth(expr: Expr, other: Other, effort: Effort) -> Tabulated | None:
    if expr.op == "not":
        found = _truth(expr.args[0], other, effort)
        return found and _ranked(found.axes, _TRUE - found.codes)
    if expr.op in ("and", "or"):
        combine, whole = np.minimum if expr.op == "and" else np.maximum, None
        for arg in expr.args:
            effort.spend()
            if (part := _truth(arg, other, effort)) is None:
                return None
            if whole is not None:
                axes = whole.axes if whole.axes == part.axes else merged(whole.axes, part.axes)
                part = _ranked(axes, combine(whole.along(axes), part.along(axes)))
            whole = part
        return whole
    if expr.op == "const":
        return _ranked((), np.array(_RANKS[expr.value]))
    if (atom := _atom(expr)) is not None:
        return _ranked((axis_of(atom[0]),), atom[1])
    found = other(expr)
    return found and _ranked(found.axes, np.array([_RANKS[v] for v in found.levels])[found.codes])


def _ranked(axes: tuple[Axis, ...], ranks: Ints) -> Tabulated:
    return Tabulated(axes, np.asarray(ranks, np.int8), ("f", None, "t"), "bool")


def _atom(expr: Expr) -> tuple[Column, Ints] | None:
    if read := comparison(expr):
        ranks = _compare(read[0], read[1], [read[2]])
        return None if ranks is None else (read[0], ranks)
    subject = plain_column(expr.args[0]) if expr.args else None
    if subject is None:
        return None
    if expr.op == "is" and expr.value in ("NULL", "NOT NULL"):
        ranks = np.full(subject.domain.size, _FALSE)
        ranks[subject.domain.bins :] = _TRUE
        return subject, ranks if expr.value == "NULL" else _TRUE - ranks
    if (expr.op, expr.value) in (("any", "="), ("all", "<>")):
        array = expr.args[1]
        if array.op == "array" and array.args and all(each.op == "const" for each in array.args):
            ranks = _compare(subject, expr.value, array.args)
            return None if ranks is None else (subject, ranks)
    return None


def _compare(subject: Column, symbol: str, constants: Sequence[Expr]) -> Ints | None:
    """Several constants mean IN for `=`, and NOT IN for `<>`."""
    domain = subject.domain
    known = [each for each in constants if each.value is not None]
    ranks = np.full(domain.size, _FALSE if len(known) == len(constants) else _NULL)
    for constant in known:
        bins = true_bins(subject, "=" if symbol == "<>" else symbol, constant)
        if bins is None:
            return None
        ranks[bins] = _TRUE
    ranks[domain.bins :] = _NULL
    return _TRUE - ranks if symbol == "<>" else ranks


def true_bins(subject: Column, symbol: str, constant: Expr) -> slice | None:
    """Where a comparison other than `<>` holds. None if only the mirror can tell."""
    domain = subject.declared
    if not isinstance(domain, Ranged):
        if symbol != "=" or domain.type not in TEXTS[:3] or constant.type not in TEXTS[:3]:
            return None
        if not domain.bytewise:
            return None
        index = domain.position(constant.value)
        return slice(0) if index is None else slice(index, index + 1)

    if (number := number_in(domain, constant)) is None:
        return None
    bins = range(domain.bins)
    # The bins before `below` are wholly under the number; those from `above` wholly over it.
    below = bisect_left(bins, number, key=domain.last)
    above = bisect_right(bins, number, below, min(below + 2, domain.bins), key=domain.first)
    if below < above:
        if symbol in ("<", ">=", "=") and domain.first(below) < number:
            raise CutsBin(subject, below)
        if symbol in (">", "<=", "=") and domain.last(above - 1) > number:
            raise CutsBin(subject, above - 1)
    return {
        "<": slice(below),
        "<=": slice(above),
        "=": slice(below, above),
        ">=": slice(below, domain.bins),
        ">": slice(above, domain.bins),
    }[symbol]
