"""Has the mirror evaluate an expression over the public domain."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dprovdb.errors import Error, TooLarge
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.axes import Axis, Tabulated, shape_of
from dprovdb.sql.compile.constants import COMPARISONS, Bound
from dprovdb.sql.compile.refusals import fails_on_the_domain
from dprovdb.sql.render import text_sql, type_sql
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import NUMBERS, TIMES, array_text, interval_parts

# Each keeps or reverses order in the argument at this position, when the others are constant.
_MONOTONE = {
    **dict.fromkeys(("floor", "ceil", "ceiling", "round", "trunc", "sign", "numeric"), 0),
    **dict.fromkeys(("sqrt", "cbrt", "exp", "ln", "log", "log10", "width_bucket"), 0),
    **dict.fromkeys(("date_trunc", "date_bin", "timezone"), 1),
}
_FIELDS_OF_A_DAY = {
    *("day", "dow", "isodow", "doy", "week", "month", "quarter", "year", "isoyear"),
    *("decade", "century", "millennium"),
}
# In bins. Most expressions that vary within a bin do so early, or in the minutes of the first days.
_LOOKS = (0, 100, 3000, None)


def tabulate(expr: Expr, axes: tuple[Axis, ...], mirror: MirrorSession) -> Tabulated:
    bound = Bound()
    names = {axis.subject: f"a{i}.value" for i, axis in enumerate(axes)}
    value = bound.sql(expr, lambda node: names.get(node) if node.columns else None)
    sources, number = ["(SELECT) AS one"], "0"
    for i, axis in enumerate(axes):
        values = bound.add(array_text(axis.values()), f"{type_sql(axis.subject.type)}[]")
        if axis.subject.op == "column" and (collation := axis.subject.value.collation):
            values += f" COLLATE {collation}"  # implicit outside this FROM item, as a column's is
        sources.append(f"unnest({values}) WITH ORDINALITY AS a{i}(value, position)")
        number = f"({number}) * {axis.domain.size} + a{i}.position"
    query = f"""(WITH points AS (
            SELECT n, v, dense_rank() OVER (ORDER BY v) - 1 AS code
            FROM (SELECT {number} AS n, {value} AS v FROM {", ".join(sources)}) AS points)
        SELECT json_build_array(
            ARRAY(SELECT code FROM points ORDER BY n),
            ARRAY(SELECT DISTINCT ON (code) {text_sql("points.v", expr.type, mirror.catalog)}
                  FROM points ORDER BY code, n)))"""
    try:
        codes, levels = mirror.value(query, bound.values)
    except Error as error:
        if error.sqlstate[:2] == "22":
            raise fails_on_the_domain(error, expr) from None
        if error.sqlstate == "53200":  # out of memory
            raise TooLarge("an expression's values are too long", hint="Simplify it.") from None
        error.position = None  # it would point into our SQL
        raise
    return Tabulated(axes, np.array(codes, np.int64).reshape(shape_of(axes)), levels, expr.type)


def is_steady(expr: Expr, source: Column, bins: Ranged, mirror: MirrorSession) -> bool:
    """Whether the expression is sure not to vary within any of these bins of one column."""
    witnesses = list(dict.fromkeys(_witnesses(expr, source)))
    if any(witness.op == "column" for witness in witnesses):
        return False
    chunks = (range(bins.bins)[start:stop] for start, stop in pairwise(_LOOKS))
    return all(_same_at_both_ends(witnesses, bins, chunk, mirror) for chunk in chunks)


def _same_at_both_ends(
    witnesses: Sequence[Expr], bins: Ranged, which: range, mirror: MirrorSession
) -> bool:
    if not witnesses or not which:
        return True
    bound, type = Bound(), f"{type_sql(bins.type)}[]"
    arrays = [
        bound.add(array_text(bins.text(end(i)) for i in which), type)
        for end in (bins.first, bins.last)
    ]

    def at(end: str, witness: Expr) -> str:
        return bound.sql(witness, lambda node: end if node.op == "column" else None)

    tests = [f"{at('ends.low', w)} IS NOT DISTINCT FROM {at('ends.high', w)}" for w in witnesses]
    query = (
        f"(SELECT bool_and({' AND '.join(tests)}) FROM unnest({', '.join(arrays)}) ends(low, high))"
    )
    return bool(mirror.value(query, bound.values))


def _witnesses(expr: Expr, source: Column) -> list[Expr]:
    """Monotone expressions of the column that decide all that `expr` makes of it.

    One that is the same at both ends of a bin is the same throughout.
    """
    if source not in expr.columns:
        return []
    if len(expr.columns) == 1:
        if _is_monotone(expr):
            return [expr]
        if expr.op == "is" and expr.value.endswith("NULL") and _is_monotone(expr.args[0]):
            return []
        if (cut := _truncation(expr)) is not None:
            return _witnesses(cut, source)
        if (day := _time_of_day(expr)) is not None:
            return [*_witnesses(day, source), expr]
    return [witness for arg in expr.args for witness in _witnesses(arg, source)]


def _is_monotone(expr: Expr) -> bool:
    if expr.op == "column":
        return True
    varying = [i for i, arg in enumerate(expr.args) if arg.columns]
    if len(varying) != 1 or not _is_monotone(inner := expr.args[varying[0]]):
        return False
    if expr.type not in (*NUMBERS, *TIMES, "bool", "interval"):  # a time of day wraps around
        return False
    if expr.op == "cast":
        return any(expr.type in kind and inner.type in kind for kind in (NUMBERS, TIMES))
    if expr.op == "call" and expr.value in ("extract", "date_part"):
        return inner.type in TIMES and _field(expr) in ("year", "epoch")
    if expr.op == "call":
        if expr.value == "log" and len(expr.args) > 1:
            return False
        return _MONOTONE.get(expr.value) == varying[0] and inner.type in (*NUMBERS, *TIMES)
    if expr.op != "operator":
        return expr.op in ("least", "greatest", "coalesce")
    # The last days of a long month all land on the last day of a short one.
    intervals = [arg.value for arg in expr.args if arg.type == "interval" and arg.op == "const"]
    if any((interval_parts(text or "") or (1,))[0] for text in intervals):
        return False
    return expr.value in ("+", "-", "*", "<", "<=", ">", ">=") or (expr.value, *varying) == ("/", 0)


def _truncation(expr: Expr) -> Expr | None:
    """For a field or a format of a timestamp, the `date_trunc` that decides it."""
    if expr.op != "call" or len(expr.args) != 2:
        return None
    if expr.value in ("extract", "date_part"):
        moment, field = expr.args[1], _field(expr)
        unit = "day" if field in _FIELDS_OF_A_DAY else field if field in ("hour", "minute") else ""
    elif expr.value == "to_char" and expr.args[1].op == "const":
        moment, format = expr.args[0], (expr.args[1].value or "").upper()
        finer = re.search(r"SS|MS|US|FF|TZ|OF", format)
        unit = "" if finer else "minute" if "MI" in format else "day"
        unit = "hour" if unit == "day" and re.search(r"HH|[AP]\.?M", format) else unit
    else:
        return None
    return _date_trunc(unit, moment) if unit and moment.type in TIMES[1:] else None


def _time_of_day(expr: Expr) -> Expr | None:
    """For `x::time < constant`, the day of x, within which the comparison is monotone."""
    if expr.op != "operator" or expr.value not in COMPARISONS.keys() - {"=", "<>"}:
        return None
    time, other = sorted(expr.args, key=lambda arg: not arg.columns)
    if time.op != "cast" or time.type != "time" or other.columns:
        return None
    moment = time.args[0]
    return _date_trunc("day", moment) if moment.type in TIMES[1:] and _is_monotone(moment) else None


def _date_trunc(unit: str, moment: Expr) -> Expr:
    return Expr("call", moment.type, [const(unit, "text"), moment], "date_trunc")


def _field(expr: Expr) -> str:
    field = expr.args[0]
    return str(field.value).lower() if field.op == "const" else ""
