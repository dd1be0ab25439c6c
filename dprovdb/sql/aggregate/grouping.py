"""Works out the public groups that a filter allows, and the cells that hold each of them."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from dprovdb.errors import TooLarge
from dprovdb.sql.compile.axes import Axis, Tabulated, merged, shape_of, size_of
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.linear import Ints, OnGrid
from dprovdb.views.relation import Table


@dataclass(frozen=True, eq=False)
class Grouping:
    keys: Ints  # a row for each group, in order, with the code of each key's value
    # The fitted view: its definition, and the group of each of its cells.
    dimensions: tuple[Expr, ...] = ()
    filters: tuple[Expr, ...] = ()
    columns: tuple[str, ...] = ()
    cell_groups: Ints = field(default_factory=lambda: np.zeros((), np.int64))
    grid: OnGrid | None = None  # the group of each grid cell, unless a bin is cut

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def footprint(self) -> int:
        """About how many numbers it holds."""
        tables = [len(e.value) for e in (*self.dimensions, *self.filters) if e.op == "lookup"]
        return max(len(self), sum(tables), self.grid.values.size if self.grid else 0)


@dataclass
class _Part:
    """Keys and conditions that share axes. Different parts are independent of each other."""

    axes: tuple[Axis, ...]
    keys: dict[int, Tabulated] = field(default_factory=dict)
    conditions: list[Tabulated] = field(default_factory=list)

    def allowed(self) -> Ints:
        each = (condition.along(self.axes) for condition in self.conditions)
        return reduce(np.minimum, each, np.ones(shape_of(self.axes), np.int64))


def group(
    table: Table,
    keys: Sequence[Tabulated],
    conditions: Sequence[Tabulated],
    programs: Sequence[Expr],
    ranges: dict[Column, Ranged],
    most_cells: int,
) -> Grouping:
    """`programs` are the conditions that have no table. `ranges` is what they imply."""
    nothing = Grouping(np.zeros((0, len(keys)), np.int64))
    if any(domain.low > domain.high for domain in ranges.values()):
        return nothing
    filters, masks, keyed = list(programs), list[Tabulated](), list[tuple[_Part, Tabulated, Ints]]()
    for part in _parts(keys, conditions, most_cells):
        allowed = part.allowed()
        if part.keys:
            allowed = allowed * _within(part.axes, ranges)
        if not allowed.any():
            return nothing
        if part.keys:
            keyed.append((part, *_numbered(part, allowed)))
        elif not allowed.all():
            masks.append(Tabulated(part.axes, allowed, ("f", "t"), "bool").squeezed())
            filters.append(masks[-1].lookup())

    shape = tuple(len(combinations) for _, _, combinations in keyed)
    if math.prod(shape) > most_cells:
        raise too_many_groups(math.prod(shape), most_cells)
    cells = np.zeros((*shape, len(keys)), np.int64)
    for i, (part, _, combinations) in enumerate(keyed):
        along = [size if i == j else 1 for j, size in enumerate(shape)]
        cells[..., list(part.keys)] = combinations.reshape([*along, -1])
    cells = cells.reshape(math.prod(shape), len(keys))
    cell_groups = row_numbers(cells)
    ordered = np.empty_like(cells)
    ordered[cell_groups] = cells

    numbers = [number for _, number, _ in keyed]
    dimensions = tuple(map(_dimension, numbers))
    filters = (
        sorted(set(filters), key=lambda f: json.dumps(f.canonical())) if filters[1:] else filters
    )
    columns = tuple(sorted({c.name for each in (*dimensions, *filters) for c in each.columns}))
    axes = merged(*(each.axes for each in (*numbers, *masks)))
    grid = None
    if not programs and size_of(axes) <= most_cells and all(on_grid(table, a) for a in axes):
        cell, inside = np.zeros(shape_of(axes), np.int64), np.ones(shape_of(axes), bool)
        for number, size in zip(numbers, shape, strict=True):
            cell = cell * size + number.along(axes)
            inside = inside & (number.along(axes) < size)
        for mask in masks:
            inside = inside & (mask.along(axes) == 1)
        grid = OnGrid(columns, np.where(inside, cell_groups[cell * inside], -1))
    return Grouping(ordered, dimensions, tuple(filters), columns, cell_groups.reshape(shape), grid)


def on_grid(table: Table, axis: Axis) -> bool:
    source = axis.subject.value if axis.subject.op == "column" else None
    return (
        source is not None
        and source == table.columns.get(source.name)
        and axis.domain == source.domain
    )


def row_numbers(rows: Ints) -> Ints:
    """Numbers the distinct rows from 0, in their sorted order."""
    numbers = np.zeros(len(rows), np.int64)
    for codes in rows.T:
        numbers = np.unique(numbers * (codes.max(initial=0) + 1) + codes, return_inverse=True)[1]
    return numbers


def too_many_groups(groups: int, most_cells: int) -> TooLarge:
    return TooLarge(
        f"the query needs {groups:,} cells, and the limit is {most_cells:,}",
        hint="Group by fewer columns, filter them, or use buckets, as in x / 10 * 10.",
    )


def _parts(keys: Sequence[Tabulated], conditions: Sequence[Tabulated], most: int) -> list[_Part]:
    parts: list[_Part] = []
    pending = [_Part(key.axes, keys={i: key}) for i, key in enumerate(keys)]
    pending += sorted(
        (_Part(c.axes, conditions=[c]) for c in conditions), key=lambda p: len(p.axes)
    )
    for new in pending:
        touching = [part for part in parts if any(axis in new.axes for axis in part.axes)]
        axes = merged(new.axes, *(part.axes for part in touching))
        if size_of(axes) <= most:
            for part in touching:
                new.keys.update(part.keys)
                new.conditions += part.conditions
                parts.remove(part)
            new.axes = axes
        parts.append(new)
    return (
        sorted(parts, key=lambda part: [axis.order for axis in part.axes]) if parts[1:] else parts
    )


def _within(axes: Sequence[Axis], ranges: dict[Column, Ranged]) -> Ints:
    """0 for the bins that lie wholly outside the range which the filter leaves their column."""
    inside = np.ones(shape_of(axes), np.int64)
    for i, axis in enumerate(axes):
        bins = axis.domain
        if (
            axis.subject.op == "column"
            and axis.subject.value in ranges
            and isinstance(bins, Ranged)
        ):
            left = ranges[axis.subject.value]
            start, end = (int((x - bins.low) // bins.step) for x in (left.low, left.high))
            along = np.moveaxis(inside, i, 0)
            along[: max(start, 0)] = along[end + 1 :] = 0
    return inside


def _numbered(part: _Part, allowed: Ints) -> tuple[Tabulated, Ints]:
    """Each point's combination of key values as a number, and the combinations.

    They are numbered as they first occur, so that the view does not depend on how the groups
    are labelled or sorted. A point that the filter rules out gets NULL.
    """
    kept = allowed.ravel().astype(bool)
    each = [
        np.broadcast_to(key.along(part.axes), allowed.shape).ravel() for key in part.keys.values()
    ]
    rows = np.stack(each, axis=1)[kept]
    _, first, distinct = np.unique(row_numbers(rows), return_index=True, return_inverse=True)
    order = np.argsort(first)
    numbers = np.full(len(kept), len(first))
    numbers[kept] = np.argsort(order)[distinct]
    levels = [*map(str, range(len(first))), None]
    table = Tabulated(part.axes, numbers.reshape(allowed.shape), levels, "int4")
    return table.squeezed(), rows[first[order]]


def _dimension(number: Tabulated) -> Expr:
    size = len(number.levels) - 1
    if len(number.axes) == 1 and np.array_equal(number.codes, np.arange(size)):
        return number.axes[0].bin
    return number.lookup()
