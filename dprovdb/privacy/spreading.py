"""Spreads each cell of a histogram over those after it, so that long ranges have little noise.

The bins of one axis are taken as a circle. A cell adds itself, times `kernel(n)[j]`, to the cell j
places on. Those are the coefficients of (1 - z)^(-1/2), the square root of a running sum. Noise is
added to the result, and readers undo the spreading.

Claim: spreading multiplies a histogram's sensitivity by at most `gain(n)`.

A row that adds a to its cell adds a·k to the result, where k is a rotation of the kernel, and so
‖k‖ is the gain. A replaced row moves the result by a·k - b·k'. No entry of the kernel is negative,
so if a and b have one sign, that is at most √(a² + b²)·‖k‖, and otherwise at most |a - b|·‖k‖. The
histogram's sensitivity covers both. Several rows add up by the triangle inequality.

The kernel is part of the state format.
"""

import hmac
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from dprovdb.privacy.noise import Secret

UNIT = 2**16  # the kernel's first entry
LONGEST = 2**15  # bins; the kernel then adds up to less than 2²⁴
_DIGIT, _DIGITS = 2**32, 4  # cells are spread digit by digit, which is exact in 64 bits


@lru_cache(maxsize=16)
def kernel(bins: int) -> NDArray[np.int64]:
    """It never rises and starts by falling, so no frequency is lost and it can be undone."""
    assert bins <= LONGEST
    entries = [UNIT << 64]
    for j in range(1, bins):
        entries.append(entries[-1] * (2 * j - 1) // (2 * j))
    return np.array([each >> 64 for each in entries])


def gain(bins: int) -> int:
    """Rounded up, by enough to cover the rounding of a product with it."""
    return math.isqrt(int(kernel(bins) @ kernel(bins))) + 2


def spread(secret: Secret, shape: tuple[int, ...], axis: int) -> Secret:
    """Its key is its own, since the histogram itself may be released too."""
    rest = np.moveaxis(np.array(secret.cells, object).reshape(shape), axis, -1)
    bins, cells = shape[axis], np.zeros_like(rest)
    for place in range(_DIGITS):
        digit = (rest + _DIGIT // 2) % _DIGIT - _DIGIT // 2
        rest = (rest - digit) // _DIGIT
        twice = np.tile(digit.astype(np.int64), 2)[..., 1:]
        sums = np.apply_along_axis(np.convolve, -1, twice, kernel(bins), "valid")
        cells += sums.astype(object) * _DIGIT**place
    assert not rest.any()  # it would take 2⁶⁴ rows
    flat = np.moveaxis(cells, -1, axis).ravel().tolist()
    return Secret(flat, hmac.digest(secret.key, b"spread %d" % axis, "sha256"))
