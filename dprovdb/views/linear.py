"""Linear queries: one number for each group, as a weighted sum of some view's cells."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dprovdb.errors import Error
from dprovdb.privacy.noise import Floats
from dprovdb.views.relation import Table
from dprovdb.views.view import Measure, View, grid

Ints = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Weights:
    """How a query reads one view. The arrays broadcast to the view's shape."""

    view: View
    groups: int
    group: Ints  # the group that each cell adds to, or -1
    factor: Floats | None = None  # each cell's weight, where that is not 1
    midpoints: tuple[str, ...] = ()  # the columns whose bins stand in for their values

    @cached_property
    def squares(self) -> Floats:
        """Σw² of each group."""
        return self.overlap(self)

    @cached_property
    def squared_norm(self) -> float:
        return float(self.squares.max(initial=0))

    @cached_property
    def unused(self) -> tuple[int, ...]:
        """The view's axes that the weights do not vary along."""
        return tuple(i for i, size in enumerate(self.group.shape) if size != self.view.shape[i])

    def apply(self, cells: Floats) -> Floats:
        cells = cells.reshape(self.view.shape)
        if self.unused:
            cells = cells.sum(axis=self.unused, keepdims=True)
        weighted = cells if self.factor is None else cells * self.factor
        return by_group(self.group, weighted, self.groups)

    def renumbered(self, positions: Ints, groups: int) -> "Weights":
        """The same weights, with group i renumbered to `positions[i]`."""
        return replace(self, groups=groups, group=np.append(positions, -1)[self.group])

    def overlap(self, other: "Weights") -> Floats:
        """Σw·w' of each group, with a query that has the same groups and reads the same view."""
        group = self.group if other is self else np.where(self.group == other.group, self.group, -1)
        products = np.full(group.shape, self.view.cells / group.size)
        for factor in (self.factor, other.factor):
            if factor is not None:
                products *= factor
        return by_group(group, products, self.groups)


def by_group(group: Ints, values: Floats, groups: int) -> Floats:
    return np.bincount(group.ravel() + 1, values.ravel(), groups + 1)[1:].astype(float, copy=False)


class Reading(NamedTuple):
    """The noisy answer to a linear query."""

    values: Floats
    weights: Weights
    variance: float  # of one cell
    derived: dict[object, Floats]  # a memo for its reader
    fullest: "Reading | None" = None  # of a distinct count: at a layer that misses no rare value

    @property
    def variances(self) -> Floats:
        return self.variance * self.weights.squares


class Errors(NamedTuple):
    """How good one aggregate is, in each group. NaN stands for NULL."""

    values: Floats
    errors: Floats
    sizes: Floats  # how much of the result the group holds: its noisy count or sum
    size_errors: Floats
    is_by_group: bool = True  # or else by the cells of a histogram


@dataclass(frozen=True)
class OnGrid:
    """An array with one axis for each of these columns, in the order of their names."""

    columns: tuple[str, ...]
    values: NDArray[np.generic]

    def along(self, view: View) -> NDArray[np.generic]:
        pairs = zip(view.columns, view.shape, strict=True)
        return self.values.reshape([size if name in self.columns else 1 for name, size in pairs])


class Shortcut(NamedTuple):
    """Another query that serves instead, if the analyst holds it and its answer passes a test."""

    query: "LinearQuery"
    serves: Callable[[Reading], bool]


@dataclass(frozen=True, eq=False)
class LinearQuery:
    """A count or a sum for each of some groups, with every way to read it exactly."""

    table: Table
    groups: int
    measure: Measure | None
    fitted: Weights
    group: OnGrid | None  # the group of each grid cell; None if the query cuts a bin
    value: OnGrid | None  # for a sum, the value in each grid cell; None if it varies within one
    midpoints: tuple[str, ...] = ()
    why_no_grid: Error | None = None
    derived: bool = False  # it only feeds another aggregate, such as an average
    shortcut: Shortcut | None = None

    @cached_property
    def bound(self) -> float:
        """The most that one row adds."""
        return self.measure.bound if self.measure else 1.0

    @cached_property
    def quantum(self) -> float:
        """The answer is rounded to a multiple of this."""
        return 10.0**-self.measure.digits if self.measure else 1.0

    def own_grids(self, most_cells: int) -> Iterator[Weights]:
        """Readings of the grids on just the columns that the query uses."""
        if self.group is None:
            return
        choices = [tuple(sorted(self._needed))]
        if self.value is not None:
            choices.append(tuple(sorted({*self._needed, *self.value.columns})))
        for names in dict.fromkeys(choices):
            if math.prod(self.table.columns[name].domain.size for name in names) <= most_cells:
                yield from self.on_grid(names)

    def on_grid(self, names: tuple[str, ...]) -> Iterator[Weights]:
        """Readings of the grids on these columns: of the sums, and of the histogram."""
        if self.group is None or not self._needed.issubset(names):
            return iter(())
        if names not in self._readings:
            self._readings[names] = list(self._on_grid(names))
        return iter(self._readings[names])

    @cached_property
    def known_options(self) -> list[tuple[object, object, list[Weights]]]:
        """Where the planner keeps what it last found, since a planned query is asked again."""
        return []

    @cached_property
    def _needed(self) -> set[str]:
        return set(self.group.columns if self.group else ())

    @cached_property
    def _readings(self) -> dict[tuple[str, ...], list[Weights]]:
        return {}

    def _on_grid(self, names: tuple[str, ...]) -> Iterator[Weights]:
        assert self.group is not None
        view = grid(self.table, names, self.measure)
        group = np.asarray(self.group.along(view), np.int64)
        yield Weights(view, self.groups, group)
        if self.value is not None and set(self.value.columns) <= set(names):
            group, factor = np.broadcast_arrays(group, self.value.along(view))
            yield Weights(grid(self.table, names), self.groups, group, factor, self.midpoints)
