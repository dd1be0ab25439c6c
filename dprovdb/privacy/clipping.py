"""Bounds what one person adds to a view, whatever their rows hold, and chooses that bound.

Claim: one person moves `Binned.clipped(bound)` by at most `sensitivity(bound, ...)` in L2 norm,
and is in at most one cell of the histogram of norms.

A person's vector v and its norm are functions of their own rows and public data, to the last bit:
the order in which the source meets those rows must not matter. The source puts the person in the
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
SURE = 6  # standard errors, at which a bin is taken to hold people
SLACK = 1 + 2.0**-20
_PER_UNIT = [int(edge * SCALE) // UNITS for edge in EDGES]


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
        cells = [0] * entries
        for bin, entry, within, scaled_down in self.sums:
            cells[entry] += (within if bin <= bound else scaled_down) * _PER_UNIT[min(bin, bound)]
        return Secret(cells, hmac.digest(self.key, b"clipped %d" % bound, "sha256"))


def people_to_clip(sigma: float, cells: int) -> float:
    """About how many people are best left above the bound, given the histogram's noise.

    Every cell has the bound's noise, while they share what is clipped. So more cells clip more.
    """
    return sigma * math.pow(min(cells, 32), 0.75)


def choose_bound(counts: Floats, sigma: float, cells: int = 1, share: float = 1) -> int | None:
    """From a noisy histogram of norms, or None if nothing stands out in it.

    It clips about this `share` of `people_to_clip`. The constants are tuned against the best bound
    in hindsight, as in `benchmarks/tails.py`.
    """
    if (last := _last_seen(counts, sigma)) is None:
        return None
    # The tail goes on unseen. It falls as fast as it has just done, or as the next bins demand.
    people = max(counts[last], sigma)
    before = counts[:last][::-1][:3]
    falls = (people / np.maximum(before, people)) ** (1 / np.arange(1, len(before) + 1))
    unseen = max(counts[last + 1 : last + 4].sum(), 0) + sigma
    fall = min(0.8, unseen / (people + unseen), *falls)
    seen = counts[max(last - 8, 0) : last + 1]
    tail = np.concatenate([seen, people * fall ** np.arange(1, 30)])
    from_each_on = tail[::-1].cumsum()[::-1]
    clipped = max(share * min(people_to_clip(sigma, cells), seen.sum() / 4), 0.5)
    highest = int(np.flatnonzero(from_each_on > clipped).max(initial=0))
    return min(last + 1 - len(seen) + highest, last + 4, len(EDGES) - 1)


def _last_seen(counts: Floats, sigma: float) -> int | None:
    """The highest bin that shows people."""

    def exceeds(people: float, errors: float) -> bool:
        return people > max(errors * sigma, 0.5)

    # A bin far above the data would ruin the answer, so the first must be beyond doubt.
    found = [i for i, people in enumerate(counts) if exceeds(people, SURE)]
    if not found:
        fours = np.convolve(counts, np.ones(4), "valid")
        if not exceeds(fours.max(), 11):
            return None
        found = [int(fours.argmax()) + 3]
    last = found[-1]
    while last + 1 < BINS and (
        exceeds(counts[last + 1], 2.5) or exceeds(counts[last + 1 : last + 3].sum(), 3.5)
    ):
        last += 1
    return last
