"""Chooses which groups to show, where their keys have no public domain.

Claim: a look at the keys is a Gaussian release of its precision, except with probability δ′
(weighted Gaussian set union: Gopi et al., "Differentially Private Set Union", ICML 2020).

A person keeps t ≤ MOST_KEYS of their keys, and gives each the weight 1/√t, rounded down. The source
returns the keys whose total weight is above 1. On those that two neighbours both have, the weights
differ by at most 1 in L2 norm, or √2 under `replace`. A key that only one of them has weighs at
most 1 + 1/√t there, and there are at most t such keys. `threshold` keeps them all hidden, except
with probability δ′. Under `replace` each neighbour has keys of its own, and gets half of δ′.

Looks are at precisions that are powers of 2, and one at τ has δ′ = rate · τ / 2. So all the looks
up to τ together have less than rate · τ, which is what a release of precision τ is charged.

The weights and the labels are part of the state format.
"""

import heapq
import hmac
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from dprovdb.privacy.noise import Recipe, Secret, grid_step

MOST_KEYS = 100
WHOLE = 2**20  # a weight of 1
WEIGHTS = tuple(math.isqrt(WHOLE**2 // t) for t in range(1, MOST_KEYS + 1))


def sensitivity(neighbors: str) -> float:
    return WHOLE * (1 if neighbors == "add_remove" else math.sqrt(2))


def threshold(precision: float, rate: float, neighbors: str) -> float:
    """The noisy weight, in people, above which a key is shown."""
    delta = rate * precision / (2 if neighbors == "add_remove" else 4)
    sigma = sensitivity(neighbors) / WHOLE / math.sqrt(precision)
    kept = np.arange(1, MOST_KEYS + 1)
    each = -np.expm1(math.log1p(-delta) / kept)  # 1 − (1 − δ′)^(1/t), without losing its digits
    return 1 + float(np.max(kept**-0.5 - sigma * ndtri(each))) + grid_step(sigma)


def shown(
    secret: Secret, recipe: Recipe, precision: float, rate: float, neighbors: str, most: int
) -> dict[str, float]:
    """The keys that pass, with their noisy weights. Past `most`, the lightest stay hidden too."""
    least = threshold(precision, rate, neighbors)

    def passing() -> Iterator[tuple[float, str]]:
        for number, chunk in enumerate(secret.chunks):
            own = Secret(chunk.weights, hmac.digest(secret.key, b"chunk %d" % number, "sha256"))
            weights = own.synopsis(recipe, sensitivity(neighbors), precision) / WHOLE
            yield from ((float(weights[i]), chunk.keys[i]) for i in np.flatnonzero(weights > least))

    return {key: weight for weight, key in heapq.nlargest(most, passing())}
