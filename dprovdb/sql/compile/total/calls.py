"""Makes a derived table's aggregates and window functions total, and says what they can come to."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from dprovdb.errors import Error, TooLarge
from dprovdb.sql.compile.total import collations, numbers, texts
from dprovdb.sql.compile.total.arrays import TotalArrays
from dprovdb.sql.compile.total.terms import Span, Term, call, one_of, refused
from dprovdb.views.derived import (
    MOMENTS,
    OF_PAIRS,
    ORDERED_SETS,
    PICKING,
    SETTINGS,
    Call,
    Sort,
    padding,
)
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr, cast, column, const, operator
from dprovdb.views.values import FLOATS, NUMBERS, TEXTS, TIMES, interval_parts, interval_text

_COUNTING = ("count", "number", "row_number", "rank", "dense_rank", "ntile", "regr_count")
_CHOOSING = ("min", "max", "mode", "percentile_disc")  # among equal values, any one
_MOST_OFFSET = 1000
_MOST_DAYS = 200_000  # of a frame, which no usual moment overflows by
_MOST_REREAD = 500  # rows, for each row
_FIXED_PLACES = 40
_USUAL_PIECES = 10  # of a `string_agg`
_RANGES = {  # of each of `SETTINGS`
    "ntile": (1, math.inf),
    "nth_value": (1, _MOST_OFFSET),
    **dict.fromkeys(("lag", "lead"), (-_MOST_OFFSET, _MOST_OFFSET)),
    **dict.fromkeys(("percentile_cont", "percentile_disc"), (0, 1)),
}


class TotalCalls(TotalArrays):
    """A column's facts are known once the step that makes it has been compiled."""

    _reread = 0

    def start_step(self) -> None:
        """An expression that an earlier step evaluates too is more work all the same."""
        self._work = {const(None, "unknown"): sum(self._work.values())}

    def key(self, expr: Expr, symbol: str = "=") -> Expr:
        """To group or sort by."""
        collations.check(operator(symbol, "bool", expr, expr))
        return self._finished(self._term(expr).expr)

    def keys(self, left: Expr, right: Expr) -> tuple[Expr, Expr]:
        """To join by."""
        a, b = self._operands(operator("=", "bool", left, right), [left, right])
        return self._finished(a.expr), self._finished(b.expr)

    def sort(self, sort: Sort) -> Sort:
        if sort.value.type.startswith('"'):
            raise refused("the order of an enum", "Sort by a CASE that numbers its values.")
        return sort._replace(value=self.key(sort.value, "<"))

    def one_of(self, result: Column, values: Sequence[Expr]) -> tuple[Expr, ...]:
        """For a column that is one of these."""
        terms = self._operands(Expr("coalesce", result.domain.type, values), values)
        self._assume(result, one_of(terms[0].expr, terms))
        return tuple(self._finished(term.expr) for term in terms)

    def listed(self, result: Column, values: Sequence[str | None]) -> None:
        """For a column of public rows."""
        if result.domain.type not in NUMBERS or result.domain.type in FLOATS:
            return
        known = {Decimal(each): each for each in set(values) if each is not None}
        if known and all(each.is_finite() for each in known):
            finest = max(filter(None, values), key=lambda text: len(text.partition(".")[2]))
            ends = (known[min(known)], known[max(known)], finest)
            term = one_of(column(result), [self._term(const(e, result.domain.type)) for e in ends])
            self._assume(result, replace(term, gap=10.0**-term.places))

    def call(self, written: Call) -> Call:
        name, result = written.name, written.result
        _check_constant(written)
        terms = [self._term(each) for each in written.args]
        if written.offsets:
            written = self._with_offsets(written)
        order = tuple(map(self.sort, written.order))
        breaks_ties = written.breaks_ties
        if name in (*PICKING, "lag", "lead"):
            self.one_of(result, [written.args[0], *written.args[2:]])
        elif name in _CHOOSING or name == "percentile_cont":
            value = written.order[0].value if order else written.args[0]
            if name in ("min", "max"):
                value = written.args[0]
                self.sort(Sort(value))
            term = self._term(value)
            if (spelt := _with_one_spelling(value, term)) is None:
                if written.frame or name in ORDERED_SETS:
                    hint = "Convert it to a number, as in extract(epoch FROM x)."
                    raise refused(f"this {name}() of a {value.type} within one person", hint)
                spelt, breaks_ties = term, True
            if value.type == "uuid" or result.domain.type.startswith("_"):
                raise refused(f"this {name}()", "Ask for one value of an ordered type.")
            if name in ORDERED_SETS:
                order = (order[0]._replace(value=self._finished(spelt.expr)),)
            else:
                terms = [spelt]
            if name in _CHOOSING:
                self._assume(result, spelt)
        elif name in OF_PAIRS:
            terms = [Term(self.summand(each).expr) for each in written.args]
        elif name in MOMENTS:
            if terms[0].type not in NUMBERS:
                raise refused(f"{name}() of a {terms[0].type}", "Convert it to a number.")
            terms = [numbers.trimmed(terms[0])]
            if _moves(written) and terms[0].type == "numeric":  # or the sum would start again
                places = _FIXED_PLACES if terms[0].digits is None else terms[0].digits
                fixed = call("round", "numeric", terms[0].expr, const(str(places), "int4"))
                terms = [terms[0].being(fixed)]
            if written.distinct:
                terms = [_with_one_spelling(written.args[0], terms[0]) or terms[0]]
            self._assume(result, _moment(name, self._term(column(result)), terms[0]))
        elif name in ("string_agg", "array_agg"):
            terms = [
                self._element(written, *pair) for pair in zip(written.args, terms, strict=True)
            ]
            if name == "string_agg":
                grown = _USUAL_PIECES * sum(term.grown for term in terms)
                self._assume(result, Term(terms[0].expr, short=True, grown=grown))
        if _moves(written) and name not in ("count", *MOMENTS, *PICKING):
            self._reread += sum(map(int, re.findall(r"\d+", written.frame)))
            if self._reread > _MOST_REREAD:
                hint = f"Keep the frames of min() and max() to {_MOST_REREAD} rows in all."
                raise TooLarge("the statement's windows could take too long on one row", hint=hint)
        if name in _COUNTING:
            self._assume(result, numbers.whole(column(result), 0, 2**53, shown=False))
        if written.distinct:  # PostgreSQL sorts them by the argument as it is written
            order = tuple(each._replace(value=self._finished(terms[0].expr)) for each in order)
            self.key(written.args[0])
        return replace(
            written,
            args=tuple(self._finished(term.expr) for term in terms),
            condition=written.condition and self.value(written.condition),
            order=order,
            partition=tuple(map(self.key, written.partition)),
            breaks_ties=breaks_ties,
        )

    def _with_offsets(self, written: Call) -> Call:
        """PostgreSQL adds them to each row's sort key, in the source's time zone."""
        offsets = [self._term(each) for each in written.offsets]
        if not all(map(_is_an_offset, offsets)):
            raise refused("this frame's offset", "Give a constant that is not negative, or huge.")
        key = written.order[0].value
        if written.frame.startswith("RANGE") and key.type in TIMES:
            parts = [interval_parts(each.text or "") or (0, 0, 0) for each in offsets]
            has_days = any(any(each[:2]) for each in parts)
            if key.type == "timestamptz" and has_days and any(each[2] for each in parts):
                raise refused("a frame of both days and hours", "Give it in one or the other.")
            key = cast(key, "timestamp") if has_days or key.type == "date" else key
            key = operator("+", key.type, key, const(interval_text(0, 0, 0), "interval"))
        elif written.frame.startswith("RANGE"):
            if key.type not in NUMBERS:
                raise refused(f"a RANGE frame over a {key.type}", "Sort by a number or a date.")
            key = operator("+", key.type, key, const("0", key.type))  # NULL if it is extreme
        order = (written.order[0]._replace(value=key), *written.order[1:])
        sizes = tuple(self._finished(each.expr) for each in offsets)
        return replace(written, order=order, offsets=sizes)

    def _element(self, written: Call, value: Expr, term: Term) -> Term:
        """Of a collection, whose size counts on it being short."""
        if value.type.startswith(("_", '"')):
            raise refused(f"{written.name}() of an array or an enum", "Cast it to text.")
        if written.distinct:
            if (spelt := _with_one_spelling(value, term)) is None:
                raise refused(f"{written.name}(DISTINCT ...) of this value", "Cast it to text.")
            term = spelt
        return numbers.trimmed(term) if term.type == "numeric" else texts.shortened(term)

    def _assume(self, result: Column, term: Term) -> None:
        self._terms[column(result)] = term.being(self._column(result).expr)


