"""COUNT(DISTINCT x): a sum over people if each value is one person's, and else from layers."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.grouping import Grouping, too_many_groups
from dprovdb.sql.aggregate.learned import LearnedPartials, told_apart
from dprovdb.sql.aggregate.moments import (
    LARGEST_BIGINT,
    Estimate,
    Estimator,
    Unclipped,
    count_estimate,
)
from dprovdb.sql.aggregate.partials import Answers, Partial, Partials
from dprovdb.sql.compile.axes import Tabulated
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.total import Total
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.distinct import DistinctView
from dprovdb.views.domain import Ranged
from dprovdb.views.expr import Expr, const, not_null
from dprovdb.views.learned import Part
from dprovdb.views.linear import LinearQuery, Reading, Shortcut, by_group

_FALSE_ALARMS = 1e-4  # the chance that some empty cell of a group passes for data
_NO_NOISE = 0.1  # a standard error at which a count of 1 is beyond doubt


def plan_distinct(
    aggregate: Aggregate,
    partials: Partials | LearnedPartials,
    conditions: tuple[Expr, ...],
    compiler: Compiler,
) -> Estimator:
    assert aggregate.value is not None
    if isinstance(partials, Partials):
        return _plan_declared(aggregate.value, partials, conditions, compiler)
    values, present = _members(aggregate.value)
    partial = partials.distinct(values, (*conditions, *present), aggregate.personal)
    most = _possible(aggregate.value, compiler)
    return lambda answers: _at_most(most, partial, answers)


def _possible(value: Expr, compiler: Compiler) -> float:
    """How many values the declared domains allow."""
    domain = value.value.domain if value.op == "column" else None
    if isinstance(domain, Ranged):
        return float(listed.bins) if (listed := domain.by_value()) else math.inf
    if not any(column.is_open for column in value.columns):
        with suppress(Unsupported, TooLarge):
            return sum(level is not None for level in compiler.table(value).levels)
    return math.inf


def _members(value: Expr) -> tuple[Sequence[Expr], Sequence[Expr]]:
    """What tells values apart, and when there is one. A row is one even if its fields are NULL."""
    if value.op == "sql" and value.value[0] == "ROW(":
        return [*value.args, *[const("t", "bool")] * (len(value.args) < 2)], []
    return [value], [not_null(value)]


def _at_most(most: Floats | float, partial: Partial, answers: Answers) -> Estimate:
    estimate = count_estimate(partial, answers)
    return estimate._replace(
        values=np.minimum(estimate.values, most),
        unclipped=lambda: Unclipped(partial.values(answers), 0, np.minimum(most, LARGEST_BIGINT)),
        at_most=lambda errors: _with_rare_values(partial, answers, errors),
    )


def _with_rare_values(partial: Partial, answers: Answers, errors: float) -> Floats:
    """How high the count could be, with the values that too few people have to show."""
    if isinstance(partial, _Histogram):
        return partial.not_ruled_out(answers)

    return partial.derived(_fullest, answers) + errors * partial.derived(_fullest_error, answers)


def _fullest(reading: Reading) -> Floats:
    return (reading.fullest or reading).values


def _fullest_error(reading: Reading) -> Floats:
    return np.sqrt((reading.fullest or reading).variances)


def _plan_declared(
    value: Expr, partials: Partials, conditions: tuple[Expr, ...], compiler: Compiler
) -> Estimator:
    """The histogram of the value serves where it settles the count, or no other view may."""
    try:
        levels = partials.levels(value, conditions)
        histogram = _Histogram.of(partials.unasked_histogram(levels, conditions))
    except (Unsupported, TooLarge):
        if not partials.automatic:
            raise
        part = _part(value, compiler)
        layered = partials.ask(conditions, lambda rows: _query(partials, rows, part, compiler))
        possible = _possible(value, compiler)
        return lambda answers: _at_most(possible, layered, answers)

    counted, most = None, histogram.total(np.ones(len(histogram.positions)))
    if partials.automatic and histogram.query is not None:
        assert isinstance(histogram.query, LinearQuery)
        part = _part(value, compiler, levels)
        shortcut = Shortcut(histogram.query, histogram.settles)
        with suppress(TooLarge):
            counted = partials.ask(
                conditions, lambda rows: _query(partials, rows, part, compiler, shortcut)
            )
    if counted is None:
        asked = _Histogram.of(partials.histogram(levels, conditions)[0])
        return lambda answers: _at_most(most, asked, answers)
    return lambda answers: _at_most(
        most, counted if counted.query in answers else histogram, answers
    )


def _part(value: Expr, compiler: Compiler, levels: Tabulated | None = None) -> Part:
    """With a table of its values, any function is safe, and the mirror says what is equal."""
    if levels is not None and (value.op != "column" or value.value.from_data):
        numbers = [None if level is None else str(i) for i, level in enumerate(levels.levels)]
        number = replace(levels, levels=numbers, type="int4").lookup()
        return Part("distinct", not_null(number), of=(number,))
    total, (values, present) = Total(compiler, False), _members(value)
    condition = total.value(present[0]) if present else None
    return Part("distinct", condition, of=told_apart(values, total))


def _query(
    partials: Partials,
    rows: Grouping,
    part: Part,
    compiler: Compiler,
    shortcut: Shortcut | None = None,
) -> LinearQuery:
    """It is priced at the lowest layer, which has the most noise."""
    shape = rows.cell_groups.shape
    view = DistinctView.by_positions(partials.table, rows.dimensions, shape, rows.filters, part)
    if view.cells > compiler.most_cells:
        raise too_many_groups(view.cells, compiler.most_cells)
    compiler.effort.spend(cells=view.cells)
    weights = view.at(0, rows.cell_groups, len(rows))
    return LinearQuery(partials.table, len(rows), None, weights, None, None, shortcut=shortcut)


class _Tally(NamedTuple):
    """A histogram's cells, for each group."""

    found: Floats  # that stand out
    doubtful: Floats  # that do not, but could hold a row
    likely: Floats  # how many of those do, if together they stand out


