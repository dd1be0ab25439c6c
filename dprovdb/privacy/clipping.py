"""Bounds what one person adds to a view, whatever their rows hold, and chooses that bound.

Claim: one person moves `Binned.clipped(bound)` by at most `sensitivity(bound, ...)` in L2 norm,
and is in at most one cell of the histogram of norms.

A person's vector v is a function of their own rows and public data. The source puts them in the
bin of the first edge E that is at least ‖v‖, and adds up two vectors of whole numbers for each bin:
v · UNITS / E and v · UNITS / ‖v‖, each truncated towards zero. Both have a norm of at most UNITS,
but for the error of floats, which SLACK covers. At a bound C, a person at or below it adds the
first times E, and one above it the second times C. People are rounded, and sums never are.

The bound itself is chosen from the noisy histogram, and so costs nothing more.

The edges and the units are part of the state format.
"""

import hmac
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from dprovdb.privacy.noise import Floats, Secret

# Near the powers of √2, from 2⁻³² to 2⁶⁴. One more bin, above them all, is always clipped.
EDGES = tuple(Fraction(2) ** (i // 2) * Fraction(91, 64) ** (i % 2) for i in range(-64, 129))
ONE = EDGES.index(1)
BINS = len(EDGES) + 1
UNITS = 2**40
SCALE = UNITS * 2**38  # a clipped cell is its sum times this, which makes every edge whole
SLACK = 1 + 2.0**-20


def edge_at_least(size: float) -> int:
    return min(bisect_left(EDGES, size), len(EDGES) - 1)


def sensitivity(bound: int, neighbors: str, signed: bool) -> float:
    """In the cells' units. `bound` is an index of `EDGES`.

    Two vectors with no negative entry are at most at a right angle.
    """
    factor = 1 if neighbors == "add_remove" else 2 if signed else math.sqrt(2)
    return float(EDGES[bound] * SCALE) * SLACK * factor


@dataclass(frozen=True, eq=False)
class Binned(Secret):
    """The histogram of people's norms, with all that gives their clipped cells at any bound."""

    # A bin, an entry of the vector, and that entry's two sums.
    sums: Sequence[tuple[int, int, int, int]] = field(default=(), repr=False)

    def clipped(self, bound: int, entries: int) -> Secret:
        cells, edges = [0] * entries, [int(edge * SCALE) // UNITS for edge in EDGES]
        for bin, entry, within, scaled_down in self.sums:
            cells[entry] += within * edges[bin] if bin <= bound else scaled_down * edges[bound]
        return Secret(cells, hmac.digest(self.key, b"clipped %d" % bound, "sha256"))


def choose_bound(counts: Floats, sigma: float, sure: float = 5) -> int | None:
    """From a noisy histogram of norms. None if no bin stands `sure` standard errors above 0."""

    def exceeds(people: float, errors: float) -> bool:
        return people > max(errors * sigma, 0.5)

    # A bin far above the data would ruin the answer, so the first must be beyond doubt.
    found = [i for i, people in enumerate(counts) if exceeds(people, sure)]
    if not found:
        fours = np.convolve(counts, np.ones(4), "valid")
        if not exceeds(fours.max(), 2 * sure):
            return None
        found = [int(fours.argmax()) + 3]
    last = found[-1]
    while last + 1 < BINS and (
        exceeds(counts[last + 1], 1.5) or exceeds(counts[last + 1 : last + 3].sum(), 2.5)
    ):
        last += 1
    if counts[last] < min(8 * sigma, counts.max() / 2):  # the tail goes on unseen
        last += 2
    return min(last, len(EDGES) - 1)
