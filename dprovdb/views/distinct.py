"""The view behind `count(DISTINCT x)`, where people may share a value of x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from dprovdb.privacy.layers import MOST_PAIRS, Layers
from dprovdb.privacy.noise import Floats
from dprovdb.views.expr import Expr
from dprovdb.views.learned import Aggregation, LearnedView, Part
from dprovdb.views.linear import Ints, Weights
from dprovdb.views.relation import Table

_SPARE_LAYERS = 2  # each doubles the values that one person may have


@dataclass(frozen=True, eq=False)
class DistinctView(LearnedView):
    """It has a cell for each group and each of `privacy.layers`. They do not add up across groups.

    Its groups are keys, as in any learned view, or else positions, as in a fitted one.
    """

    @classmethod
    def by_keys(cls, of: Aggregation, groups: tuple[str, ...], part: Part) -> "DistinctView":
        shape = (len(groups) + 1, len(_layers(of.table.max_rows)))
        return cls(
            of.table, of.keys, shape, of.filters, kind="distinct", groups=groups, parts=(part,)
        )

    @classmethod
    def by_positions(
        cls,
        table: Table,
        dimensions: tuple[Expr, ...],
        shape: Sequence[int],
        filters: tuple[Expr, ...],
        part: Part,
    ) -> "DistinctView":
        shape = (*(shape or [1]), len(_layers(table.max_rows)))
        return cls(table, dimensions, shape, filters, kind="distinct fitted", parts=(part,))

    @property
    def layers(self) -> Layers:
        return _layers(self.table.max_rows)

    @property
    def scale(self) -> float:
        return float(self.layers.whole)

    def sensitivity(self, neighbors: str) -> float:
        return self.scale * (1.0 if neighbors == "add_remove" else math.sqrt(2))

    def at(self, layer: int, group: Ints, groups: int) -> Weights:
        """Reads every group at one layer. `group` has the shape of the other axes."""
        group = np.broadcast_to(group.reshape([*self.shape[:-1], 1]), self.shape)
        return Weights(self, groups, group, self.layers.factors[layer])

    @property
    def in_order(self) -> Weights:
        """Where its groups are keys: each of them, and then the rest."""
        return self.at(self.layers.one_person, np.arange(self.shape[0]), self.shape[0])

    def chosen(self, weights: Weights, cells: Floats, sigma: float) -> tuple[Weights, Weights]:
        """Reads each group at the layer that suits its noisy cells, which are in people.

        The second is for an interval's high end. It reads the lowest layer, which misses nothing.
        With no cap that layer is all noise, so it reads a little below the learned bound.
        """
        layers = self.layers.choose(cells.reshape(-1, self.shape[-1]), sigma)
        lower = np.zeros_like(layers)
        if self.table.max_rows is None:
            lower = np.maximum(np.minimum(layers, self.layers.one_person) - _SPARE_LAYERS, 0)
        first, second = (self.layers.factors[each].reshape(self.shape) for each in (layers, lower))
        return replace(weights, factor=first), replace(weights, factor=second)

    def bounds(self, weights: Weights) -> tuple[float, float]:
        """How many of one person's values count in full: the least and the most of any group."""
        assert weights.factor is not None
        tops = np.array(self.layers.edges)[np.count_nonzero(weights.factor, axis=-1)]
        return self.scale / float(tops.max()), self.scale / float(tops.min())

    def may_miss(self, weights: Weights) -> bool:
        return self.bounds(weights)[0] < self.layers.pairs


@lru_cache(maxsize=64)
def _layers(max_rows: int | None) -> Layers:
    return Layers(min(max_rows or MOST_PAIRS, MOST_PAIRS))
