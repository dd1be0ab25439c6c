"""Turns an analyst's expression over a row into something that the source may evaluate.

Where the columns' values can be listed, the mirror evaluates the expression on all of them, and
the source gets only the table of results. That works for any function. Elsewhere the expression
is rebuilt from the operations in `safe`.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from dprovdb.errors import Error, Unsupported
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile import comparisons, safe
from dprovdb.sql.compile.arithmetic import Safe
from dprovdb.sql.compile.axes import Axis, Tabulated, axis_of, merged, size_of
from dprovdb.sql.compile.bounds import of_domain, of_values
from dprovdb.sql.compile.constants import is_syntax
from dprovdb.sql.compile.effort import Effort
from dprovdb.sql.compile.implied import known_at, tightened
from dprovdb.sql.compile.refusals import (
    TooManyValues,
    check_comparisons,
    is_about_the_expression,
    refusal,
    too_many_values,
)
from dprovdb.sql.compile.tabulate import is_steady, tabulate
from dprovdb.views.domain import Column, Listed, Ranged
from dprovdb.views.expr import Expr, bin_of, cast, const
from dprovdb.views.values import DAY, INTEGERS, whole_if_possible

# Beyond this many points, rebuilding an expression is tried before tabulating it.
QUICK_POINTS = 50_000
_CLOCK_STEPS = (DAY, DAY // 24, DAY // 96, DAY // 1440, 10**6)
_STEP_FUNCTIONS = ("floor", "ceil", "ceiling", "round", "trunc", "sign", "numeric")

Result = TypeVar("Result")


def _remembered(
    method: Callable[["Compiler", Expr], Result],
) -> Callable[["Compiler", Expr], Result]:
    @wraps(method)
    def remembering(self: "Compiler", expr: Expr) -> Result:
        key = (method.__name__, expr)
        if key not in self.memory:
            self.effort.spend()
            try:
                self.memory[key] = method(self, expr)
            except Error as error:
                self.memory[key] = error
        result: Result | Error = self.memory[key]
        if isinstance(result, Error):
            raise result
        return result

    return remembering


class Compiler:
    """Its expressions have been through `constants.fold`."""

    def __init__(
        self, mirror: MirrorSession, most_cells: int, quick_points: int = QUICK_POINTS
    ) -> None:
        self.mirror = mirror
        self.most_cells = most_cells
        self.effort = Effort(mirror.allowance, most_cells)
        self.memory: dict[tuple[str, Expr], Any] = {}
        self.cut: comparisons.CutsBin | None = None  # the last comparison found to cut a bin
        self._quick_points = quick_points

    @_remembered
    def on_grid(self, expr: Expr) -> Tabulated | None:
        """The value in each cell of its columns' grid, unless it varies within one."""
        axes = merged(map(axis_of, expr.columns))
        points = size_of(axes)
        if points > self.most_cells or len(axes) > len({c.name for c in expr.columns}):
            return None
        quick = len(axes) == 1 or points <= self._quick_points
        if expr.type == "bool":
            try:
                # One trip for the whole condition keeps PostgreSQL's order of evaluation.
                def part(each: Expr) -> Tabulated | None:
                    return None if quick or each is expr else self._unless_it_fails(each)

                if (found := comparisons.condition(expr, part, self.effort)) is not None:
                    return found
            except comparisons.CutsBin as cut:
                self.cut = cut
                return None
        return self._tabulate(expr, axes) if quick and self._is_steady(expr) else None

    @_remembered
    def table(self, expr: Expr) -> Tabulated:
        """The value at each point of some axes, which may be finer than the grid's."""
        try:
            return self.on_grid(expr) or self._tabulate(expr, self._axes(expr))
        except TooManyValues:
            # Buckets would not help if the trouble is, say, a zero divisor.
            with suppress(Unsupported, TooManyValues):
                self.program(expr)
            raise

    def on_axis(self, condition: Expr, axis: Axis) -> Tabulated | None:
        """A condition at each point of an axis, if that lists every value of its only column."""
        subject = axis.subject
        if subject.op != "column" or not axis.domain.exact:
            return None
        if {each.name for each in condition.columns} != {subject.value.name}:
            return None
        try:
            there = condition.replaced(lambda node: subject if node.op == "column" else None)
            return self._tabulate(there, (axis,))
        except Error as error:
            if not is_about_the_expression(error):
                raise
            return None

    @_remembered
    def program(self, expr: Expr) -> Safe:
        if expr.op == "const":
            return safe.constant(expr)
        if expr.op == "column" and isinstance(expr.value.domain, Ranged):
            return Safe(expr, of_domain(expr.value.domain))
        if expr.op == "array":
            return safe.apply(expr, [self.program(arg) for arg in expr.args])
        if expr.type not in safe.TYPES or is_syntax(expr):
            raise refusal(expr)
        if (found := self.on_grid(expr)) is not None:
            return _looked_up(found)
        try:
            return self._rebuilt(expr)
        except Error as error:
            if not is_about_the_expression(error):
                raise
            with suppress(TooManyValues):
                return _looked_up(self._tabulate(expr, self._axes_below(expr)))
            if (expr.op, expr.value, len(expr.args)) == ("call", expr.type, 1):  # as in int4(x)
                return self.program(cast(expr.args[0], expr.type))
            raise

    def at_midpoints(self, expr: Expr) -> Tabulated:
        """The value in each grid cell, taking each bin's middle for all of it."""
        axes = []
        for axis in merged(map(axis_of, expr.columns)):
            if isinstance(domain := axis.domain, Ranged):
                middles = [domain.text(domain.middle(i)) for i in range(domain.bins)]
                axis = replace(axis, labels=(*middles, *[None] * domain.nullable))
            axes.append(axis)
        return self._tabulate(expr, tuple(axes))

    def _rebuilt(self, expr: Expr) -> Safe:
        args = expr.args
        if expr.op == "call" and expr.value in ("extract", "date_part"):
            if args[0].op != "const" or str(args[0].value).lower() != "epoch":
                raise refusal(expr)
            expr = Expr("call", expr.type, args[1:], "epoch")
        safe.check_known(expr)
        programs = []
        for i, arg in enumerate(expr.args):
            try:
                programs.append(self.program(arg))
            except Error as error:
                if not is_about_the_expression(error):
                    raise
                programs.append(self.program(tightened(arg, known_at(expr, i))))
        return safe.apply(expr, programs)

    def _unless_it_fails(self, part: Expr) -> Tabulated | None:
        """The rest of a condition may keep a part of it from the values on which it fails."""
        try:
            return self.on_grid(part)
        except Error as error:
            if not is_about_the_expression(error):
                raise
            return None

    def _tabulate(self, expr: Expr, axes: tuple[Axis, ...]) -> Tabulated:
        if size_of(axes) > self.most_cells:
            raise self._too_many(expr)
        if expr.op == "column" and isinstance(axes[0].domain, Ranged):
            return Tabulated(axes, np.arange(size_of(axes)), axes[0].values(), expr.type)
        check_comparisons(expr)
        self.effort.spend(cells=size_of(axes))
        return tabulate(expr, axes, self.mirror)

    def _is_steady(self, expr: Expr) -> bool:
        return all(
            each.domain.exact or self._is_steady_on(expr, each, each.domain)
            for each in expr.columns
        )

    def _is_steady_on(self, expr: Expr, source: Column, bins: Any) -> bool:
        try:
            return bins.size <= self.most_cells and is_steady(expr, source, bins, self.mirror)
        except Error as error:
            if not is_about_the_expression(error):
                raise
            return False

    @_remembered
    def _axes(self, expr: Expr) -> tuple[Axis, ...]:
        """Axes with few points on which the expression does not vary."""
        choices: list[tuple[Axis, ...]] = []
        grid = merged(map(axis_of, expr.columns))
        if self._is_steady(expr):
            if size_of(grid) <= self._quick_points:
                return grid
            choices.append(grid)
        elif (clock := self._clock_axis(expr)) is not None:
            return (clock,)
        with suppress(TooManyValues):
            choices.append(self._axes_below(expr))
        if (step := self._step_axis(expr)) is not None:
            choices.append((step,))
        if not choices:
            raise self._too_many(expr)
        return min(choices, key=size_of)

    def _axes_below(self, expr: Expr) -> tuple[Axis, ...]:
        if expr.op == "column":
            domain = expr.value.domain
            if (each_value := domain if domain.exact else domain.by_value()) is None:
                raise self._too_many(expr)
            return (axis_of(expr.value, each_value),)
        if (clock := self._clock_axis(expr)) is not None:
            return (clock,)
        axes = merged(*(self._axes(arg) for arg in expr.args if arg.columns))
        # One table cannot take a column at two grains, but the finest may serve for both.
        finest: dict[Expr, Axis] = {}
        for axis in sorted(axes, key=lambda axis: axis.domain.size):
            other = finest.get(axis.subject)
            if other is not None and not _refines(axis, other):
                raise self._too_many(expr)
            finest[axis.subject] = axis
        return merged(finest.values())

    @_remembered
    def _clock_axis(self, expr: Expr) -> Axis | None:
        """Whole days, hours or minutes of a timestamp, if the expression follows those."""
        [source, *others] = expr.columns
        domain = source.domain
        if others or not isinstance(domain, Ranged) or "stamp" not in domain.type:
            return None
        for step in _CLOCK_STEPS:
            bins = replace(domain, low=domain.low // step * step, step=step)
            if self._is_steady_on(expr, source, bins):
                return axis_of(source, bins)
        return None

    def _step_axis(self, expr: Expr) -> Axis | None:
        """The expression's own values as an axis, if the source can compute and list them."""
        results = [*expr.args[1::2], *expr.args[-1:]]
        try:
            if expr.op == "case" and all(result.op == "const" for result in results):
                return self._arm_axis(expr, results)
            if expr.type == "bool":
                return Axis(expr, bin_of(self.program(expr).expr, Listed("bool", ("f", "t"))))
            rounds = expr.op == "call" and expr.value in _STEP_FUNCTIONS
            if expr.op == "column" or not (rounds or expr.type in (*INTEGERS, "date")):
                return None
            value, bounds = self.program(expr)
        except Error as error:
            if not is_about_the_expression(error):
                raise
            return None
        if bounds is None or bounds.quantum is None:
            return None
        step = whole_if_possible(bounds.quantum)
        low, high = math.ceil(bounds.low / step) * step, bounds.high // step * step
        nullable = any(map(_gives_null, value.walk()))
        return Axis(expr, bin_of(value, Ranged(expr.type, low, high, step, step, nullable)))

    def _arm_axis(self, expr: Expr, results: Sequence[Expr]) -> Axis:
        numbers = [const(str(i), "int4") for i in range(len(results))]
        arms = [part for pair in zip(expr.args[:-1:2], numbers, strict=False) for part in pair]
        arm = self.program(Expr("case", "int4", [*arms, numbers[-1]])).expr
        domain = Ranged("int4", 0, len(results) - 1, 1, 1, False)
        return Axis(expr, bin_of(arm, domain), tuple(result.value for result in results))

    def _too_many(self, expr: Expr) -> TooManyValues:
        return too_many_values(expr, self.most_cells, self.mirror)


def _looked_up(table: Tabulated) -> Safe:
    table = table.squeezed()
    if table.type == "bool":
        return Safe(table.lookup())
    if not all(safe.is_writable(level, table.type) for level in table.levels):
        raise Unsupported(
            f"the expression is beyond the supported range of {table.type} for some values in its"
            " columns' domains",
            hint="Exclude those values with CASE or a filter.",
        )
    return Safe(table.lookup(), of_values(table.levels, table.type))


def _gives_null(node: Expr) -> bool:
    if node.op == "column":
        return bool(node.value.domain.nullable)
    if node.op in ("const", "lookup"):
        return None in ([node.value] if node.op == "const" else node.value)
    return node.op == "nullif"


def _refines(fine: Axis, coarse: Axis) -> bool:
    a, b = fine.domain, coarse.domain
    if not isinstance(a, Ranged) or not isinstance(b, Ranged):
        return False
    return a.exact or not (b.step % a.step or (b.low - a.low) % a.step)
