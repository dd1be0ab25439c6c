"""What noisy histograms have shown of one group's values, and which histogram to ask for next.

It reads no private data and buys nothing. Each histogram covers all of the group's values, with
narrow cells where the answer may lie and one cell for each stretch between. So a later one counts
afresh how many values lie below a cell, and corrects the earlier ones.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from dprovdb.privacy.noise import Floats
from dprovdb.views.line import Line
from dprovdb.views.linear import Ints

Flags = NDArray[np.bool_]

# All but the first are in standard errors.
FALSE_ALARMS = 1e-4  # the chance that some empty cell of a histogram passes for data
_NEARBY = 3  # at which cells pass that adjoin data
_HEAVY = 8  # a range that holds this many is worth dividing
_SHOWN = 5  # one that holds fewer must show again, if no data lies beyond it
INSIDE = 2  # that an answer stays within the data, since noise blurs where that ends
UNSEEN = 5  # that may lie beyond an extreme, and not show
_MARGIN = 3  # of a rank, within which the answer may lie
EXACT = 0.05  # noise that rounding removes
_PIECES, _MOST_PIECES, _LAST_PIECES = 32, 2048, 6
_SEEDS = 8  # the fullest cells, from which a run may start
_PROBES = np.array([1.0, 3, 7, 15, 31])  # edges beyond the data, in widths of its last range


def sure(cells: int) -> float:
    """The standard errors at which one of so many cells is taken to hold data."""
    return float(-ndtri(FALSE_ALARMS / cells))


def seen(counts: Floats, sigma: float, errors: float, known: Flags, steps: Floats) -> Flags:
    """The cells that hold data: those that are `known` to, stand out, or adjoin such cells.

    Thin cells pass together. The `steps` of a run of them may add up to 2, so that noise cannot
    carry it far from the data.
    """
    found = known | (counts > max(errors * sigma, EXACT))
    for start in np.argsort(-counts)[:_SEEDS]:
        if not found[start] and counts[start] > sigma:
            rest = np.where(found, np.inf, steps / 2)
            for way in (1, -1):
                score, length = _best_run(counts[start::way], rest[start::way])
                found[start::way][:length] |= score > max(errors * sigma, EXACT)
    for way in (1, -1):
        own, sizes, costs = found[::way], counts[::way], steps[::way]
        for start in np.flatnonzero(own[:-1] & ~own[1:]) + 1:
            end = start + int(np.argmax(np.append(own[start:], True)))
            while start < end:
                score, length = _best_run(sizes[start:end], costs[start:end])
                if score <= max(_NEARBY * sigma, EXACT):
                    break
                own[start : (start := start + length)] = True
    return found


def _best_run(counts: Floats, steps: Floats) -> tuple[float, int]:
    """Of those that start at the first cell: how far it stands out, and its length.

    There are more long runs for noise to lift, and they would mislead more, so they score less.
    """
    lengths = np.arange(1, len(counts) + 1)
    scores = counts.cumsum() / np.sqrt(lengths) / (1 + np.log(lengths) / 10)
    scores[steps.cumsum() > 2] = 0
    return float(scores.max()), int(scores.argmax()) + 1


@dataclass(frozen=True, eq=False)
class Distribution:
    """Estimated counts between edges. Within a range, the values are taken to be spread evenly."""

    line: Line
    edges: Floats
    counts: Floats
    sigma: float = math.inf  # of one cell of the last histogram
    cells: Sequence[float] = ()  # the running count after each of its cells that held data
    unplaced: float = 0.0  # its count above the last of those

    @classmethod
    def unknown(cls, line: Line) -> "Distribution":
        return cls(line, line.ends, np.zeros(1))

    @cached_property
    def running(self) -> Floats:
        return np.append(0, self.counts.cumsum())

    @property
    def total(self) -> float:
        return float(self.running[-1])

    def rank_error(self, rank: float) -> float:
        """The standard error of the count below a value, less its due share of the total."""
        share, below = min(max(rank / self.total, 0), 1), bisect_left(self.cells, rank) + 0.5
        above = max(len(self.cells) - below, 0.5)
        return self.sigma * math.sqrt((1 - share) ** 2 * below + share**2 * above)

    @cached_property
    def is_vague(self) -> Flags:
        """For each range: it reaches far beyond all the values that have been placed."""
        sizes = np.maximum(np.abs(self.edges[:-1]), np.abs(self.edges[1:]))
        is_wide = self.line.is_wide(self.edges)
        return np.asarray(is_wide & (sizes > sizes[~is_wide & (self.counts > 0)].max(initial=0)))

    def placed(self) -> "Distribution":
        vague = float(self.counts[self.is_vague & (self.edges[1:] > 0)].sum())
        counts = np.where(self.is_vague, 0, self.counts)
        return replace(self, counts=counts, unplaced=self.unplaced + vague)

    def value(self, rank: float) -> float:
        """With `rank` values below it, or NaN. It has only the digits that noise leaves sure."""
        [rank] = self._inside([rank])
        i, blur = int(np.searchsorted(self.running, rank, "right")) - 1, self.sigma / 8
        if self.is_vague[i]:
            return math.nan
        start, end = self.edges[i : i + 2]
        shares = (rank + np.array([-blur, blur]) - self.running[i]) / self.counts[i]
        shares, (first, last) = shares.clip(0, 1), np.flatnonzero(self.counts)[[0, -1]]
        if first < last and i in (first, last):  # a tail thins outwards
            shares = shares**2 if i == last else 1 - (1 - shares) ** 2
        low, high = np.minimum(start + (end - start) * shares, np.nextafter(end, start))
        # Each value stands for the stretch up to the next.
        low = -self.line.at_least(np.array([-low]))[0]
        return self.line.simplest(float(low) + 0.0, float(high))

    def first_cut(self, most: int) -> "Cut":
        return self._cut({0: _PIECES}, [], most)

    def closer_cut(self, ranks: Sequence[float], most: int) -> "Cut | None":
        """Divides the ranges where these ranks may lie. None if that would show no more."""
        if not self.total:
            return None
        size = self.counts / self.sigma
        is_heavy = (size > _HEAVY) | (self.counts > self.total / 2) | (self.is_vague & (size > 0))
        is_heavy &= self.line.has_several(self.edges)
        pieces: dict[int, int] = {}
        for window in (windows := self._windows(ranks)):
            for i in (heavy := window[is_heavy[window]]):
                usual = max(_PIECES, min(size[i] / _HEAVY, _MOST_PIECES)) / len(heavy)
                # Spread evenly, they must still stand out together.
                pieces[i] = int(max(min(usual, (size[i] / 4) ** 2), 4))
        if not pieces:
            return None
        gaps = [i for window in windows for i in window[self.counts[window] == 0][:1]]
        marks = [edge for i in gaps for edge in self.edges[i : i + 2]]
        return self._cut(pieces, marks, max(most // len(pieces), 2))

    def last_cut(self, ranks: Sequence[float]) -> "Cut":
        """A few cells of like counts where each rank may lie. Fewer cells add up to less noise."""
        pieces, marks, last = Counter[int](), [], -math.inf
        for rank in np.sort(self._inside(ranks)):
            step = 2 * _MARGIN * self.rank_error(rank) / _LAST_PIECES
            for mark in rank + step * np.linspace(-1, 1, _LAST_PIECES + 1) * _LAST_PIECES / 2:
                if last + step / 2 < mark < self.total and mark > 0:
                    i, last = int(np.searchsorted(self.running, mark)) - 1, mark
                    marks.append(self.edges[i])
                    pieces[i] += self.counts[i] > step
                    marks += self.edges[i - 1 : i].tolist() * (not self.counts[i - 1])
        return replace(self._cut(+pieces, marks, _LAST_PIECES), is_last=True)

    def is_settled(self, ranks: Sequence[float]) -> bool:
        """Each of these ranks can have only one value."""
        has_several = self.line.has_several(self.edges)
        return all(len(each) == 1 and not has_several[each[0]] for each in self._windows(ranks))

    def _inside(self, ranks: Sequence[float]) -> Floats:
        margin = min(max(INSIDE * self.sigma, EXACT / 2), self.total / 2)
        return np.clip(ranks, margin, self.total - margin)

    def _windows(self, ranks: Sequence[float]) -> list[Ints]:
        inside = self._inside(ranks)
        margins = _MARGIN * np.array([self.rank_error(rank) for rank in inside])
        starts = np.searchsorted(self.running[1:], inside - margins)
        ends = np.searchsorted(self.running[:-1], inside + margins)
        held = np.flatnonzero(self.counts)
        pairs = zip(starts.clip(held[0]), ends.clip(None, held[-1] + 1), strict=True)
        return [np.arange(*pair) for pair in set(pairs)]

    def _cut(self, pieces: dict[int, int], marks: Sequence[float], most: int) -> "Cut":
        line, cuts = self.line, [self.edges[[0, -1]], np.array(marks)]
        for i, number in pieces.items():
            start, end = self.edges[i : i + 2]
            is_by_size = self.is_vague[i] or not self.total
            inner = (
                line.by_size(start, end, most)
                if is_by_size
                else line.evenly(start, end, min(number, most))
            )
            cuts += [self.edges[i : i + 2], inner]
        # Beyond the data there may be a thin tail, which one cell to the end would not place.
        if len(held := np.flatnonzero(self.counts)):
            for i, end, way in ((held[0], held[0], -1), (held[-1], held[-1] + 1, 1)):
                if i in pieces or self.edges[i] in marks:
                    width = way * (self.edges[i + 1] - self.edges[i])
                    cuts += [
                        self.edges[i : i + 2],
                        line.at_least(self.edges[end] + width * _PROBES),
                    ]
        edges = np.unique(np.concatenate(cuts).clip(self.edges[0], self.edges[-1]))
        parents = np.searchsorted(self.edges, edges[:-1], "right") - 1
        return Cut(self, edges, np.where(np.isin(parents, list(pieces)), parents, -1))


@dataclass(frozen=True, eq=False)
class Cut:
    """The cells of one group in the next histogram."""

    before: Distribution
    edges: Floats
    parents: Ints  # for each cell, the range that it is a piece of, or -1
    is_last: bool = False

    def read(self, counts: Floats, sigma: float, errors: float) -> Distribution:
        before, line, parents = self.before, self.before.line, self.parents
        expected = np.diff(np.interp(self.edges, before.edges, before.running))
        starts, ends = self.edges[:-1], self.edges[1:]
        is_piece = (parents >= 0) & ~before.is_vague[parents] & (expected > 0)
        held = np.flatnonzero((before.counts > 0) & ~before.is_vague)
        low, high = (before.edges[held[0] + 1], before.edges[held[-1]]) if len(held) else (0, 0)
        is_inner = (starts >= low) & (ends <= high) & (len(held) > 0)
        was_shown = (expected > _SHOWN * before.sigma) | (counts > sigma) & (expected > 0)
        # Pieces are sifted so that a crowded one shows alone. At the end each of them counts.
        known = np.where(parents < 0, is_inner | was_shown, is_inner & self.is_last)
        steps = np.where(is_piece, 0, np.where(line.is_wide(self.edges), np.inf, 1))
        found = seen(counts, sigma, errors, known, steps)
        counts = counts.copy()
        for parent in np.unique(parents[is_piece]):
            pieces = parents == parent
            is_sure = expected[pieces].sum() > _SHOWN * before.sigma or is_inner[pieces].any()
            if not found[pieces].any() and (
                is_sure or counts[pieces].sum() > sigma * pieces.sum() ** 0.5
            ):
                # They are too thin to tell apart, but an earlier histogram has seen them.
                found[pieces] = True
                counts[pieces] = max(counts[pieces].mean(), expected[pieces].mean() / 2)
        unplaced = counts[np.flatnonzero(found).max(initial=-1) + 1 :].sum()
        running = np.maximum(isotonic_regression(np.where(found, counts, 0).cumsum()).x, 0)
        fitted = np.diff(running, prepend=0) * found

        # A cell that spans several known ranges keeps their proportions.
        inner = before.edges[1:-1]
        is_kept = (expected * fitted > 0)[np.searchsorted(self.edges, inner, "right") - 1]
        edges = np.union1d(self.edges, inner[is_kept])
        cell = np.searchsorted(self.edges, edges[:-1], "right") - 1
        shares = np.diff(np.interp(edges, before.edges, before.running))
        shares = np.divide(shares, expected[cell], np.ones(len(cell)), where=expected[cell] > 0)
        counts = fitted[cell] * shares
        is_edge = np.concatenate([[True], (counts[:-1] > 0) | (counts[1:] > 0), [True]])
        return Distribution(
            line,
            edges[is_edge],
            counts[is_edge[:-1]],
            sigma,
            running[found].tolist(),
            float(unplaced),
        )
