"""Finds the held synopses that answer a block for free, and reads them within its ranges.

The planner's choice depends on how long the ranges are, and not on where they lie. So it is made
once for each length, and stands until the analyst's next purchase.
"""

import json
import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dprovdb.cache import Cache
from dprovdb.connection.executor import Query
from dprovdb.engine.answer import Engine
from dprovdb.engine.reading import best_held, reading
from dprovdb.errors import Error, TooLarge
from dprovdb.fastpath.ranges import Ranges, Split, Values
from dprovdb.privacy.noise import Floats, variance_of
from dprovdb.privacy.provenance import Release
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Asking, Planning, Plans
from dprovdb.sql.compile.refusals import is_about_the_expression
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.state.records import Snapshot
from dprovdb.views.linear import LinearQuery, Weights
from dprovdb.views.planner import Columns, Holdings, Planner
from dprovdb.views.ranges import RangeWeights

# What the event loop can add up without holding up other clients.
_MOST_CELLS, _MOST_QUERIES = 200_000, 16
_REMEMBERED_CELLS = 2_000_000
_ALL = slice(None)


class _Read(NamedTuple):
    query: LinearQuery
    snapshot: Snapshot
    release: Release
    weights: Weights  # over the cells within the ranges
    cells: Floats  # all of them, in the view's shape

    def within(self, ranges: Ranges) -> Floats:
        if not ranges:
            return self.cells
        names = self.snapshot.columns
        return self.cells[
            tuple([slice(ranges[n].start, ranges[n].stop) if n in ranges else _ALL for n in names])
        ]


@dataclass(slots=True)
class Choice:
    plans: Plans
    planner: Planner
    holdings: Holdings
    version: int
    reads: list[_Read] | None = None  # None if something would have to be bought
    fitted: set[range] = field(default_factory=set)  # see `Held._fitted_ranges`
    noise: float = 0.0  # the standard error of `count`
    _running: Any = None  # totals from the first bin, for counts within one range

    def readings(self, ranges: Ranges) -> Answers:
        return {r.query: reading(*r[1:4], r.within(ranges)) for r in self.reads or ()}

    def count(self, ranges: Ranges) -> float:
        """A grid's cells are multiples of one power of two, and add up exactly in any order."""
        assert self.reads
        if len(ranges) > 1:
            return float(self.reads[0].within(ranges).sum())
        if self._running is None:
            [(_, snapshot, _, _, cells)] = self.reads
            others = tuple(i for i, name in enumerate(snapshot.columns) if name not in ranges)
            self._running = np.append(0, cells.sum(others).cumsum()).data
        [bins] = ranges.values()
        return float(self._running[bins.stop] - self._running[bins.start])


