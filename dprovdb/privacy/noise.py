"""The one place where true cells meet noise.

Claim: `Secret.synopsis` is a rounding of `cells + Δ · Σ weight · normals(label)`, where the
normals of different labels or keys are independent to anyone without the key.

Each label gets its own AES-256 key through HMAC-SHA-256, and its key stream goes through the
inverse normal CDF. Adding noise to a true value in floats would leak that value through the low
bits, so the sum is rounded to a grid in a way that involves only the value's remainder.

The derivation is part of the state format: a stored key must give the same noise for ever.
"""

import hmac
import math
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray
from scipy.special import ndtri

Floats = NDArray[np.float64]

# The noise of a synopsis at sensitivity 1: a weight for each labelled vector of normals.
Recipe = Mapping[str, float]

# The grid is at most σ/32, and rounding to it adds a twelfth of its square to the variance.
GRID_OVERHEAD = 1 + 1 / (12 * 32**2)

SMALL = 4096  # cells


def new_key() -> bytes:
    return secrets.token_bytes(32)


def normals(key: bytes, label: str, count: int) -> Floats:
    """Standard normals that are a pure function of the key and the label."""
    cipher = Cipher(
        algorithms.AES(hmac.digest(key, label.encode(), "sha256")), modes.CTR(bytes(16))
    )
    words = np.frombuffer(cipher.encryptor().update(bytes(8 * count)), dtype="<u8")
    # One bit is the sign. The rest pick a point in (0, 1/2), where floats resolve the tail.
    tail: Floats = ndtri(((words >> np.uint64(1)).astype(np.float64) + 0.5) * 2.0**-64)
    return np.where(words & np.uint64(1), -tail, tail)


def grid_step(sigma: float) -> float:
    """The power of two in (σ/64, σ/32]."""
    return math.ldexp(1.0, math.frexp(sigma)[1] - 6)


def variance_of(sensitivity: float, precision: float) -> float:
    """The variance of a released cell, with the rounding."""
    sigma = sensitivity / math.sqrt(precision)
    return sigma**2 + grid_step(sigma) ** 2 / 12


@dataclass(frozen=True, eq=False)
class Chunk:
    """A stretch of the private keys that a view of open groups has in place of cells."""

    keys: list[str] = field(repr=False)
    weights: list[int] = field(repr=False)


@dataclass(frozen=True, eq=False)
class Secret:
    """A view's frozen true cells, as exact integers, and the key of their noise."""

    cells: list[int] = field(repr=False)
    key: bytes = field(repr=False)
    chunks: Iterable[Chunk] = field(default=(), repr=False)  # it can be iterated more than once
    # The normals of a small view's last recipe, since the next one shares most of them.
    _drawn: dict[str, Floats] = field(default_factory=dict, init=False, repr=False)

    def synopsis(self, recipe: Recipe, sensitivity: float, precision: float) -> Floats:
        noise, known = np.zeros(len(self.cells)), self._drawn.copy()
        self._drawn.clear()
        for label, weight in recipe.items():
            drawn = known[label] if label in known else normals(self.key, label, len(noise))
            noise += weight * sensitivity * drawn
            if len(noise) <= SMALL and len(recipe) <= 16:
                self._drawn[label] = drawn
        step = grid_step(sensitivity / math.sqrt(precision))

        cells = np.array(self.cells, np.float64)
        # If one person could decide between the quick way and the slow, time would show them.
        if sensitivity < 2**45 and np.abs(cells).max() < 2**53:
            # `fmod` and the subtraction are exact, so the result is a function of the grid point.
            rest = np.fmod(cells, step)
            return (cells - rest) + step * np.rint((rest + noise) / step) + 0.0  # never −0.0

        exact_step = Fraction(step)
        released = np.empty(len(noise))
        for i, cell in enumerate(self.cells):
            whole = int(cell / exact_step)
            remainder = float(cell - whole * exact_step)
            released[i] = (whole + round((remainder + float(noise[i])) / step)) * exact_step
        return released
