"""A linear query that was planned without its range filter, read within a box of grid cells."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dprovdb.privacy.noise import Floats
from dprovdb.views.linear import Box, Ints, LinearQuery, Weights, by_group
from dprovdb.views.view import View

_ALL = slice(None)


class NeedsFitted(Exception):
    """The statement may buy or read a fitted view, so it must be planned with its filter."""


class Unnamed(View):
    """Stands for a fitted view in the planner's prices. Nobody holds it, and it is never bought."""

    id = ""


def awaiting_box(query: LinearQuery, names: tuple[str, ...]) -> LinearQuery:
    """The same query, for a filter on these columns."""
    view = query.fitted.view
    columns = tuple(sorted({*view.columns, *names}))
    unnamed = Unnamed(view.table, (), view.shape, (), view.measure, columns)
    return replace(query, fitted=replace(query.fitted, view=unnamed), boxed=names)


class Boxed(Weights):
    """Other weights, with every cell outside a box left out. `group` is still the whole grid's."""

    _whole: Weights
    _slices: tuple[slice, ...]  # of the view's cells
    _own: tuple[slice, ...]  # of `group` and `factor`
    _repeats: int  # how many of the box's cells each of their entries stands for

    def __init__(self, whole: Weights, box: Box) -> None:
        view, unused = whole.view, whole.unused
        slices, own, repeats = slices_of(box, view.columns), [], 1
        for i, bins in enumerate(slices):
            own.append(_ALL if i in unused else bins)
            if i in unused:
                repeats *= view.shape[i] if bins is _ALL else bins.stop - bins.start
        parts = vars(self)
        parts.update(vars(whole), box=box, _whole=whole, _slices=slices, _repeats=repeats)
        parts.update(_own=tuple(own))
        parts.pop("squares", None)
        parts.pop("squared_norm", None)
        if own.count(_ALL) == len(own):
            parts["squared_norm"] = whole.squared_norm / whole.repeats * repeats

    @cached_property
    def squares(self) -> Floats:
        if self._own.count(_ALL) == len(self._own):
            return self._whole.squares / self._whole.repeats * self._repeats
        group = self.group[self._own]
        each = np.ones(group.shape) if self.factor is None else self.factor[self._own] ** 2
        return by_group(group, each * self._repeats, self.groups)

    @property
    def groups_read(self) -> int:
        """A box on a column that the query groups by leaves some groups out."""
        if self._own.count(_ALL) == len(self._own):
            return self.groups
        return int(np.count_nonzero(np.bincount(self.group[self._own].ravel() + 1)[1:]))

    def apply(self, cells: Floats) -> Floats:
        cells = np.add.reduce(
            cells.reshape(self.view.shape)[self._slices], self.unused, keepdims=True
        )
        if self._whole.is_plain and cells.size == self.groups:
            return cells.ravel()
        if self.factor is not None:
            cells = cells * self.factor[self._own]
        return by_group(self.group[self._own], cells, self.groups)

    def renumbered(self, positions: Ints, groups: int) -> Weights:
        return self._masked.renumbered(positions, groups)

    @cached_property
    def _masked(self) -> Weights:
        group = np.full(self.view.shape, -1)
        group[self._slices] = self.group[self._own]
        factor = None if self.factor is None else np.broadcast_to(self.factor, group.shape)
        return Weights(self.view, self.groups, group, factor)


def slices_of(box: Box, columns: tuple[str, ...]) -> tuple[slice, ...]:
    return tuple([slice(box[n].start, box[n].stop) if n in box else _ALL for n in columns])
