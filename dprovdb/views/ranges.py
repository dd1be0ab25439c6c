"""Range views: grids whose cells are spread along one ordered column before they get noise.

A range of n bins has n times a cell's variance on a grid. Here it has about log² n times that.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property, lru_cache

import numpy as np

from dprovdb.privacy import spreading
from dprovdb.privacy.noise import Floats
from dprovdb.views.domain import Ranged
from dprovdb.views.linear import Weights, by_group
from dprovdb.views.view import View

_FEWEST_BINS = 200
_MOST_PRODUCTS = 200_000_000  # that spreading takes: the cells, times the bins of the column


@dataclass(frozen=True, eq=False)
class RangeView(View):
    axis: int = 0

    def outline(self) -> dict[str, object]:
        return super().outline() | {"ranges": self.axis}

    @cached_property
    def scanned_as(self) -> View:
        return View(**{each.name: getattr(self, each.name) for each in fields(View)})

    @property
    def scale(self) -> float:
        return self.scanned_as.scale * spreading.UNIT

    def sensitivity(self, neighbors: str) -> float:
        return self.scanned_as.sensitivity(neighbors) * spreading.gain(self.shape[self.axis])

    @cached_property
    def label(self) -> str:
        return f"{self.scanned_as.label} ranges of {self._short([self.columns[self.axis]])}"

    def undone(self, values: Floats, transposed: bool = False) -> Floats:
        """The inverse of spreading, or its transpose, in the units of a grid's cells."""
        bins, spectrum = self.shape[self.axis], self._spectrum
        lines = np.fft.rfft(np.moveaxis(values, self.axis, -1))
        lines /= spectrum.conj() if transposed else spectrum
        return np.moveaxis(np.fft.irfft(lines, bins), -1, self.axis)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return np.fft.rfft(spreading.kernel(self.shape[self.axis]) / spreading.UNIT)


@dataclass(frozen=True, eq=False)
class RangeWeights(Weights):
    """They are a grid's weights. Each line along the view's axis adds to at most one group."""

    view: RangeView

    @property
    def on_grid(self) -> Weights:
        return Weights(self.view.scanned_as, self.groups, self.group, self.factor)

    def apply(self, cells: Floats) -> Floats:
        return super().apply(self.view.undone(cells.reshape(self.view.shape)))

    def overlap(self, other: Weights) -> Floats:
        assert isinstance(other, RangeWeights)
        axis = self.view.axis
        ours, theirs = (each.group.max(axis, keepdims=True) for each in (self, other))
        products = (self._of_noise * other._of_noise).sum(axis, keepdims=True)
        alike = self.view.cells / self.view.shape[axis] / products.size  # lines, on unused axes
        return by_group(np.where(ours == theirs, ours, -1), products * alike, self.groups)

    @cached_property
    def _of_noise(self) -> Floats:
        """The weight of each noisy cell."""
        shape, axis = list(self.group.shape), self.view.axis
        shape[axis] = self.view.shape[axis]
        weights = np.where(self.group < 0, 0.0, 1.0 if self.factor is None else self.factor)
        return self.view.undone(np.broadcast_to(weights, shape), transposed=True)


def range_readings(weights: Weights) -> Iterator[RangeWeights]:
    """The same reading of a grid, on each of its range views that keeps the groups independent."""
    group = weights.group
    for view in _range_views(weights.view):
        if ((group < 0) | (group == group.max(view.axis, keepdims=True))).all():
            yield RangeWeights(view, weights.groups, group, weights.factor)


@lru_cache(maxsize=1024)
def _range_views(grid: View) -> list[RangeView]:
    own = {each.name: getattr(grid, each.name) for each in fields(View)}
    return [
        RangeView(**own, axis=axis)
        for axis, (name, bins) in enumerate(zip(grid.columns, grid.shape, strict=True))
        if isinstance(grid.table.columns[name].domain, Ranged)
        and bins >= _FEWEST_BINS
        and grid.cells * bins <= _MOST_PRODUCTS
    ]
