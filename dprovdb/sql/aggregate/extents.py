"""The least and the greatest value that the SQL itself leaves a group, whatever the rows are."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction

import numpy as np

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.partials import Labels
from dprovdb.sql.aggregate.public_groups import public_groups
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.implied import plain_column, ranges
from dprovdb.sql.compile.ordinals import double_of, uncast
from dprovdb.views import key_text
from dprovdb.views.derived import Derived
from dprovdb.views.domain import Ranged
from dprovdb.views.expr import Expr, column
from dprovdb.views.relation import Table
from dprovdb.views.values import DAY, INTEGERS, ORDERED, TIMES, to_number

_Ends = tuple[float, float]
_ANY: _Ends = -math.inf, math.inf
_FAR = 2**200
_MOST_LISTED = 5000
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_MOST_OFFSET = Fraction(10, 24)  # a zone further from UTC may be on either side of it


def extents(
    compiler: Compiler, table: Table, value: Expr, where: Sequence[Expr], keys: Sequence[Expr]
) -> Callable[[Labels], Floats]:
    """For each group its two ends, as `Ordinal` has them."""
    value = uncast(value)
    if value.type not in ORDERED:
        return lambda labels: np.tile(_ANY, (len(labels.has_null), 1))
    own = [i for i, k in enumerate(keys) if k.columns == value.columns and k.type in key_text.TYPES]
    whole = _filtered(value, where)
    listed = _listed(compiler, table, value, where, [keys[i] for i in own])

    def ends(labels: Labels) -> Floats:
        found = np.empty((len(labels.has_null), 2))
        for group in range(len(found)):
            texts = tuple(labels.keys[i][group] for i in own)
            buckets = (_bucket(value, keys[i], text) for i, text in zip(own, texts, strict=True))
            lows, highs = zip(whole, listed.get(texts, _ANY), *buckets, strict=True)
            found[group] = (max(lows), min(highs)) if max(lows) <= min(highs) else _ANY
        return found

    return ends


def _filtered(value: Expr, where: Sequence[Expr]) -> _Ends:
    """From comparisons of a column with constants, whether it is declared or open."""
    if (subject := plain_column(value)) is None:
        return _ANY
    type = subject.domain.type
    unit = 1 if type in (*INTEGERS, *TIMES) else None
    wide = replace(subject, domain=Ranged(type, -_FAR, _FAR, 1, unit, True))
    stand_in = {column(subject): column(wide)}
    if (found := ranges(each.replaced(stand_in.get) for each in where).get(wide)) is None:
        return _ANY
    return (
        double_of(found.low, type) if found.low > -_FAR else -math.inf,
        double_of(found.high, type) if found.high < _FAR else math.inf,
    )


def _listed(
    compiler: Compiler, table: Table, value: Expr, where: Sequence[Expr], keys: Sequence[Expr]
) -> dict[Sequence[str | None], _Ends]:
    """By these keys, from each value of a short declared range."""
    tests = [each for each in where if each.columns == value.columns]
    if len(value.columns) != 1 or not (keys or tests) or isinstance(table, Derived):
        return {}
    [subject] = value.columns
    domain = subject.domain
    if subject.from_data or not isinstance(domain, Ranged):
        return {}
    if not domain.unit or domain.high - domain.low > _MOST_LISTED * domain.unit:
        return {}
    numbers = defaultdict[Sequence[str | None], list[float]](list)
    types = [each.type for each in (*keys, value)]
    with suppress(Unsupported, TooLarge):
        for group in public_groups(compiler, table, tests, [*keys, value]) or ():
            *texts, text = key_text.key_values(group, types)
            if text is not None:
                if (number := to_number(text.removesuffix(" UTC"), value.type)) is None:
                    return {}
                numbers[tuple(texts)].append(double_of(number, value.type))
    return {texts: (min(each), max(each)) for texts, each in numbers.items()}


def _bucket(value: Expr, key: Expr, text: str | None) -> _Ends:
    """Of a key that is `date_trunc` of the value, or its date."""
    if key.op == "cast" and (key.type, value.type) == ("date", "timestamp"):
        unit, moment = "day", key.args[0]
    elif (key.op, key.value) == ("call", "date_trunc") and key.args[0].op == "const":
        unit, moment = (key.args[0].value or "").lower(), key.args[1]
    else:
        return _ANY
    if value.type == "date" and moment.op == "cast":
        moment = moment.args[0]
    start = to_number(text.removesuffix(" UTC"), "timestamp") if text else None
    if moment != value or start is None or value.type not in TIMES:
        return _ANY
    if unit in _MONTHS:  # a zone may put its start on the day before
        month = np.datetime64(int(double_of(start, "timestamp")) + 86_400, "s").astype("M8[M]")
        length = int(((month + _MONTHS[unit]).astype("M8[D]") - month).astype(int)) * DAY
    elif unit in _SECONDS:
        length = _SECONDS[unit] * 10**6
    else:
        return _ANY
    if value.type != "date":
        return double_of(start, value.type), double_of(start + length - 1, value.type)
    first = round(days := Fraction(start) / DAY)
    if abs(first - days) >= _MOST_OFFSET or length < DAY:
        return _ANY
    return double_of(first, "date"), double_of(first + length // DAY - 1, "date")