class Held:
    def __init__(self, engine: Engine, planning: Planning) -> None:
        self._engine, self._accountant, self._planning = engine, engine.accountant, planning
        self._choices = Cache[Choice](_REMEMBERED_CELLS)
        self._unsuited = Cache[bool](1024)  # blocks that cannot be planned without their ranges
        self._fitted = WeakKeyDictionary[Holdings, dict[Columns, tuple[int, set[range]]]]()

    def find(
        self, query: Query, split: Split, may_wait: bool, is_count: bool
    ) -> tuple[Choice, Ranges] | None:
        """With `is_count`, ranges will be read by `Choice.count` alone."""
        if self._accountant.is_behind():  # first, since catching up changes the versions
            return None
        values = (*query.parameters, *query.analysed.literals)
        # What an ε buys depends on the fitted view, which only the whole filter defines.
        if query.accuracy.kind != "epsilon" and (ranges := split.ranges(values)):
            choice = self._choice(
                query, split.rest, split.values_of_rest(values), ranges, may_wait, is_count
            )
            if choice and not (choice.fitted and choice.fitted.issuperset(ranges.values())):
                return None if choice.reads is None else (choice, ranges)
        choice = None if may_wait else self._choice(query, split.block, values, {}, may_wait)
        return None if choice is None or choice.reads is None else (choice, {})

    def _choice(
        self,
        query: Query,
        block: Block,
        values: Values,
        ranges: Ranges,
        may_wait: bool,
        is_count: bool = False,
    ) -> Choice | None:
        _, _, accuracy, threshold, settings, mirror, *_ = query
        user, planner = mirror.user, self._engine.policy.planner
        key = (
            block,
            values,
            threshold,
            settings,
            user,
            accuracy,
            *ranges,
            *map(len, ranges.values()),
        )
        choice = self._choices.get(key)
        if choice and choice.version == choice.holdings.version and choice.planner is planner:
            return choice

        asking = Asking((block,), values, threshold, settings)
        plans = self._planning.remembered.get(asking)
        if plans is None and may_wait and not self._unsuited.get(asking):
            plans = self._plan(asking, query)
        if plans is None or plans.is_learned:
            return None
        if plans.size > _MOST_CELLS or len(plans.queries) > _MOST_QUERIES:
            return None
        holdings = self._accountant.holdings[user]
        choice = Choice(plans, planner, holdings, holdings.version)
        if not self._choose(choice, query, ranges, may_wait, is_count):
            return None
        if holdings is not self._accountant.holdings[user]:  # just refreshed
            return None
        self._choices.put(key, choice, plans.size + sum(r.cells.size for r in choice.reads or ()))
        return choice

    def _plan(self, rest: Asking, query: Query) -> Plans | None:
        try:
            if (plans := self._planning.plans(rest, query.mirror, True)).size <= _MOST_CELLS:
                return plans
        except Error as error:
            if not is_about_the_expression(error) and not isinstance(error, TooLarge):
                raise
        self._unsuited.put(rest, True)
        return None

    def _choose(
        self, choice: Choice, query: Query, ranges: Ranges, may_wait: bool, is_count: bool
    ) -> bool:
        """Whether it could tell."""
        planner, holdings, accountant = choice.planner, choice.holdings, self._accountant
        asked, shapes = [], dict[str, tuple[int, ...]]()
        for each in choice.plans.queries:
            options = planner.options(each, holdings)
            if ranges:
                names = tuple(sorted({*each.fitted.view.columns, *ranges}))
                fitted = self._fitted_ranges(holdings, (each.table.label, names), may_wait)
                if fitted is None or each.group is None:
                    return False
                choice.fitted |= fitted
                options = [w for w in options if ranges.keys() <= set(w.view.columns)]
            options = [w for w in options if w.view.id in holdings.releases]
            if ranges and not is_count and any(isinstance(w, RangeWeights) for w in options):
                return True  # its errors would differ in the last digit, as the range slides
            shapes |= {w.view.id: w.view.shape for w in options}
            asked.append((each, [_within(w, ranges) for w in options] if ranges else options))
        if query.accuracy.kind == "epsilon":  # it is shared out over views that are not held too
            asked = [(each, planner.options(each, holdings)) for each, _ in asked]
        if not all(options for _, options in asked):
            return True
        if next(planner.plans(asked, query.accuracy, holdings)):
            return True

        best = [(each, *best_held(planner, holdings, options)) for each, options in asked]
        too_large = sum(math.prod(shapes[w.view.id]) for _, w, _ in best) > _MOST_CELLS
        if too_large or any(weights.midpoints for _, weights, _ in best):
            return True
        reads = []
        for each, weights, release in best:
            cells = (accountant.synopsis if may_wait else accountant.cached)(release)
            if cells is None:
                return False
            snapshot, shape = accountant.snapshots[release.snapshot], shapes[weights.view.id]
            cells = cells.reshape(shape)
            if ranges and isinstance(weights, RangeWeights):
                cells = weights.view.undone(cells) / snapshot.scale
            reads.append(_Read(each, snapshot, release, weights, cells))
        choice.reads = reads
        if len(reads) == 1:
            variance = variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2
            choice.noise = math.sqrt(variance * weights.squared_norm)
        return True

    def _fitted_ranges(
        self, holdings: Holdings, columns: Columns, may_wait: bool
    ) -> set[range] | None:
        """An analyst holds no view fitted to a filter on these columns, unless its ranges are here.

        None if they would have to be read from the ledger, and it may not wait.
        """
        known = self._fitted.setdefault(holdings, {})
        count, ranges = known.get(columns, (0, set()))
        if unread := holdings.fitted.get(columns, [])[count:]:
            if not may_wait:
                return None
            ranges = ranges.union(*(_ranges_in(self._accountant.definition(id)) for id in unread))
            known[columns] = count + len(unread), ranges
        return ranges


def _within(weights: Weights, ranges: Ranges) -> Weights:
    """The same weights, on the part of their view that the ranges leave. It keeps its identity."""
    if isinstance(weights, RangeWeights):  # it cannot be cut, but any range of this length will do
        group = weights.group
        for name, bins in zip(
            weights.view.columns, np.indices(weights.view.shape, sparse=True), strict=True
        ):
            group = np.where(bins < len(ranges[name]), group, -1) if name in ranges else group
        return replace(weights, group=group)
    view = copy(weights.view)
    sizes = zip(view.columns, view.shape, strict=True)
    shape = tuple(len(ranges[name]) if name in ranges else size for name, size in sizes)
    vars(view).update(id=weights.view.id, shape=shape, cells=math.prod(shape))
    return replace(weights, view=view)


def _ranges_in(definition: str) -> Iterator[range]:
    """For each table over one column in a view's definition, the range of bins that it keeps."""
    parts = json.loads(definition)
    for op, _, results, *bins in parts["dimensions"] + parts["filters"]:
        if op == "lookup" and len(bins) == 1:
            kept = [i for i, result in enumerate(results) if result not in ("f", None)]
            if kept and kept[-1] - kept[0] < len(kept):
                yield range(kept[0], kept[-1] + 1)
