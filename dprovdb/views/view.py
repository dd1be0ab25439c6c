"""View definitions. A view's identity is a hash of its definition, and part of the state format."""

import hashlib
import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr, bin_of, column
from dprovdb.views.relation import Table


@dataclass(frozen=True)
class Measure:
    """What a row adds to its cell: `value` · 10^digits, rounded and forced into [low, high].

    The source applies that clamp itself, so the sensitivity holds whatever `value` is.
    NULL adds 0, which is always in the range.
    """

    value: Expr
    digits: int
    low: int
    high: int

    @property
    def bound(self) -> float:
        """The largest magnitude of `value`."""
        return max(-self.low, self.high) / 10.0**self.digits


@dataclass(frozen=True, eq=False)
class View:
    """A table's rows, divided into cells, with a count or a sum in each.

    Each dimension gives a row's position along one axis. A row is in no cell if a dimension is
    NULL or a filter is not true, and otherwise in exactly one.
    """

    table: Table
    dimensions: tuple[Expr, ...]
    shape: tuple[int, ...]
    filters: tuple[Expr, ...] = ()
    measure: Measure | None = None
    # The columns that decide a row's cell. Not part of the identity.
    columns: tuple[str, ...] = field(default=(), compare=False)
    counts_people: bool = False  # each person once in a cell, however many rows they have there
    # The synopses that its constants were worked out from: view, generation and precision. Without
    # them, another analyst could guess a constant, and see from the cost that the guess was right.
    after: tuple[tuple[str, int, float], ...] = ()

    def outline(self) -> dict[str, object]:
        """The part of the definition that says which cell a row is in."""
        return {
            "table": self.table.canonical(),
            "dimensions": [dimension.canonical() for dimension in self.dimensions],
            "shape": self.shape,
            "filters": [condition.canonical() for condition in self.filters],
            **({"after": self.after} if self.after else {}),
        }

    @cached_property
    def definition(self) -> str:
        measure = self.measure
        summed = measure and [measure.value.canonical(), measure.digits, measure.low, measure.high]
        whole = self.outline() | {"sum": "people" if self.counts_people else summed}
        return json.dumps(whole, separators=(",", ":"))

    @cached_property
    def id(self) -> str:
        return hashlib.sha256(self.definition.encode()).hexdigest()

    @property
    def scanned_as(self) -> "View":
        """The view whose scan gives this one's cells."""
        return self

    @property
    def expressions(self) -> list[Expr]:
        """All that the source evaluates on each row."""
        return [*self.dimensions, *self.filters, *([self.measure.value] if self.measure else [])]

    @property
    def columns_read(self) -> set[Column]:
        return {column for expr in self.expressions for column in expr.columns}

    @cached_property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def footprint(self) -> int:
        """What storing it takes, in cells. A long definition takes room too."""
        return self.cells + len(self.definition) // 8

    @cached_property
    def is_grid(self) -> bool:
        if self.filters or self.counts_people or self.after:
            return False
        if not set(self.columns) <= self.table.columns.keys():
            return False
        return self.dimensions == grid(self.table, self.columns).dimensions

    @property
    def scale(self) -> float:
        """Cells are integers: the sum that they stand for, times this."""
        return 10.0**self.measure.digits if self.measure else 1.0

    def sensitivity(self, neighbors: str) -> float:
        """The L2 distance that one person can move the cells by."""
        rows = self.table.max_rows
        assert rows is not None
        return self._row_sensitivity(neighbors) * (
            math.sqrt(min(rows, self.cells)) if self.counts_people else rows
        )

    @cached_property
    def cell_variances(self) -> dict[str, float]:
        """At precision 1 and before any rounding, for each notion of neighbours."""
        return {n: (self.sensitivity(n) / self.scale) ** 2 for n in ("add_remove", "replace")}

    def _row_sensitivity(self, neighbors: str) -> float:
        low, high = (self.measure.low, self.measure.high) if self.measure else (0, 1)
        largest = _float_at_least(max(-low, high))
        if neighbors == "add_remove":
            return largest
        # A replaced row either moves between two cells, or changes its value within one.
        return max(math.sqrt(2) * largest, _float_at_least(high - low))

    @cached_property
    def label(self) -> str:
        """A readable name, for a view that the curator has not named."""
        label = f"{self.table.label}({self._short(self.columns)})"
        if self.measure:
            value = self.measure.value
            names = self._short(sorted(c.name for c in value.columns))
            label += f" sum({names})" if value.op == "column" else f" sum(f({names}))"
        if self.counts_people:
            label += " people"
        if not self.is_grid:
            label += " fitted"
        plain = self.is_grid and not self.measure and "." not in "".join(self.columns)
        return label if plain else f"{label} #{self.id[:8]}"

    def _short(self, names: Iterable[str]) -> str:
        """A joined column goes by its own table, and a test on keys by their bare names."""

        def short(name: str) -> str:
            found = self.table.columns.get(name)
            if found is None or found.derived:
                return re.sub(r"[^ .]*\.", "", name)
            return f"{found.path[-1].table}.{found.field}" if found.path else name

        return ", ".join(map(short, names))


def _float_at_least(number: int) -> float:
    near = float(number)
    return near if near >= number else math.nextafter(near, math.inf)


@lru_cache(maxsize=1024)
def grid(table: Table, names: tuple[str, ...], measure: Measure | None = None) -> View:
    """The full-domain histogram over these columns, which are in the order of their names."""
    columns = [table.columns[name] for name in names]
    dimensions = tuple(bin_of(column(each), each.declared) for each in columns)
    return View(table, dimensions, tuple(each.domain.size for each in columns), (), measure, names)
