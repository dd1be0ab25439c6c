"""Counts distinct values at every bound on a person at once, and chooses among those bounds.

Claim: one person moves `Layers.cells` by at most `Layers.whole` in L2 norm, or by √2 times that
under `replace`.

A person with t₁, t₂, ... values in the groups gives each (group, value) pair the weight
w = ⌊whole / √Σt²⌋, which depends on their own rows alone. A pair's weights add up to its height.
The heights are cut at edges that double, and a cell holds all that one group's pairs have between
two edges: one layer. Adding a person raises each of their pairs by w, and lowers none. So no cell
falls, and those of group i rise by at most w·tᵢ in all, which bounds their L2 norm too. Over all
groups that is at most w·√Σt² ≤ `whole`. Two rises are at most at a right angle, which gives the √2.

A layer's cell, divided by its thickness, counts the values that reach through it. That is the
distinct count where each person keeps `whole` / thickness pairs, and its noise is in proportion. A
thin layer near the ground misses no value. A thick one misses the values of few people, but has so
little noise that it can be exact. The layer is chosen from the noisy cells, and so costs nothing.

The weights and the edges are part of the state format.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dprovdb.privacy.noise import Floats

GROUND = 64  # the first edge
# Of one person, that can count in full. With no more, a double cannot round a weight up to the next
# whole number: it is at least 2⁻⁴⁹ of itself below that.
MOST_PAIRS = 2**18
_ABOVE_ONE_PERSON = 12  # layers
_SURE = 6  # standard errors, at which a layer is taken to have more, however noisy it is
_STANDS_OUT = 3
_ROUNDED_AWAY = 0.15  # a standard error that seldom changes a whole number


@dataclass(frozen=True)
class Layers:
    pairs: int  # so many of one person's pairs each fill the first layer

    @property
    def whole(self) -> int:
        return self.pairs * GROUND

    @property
    def one_person(self) -> int:
        """The highest layer that a person fills with their only pair."""
        return self.pairs.bit_length() - 1

    @cached_property
    def edges(self) -> list[int]:
        return [0, *(GROUND << i for i in range(self.one_person + 1 + _ABOVE_ONE_PERSON))]

    def __len__(self) -> int:
        return len(self.edges) - 1

    def cells(self, ends: Iterable[tuple[int, int, int]]) -> list[int]:
        """Of one group. Each end is a layer, how many pairs end in it, and their total height."""
        cells, edges = [0] * len(self), self.edges
        for last, pairs, height in ends:
            for layer in range(min(last, len(self))):
                cells[layer] += pairs * (edges[layer + 1] - edges[layer])
            if last < len(self):
                cells[last] += height - pairs * edges[last]
        return cells

    @cached_property
    def factors(self) -> Floats:
        """Row i reads a count from the layers up to i, each by its precision, in people."""
        thickness = np.tril(np.diff(self.edges) / self.whole)
        return np.asarray(thickness / (thickness**2).sum(axis=1, keepdims=True))

    @cached_property
    def errors(self) -> Floats:
        """Of each row of `factors`, where a cell's is 1."""
        return np.asarray(np.linalg.norm(self.factors, axis=1))

    def choose(self, cells: Floats, sigma: float) -> NDArray[np.int64]:
        """A layer for each group, from its row of noisy cells, in people.

        All groups together show what each alone may not. But the layer that suits them could hide
        the whole of a small group, so each goes lower if it must.
        """
        counts, errors = cells @ self.factors.T, sigma * self.errors
        [shared], _ = self._highest_that_misses_nothing(
            counts.sum(axis=0, keepdims=True), errors * np.sqrt(len(cells))
        )
        top = min(int(shared), max(_first_within(errors, _ROUNDED_AWAY), self.one_person))
        own, is_faint = self._highest_that_misses_nothing(counts, errors)
        if not is_faint.all():  # a group that shows nobody must not seem to have the most values
            largest = counts[np.arange(len(own)), own][~is_faint].max()
            own[is_faint] = _first_within(errors, largest / 4)
        return np.asarray(np.clip(own, min(top, self.one_person), top))

    def _highest_that_misses_nothing(
        self, counts: Floats, errors: Floats
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Lepski's rule: go down for as long as some lower layer has clearly more.

        The noisier that layer is, the more a mistake would cost, and the clearer it must be. It
        also gives the rows in which nothing stands out.
        """
        rows, chosen = np.arange(len(counts)), np.full(len(counts), len(self) - 1)
        for layer in reversed(range(len(self) - 1)):
            needed = np.minimum(np.sqrt(5 * np.log(errors[layer] / errors[chosen])), _SURE)
            spread = np.sqrt(errors[layer] ** 2 - errors[chosen] ** 2)
            chosen[counts[:, layer] - counts[rows, chosen] > needed * spread] = layer
        is_faint = counts[rows, chosen] < _STANDS_OUT * errors[chosen]
        # What a layer misses unseen is about the noise of the next, which is cheap to take on.
        lower = np.where(is_faint, self.one_person, chosen - 1)
        return np.where(chosen <= self.one_person, chosen, lower), is_faint


def _first_within(errors: Floats, most: float) -> int:
    return int(np.searchsorted(-errors, -most))
