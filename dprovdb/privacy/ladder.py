"""One Brownian motion W for each cell, derived on a fixed ladder of precisions.

Claim: the recipes of `brownian` have the covariance of W(τ)/τ, which is 1/max(τ, τ'). So the
most precise synopsis is a sufficient statistic for the others, and they reveal nothing more
(Andersson et al., "Private Lossless Multiple Release", arXiv 2505.22449).

W at the top rung is drawn first. Each midpoint is then a Brownian bridge between two rungs that
are already fixed, with normals labelled by its own number, so the order of asking is immaterial.

The ladder and the labels are part of the state format.
"""

import math
from bisect import bisect_left, bisect_right
from functools import lru_cache

from dprovdb.privacy.noise import Recipe

TOP = 32768
PRECISIONS = (0.0, *(2 ** (rung / 256 - 48) for rung in range(1, TOP + 1)))


def rung_at_least(precision: float) -> int:
    return bisect_left(PRECISIONS, precision)


def rung_at_most(precision: float) -> int:
    return bisect_right(PRECISIONS, precision) - 1


def brownian(rung: int) -> Recipe:
    """W(τ)/τ at this rung, from at most 16 vectors of normals."""
    return {label: weight / PRECISIONS[rung] for label, weight in _motion(rung).items()}


@lru_cache(maxsize=1024)
def _motion(rung: int) -> Recipe:
    """W(τ) itself."""
    if rung in (0, TOP):
        return {f"rung {TOP}": math.sqrt(PRECISIONS[TOP])} if rung else {}
    half = rung & -rung  # bisection reaches it from the two rungs at this distance
    low, middle, high = PRECISIONS[rung - half], PRECISIONS[rung], PRECISIONS[rung + half]
    below, above = _motion(rung - half), _motion(rung + half)
    before, after, span = middle - low, high - middle, high - low
    bridge = {
        label: (after * below.get(label, 0) + before * above.get(label, 0)) / span
        for label in {**above, **below}
    }
    return bridge | {f"rung {rung}": math.sqrt(before * after / span)}
