"""Sums of `numeric` expressions that Spark cannot compute exactly, such as roots.

A sum keeps only 12 digits of its bound. So a continuous expression may be computed in doubles,
where the error provably stays below that. No estimate ever decides a row's cell.
"""

import math
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from dprovdb.errors import Unsupported
from dprovdb.sources.spark import floats
from dprovdb.sources.spark.expressions import Expressions, case
from dprovdb.sources.spark.span import Span
from dprovdb.sources.spark.values import Double, Fixed, double
from dprovdb.views.expr import Expr
from dprovdb.views.values import NUMBERS, to_number

_SMALLEST = 1e-200  # of a constant
_SLIP = 1e-15  # one rounding in each system, relative to the value


class Estimate(NamedTuple):
    """It is NULL just where PostgreSQL's value x is, and else within `error` + _SLIP·|x| of it."""

    value: Double
    error: float = 0

    @property
    def most(self) -> float:
        return float(self.value.span.most) + self.error

    @property
    def total(self) -> float:
        return self.error + _SLIP * self.most


class Estimates(Expressions):
    def presence(self, expr: Expr) -> str:
        try:
            return self.value(expr).sql
        except Unsupported:
            if (found := self.estimate(expr)) is None:
                raise
            return found.value.sql

    def estimate(self, expr: Expr) -> Estimate | None:
        if expr.type not in NUMBERS:
            return None
        with suppress(Unsupported):
            value = self.value(expr)
            if isinstance(value, Fixed):
                near = floats.from_fixed(replace(value, rough=False), "float8")
                return Estimate(near, 10.0**-value.scale * value.rough)
            assert isinstance(value, Double)
            return Estimate(value)
        if expr.type not in ("numeric", "float8"):
            return None
        if expr.op == "const":
            number = to_number(expr.value, expr.type)
            if number is None or not _SMALLEST < max(number, -number) < 1 / _SMALLEST:
                return None
            return Estimate(Double(double(float(number)), Span.of([Fraction(number)])))
        operands = (*expr.args[1::2], expr.args[-1]) if expr.op == "case" else expr.args
        args = [found for arg in operands if (found := self.estimate(arg)) is not None]
        if not args or len(args) < len(operands) or expr.op == "lookup":
            return None
        found = self._continuous(expr, args)
        return found if found and math.isfinite(found.total) else None

    def _continuous(self, expr: Expr, args: list[Estimate]) -> Estimate | None:
        first = args[0]
        x, span = first.value.sql, first.value.span
        match expr.op, expr.value:
            case "operator", symbol if args[1:]:
                return _arithmetic(symbol, first, args[1])
            case "operator", "-":
                return Estimate(Double(f"(- {x})", -span), first.error)
            case "call", "abs":
                return Estimate(Double(f"abs({x})", abs(span)), first.error)
            case "call", name if name in floats.RISING:
                return _rising(name, first)
            case "call", "round" | "trunc" if args[1:]:
                return Estimate(first.value, first.total + 10.0 ** -int(expr.args[1].value))
            case "cast", _ if expr.args[0].type != "float4":
                return Estimate(first.value, first.total + 5 * _SLIP * first.most)
            case "nullif", _ if expr.args[1].op == "const" and not args[1].most:
                return first if not span.has_zero and span.least > 2 * first.total else None
            case ((("case" | "coalesce" | "least" | "greatest") as op), _):
                options = [each.value.sql for each in args]
                sql = f"{op}({', '.join([*options, 'NULL'])})"
                if op == "case":
                    sql = case([self.value(test).sql for test in expr.args[:-1:2]], options)
                value = Double(sql, Span.union(each.value.span for each in args))
                return Estimate(value, max(each.error for each in args))
        return None


def _arithmetic(symbol: str, a: Estimate, b: Estimate) -> Estimate | None:
    if symbol == "%":
        return None
    value = floats.arithmetic(symbol, a.value, b.value)
    most = float(value.span.most)
    if symbol in "+-":
        return Estimate(value, a.total + b.total)
    if symbol == "*":
        return Estimate(value, a.error * b.most + b.error * a.most + 2 * _SLIP * most)
    least = float(b.value.span.least) - b.error
    if least <= 0 or (b.error and b.value.span.has_zero):
        return None
    return Estimate(value, (a.error + b.error * most) / least + 2 * _SLIP * most)


def _rising(name: str, x: Estimate) -> Estimate | None:
    low = float(x.value.span.low) - x.error
    if name == "sqrt":
        # An error must not take the argument below 0, where Spark's root is NaN.
        value = floats.rising(name, replace(x.value, sql=f"abs({x.value.sql})"))
        carried = x.error / math.sqrt(low) if low > x.error else math.sqrt(x.error)
        return Estimate(value, carried + _SLIP * float(value.span.most))
    value = floats.rising(name, x.value)
    if name == "exp":
        return Estimate(value, 2 * x.total * float(value.span.most)) if x.total < 1 else None
    return Estimate(value, x.error / low + _SLIP) if low > 0 else None
