"""Refines a grouping set's synopses until its noisy answers are within a relative error.

The steps of a Brownian path are independent Gaussian releases, so stopping on what they show is
ordinary adaptive composition.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dprovdb.engine.stages import Stages
from dprovdb.views.linear import Errors
from dprovdb.views.planner import Plan

LEAST_START = 2.0**-40  # a count's standard error is then a million
COVERED = 0.9  # the share of the result that must meet the target
_LOOSEST = 0.2  # past it, noise alone could seem to meet the target


class Reached(NamedTuple):
    error: float  # relative, of the groups that hold most of the result
    hopeful: float  # the same, were their values two standard errors larger


def target_of(stages: Stages) -> float:
    return min(stages.accuracy.value, _LOOSEST)


def refine(
    stages: Stages,
    plan_at: Callable[[float], Plan],
    errors: Callable[[], Sequence[Errors]],
    start: float,
    most: float,
) -> None:
    """Each step at least doubles, and otherwise goes no further than is sure to be needed."""
    precision, target, now = start, target_of(stages), None
    while True:
        plan = plan_at(min(precision, most))
        if stages.refine(plan) or now is None:
            now = reached(errors())
        elif plan:
            return  # a shared limit has stopped it
        if now.error <= target or precision >= most:
            return
        precision *= max(2, min(now.hopeful / target, 1e9) ** 2)


def reached(aggregates: Sequence[Errors]) -> Reached:
    return max(map(_reached, aggregates), default=Reached(0, 0))


def relative_errors(aggregate: Errors) -> np.ndarray:
    """Infinite where the value is 0 or NULL, unless it is so on any data."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.nan_to_num(
            aggregate.errors / np.abs(aggregate.values), nan=math.inf, posinf=math.inf
        )
    return np.where(aggregate.size_errors == 0, 0, ratios)


def _reached(aggregate: Errors) -> Reached:
    sizes, noise = aggregate.sizes, aggregate.size_errors
    if not (noise > 0).any() or not np.isfinite(noise).all():  # more would not change it
        return Reached(0, 0)
    # The noise of empty groups keeps its sign, and so cancels.
    sizes = np.where(np.abs(sizes) > 3 * noise, np.abs(sizes), sizes)
    ratios = relative_errors(aggregate)
    order = np.argsort(ratios, kind="stable")
    held = np.cumsum(sizes[order])
    if held[-1] <= 0:
        return Reached(math.inf, 1 / (2 + 1 / max(ratios.min(), 1e-300)))
    error = float(ratios[order[np.argmax(held >= COVERED * held[-1])]])
    return Reached(error, error and 1 / (2 + 1 / error))