def _moment(name: str, result: Term, value: Term) -> Term:
    if name == "sum":
        result = replace(result, places=value.places, digits=value.digits, endless=value.endless)
        result = replace(result, gap=10.0**-value.places)
        size = value.span.magnitude * 2**53
        if size < result.span.magnitude:
            result = replace(result, span=Span(-size, size))
    is_signed = name in ("sum", "avg") and value.shown.low < 0
    return result if is_signed else replace(result, shown=Span(0))


def _with_one_spelling(value: Expr, term: Term) -> Term | None:
    """Which of two equal values is chosen would depend on the order in which rows arrive."""
    if term.type == "numeric":
        is_fixed = value.op == "column" and getattr(value.value.domain, "scale", None) is not None
        if is_fixed:
            return term
        term = numbers.trimmed(term)
        if term.digits is None:
            return term.being(call("trim_scale", "numeric", term.expr))
        places = const(str(term.digits), "int4")
        return term.being(call("round", "numeric", term.expr, places))
    if term.type in FLOATS:
        return term.being(operator("+", term.type, term.expr, const("0", term.type)))
    if term.type == "interval":
        is_difference = (value.op, value.value) == ("operator", "-") and value.args[
            0
        ].type != "interval"
        return term if is_difference else None
    if term.type in TEXTS and (term.type == "bpchar" or not collations.is_deterministic(value)):
        return term if padding(value) and collations.is_deterministic(value) else None
    return None if term.type.startswith("_") else term


def _moves(written: Call) -> bool:
    """Whether rows leave its frame, so that PostgreSQL may go through the rest again."""
    return bool(written.frame) and "UNBOUNDED PRECEDING" not in written.frame


def _is_an_offset(term: Term) -> bool:
    if term.text is None:
        return False
    if term.type == "interval":
        parts = interval_parts(term.text)
        return parts is not None and min(parts) >= 0 and term.days <= _MOST_DAYS
    return 0 <= term.span.low <= term.span.high < 2**62


def _check_constant(written: Call) -> None:
    """PostgreSQL would check it only once some row got that far."""
    for value in written.args[SETTINGS.get(written.name, len(written.args)) :][:1]:
        least, most = _RANGES[written.name]
        if value.op != "const" or value.type.startswith("_"):
            raise refused(f"this argument of {written.name}()", "Give it as one constant.")
        if value.value is not None and not least <= float(value.value) <= most:
            raise Error(
                f"the argument {value.value} of {written.name}() is out of range",
                sqlstate="22023",
                hint=f"Give one from {least:,}" + f" to {most:,}" * (most < math.inf) + ".",
            )
