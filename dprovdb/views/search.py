"""The views behind `min`, `max` and percentiles, where the values cannot be listed.

A histogram is a clipped view like any other. Its vector has an entry for each cell of each group,
and its edges, which earlier stages chose, are part of its definition.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dprovdb.privacy.clipping import BINS, ONE
from dprovdb.privacy.noise import Floats
from dprovdb.views.distribution import Distribution
from dprovdb.views.expr import Expr
from dprovdb.views.learned import Aggregation, LearnedView
from dprovdb.views.line import Line
from dprovdb.views.linear import Errors, Weights

_LEAST_SPREAD = 0.025  # a relative error of 5% then leaves about one in 200 beyond an extreme


class Quantile(NamedTuple):
    fraction: float
    is_continuous: bool = False

    def ranks(self, total: float) -> tuple[float, float, float]:
        """The middles of the two values that it lies between, and how far it is along."""
        rows = max(round(total), 1)
        position = self.fraction * (rows - 1)
        if not self.is_continuous:
            position = max(math.ceil(self.fraction * rows), 1) - 1
        return math.floor(position) + 0.5, math.ceil(position) + 0.5, position % 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Search(Aggregation):
    """Its one part counts rows. For a maximum it counts people, each at their largest value."""

    value: Expr  # a finite `float8`
    line: Line
    quantiles: frozenset[Quantile]
    within: Aggregation  # of its grouping set, whose groups it takes

    @property
    def is_maximum(self) -> bool:
        return self.parts[0].kind == "people"

    @property
    def label(self) -> str:
        names = ", ".join(sorted({column.field for column in self.value.columns}))
        return f"{'an extreme' if self.is_maximum else 'percentiles'}{f' of {names}' * bool(names)}"

    def ranks(self, total: float) -> list[float]:
        return sorted({rank for each in self.quantiles for rank in each.ranks(total)[:2]})

    def histogram(self, groups: Sequence[str], edges: Sequence[Floats]) -> "Histogram":
        """Each group has a cell between each two of its edges. The outer ones have no end."""
        inner = [tuple(each[1:-1].tolist()) for each in edges]
        lists = {each: i for i, each in enumerate(dict.fromkeys(inner))}
        return Histogram(
            self.table,
            (*self.keys, self.value),
            (BINS,),
            self.filters,
            kind="norms",
            groups=tuple(groups),
            parts=self.parts,
            asked=dict.fromkeys(self.parts, ()),
            scales=(ONE,),
            edges=tuple(lists),
            edges_of=tuple(map(lists.__getitem__, inner)),
        )

    @cached_property
    def widest(self) -> LearnedView:
        return self.histogram([""], [self.line.ends])

    def errors(self, found: Sequence[Distribution]) -> Errors:
        """Those of the ranks, each beside the count that it must be small against."""
        spreads = (math.sqrt(q.fraction * (1 - q.fraction)) / 2 for q in self.quantiles)
        spread = max(min(spreads), _LEAST_SPREAD)
        totals, errors = np.array([each.total for each in found]), np.zeros(len(found))
        for i, each in enumerate(found):
            ranks = self.ranks(each.total)
            if not each.total:
                errors[i] = each.sigma
            elif self.is_maximum or not each.is_settled(ranks):
                errors[i] = max(map(each.rank_error, ranks))
        return Errors(totals * spread, errors, totals, np.array([each.sigma for each in found]))


@dataclass(frozen=True, eq=False)
class Histogram(LearnedView):
    """The last of its `dimensions` is the value. Rows of other groups are in no cell."""

    edges: tuple[tuple[float, ...], ...] = ()  # each list once; a cell includes its lower edge
    edges_of: tuple[int, ...] = ()  # for each group

    @cached_property
    def starts(self) -> list[int]:
        """Each group's first cell, and then the number of cells."""
        return [0, *np.cumsum([len(self.edges[i]) + 1 for i in self.edges_of]).tolist()]

    def clipped(self, bound: int) -> "Histogram":
        return replace(self, kind="clipped", shape=(self.starts[-1], 1), bound=bound)

    def outline(self) -> dict[str, object]:
        return super().outline() | {"edges": [self.edges, self.edges_of]}


@dataclass(frozen=True, eq=False)
class Found(Weights):
    """A search's reading has what all its stages showed, in place of sums of cells."""

    distributions: Sequence[Distribution] = ()

    @cached_property
    def squares(self) -> Floats:
        return np.ones(self.groups)
