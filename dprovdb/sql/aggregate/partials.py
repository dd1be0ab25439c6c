"""The counts, sums and histograms that one grouping set's aggregates are made from."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dprovdb.errors import Error, TooLarge, Unsupported
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.grouping import Grouping, group, on_grid, row_numbers
from dprovdb.sql.compile.axes import Tabulated, merged
from dprovdb.sql.compile.bounds import Bounds
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.implied import comparison, ranges, tightened
from dprovdb.sql.compile.refusals import is_about_the_expression
from dprovdb.views.domain import Ranged
from dprovdb.views.expr import Expr, all_of, cast, const, not_null, operator
from dprovdb.views.learned import Part
from dprovdb.views.linear import Ints, LinearQuery, OnGrid, Reading, Weights
from dprovdb.views.relation import Table
from dprovdb.views.values import FLOATS, decimal_places, to_text
from dprovdb.views.view import Measure, View

Answers = Mapping[LinearQuery | Part, Reading]
Result = TypeVar("Result")

# A view's rows take time in proportion to this, and that time is the one thing noise cannot hide.
_MOST_OPERATIONS = 50_000
_MOST_FACTORS = 64  # in a `numeric` product, which keeps every digit of each


_variances = attrgetter("variances")


@dataclass(frozen=True, eq=False)
class Partial:
    """A linear query, with the position of each of its groups among the grouping set's."""

    query: LinearQuery | Part | None  # None if it is 0 on any data
    positions: Ints  # -1 for a group that the set does not have
    size: int
    about: float = 0.0

    def centre(self, answers: Answers) -> float:
        """What was taken from each value before it was summed or squared."""
        return self.centres(answers)[0]

    def centres(self, answers: Answers) -> tuple[float, ...]:
        """The same, of each factor of a product."""
        return (self.about,)

    def values(self, answers: Answers) -> Floats:
        return self._by_group(answers[self.query].values if self.query else None)

    def derived(self, how: Callable[[Reading], Floats], answers: Answers) -> Floats:
        """Something of each group, worked out once for all the aggregates that need it."""
        if self.query is None:
            return np.zeros(self.size)
        reading = answers[self.query]
        if (found := reading.derived.get(how)) is None:
            found = reading.derived[how] = how(reading)
        return self._by_group(found)

    def covariance(self, other: "Partial", answers: Answers) -> Floats:
        if self.query is other.query:
            return self.derived(_variances, answers)
        if self.query is None or other.query is None:
            return np.zeros(self.size)
        mine, theirs = answers[self.query], answers[other.query]
        if mine.weights.view.id != theirs.weights.view.id:
            return np.zeros(self.size)
        shared = mine.weights.renumbered(self.positions, self.size).overlap(
            theirs.weights.renumbered(other.positions, self.size)
        )
        return mine.variance * shared

    def possible(self) -> NDArray[np.bool_]:
        return self._by_group(np.ones(len(self.positions))) > 0

    @cached_property
    def _in_order(self) -> bool:
        return np.array_equal(self.positions, np.arange(self.size))

    def _by_group(self, values: Floats | None) -> Floats:
        if values is not None and self._in_order:
            return values
        renumbered = np.zeros(self.size + 1)
        if values is not None:
            renumbered[self.positions] = values
        return renumbered[:-1]


class Labels(NamedTuple):
    keys: list[list[str | None]]  # for each key, its value in each group
    has_null: NDArray[np.bool_]  # for each group: it shows only if its count stands out


class Moments(NamedTuple):
    """A value's sum, and how to ask for the rest. Nothing is bought until it is called for."""

    total: Partial
    digits: int | None  # of the sum, where they are fixed
    low: float
    high: float
    possible: Callable[[], NDArray[np.bool_]]  # the groups in which a row could have a value
    rows: Callable[[], Partial]  # that have a value
    squares: Callable[[], Partial]
    counted: Callable[[], list[Partial]]  # the set's other counts that take in all of those rows


