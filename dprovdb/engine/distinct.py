"""The stage that counts distinct values which people may share, once the groups are known."""

import math
from collections.abc import Iterable

from dprovdb.engine import relative
from dprovdb.engine.reading import reading
from dprovdb.engine.stages import Stages, rung_at_most
from dprovdb.privacy.mechanisms import Demand
from dprovdb.privacy.noise import GRID_OVERHEAD
from dprovdb.views.distinct import DistinctView
from dprovdb.views.linear import Errors, Reading
from dprovdb.views.planner import Plan, Purchase, variance_before_rounding

# Of a statement's precision. A coarser look could show a few common values well, and stop there.
FIRST_LOOK = 1 / 16
_UNSEEN = 3  # standard errors: a layer may miss so much, and the next not show it


def count_distinct(stages: Stages, view: DistinctView, most: float) -> Reading:
    """Under `error` and `variance`, `most` limits only the search for people."""

    def plan_at(precision: float) -> Plan:
        precision = rung_at_most(precision)
        return [Purchase(view, Demand(precision))] * (stages.precision(view) < precision)

    if stages.accuracy.kind == "relative_error":
        relative.refine(
            stages, plan_at, lambda: wary([_read(stages, view)]), FIRST_LOOK * most, most
        )
    elif stages.has_budget:
        stages.purchase(plan_at(most))
    else:
        _to_the_error(stages, view, most)
    return _read(stages, view)


def wary(readings: Iterable[Reading]) -> list[Errors]:
    """The errors that a relative error must bound, of those that are distinct counts."""
    layered = (each for each in readings if isinstance(each.weights.view, DistinctView))
    pairs = ((each.values, each.variances**0.5) for each in layered)
    return [Errors(counts, _UNSEEN * noise, counts, noise) for counts, noise in pairs]


def _to_the_error(stages: Stages, view: DistinctView, most: float) -> None:
    """A closer look may show that people have more values, whose layers need a closer one still."""
    variance = variance_before_rounding(stages.accuracy, 1.0, 1.0, False)
    price = view.cell_variances[stages.policy.planner.neighbors] * GRID_OVERHEAD / variance
    stages.buy(view, float(price * view.layers.errors[view.layers.one_person] ** 2))
    while True:
        found, held = _read(stages, view), stages.precision(view)
        wanted = price * found.weights.squared_norm
        if not _stands_out(found):
            wanted = max(wanted, min(4 * held, most))
        if wanted <= held:
            return
        step = min(wanted, 4 * held)  # noise may have made too low a layer seem needed
        stages.purchase([stages.purchase_of(view, step)], later=wanted - step)


def _stands_out(found: Reading) -> bool:
    return bool(found.values.sum() > 3 * math.sqrt(found.variances.sum()))


def _read(stages: Stages, view: DistinctView) -> Reading:
    release, accountant = stages.held(view), stages.accountant
    assert release is not None
    snapshot, cells = accountant.snapshots[release.snapshot], accountant.synopsis(release)
    return reading(snapshot, release, view.in_order, cells)
