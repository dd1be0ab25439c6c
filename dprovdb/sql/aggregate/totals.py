"""Keeps noisy counts and sums from being negative, without inflating their total."""

import numpy as np

from dprovdb.privacy.noise import Floats

_LARGE = 3  # standard errors


def not_negative(values: Floats, variances: Floats, is_whole: bool) -> Floats:
    """What raising the negative ones to 0 would add is taken from the other small ones.

    Those below some number of standard errors become 0. The rest lose less the larger they are,
    and so keep their order. Whole numbers stay whole.
    """
    if not (values < 0).any():
        return values
    is_small = values < _LARGE * np.sqrt(variances)
    small, errors = values[is_small], np.sqrt(variances[is_small])
    result, total = np.where(is_small, 0, values), small.sum()
    if total > 0:
        cut = _cut(small, errors, total)
        kept = np.maximum(small - cut * errors, 0) * _LARGE / (_LARGE - cut)
        result[is_small] = _rounded(kept, total) if is_whole else kept
    return result


def _cut(values: Floats, errors: Floats, total: float) -> float:
    """Each choice of how many stay above 0 gives a cut, and the right one gives the highest."""
    order = np.argsort(-values / errors)
    sums, spans = values[order].cumsum(), errors[order].cumsum()
    enough = sums > total
    cuts = _LARGE * (sums[enough] - total) / (_LARGE * spans[enough] - total)
    return float(cuts.max(initial=0))


def _rounded(values: Floats, total: float) -> Floats:
    """By the largest remainders."""
    whole = np.floor(values)
    whole[np.argsort(whole - values, kind="stable")[: max(round(total - whole.sum()), 0)]] += 1
    return whole
