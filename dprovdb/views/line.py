"""The values of an ordered expression, as doubles, and how to divide a range of them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dprovdb.privacy.noise import Floats

LARGEST, _SMALLEST = 2.0**200, 1e-60  # just beyond a summand's range
_POWERS = np.arange(-99, 100)  # of 4
_USUAL_POWERS = _POWERS[((_POWERS >= -8) & (_POWERS <= 32)) | (_POWERS % 7 == 0)]
_MOST_DIGITS, _FEW = 15, 32


class Line(NamedTuple):
    """A range of it runs from one of its values up to, but not including, another."""

    low: float = -LARGEST
    high: float = LARGEST
    digits: int | None = None  # the decimal places of every value, if they are fixed

    def mirrored(self) -> "Line":
        return Line(-self.high, -self.low, self.digits)

    @property
    def ends(self) -> Floats:
        return np.append(self.at_least(np.array([self.low])), self.after(np.array([self.high])))

    def at_least(self, numbers: Floats) -> Floats:
        """The first value from each of these on."""
        if self.digits is None or not 0 <= self.digits <= _MOST_DIGITS:
            return np.where(np.abs(numbers) < _SMALLEST, _SMALLEST * (numbers > 0), numbers)
        whole = np.rint(numbers * (unit := 10.0**self.digits))
        whole += whole / unit < numbers
        return np.where(np.abs(whole) < 2**53, whole / unit + 0.0, numbers)

    def after(self, numbers: Floats) -> Floats:
        return self.at_least(np.nextafter(numbers, math.inf))

    def has_several(self, edges: Floats) -> NDArray[np.bool_]:
        """For each range between these edges."""
        return self.after(edges[:-1]) < edges[1:]

    def is_wide(self, edges: Floats) -> NDArray[np.bool_]:
        """Its values may be of quite unlike sizes."""
        starts, ends = edges[:-1], edges[1:]
        is_far = ends - starts > 7 * np.minimum(np.abs(starts), np.abs(ends))
        return self.has_several(edges) & (is_far | ((starts < 0) & (ends > 0)))

    def evenly(self, start: float, end: float, pieces: int) -> Floats:
        """Edges within a range."""
        return self._within(np.linspace(start, end, pieces + 1), start, end)

    def by_size(self, start: float, end: float, most: int) -> Floats:
        """Edges at 0 and at powers of 4, or else at each value of a short range."""
        if self.digits is not None and (end - start) * 10.0**self.digits <= min(most, _FEW):
            return self.evenly(start, end, _FEW)
        for powers in (_USUAL_POWERS, _POWERS):
            sizes = np.append(_SMALLEST, 4.0**powers)
            if len(edges := self._within(np.concatenate([-sizes, [0], sizes]), start, end)) > 1:
                break
        step = len(edges) // most + 1
        return edges[step // 2 :: step]

    def simplest(self, start: float, end: float) -> float:
        """The value with the fewest digits from `start`, which is one, to `end` inclusive."""
        middle = (start + end) / 2
        first = -math.floor(math.log10(max(abs(start), abs(end), _SMALLEST)))
        last = first + 17 if self.digits is None else min(first + 17, self.digits)
        rounded = (round(middle, digits) for digits in range(first - 1, last + 1))
        return next((each for each in rounded if start <= each <= end), start)

    def _within(self, edges: Floats, start: float, end: float) -> Floats:
        edges = np.unique(self.at_least(edges))
        return edges[(edges > start) & (edges < end)]
