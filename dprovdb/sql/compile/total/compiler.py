"""Walks an expression, and hands each operation to the module for its types."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from itertools import chain
from typing import NamedTuple

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.sql.analyse.tree import too_deep
from dprovdb.sql.compile import safe
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.constants import COMPARISONS, evaluate, fold, is_syntax
from dprovdb.sql.compile.refusals import TooManyValues
from dprovdb.sql.compile.total import casts, collations, maths, numbers, texts, times, work
from dprovdb.sql.compile.total.synonyms import synonym
from dprovdb.sql.compile.total.terms import (
    USUAL_BYTES,
    Span,
    Term,
    absolute,
    both,
    bytewise,
    case,
    compare,
    either,
    let,
    one_of,
    refused,
)
from dprovdb.views.domain import Column, Domain, Listed, Open, Ranged
from dprovdb.views.expr import Expr, cast, const, not_null
from dprovdb.views.values import INTEGERS, NUMBERS, TEXTS, TIMES, decimal_places

_CLOCKS = (*TIMES, "time", "interval")
_TYPES = (*NUMBERS, *TEXTS, *_CLOCKS, "bool", "uuid")
_LARGEST, _SMALLEST = 1e60, 1e-60  # of a summand
_QUICKER_TWICE = 4  # nodes that cost less to repeat than NULLIF does in a scan


class Summand(NamedTuple):
    expr: Expr  # a float8: NULL, 0, or of a magnitude from 1e-60 to 1e60
    digits: int | None  # the decimal places that PostgreSQL's sum would show, if the types fix them
    signed: bool  # False if the SQL and the declared domains show that it is never negative
    most: float | None  # a bound on its magnitude, from constants and declared domains alone


class Total:
    """For one statement, whose expressions have been through `constants.fold`.

    The source holds an enum's value as its label, and only the result has the enum's type.
    Without `takes_extremes` it refuses a constant that arithmetic would make NULL or 0.
    """

    def __init__(self, compiler: Compiler, takes_extremes: bool = True) -> None:
        self._takes_extremes = takes_extremes
        self._compiler = compiler
        self._mirror = compiler.mirror
        self._times = times.Times(compiler.mirror)
        self._terms: dict[Expr, Term] = {}
        self._work: dict[Expr, float] = {}

    def value(self, expr: Expr) -> Expr:
        """A total expression of the same type."""
        result = self._finished(self._term(expr).expr)
        return Expr("label", expr.type, [result]) if _is_enum(expr.type) else result

    def as_compiled(self, condition: Expr) -> Expr:
        """To compare with others. It goes to no scan, and so counts as no work."""
        return self._term(condition).expr.replaced(times.in_small_parts)

    def summand(self, expr: Expr) -> Summand:
        """A number, with NULL for NaN, an infinity and whatever is too large to add up."""
        term = self._term(expr)
        value = cast(term.expr, "float8")
        if term.endless or term.span.magnitude > _LARGEST or term.gap < _SMALLEST:
            value = let(value if term.type == "float4" else term.expr, _within_reach)
        elif term.type not in INTEGERS and term.expr.size <= _QUICKER_TWICE:
            value = case(compare(term.expr, "<>", "NaN"), value)
        elif term.type not in INTEGERS:
            value = Expr("nullif", "float8", [value, const("NaN", "float8")])
        most = term.shown.magnitude
        return Summand(
            self._finished(value),
            term.digits,
            term.shown.low < 0,
            most if most <= _LARGEST else None,
        )

    def in_order(self, expr: Expr, infinity: float, nan: float) -> Summand:
        """The same, with these numbers in place of NaN and of what is too large."""

        def ranked(x: Expr) -> Expr:
            tests = compare(x, "=", "NaN"), compare(x, ">", infinity), compare(x, "<", -infinity)
            ends = (const(repr(each), "float8") for each in (nan, infinity, -infinity))
            return case(*chain(*zip(tests, ends, strict=True)), _within_reach(x))

        term = self._term(expr)
        if term.type in INTEGERS:
            return self.summand(expr)
        value = let(term.expr if term.type == "numeric" else cast(term.expr, "float8"), ranked)
        return Summand(self._finished(value), term.digits, True, None)

    def _finished(self, expr: Expr) -> Expr:
        if work.depth(expr) > work.MOST_DEPTH:
            raise too_deep()
        grown = (term.grown for term in self._terms.values() if term.expr.op != "const")
        self._work[expr] = work.share(expr, max(USUAL_BYTES, *grown, 0) / USUAL_BYTES)
        if sum(self._work.values()) > 1:
            raise TooLarge(
                "the statement's expressions could take too long on one row",
                hint="Use fewer patterns and functions, cast to float8 before a logarithm or"
                " a power, or split the statement.",
            )
        return expr.replaced(times.in_small_parts)

    def _term(self, expr: Expr) -> Term:
        if expr not in self._terms:
            self._compiler.effort.spend(nodes=1)
            try:
                self._terms[expr] = self._compiled(expr)
            except RecursionError:
                raise too_deep() from None
            except Unsupported:
                if (found := self._looked_up(expr)) is not None:
                    self._terms[expr] = found
                elif (same := synonym(expr, self._mirror)) is not None:
                    self._terms[expr] = self._term(same)
                else:
                    raise
        return self._terms[expr]

    def _looked_up(self, expr: Expr) -> Term | None:
        """From a table of its values, which the mirror can make for any function."""
        if not expr.columns or any(each.is_open or each.from_data for each in expr.columns):
            return None
        if not _is_held(expr.type) or is_syntax(expr):
            return None
        with suppress(TooManyValues):
            table = self._compiler.table(expr).squeezed()
            levels = [self._term(const(level, expr.type)) for level in table.levels]
            found = table.lookup()
            if found.op == "const":
                return self._term(found)
            type = levels[0].type
            if type in TEXTS and any(each.collation for each in expr.columns):
                return None  # the results would lose it
            return one_of(Expr("lookup", type, found.args, found.value), levels)
        return None

    def _compiled(self, expr: Expr) -> Term:
        if not _is_held(expr.type):
            raise _refusal(expr)
        if expr.op == "const":
            return self._constant(expr)
        if expr.op == "column":
            return self._column(expr.value)
        if expr.op in ("any", "all"):
            return self._quantified(expr)
        if collations.is_bytewise(expr):
            term = self._term(expr.args[0])
            return _collated(term)
        if expr.op == "call" and expr.value == "width_bucket" and len(expr.args) == 2:
            return self._bucket(*expr.args)
        if expr.op == "sql":
            raise _refusal(expr)
        if (found := self._operation(expr, self._operands(expr, expr.args))) is None:
            raise _refusal(expr)
        return found

    def _operands(self, expr: Expr, operands: Sequence[Expr]) -> list[Term]:
        args = [self._term(each) for each in operands]
        orders = expr.op in ("least", "greatest") or expr.value in ("<", "<=", ">", ">=")
        if orders and _is_enum(operands[0].type):
            raise refused("the order of an enum", "List its values with IN.")
        if collations.check(expr):
            return [_collated(arg) for arg in args]
        return args

    def _constant(self, expr: Expr) -> Term:
        if _is_enum(expr.type) or expr.type == "unknown":
            expr = const(expr.value, "text")
        if expr.type in TEXTS:
            if len((expr.value or "").encode()) > texts.MOST_BYTES:
                raise refused("so long a constant", f"Use at most {texts.MOST_BYTES:,} bytes.")
            return Term(expr, short=True, grown=len(expr.value or ""))
        if expr.value not in ("t", "f") and not safe.is_writable(expr.value, expr.type):
            expr = const(evaluate([expr], self._mirror)[0], expr.type)  # in PostgreSQL's words
        if not self._takes_extremes and _is_extreme(expr):
            raise _refusal(expr)
        if expr.type in NUMBERS:
            return numbers.of_constant(expr)
        return times.of_constant(expr) if expr.type in (*TIMES, "interval") else Term(expr)

    def _column(self, source: Column) -> Term:
        if source.from_data and not source.is_open:
            source = replace(source, domain=_opened(source.declared), from_data=False)
        domain = source.domain
        type = "text" if _is_enum(domain.type) else domain.type
        expr = Expr("column", type, value=source)
        if isinstance(domain, Listed):
            if type not in NUMBERS or not domain.values:
                return Term(expr)
            listed = one_of(expr, [numbers.of_constant(const(v, type)) for v in domain.values])
            # A row may spell a listed number with more places.
            return replace(listed, places=math.inf) if type == "numeric" else listed
        if type in NUMBERS:
            return numbers.of_column(expr, domain)
        return Term(expr, days=0 if isinstance(domain, Ranged) else math.inf)

    def _operation(self, expr: Expr, args: list[Term]) -> Term | None:
        type = "text" if _is_enum(expr.type) else expr.type
        same = Expr(expr.op, type, [arg.expr for arg in args], expr.value)
        match expr.op:
            case "and" | "or" | "not" | "is":
                return Term(same)
            case "case":
                return one_of(same, [*args[1::2], args[-1]])
            case "coalesce":
                return one_of(same, args)
            case "least" | "greatest":
                return _extreme(same, [texts.shortened(arg) for arg in args])
            case "nullif" | "distinct":
                a, b = args
                return one_of(
                    let(
                        a.expr,
                        lambda x: let(b.expr, lambda y: self._alike(expr, a.being(x), b.being(y))),
                    ),
                    [a] if expr.op == "nullif" else [Term(same)],
                )
            case "cast":
                return None if _is_enum(expr.type) else self._cast(args[0], type)
            case "operator" if expr.value in COMPARISONS:
                return Term(self._compared(expr.value, *args))
            case "operator" | "call":
                return self._applied(expr, args)
        return None

    def _alike(self, expr: Expr, a: Term, b: Term) -> Expr:
        """NULLIF, or IS DISTINCT FROM."""
        if expr.op == "nullif":
            return case(self._compared("=", a, b), const(None, a.type), a.expr)
        present = [not_null(a.expr), not_null(b.expr)]
        return case(both(*present), self._compared("<>", a, b), either(*present))

    def _compared(self, symbol: str, a: Term, b: Term) -> Expr:
        if _cross_zones(a.type, b.type):
            a, b = (self._times.converted(each, "timestamptz") or each for each in (a, b))
        if not _is_quick(symbol, a, [b]) and not _is_quick(symbol, b, [a]):
            a, b = texts.shortened(a), texts.shortened(b)
        return compare(a.expr, symbol, b.expr)

    def _quantified(self, expr: Expr) -> Term:
        """ANY or ALL, of a list."""
        value, array = expr.args
        if array.op != "array" or any(each.type == array.type for each in array.args):
            raise _refusal(expr)
        if not array.args:
            return Term(const("f" if expr.op == "any" else "t", "bool"))
        first, *items = self._operands(expr, [value, *array.args])
        constants = all(item.expr.op == "const" for item in items)
        if expr.value in COMPARISONS and constants and not _cross_zones(first.type, items[0].type):
            first = first if _is_quick(expr.value, first, items) else texts.shortened(first)
            listed = Expr("array", f"_{items[0].type}", [item.expr for item in items])
            return Term(expr.with_args([first.expr, listed]))
        tests = [Expr("operator", "bool", [value, each], expr.value) for each in array.args]
        return self._term(Expr("or" if expr.op == "any" else "and", "bool", tests))

    def _bucket(self, value: Expr, edges: Expr) -> Term:
        # `fold` spells out the elements of an array only in ANY and ALL.
        test = fold(Expr("any", "bool", [value, edges], "="), (), self._mirror)
        if value.type not in NUMBERS or test.op != "any" or test.args[1].op != "array":
            raise _refusal(Expr("call", "int4", [value, edges], "width_bucket"))
        return maths.bucket_among(self._term(value), [self._term(e) for e in test.args[1].args])

    def _applied(self, expr: Expr, args: list[Term]) -> Term | None:
        if not args:
            return None
        if expr.value in ("||", "concat", "concat_ws"):
            args = [self._printed(arg, expr.value == "||") for arg in args]
        elif expr.op == "call" and expr.value in _TYPES and len(args) == 1:  # as in date(x)
            return self._cast(args[0], expr.type)
        # Each of these functions gives NULL for a NULL.
        if not expr.value.startswith("concat") and any(a.expr == const(None, a.type) for a in args):
            return self._constant(const(None, expr.type))
        if any(arg.type in _CLOCKS for arg in args) or expr.type in _CLOCKS:
            return self._times.applied(expr, args)
        if args[0].type in NUMBERS and expr.value == "to_char":
            return casts.formatted(args[0], args[1], self._mirror)
        if args[0].type in NUMBERS and expr.type in NUMBERS:
            return maths.applied(expr, args) if all(a.type in NUMBERS for a in args) else None
        return texts.applied(expr, args, self._mirror)

    def _printed(self, term: Term, as_a_cast: bool) -> Term:
        """concat() keeps a `char(n)` padded, and writes a boolean as one letter."""
        if term.type in (*TEXTS, "bool") and not as_a_cast:
            return term
        if (text := self._cast(term, "text")) is None:
            raise _refusal(cast(term.expr, "text"))
        return text

    def _cast(self, term: Term, type: str) -> Term | None:
        if term.type == type:
            return term
        if type in ("text", "varchar", "bpchar"):
            if term.type in TEXTS:
                return term.being(cast(term.expr, type))
            if term.type in TIMES and not self._mirror.value(
                "current_setting('DateStyle') ~ 'ISO'"
            ):
                return None
            is_zoned = term.type == "timestamptz"
            text = casts.with_offset(term, self._times) if is_zoned else casts.to_text(term)
            return text and text.being(cast(text.expr, type))
        if term.type in TEXTS and type == "timestamptz":
            return self._instant(term)
        if term.type in TEXTS:
            return casts.from_text(term, type)
        if term.type in NUMBERS and type in NUMBERS:
            return numbers.converted(term, type)
        if {term.type, type} == {"bool", "int4"}:
            return numbers.whole(cast(term.expr, type), 0, 1)
        return self._times.converted(term, type)

    def _instant(self, text: Term) -> Term:
        def read(x: Expr) -> Expr:
            zoned, local = (casts.from_text(text.being(x), type) for type in TIMES[:0:-1])
            assert zoned and local
            placed = self._times.converted(local, "timestamptz") or local
            return case(casts.has_offset(text.being(x)), zoned.expr, placed.expr)

        return Term(let(text.expr, read), days=0)


def _is_extreme(constant: Expr) -> bool:
    if constant.value is not None and constant.type in NUMBERS:
        size = abs(Decimal(constant.value))
        return size.is_nan() or (size != 0 and not _SMALLEST <= size <= _LARGEST)
    return constant.type == "interval" and times.of_constant(constant).days > times.MOST_ADDED


def _collated(term: Term) -> Term:
    """A constant follows the collation of what it meets."""
    lends = term.type in TEXTS and term.expr.op not in ("const", "collate")
    return term.being(bytewise(term.expr)) if lends else term


def _within_reach(x: Expr) -> Expr:
    return case(
        *(compare(absolute(x), "<", _SMALLEST), const("0", "float8")),
        *(compare(absolute(x), "<=", _LARGEST), cast(x, "float8")),
    )


def _extreme(expr: Expr, args: Sequence[Term]) -> Term:
    """LEAST and GREATEST skip NULLs, so only a constant is sure to take part."""
    term = one_of(expr.with_args(arg.expr for arg in args), args)
    limits = [arg.span.low for arg in args if arg.text is not None and not arg.endless]
    if expr.type not in NUMBERS or not limits:
        return term
    if expr.op == "least":
        return numbers.mapped(term, term.expr, lambda span: Span(span.low, min(limits)))
    return numbers.mapped(term, term.expr, lambda span: Span(max(limits), span.high))


def _is_quick(symbol: str, text: Term, others: Sequence[Term]) -> bool:
    """Whether a comparison tells a long text from constants by its size alone."""
    plain = text.type in ("text", "varchar") and collations.is_deterministic(text.expr)
    return plain and symbol in ("=", "<>") and all(other.expr.op == "const" for other in others)


def _cross_zones(*types: str) -> bool:
    return "timestamptz" in types and len(set(types)) > 1


def _opened(domain: Domain) -> Open:
    """Only what the column's type says, so that no view depends on the public rows."""
    if isinstance(domain, Listed):
        return Open(domain.type, True, bytewise=domain.bytewise)
    if domain.type == "numeric" and domain.unit:
        return Open(domain.type, True, scale=decimal_places(domain.unit))
    return Open(domain.type, True)


def _is_enum(type: str) -> bool:
    return type.startswith('"')


def _is_held(type: str) -> bool:
    return type in (*_TYPES, "unknown") or _is_enum(type)


def _refusal(expr: Expr) -> Unsupported:
    types = " and ".join(arg.type for arg in expr.args)
    hint = "The SQL reference lists what is. The curator can also declare the column's values."
    what = {
        "call": f"the function {expr.value}({', '.join(arg.type for arg in expr.args)})",
        "operator": f"the operator {expr.value} on {types}",
        "cast": f"a cast from {types} to {expr.type}",
    }.get(expr.op, f"this expression of type {expr.type}")
    if expr.op == "sql" and " COLLATE " in expr.value[-1]:
        what, hint = "this COLLATE", 'Use the column\'s own collation, or COLLATE "C".'
    elif expr.op == "sql" and expr.value[0].startswith(("ROW(", "(ROW(")):
        what, hint = "a row comparison", "Compare the columns one by one."
    elif expr.op == "cast" and expr.type in TEXTS:
        hint = "Cast a number to numeric first, and write a date or a timestamp with to_char()."
    return refused(what, hint)
