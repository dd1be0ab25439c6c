"""The rule for a learned bound: what a noisy histogram of norms shows, and when to look closer.

It buys nothing, so `dprovdb check` and the benchmarks run it on imagined histograms.
"""

import math
from typing import NamedTuple

import numpy as np

from dprovdb.engine.stages import power_of_2
from dprovdb.privacy import clipping
from dprovdb.privacy.noise import Floats

NORMS = 0.25  # the most that the histogram takes, of a statement's precision
_NORMS_IF_FAINT = 0.7  # of what is left
_CLIPPED_IF_CHEAP = 0.25  # of the people whom it would be best to clip on a fixed budget
_CELLS_OVER_NORMS = 3  # in precision
_SIZES = np.array([float(edge) for edge in clipping.EDGES])


class Bound(NamedTuple):
    edge: int  # an index of `clipping.EDGES`
    fair: range  # the edges that would serve, if the cells are already held at one
    people: float  # who stand out of the noise
    unseen: float  # so many could be far above the bound, and not stand out
    loss: float  # what clipping is likely to take, in the units of the norms
    total: float  # of the norms


class BoundRule(NamedTuple):
    budget: float  # the statement's precision
    left: float  # of that, for the histogram and the cells
    cells: int = 1
    target: float | None = None  # a relative error

    @property
    def usual(self) -> float:
        return power_of_2(NORMS * self.budget)

    @property
    def most(self) -> float:
        """Only a histogram that shows nobody is read past `usual`."""
        return max(self.usual, power_of_2(_NORMS_IF_FAINT * self.left))

    def read(self, counts: Floats, sigma: float) -> Bound | None:
        if (edge := clipping.choose_bound(counts, sigma, self.cells)) is None:
            return None
        clipped = clipping.people_to_clip(sigma, self.cells)
        total = max(float(counts[: edge + 1] @ _SIZES[: edge + 1]) / 2**0.25, 1e-300)
        chosen = highest = edge
        if self.target is not None:
            # No standard error shows what is clipped. So clip fewer, if the target stays in reach.
            highest = clipping.choose_bound(counts, sigma, self.cells, _CLIPPED_IF_CHEAP) or edge
            in_reach = self.target * total / self.cells * math.sqrt(_CELLS_OVER_NORMS) / sigma
            chosen = max(edge, min(highest, clipping.edge_at_least(in_reach) - 1))
        return Bound(
            chosen,
            range(edge, highest + 1),
            people=float(counts[counts > 3 * sigma].sum()),
            unseen=max(clipping.SURE * sigma, clipped),
            loss=max(2 * sigma, clipped) * _SIZES[edge],
            total=total,
        )

    def closer(self, bound: Bound | None, precision: float) -> float:
        """The precision that it wants next. It is content if that is no higher than this one."""
        usual = self.usual
        if bound is None:
            return min(4 * precision, usual) if precision < usual else 2 * precision
        if self.target is None:
            return 0.0
        # A coarse histogram gives a low bound, whose small noise would hide what it clips.
        if (excess := bound.loss / bound.total / self.target) > 1:
            return min(precision * (2 if excess <= math.sqrt(2) else 4), usual)
        # It would also miss a small class of people who have far more than the rest.
        is_blind = bound.unseen > bound.people * self.target / 4
        return min(4 * precision, usual / 4) if is_blind else 0.0

    def imagined(
        self, counts: Floats, first: float, sensitivity: float, chance: np.random.Generator
    ) -> tuple[Bound | None, float]:
        """What a statement might find in these true counts, and the precision that it would buy."""
        motion, precision, closer = np.zeros(len(counts)), 0.0, min(first, self.usual)
        while True:
            motion += chance.normal(0, math.sqrt(closer - precision), len(counts))
            precision = closer
            noisy = counts + sensitivity * motion / precision
            bound = self.read(noisy, sensitivity / math.sqrt(precision))
            if (closer := min(self.closer(bound, precision), self.most)) <= precision:
                return bound, precision