@dataclass(frozen=True, eq=False)
class _Histogram(Partial):
    """A distinct count, read from a count for each group and each value."""

    @classmethod
    def of(cls, counts: Partial) -> "_Histogram":
        return cls(counts.query, counts.positions, counts.size)

    def settles(self, reading: Reading) -> bool:
        """Whether most cells stand out, and the rest show no sign of a row."""
        tally = self._tally(reading)
        return bool((tally.doubtful <= tally.found).all() and not tally.likely.any())

    def total(self, values: Floats | NDArray[np.bool_]) -> Floats:
        return by_group(self.positions, np.asarray(values, float), self.size)

    def derived(self, how: Callable[[Reading], Floats], answers: Answers) -> Floats:
        return self.values(answers)

    def values(self, answers: Answers) -> Floats:
        if self.query is None:
            return np.zeros(self.size)
        tally = self._tally(answers[self.query])
        return tally.found + tally.likely

    def not_ruled_out(self, answers: Answers) -> Floats:
        if self.query is None:
            return np.zeros(self.size)
        tally = self._tally(answers[self.query])
        return tally.found + tally.doubtful

    def covariance(self, other: Partial, answers: Answers) -> Floats:
        """As if any number of the doubtful cells were as likely to hold a row as any other."""
        if self.query is None or other is not self:
            return np.zeros(self.size)
        return self._tally(answers[self.query]).doubtful ** 2 / 12

    def _tally(self, reading: Reading) -> _Tally:
        counts, variances = np.rint(reading.values), reading.variances
        cells = np.append(self.total(np.ones(len(counts))), 1)[self.positions]
        is_found = (counts > 0) & (counts > -ndtri(_FALSE_ALARMS / cells) * np.sqrt(variances))
        is_doubtful = ~is_found & (variances > _NO_NOISE**2)
        doubtful, rows = self.total(is_doubtful), self.total(counts * is_doubtful)
        # So many equal counts would have that sum, and that sum of squares once noise is taken off.
        squares = np.maximum(self.total((counts**2 - variances) * is_doubtful), 1)
        likely = np.rint(np.minimum(rows**2 / squares, np.minimum(doubtful, rows)))
        stands_out = rows > 3 * np.sqrt(self.total(variances * is_doubtful))
        return _Tally(self.total(is_found), doubtful, np.where(stands_out, likely, 0))