class Partials:
    aggregation = None  # nothing about them is learned

    def __init__(
        self,
        compiler: Compiler,
        table: Table,
        where: Sequence[Expr],
        keys: Sequence[Expr],
        automatic: bool,
    ) -> None:
        self._compiler = compiler
        self.table = table
        self._where = tuple(where)
        self.automatic = automatic  # whether there are views besides the declared ones
        self._groupings: dict[tuple[tuple[Expr, ...], Tabulated | None], Grouping] = {}
        self._partials: dict[tuple[object, ...], Partial] = {}
        self._levels: dict[tuple[object, ...], Tabulated] = {}
        self.keys = [self._key(key) for key in keys]
        # A query with no GROUP BY has its one row even if nothing can match.
        self.groups = self._grouping(()).keys if keys else np.zeros((1, 0), np.int64)

    @property
    def queries(self) -> list[LinearQuery]:
        return [
            partial.query
            for partial in self._partials.values()
            if isinstance(partial.query, LinearQuery)
        ]

    @property
    def may_show_null(self) -> bool:
        return bool(self._has_null.any())

    def labels(self, _: Answers) -> Labels:
        return self._labels

    @cached_property
    def _labels(self) -> Labels:
        codes = self.groups.T.tolist()
        keys = [[key.levels[i] for i in own] for key, own in zip(self.keys, codes, strict=True)]
        return Labels(keys, self._has_null)

    @cached_property
    def _has_null(self) -> NDArray[np.bool_]:
        nulls = [len(key.levels) - 1 if key.levels[-1] is None else -1 for key in self.keys]
        return np.asarray((self.groups == nulls).any(axis=1))

    def count(self, conditions: tuple[Expr, ...] = ()) -> Partial:
        return self._bought(self._grouping(conditions))

    def people(self, conditions: tuple[Expr, ...]) -> Partial:
        """A person may be in several cells, so they do not add up: only a fitted view serves."""
        if self.table.max_rows == 1:
            return self.count(conditions)
        grouping = self._grouping(conditions)
        if (grouping, "people") not in self._partials:
            if query := self._query(grouping, None, False):
                fitted = replace(query.fitted, view=replace(query.fitted.view, counts_people=True))
                why_not = Unsupported(
                    "counting people needs its own view, and only the declared ones may be used",
                    hint="Count rows instead, or ask the curator to allow automatic views.",
                )
                query = replace(query, fitted=fitted, group=None, why_no_grid=why_not)
            self._partials[grouping, "people"] = self._partial(grouping, query)
        return self._partials[grouping, "people"]

    def moments(self, value: Expr, conditions: tuple[Expr, ...], derived: bool) -> Moments:
        written = value
        value = self._guarded(value, (*self._where, *conditions), self._compiler.program)[0]
        bounds, within = self._compiler.program(value).known, self._within_filter(value, conditions)
        never_null = value.op == "column" and not value.value.domain.nullable
        present = conditions if never_null else (*conditions, not_null(value))
        total = self._bought(self._grouping(conditions), value, derived)
        measure = total.query.measure if isinstance(total.query, LinearQuery) else None

        def squares() -> Partial:
            """They are taken about the middle of the range, where they are smallest."""
            centre = Fraction(repr((float(bounds.low) + float(bounds.high)) / 2))
            if bounds.quantum:
                centre = centre // bounds.quantum * bounds.quantum
            type = "float8" if value.type in FLOATS else "numeric"
            offset = operator("-", type, cast(value, type), const(to_text(centre, type), type))
            square = operator("*", type, offset, offset)
            return replace(
                self._bought(self._grouping(conditions), square, True), about=float(centre)
            )

        return Moments(
            total,
            measure.digits if measure else 0,
            float(within.low),
            float(within.high),
            lambda: self._partial(self._grouping(present), None).possible(),
            lambda: self.count(present),
            squares,
            lambda: self._counts_within({*conditions, *present, not_null(written)}),
        )

    def _counts_within(self, conditions: set[Expr]) -> list[Partial]:
        wider = (g for (own, by), g in self._groupings.items() if not by and conditions >= set(own))
        return [found for each in wider if (found := self._partials.get((each, None, False)))]

    def _within_filter(self, value: Expr, conditions: tuple[Expr, ...]) -> Bounds:
        """The bounds of a value on the rows that the filter lets through."""
        try:
            return self._compiler.program(tightened(value, (*self._where, *conditions))).known
        except Error as error:
            if not is_about_the_expression(error):
                raise
            return self._compiler.program(value).known

    def levels(self, value: Expr, conditions: tuple[Expr, ...]) -> Tabulated:
        """The table of a value, for `histogram`."""
        key = (value, conditions)
        if key not in self._levels:
            self._levels[key] = self._listed(value, (*self._where, *conditions))
        return self._levels[key]

    def histogram(self, by: Tabulated, conditions: tuple[Expr, ...]) -> tuple[Partial, Ints]:
        """A count for each group and each level of `by` but NULL, and the level of each count."""
        grouping = self._grouping(conditions, by)
        return self._bought(grouping), grouping.keys[:, -1]

    def unasked_histogram(self, by: Tabulated, conditions: tuple[Expr, ...]) -> Partial:
        """The same counts, which the statement does not buy."""
        grouping = self._grouping(conditions, by)
        return self._partial(grouping, self._query(grouping, None, False))

    def ask(self, conditions: tuple[Expr, ...], of: Callable[[Grouping], LinearQuery]) -> Partial:
        """For a query with a view of its own kind, over the rows that meet these conditions."""
        grouping = self._grouping(conditions)
        partial = self._partial(grouping, of(grouping) if len(grouping) else None)
        id = partial.query.fitted.view.id if isinstance(partial.query, LinearQuery) else None
        return self._partials.setdefault((grouping, id, "own"), partial)

    def _bought(
        self, grouping: Grouping, value: Expr | None = None, derived: bool = False
    ) -> Partial:
        key = (grouping, value, derived)
        if key not in self._partials:
            self._partials[key] = self._partial(grouping, self._query(grouping, value, derived))
        return self._partials[key]

    def _key(self, key: Expr) -> Tabulated:
        if self._compiler.mirror.catalog.types_by_name[key.type].is_pseudo:
            raise Unsupported("grouping by a whole row is not supported", hint="List its columns.")
        return self._listed(key, self._where)

    def _listed(self, value: Expr, conditions: Sequence[Expr]) -> Tabulated:
        def table(expr: Expr) -> Tabulated:
            if (found := self._compiler.on_grid(expr)) is not None:
                return found
            binned = [c for c in conditions if not any(each.domain.exact for each in c.columns)]
            return self._compiler.table(tightened(expr, binned))

        return self._guarded(value, conditions, table)[1].squeezed()

    def _guarded(
        self, expr: Expr, conditions: Iterable[Expr], compile: Callable[[Expr], Result]
    ) -> tuple[Expr, Result]:
        """What fails on some value may be fine on those that the filter lets through."""
        try:
            return expr, compile(expr)
        except Error as error:
            guards = [each for each in conditions if each.columns and each.columns <= expr.columns]
            if not guards or not is_about_the_expression(error):
                raise
            arms = [all_of(guards), tightened(expr, guards), const(None, expr.type)]
            try:
                return (guarded := Expr("case", expr.type, arms)), compile(guarded)
            except Error as second:
                raise (error if is_about_the_expression(second) else second) from None

    def _grouping(self, extra: tuple[Expr, ...], by: Tabulated | None = None) -> Grouping:
        if (extra, by) in self._groupings:
            return self._groupings[extra, by]
        compiler, conditions = self._compiler, (*self._where, *extra)
        compiler.effort.spend(nodes=len(conditions))
        tables, programs, cutting = [], [], []
        for i, condition in enumerate(conditions):
            # A plain comparison cannot fail, so it may guard a condition that comes before it.
            guards = (c for j, c in enumerate(conditions) if j < i or (j > i and comparison(c)))
            _, found = self._guarded(
                condition,
                guards,
                lambda e: compiler.on_grid(e) or compiler.program(e).expr,
            )
            if isinstance(found, Expr) and found.op == "const":
                found = compiler.table(found)
            if isinstance(found, Tabulated):
                tables.append(found.holds())
            else:
                programs.append(found)
                cutting.append(condition)
        keys = [*self.keys, by] if by else self.keys
        # A key may list the values of a binned column, and so show which of them a filter allows.
        for condition in cutting:
            if not (read := comparison(condition)) or read[1] == "<>":
                for axis in merged(*(key.axes for key in keys)):
                    if (allowed := compiler.on_axis(condition, axis)) is not None:
                        tables.append(allowed.holds())
        if by and by.levels[-1] is None:
            known = np.asarray(by.codes < len(by.levels) - 1, np.int64)
            tables.append(Tabulated(by.axes, known, ("f", "t"), "bool"))
        self._groupings[extra, by] = grouping = group(
            self.table, keys, tables, programs, ranges(cutting), compiler.most_cells
        )
        compiler.effort.spend(cells=grouping.footprint)
        return grouping

    def _partial(self, grouping: Grouping, query: LinearQuery | None) -> Partial:
        size = len(self.groups)
        if grouping.keys is self.groups or not self.keys:
            positions = np.arange(size) if self.keys else np.zeros(len(grouping), np.int64)
            return Partial(query, positions, size)
        numbers = row_numbers(np.concatenate([self.groups, grouping.keys[:, : len(self.keys)]]))
        position_of = np.full(len(numbers), -1)
        position_of[numbers[:size]] = np.arange(size)
        return Partial(query, position_of[numbers[size:]], size)

    def _query(self, grouping: Grouping, value: Expr | None, derived: bool) -> LinearQuery | None:
        measure = None if value is None else self._measure(value)
        if not len(grouping) or (measure and not measure.bound):
            return None
        definition = [
            *grouping.dimensions,
            *grouping.filters,
            *([measure.value] if measure else []),
        ]
        too_long = sum(expr.size for expr in definition) > _MOST_OPERATIONS
        if too_long or any(_factors(expr) > _MOST_FACTORS for expr in definition):
            raise TooLarge("the query does too much work on each row", hint="Simplify it.")
        shape = grouping.cell_groups.shape
        view = View(
            self.table, grouping.dimensions, shape, grouping.filters, measure, grouping.columns
        )
        values, midpoints = (None, ()) if value is None else self._values_on_grid(value)
        return LinearQuery(
            self.table,
            len(grouping),
            measure,
            Weights(view, len(grouping), grouping.cell_groups),
            grouping.grid,
            values,
            midpoints,
            None if grouping.grid or self.automatic else self._why_no_grid(),
            derived,
        )

    def _measure(self, value: Expr) -> Measure:
        program = self._compiler.program(value)
        bounds = program.known
        whole_digits = math.ceil(math.log10(max(bounds.magnitude, Fraction(1, 10**100))))
        digits = 12 - whole_digits
        if bounds.quantum:
            digits = min(decimal_places(bounds.quantum), 18 - whole_digits)
        scale = Fraction(10) ** digits
        low, high = math.floor(bounds.low * scale), math.ceil(bounds.high * scale)
        return Measure(program.expr, digits, min(low, 0), max(high, 0))

    def _values_on_grid(self, value: Expr) -> tuple[OnGrid | None, tuple[str, ...]]:
        found, midpoints = self._compiler.on_grid(value), tuple[str, ...]()
        if found is None and not self.automatic:
            found = self._compiler.at_midpoints(value)
            midpoints = tuple(sorted(c.name for c in value.columns if not c.domain.exact))
        if found is None or not all(on_grid(self.table, axis) for axis in found.axes):
            return None, ()
        found = found.squeezed()
        numbers = np.array([float(level or 0) for level in found.levels])
        names = tuple(axis.subject.value.name for axis in found.axes)
        return OnGrid(names, np.asarray(numbers[found.codes])), midpoints

    def _why_no_grid(self) -> Unsupported:
        hint = "Filter and group along the bins that dprovdb.columns shows."
        if (cut := self._compiler.cut) and isinstance(bins := cut.column.domain, Ranged):
            edges = [bins.text(bins.edge(i)) for i in (cut.index, cut.index + 1)]
            hint = (
                f"The nearest bin edges of {cut.column.name} are {edges[0]} and {edges[1]}: "
                "compare with one of them, using >= or <."
            )
        return Unsupported(
            "the query cuts through a bin, and only the declared views may be used", hint=hint
        )


def _factors(expr: Expr) -> int:
    if expr.op == "const":
        return 1 + len(expr.value or "") // 32
    multiplies = (expr.op, expr.value, expr.type) == ("operator", "*", "numeric")
    each = list(map(_factors, expr.args))
    return sum(each) if multiplies else max(each, default=1)
