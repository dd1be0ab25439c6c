"""Total operations on what `array_agg` collects of one person's rows."""

from dataclasses import replace

from dprovdb.errors import TooLarge
from dprovdb.sql.compile.constants import COMPARISONS, fold
from dprovdb.sql.compile.total import numbers, texts
from dprovdb.sql.compile.total.compiler import Total
from dprovdb.sql.compile.total.terms import Term, constant_text, one_of, refused
from dprovdb.views.domain import Column, Open
from dprovdb.views.expr import Expr, column, const
from dprovdb.views.values import INTEGERS, TEXTS

_SUBSCRIPT = ("((", ")[", "])")
_SIZES = ("array_length", "array_upper", "cardinality")
_CONTAINMENT = ("@>", "<@", "&&", "=", "<>")
_MOST_PASSES = 40  # over an array's elements, for one row
_MOST_SOUGHT = 200  # bytes


class TotalArrays(Total):
    _passes = 0

    def _compiled(self, expr: Expr) -> Term:
        if not any(_is_collected(each) for each in (expr, *expr.args)):
            return super()._compiled(expr)
        if expr.op == "column":
            return Term(expr)
        if expr.op in ("case", "is", "coalesce"):
            terms = [self._array(e) if e.type[0] == "_" else self._term(e) for e in expr.args]
            return Term(expr.with_args(term.expr for term in terms))
        if expr.op == "sql" and expr.value == _SUBSCRIPT:
            array, index = map(self._term, expr.args)
            element = Expr("element", expr.type, [array.expr, index.expr])
            return replace(self._column(_element(expr.type)), expr=element, short=True)
        if expr.op == "call" and expr.value in _SIZES:
            sized = expr.with_args(self._term(each).expr for each in expr.args)
            return numbers.whole(sized, 0, 2**31, shown=False)
        if (found := self._through(expr)) is None:
            hint = "Use a subscript, array_length(), array_to_string(), ANY, ALL, @> or &&."
            raise refused("this operation on an array", hint)
        return found

    def _through(self, expr: Expr) -> Term | None:
        """An operation that goes through the elements."""
        self._spend(1)
        if expr.op in ("any", "all") and expr.value in COMPARISONS:
            value, array = self._operands(expr, expr.args)
            if value.type == array.type[1:] or {value.type, array.type[1:]} <= INTEGERS.keys():
                return Term(expr.with_args([texts.shortened(value).expr, array.expr]))
        if expr.op == "operator" and expr.value in _CONTAINMENT:
            if all(map(_is_collected, expr.args)) and expr.value not in ("=", "<>"):
                return None  # it would take the product of their lengths
            self._operands(expr, [each for each in expr.args if each.columns])
            return Term(expr.with_args(self._array(each).expr for each in expr.args))
        if (expr.op, expr.value) == ("call", "array_to_string") and not expr.args[2:]:
            array, between = map(self._term, expr.args)
            constant_text(between, "separator", 10)
            if array.type[1:] in (*TEXTS, *INTEGERS):  # whose text follows no setting
                return texts.shortened(Term(expr.with_args([array.expr, between.expr])))
        if (
            expr.op == "cast"
            and expr.type == "text"
            and expr.args[0].type[1:] in (*TEXTS, *INTEGERS)
        ):
            return texts.shortened(Term(expr.with_args([self._term(expr.args[0]).expr])))
        return None

    def _array(self, expr: Expr) -> Term:
        """A collected one, or a short list of constants."""
        if _is_collected(expr):
            return self._term(expr)
        if expr.op == "const" and expr.value is None:
            return Term(expr)
        # `fold` spells out the elements of an array only in ANY and ALL.
        probe = column(_element(expr.type[1:]))
        listed = fold(Expr("any", "bool", [probe, expr], "="), (), self._mirror).args[1]
        items = [self._term(each) for each in listed.args]
        self._spend(len(items))
        for item in items:
            if item.expr != const(None, item.type):
                constant_text(item, "element", _MOST_SOUGHT)
        return one_of(listed.with_args(item.expr for item in items), items or [Term(listed)])

    def _spend(self, passes: int) -> None:
        self._passes += passes
        if self._passes > _MOST_PASSES:
            raise TooLarge(
                "the statement searches arrays too often", hint="Use FILTER or bool_or()."
            )


def _element(type: str) -> Column:
    return Column("element", Open(type, True))


def _is_collected(expr: Expr) -> bool:
    return expr.type[0] == "_" and any(each.domain.type[0] == "_" for each in expr.columns)
