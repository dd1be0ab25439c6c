"""Expressions as tables over the public domain."""

import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dprovdb.views.domain import Column, Domain
from dprovdb.views.expr import Expr, bin_of, column
from dprovdb.views.linear import Ints


@dataclass(frozen=True)
class Axis:
    """A division of the rows that the source can compute, with a value of `subject` for each part.

    A table over it is right for any expression that does not vary within a part.
    """

    subject: Expr
    bin: Expr
    labels: tuple[str | None, ...] | None = field(default=None, compare=False)

    @property
    def domain(self) -> Domain:
        domain: Domain = self.bin.value
        return domain

    @cached_property
    def order(self) -> tuple[str, str]:
        """Axes always go in this order. For a grid's columns it is that of their names."""
        name = self.subject.value.name if self.subject.op == "column" else ""
        return name, json.dumps(self.bin.canonical())

    def values(self) -> Sequence[str | None]:
        return self.labels or self.domain.firsts()


def axis_of(source: Column, domain: Domain | None = None) -> Axis:
    return Axis(column(source), bin_of(column(source), domain or source.declared))


def merged(*groups: Iterable[Axis]) -> tuple[Axis, ...]:
    axes = dict.fromkeys(axis for group in groups for axis in group)
    return tuple(sorted(axes, key=lambda axis: axis.order) if len(axes) > 1 else axes)


def shape_of(axes: Iterable[Axis]) -> tuple[int, ...]:
    return tuple(axis.domain.size for axis in axes)


def size_of(axes: Iterable[Axis]) -> int:
    return math.prod(shape_of(axes))


@dataclass(frozen=True, eq=False)
class Tabulated:
    """An expression's value at each point of some axes, as a position in `levels`."""

    axes: tuple[Axis, ...]
    codes: Ints
    levels: Sequence[str | None]  # distinct, in PostgreSQL's order, with NULL last
    type: str

    def along(self, axes: Sequence[Axis]) -> Ints:
        """The codes, ready to broadcast over more axes."""
        return self.codes.reshape([a.domain.size if a in self.axes else 1 for a in axes])

    def squeezed(self) -> "Tabulated":
        """Without the axes that it does not vary along."""
        codes, kept = self.codes, list[Axis]()
        for axis in self.axes:
            first = codes.take([0], len(kept))
            if (codes == first).all():
                codes = first.squeeze(len(kept))
            else:
                kept.append(axis)
        return Tabulated(tuple(kept), codes, self.levels, self.type)

    def holds(self) -> "Tabulated":
        """A condition as a filter reads it, with NULL as false."""
        true = np.array([level == "t" for level in self.levels], np.int64)
        return Tabulated(self.axes, np.asarray(true[self.codes]), ("f", "t"), "bool").squeezed()

    def lookup(self) -> Expr:
        """The same table, for the source."""
        results = tuple(np.array(self.levels, object)[self.codes.ravel()])
        if not self.axes:
            return Expr("const", self.type, value=results[0])
        return Expr("lookup", self.type, [axis.bin for axis in self.axes], results)
