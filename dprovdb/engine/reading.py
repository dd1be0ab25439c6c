"""Reads linear queries from the synopses that an analyst holds. It spends nothing."""

from collections.abc import Sequence

from dprovdb.privacy.noise import Floats, variance_of
from dprovdb.privacy.provenance import Release
from dprovdb.state.accountant import Accountant
from dprovdb.state.records import Snapshot
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import Part
from dprovdb.views.linear import LinearQuery, Reading, Weights
from dprovdb.views.planner import Asked, Holdings, Planner

Readings = dict[LinearQuery | Part, Reading]


def read(accountant: Accountant, planner: Planner, holdings: Holdings, asked: Asked) -> Readings:
    readings: Readings = {}
    for query, options in asked:
        weights, release = best_held(planner, holdings, options)
        snapshot, cells = accountant.snapshots[release.snapshot], accountant.synopsis(release)
        readings[query] = reading(snapshot, release, weights, cells)
    return readings


def best_held(
    planner: Planner, holdings: Holdings, options: Sequence[Weights]
) -> tuple[Weights, Release]:
    held = {id: holdings.releases[id] for w in options if (id := w.view.id) in holdings.releases}
    weights = planner.best(options, {id: release.precision for id, release in held.items()})
    return weights, held[weights.view.id]


def reading(snapshot: Snapshot, release: Release, weights: Weights, cells: Floats) -> Reading:
    variance = variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2
    fullest = None
    if isinstance(view := weights.view, DistinctView):
        weights, lower = view.chosen(weights, cells / snapshot.scale, variance**0.5)
        fullest = Reading(lower.apply(cells) / snapshot.scale, lower, variance, {})
    values = weights.apply(cells)
    return Reading(
        values if snapshot.scale == 1 else values / snapshot.scale, weights, variance, {}, fullest
    )
