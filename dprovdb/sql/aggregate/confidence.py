"""Intervals for the noise in an estimate, and which estimates are mostly noise."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from dprovdb.errors import Error
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.moments import Estimate, Estimator, Texts, Unclipped
from dprovdb.sql.aggregate.partials import Answers, Partial
from dprovdb.sql.compile.intervals import LONGEST
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.values import interval_text

Marks = NDArray[np.bool_]

CLEARLY = 3  # standard errors from 0
ROUNDED_AWAY = 0.2  # of the last place; less noise than this is all but gone
_DAY = 86_400


def errors_at(level: str | None) -> float:
    """How many standard errors lie on each side of an estimate."""
    if level is None or not 0 < float(level) < 1:
        hint = "Use 0.95 for an interval that covers 19 answers in 20."
        raise Error("the level of an interval is not between 0 and 1", sqlstate="22003", hint=hint)
    return float(-ndtri((1 - float(level)) / 2))


def end_texts(estimate: Estimate, answers: Answers, errors: float, type: str) -> Texts:
    """The low end if `errors` is negative, and else the high one."""
    values = _ends(estimate, answers, abs(errors))[errors > 0]
    if type == "interval":
        return list(map(_interval_text, values.tolist()))
    if estimate.places is not None:
        values = np.where(np.isfinite(values), values.round(estimate.places), np.nan)
    elif type == "float4":
        values = np.where(np.abs(values) > 3.4e38, values * np.inf, values)
    return Estimate(values, places=estimate.places).texts()


def _ends(estimate: Estimate, answers: Answers, z: float) -> tuple[Floats, Floats]:
    """They hold the estimate, and stay within what the aggregate can be."""
    if estimate.square:
        low, high = _ends(estimate.square, answers, z)
        return np.sqrt(low), np.sqrt(high)
    values = estimate.values
    raw, least, most, is_ratio = estimate.unclipped() if estimate.unclipped else Unclipped(values)
    with np.errstate(all="ignore"):
        errors = estimate.stderr(answers).values
        low, high = raw - z * errors, raw + z * errors
        if is_ratio:
            low, high = _of_ratio(estimate, answers, z, raw)
        if estimate.at_most:
            high = np.maximum(high, estimate.at_most(z))
    known = np.where(np.isfinite(errors), 0.0, np.nan)
    low, high = np.clip(low, least, most), np.clip(high, least, most)
    return np.minimum(low, values) + known, np.maximum(high, values) + known


def _of_ratio(estimate: Estimate, answers: Answers, z: float, raw: Floats) -> tuple[Floats, Floats]:
    """Fieller's interval, which stays right where the count that divides is itself mostly noise.

    If the true mean is m, then sum − m · count is Gaussian about 0. So m is kept if that is within
    z standard errors: with d = estimate − m, if a·d² + 2b·d + c ≤ 0.
    """
    slopes, values = estimate.slopes(), estimate.values
    count = slopes[-1][0]
    rows, noise = count.values(answers), count.covariance(count, answers)
    shared = sum(slope * each.covariance(count, answers) for each, slope in slopes)
    excess = raw - values
    a = 1 - z**2 * noise / rows**2
    b = excess - z**2 * shared / rows
    c = excess**2 - (z * estimate.stderr(answers).values) ** 2
    root = np.sqrt(b**2 - a * c)
    first, second = values + (b - root) / a, values + (b + root) / a
    # If the count does not stand out, that is two rays, and one would need a negative count.
    low = np.where((a > 0) | (raw >= first), first, -np.inf)
    high = np.where((a > 0) | (raw <= second), second, np.inf)
    return np.where(np.isnan(low), values, low), np.where(np.isnan(high), values, high)


def _interval_text(seconds: float) -> str | None:
    if not abs(seconds) <= LONGEST:
        return None if math.isnan(seconds) else "infinity" if seconds > 0 else "-infinity"
    return interval_text(0, math.trunc(seconds / _DAY), round(math.fmod(seconds, _DAY) * 10**6))


def unreliable(aggregate: Aggregate, estimator: Estimator) -> Callable[[Answers], Marks]:
    """A count or a sum that does not stand out from 0, or what rests on such a count."""
    known: list[tuple[Partial, float]] = []

    def marks(answers: Answers) -> Marks:
        if not known or aggregate.distinct:  # which reads whatever view is held
            estimate = estimator(answers)
            places = estimate.places if aggregate.name == "sum" else 0
            least = 0.0 if places is None else ROUNDED_AWAY * 10.0**-places
            known[:] = [found := (estimate.slopes()[-1][0], least**2)]
        else:
            found = known[0]
        size, variances = found[0].values(answers), found[0].covariance(found[0], answers)
        # With no bound there is no noise to speak of, and another WARNING says so.
        is_noisy = (variances > found[1]) & (variances < math.inf)
        return is_noisy & (size * size <= CLEARLY**2 * variances)

    return marks
