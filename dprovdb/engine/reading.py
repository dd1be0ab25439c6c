"""Reads linear queries from the synopses that an analyst holds. It spends nothing."""

from collections.abc import Mapping, Sequence

from dprovdb.engine.held import CELLS_AT_HAND
from dprovdb.privacy.noise import Floats, variance_of
from dprovdb.privacy.provenance import Release
from dprovdb.state.accountant import Accountant
from dprovdb.views.boxed import Boxed, NeedsFitted
from dprovdb.views.linear import Box, LinearQuery, Reading, Weights
from dprovdb.views.planner import Accuracy, Asked, Holdings, Planner

Queries = Mapping[LinearQuery, Box]  # each is read within its box
Readings = dict[LinearQuery, Reading]

_QUERIES_AT_HAND = 16


def with_options(
    accountant: Accountant,
    planner: Planner,
    holdings: Holdings,
    queries: Queries,
    wait: bool = True,
) -> Asked:
    asked = []
    for query, box in queries.items():
        options = planner.options(query, holdings)
        if box:
            if _may_hold_fitted(accountant, holdings, query, box, wait):
                raise NeedsFitted
            options = [w if w is query.fitted else Boxed(w, box) for w in options]
        asked.append((query, options))
    return asked


def read(accountant: Accountant, planner: Planner, holdings: Holdings, asked: Asked) -> Readings:
    readings = {}
    for query, options in asked:
        weights, release = _best(planner, holdings, options)
        readings[query] = _reading(accountant, weights, release, accountant.synopsis(release))
    return readings


def read_at_hand(
    accountant: Accountant, planner: Planner, analyst: str, queries: Queries, accuracy: Accuracy
) -> Readings | None:
    """What the engine would answer, if that is free and in memory. It never waits."""
    if accountant.is_behind() or len(queries) > _QUERIES_AT_HAND:
        return None
    holdings, readings, room = accountant.holdings[analyst], {}, 2 * CELLS_AT_HAND
    if accuracy.kind == "epsilon" and not _is_free(
        accountant, planner, holdings, queries, accuracy
    ):
        return None
    for query, box in queries.items():
        held = [w for w in planner.options(query, holdings) if w.view.id in holdings.releases]
        if not held or (box and _may_hold_fitted(accountant, holdings, query, box, wait=False)):
            return None
        weights, release = _best(planner, holdings, [Boxed(w, box) for w in held] if box else held)
        room -= weights.view.cells
        if room < 0 or (cells := accountant.cached(release)) is None:
            return None
        if accuracy.kind != "epsilon" and not planner.meets(query, weights, release, accuracy):
            return None
        readings[query] = _reading(accountant, weights, release, cells)
    return readings


def _is_free(
    accountant: Accountant,
    planner: Planner,
    holdings: Holdings,
    queries: Queries,
    accuracy: Accuracy,
) -> bool:
    try:
        asked = with_options(accountant, planner, holdings, queries, wait=False)
        return not next(planner.plans(asked, accuracy, holdings))
    except NeedsFitted:
        return False


def _may_hold_fitted(
    accountant: Accountant, holdings: Holdings, query: LinearQuery, box: Box, wait: bool
) -> bool:
    runs = accountant.fitted_runs(holdings, (query.table.label, query.fitted.view.columns), wait)
    return runs is None or runs.issuperset(box.values())


def _best(
    planner: Planner, holdings: Holdings, options: Sequence[Weights]
) -> tuple[Weights, Release]:
    held = {id: holdings.releases[id] for w in options if (id := w.view.id) in holdings.releases}
    weights = planner.best(options, {id: release.precision for id, release in held.items()})
    return weights, held[weights.view.id]


def _reading(accountant: Accountant, weights: Weights, release: Release, cells: Floats) -> Reading:
    snapshot = accountant.snapshots[release.snapshot]
    variance = variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2
    values = weights.apply(cells)
    return Reading(
        values if snapshot.scale == 1 else values / snapshot.scale, weights, variance, {}
    )
