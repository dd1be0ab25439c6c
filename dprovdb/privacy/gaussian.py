"""Converts between precision and (ε, δ).

Claim: Gaussian noise of variance σ² on a view of L2 sensitivity Δ has precision τ = Δ²/σ², and
is (ε, δ)-DP exactly when, with μ = √τ,

    Φ(μ/2 − ε/μ) − e^ε · Φ(−μ/2 − ε/μ) ≤ δ            (Balle and Wang, 2018, Theorem 8)

The left side rises with τ and falls with ε. Both searches return a point at which an upper bound
on it is at most δ, so rounding always favours privacy.
"""

import math
from collections.abc import Callable
from functools import lru_cache

from scipy.optimize import brentq
from scipy.special import erfcx

# Covers the distance between a float and the decimal that the ledger charges for it.
_MARGIN = 1e-12


def log_delta(epsilon: float, precision: float) -> float:
    """An upper bound, tight to float error, on log δ of a release at this ε."""
    mu = math.sqrt(precision)
    near, far = epsilon / mu - mu / 2, epsilon / mu + mu / 2
    if near < -30:
        return 0.0
    # Both terms share the factor exp(−near²/2), so e^ε is never formed.
    first, second = erfcx(near / math.sqrt(2)), erfcx(far / math.sqrt(2))
    return math.log((first * (1 + 1e-14) - second) / 2) - near * near / 2


@lru_cache(maxsize=4096)
def precision_at_most(epsilon: float, delta: float) -> float:
    """The largest precision that is (ε, δ)-DP."""
    epsilon = min(epsilon, 1e30)

    def excess(log_precision: float) -> float:
        return log_delta(epsilon, math.exp(log_precision)) - math.log(delta)

    if excess(-200) > 0:
        return 0.0
    return math.exp(_safe_root(excess, safe=-200, unsafe=75)) * (1 - _MARGIN)


@lru_cache(maxsize=4096)
def epsilon_at_least(precision: float, delta: float) -> float:
    """The smallest ε at which a release of this precision is (ε, δ)-DP."""

    def excess(epsilon: float) -> float:
        return log_delta(epsilon, precision) - math.log(delta)

    if precision == 0 or excess(0) <= 0:
        return 0.0
    tail_bound = precision / 2 + math.sqrt(-2 * precision * math.log(delta))
    return _safe_root(excess, safe=tail_bound * 1.001, unsafe=0) * (1 + _MARGIN)


def _safe_root(excess: Callable[[float], float], safe: float, unsafe: float) -> float:
    """A point next to the root, on the side where `excess` is not positive."""
    root: float = brentq(excess, safe, unsafe, xtol=1e-300, rtol=1e-14, maxiter=1000, disp=False)
    step = math.copysign(max(abs(root), 1e-300) * 1e-14, safe - unsafe)
    while excess(root) > 0:
        root += step
        step *= 2
    return root
