"""The stages of one search: a bound, then histograms that close in on the ranks that it wants."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from dprovdb.engine import relative
from dprovdb.engine.learning import Learned, Learning
from dprovdb.engine.stages import Stages, power_of_2, rung_at_most
from dprovdb.privacy.clipping import EDGES, people_to_clip
from dprovdb.privacy.provenance import Release
from dprovdb.views.distribution import EXACT, Cut, Distribution, sure
from dprovdb.views.learned import LearnedView
from dprovdb.views.linear import Reading
from dprovdb.views.search import Found, Histogram, Search

_BOUND = 0.5  # of its precision, stands for the statement's in the rule for the bound
_A_STAGE = 0.3  # the most that one takes, of what is left
_IF_FAINT = 2  # times that, where it shows nobody, or no way to a maximum
_FIRST_LOOK = 2.0**-8  # of the most
_CLIPPED_PEOPLE, _CLIPPED_ROWS = 16, 0.2  # at most: times as many as for a count, and a share
_BEFORE_THE_LAST = 3  # times its price, where an error is asked for and so there is no budget
_TO_BE_SURE = 1.5  # times the precision that a relative error seems to need
_CERTAIN = EXACT / 4
_MOST_STAGES = 24
_MOST_CELLS = 100_000
_CLEAR = 150  # standard errors; a closer look at so large a count would save few stages


class Searching(Learning):
    """What it does next depends only on the synopses, so a repeat finds the same views held.

    That is why the last histogram is a view of its own: refining an earlier one would change it.
    """

    def __init__(
        self, stages: Stages, learned: Learned, groups: Sequence[str], budget: float
    ) -> None:
        super().__init__(stages, learned, lambda _: [], budget)
        assert isinstance(learned.aggregation, Search)
        self._search, self._groups = learned.aggregation, tuple(groups)
        self._keys = self._groups if self._search.keys else ("",)
        self._found = [Distribution.unknown(self._search.line) for _ in self._keys]
        cells = min(stages.policy.planner.most_cells, _MOST_CELLS)
        self._most_pieces = max(cells // max(len(self._keys), 1) - 4, 2)

    def run(self) -> None:
        search, learned, whole = self._search, self._learned, self._budget
        learned.groups, bound, spent = self._groups, None, 0.0
        norms = search.norms(self._groups, search.declared_scales())
        if self._keys:
            self._budget *= _BOUND if self._has_budget else 1
            bound, spent = self._bound(norms, self._budget)
        if bound is not None and not (learned.is_declared or search.is_maximum):
            bound = self._lowered(norms, bound)
        learned.view = view = None if bound is None else norms.clipped(bound)
        if view is not None:
            learned.view = view = self._close_in(view, whole - spent)
        found = [each.placed() for each in self._found] if search.is_maximum else self._found
        totals = np.array([*(each.total for each in found), 0.0])
        weights = Found(
            view or norms,
            len(totals),
            np.arange(len(totals))[:, None],
            distributions=found,
        )
        variance = max((each.sigma**2 for each in found), default=math.inf)
        learned.readings = {search.parts[0]: Reading(totals, weights, variance, {})}

    def _lowered(self, norms: LearnedView, bound: int) -> int:
        """Clipping moves a percentile only as far as heavy people's values are unlike the rest's.

        So it clips more than a count would, and has that much less noise.
        """
        counts, sigma = self._histogram(norms)
        people = np.where(counts > 2 * sigma, counts, 0)[: bound + 1]
        sizes = np.array(EDGES[: bound + 1], float)
        most = _CLIPPED_PEOPLE * people_to_clip(sigma, len(self._keys))
        while bound and (above := people[bound:].sum()) < most * (sigma > EXACT):
            if people @ np.maximum(sizes - sizes[bound - 1], 0) > _CLIPPED_ROWS * (people @ sizes):
                break
            bound, self._learned.unseen = bound - 1, max(self._learned.unseen, above)
        return bound

    def _close_in(self, counts: LearnedView, left: float) -> LearnedView:
        """`counts` is the clipped count of each group. Returns the last view that it read."""
        assert counts.bound is not None
        stages, search, bound = self._stages, self._search, counts.bound
        price = 0.0 if self._has_budget else self._price(counts)  # of the last histogram
        first = self._found[0].first_cut(self._most_pieces)
        view = self._view(cuts := dict.fromkeys(range(len(self._keys)), first), bound)
        if not search.line.has_several(first.edges).any():  # there is nothing to close in on
            most, self._learned.ceiling = price or rung_at_most(left), price
            stages.buy(view, min(most, self._first) if self._is_relative else most)
            self._stage(view, cuts, most, is_only=True)
            return view
        if price:
            left = _BEFORE_THE_LAST * price
            self._learned.ceiling = left + price
            self._admit(view, power_of_2(_A_STAGE * left) * _FIRST_LOOK, left + price)
        for number in range(_MOST_STAGES):
            view = self._view(cuts, bound) if number else view
            cuts = self._stage(view, cuts, most := power_of_2(_A_STAGE * left))
            left -= min(stages.precision(view), most * _IF_FAINT)
            if not cuts:
                break
        cuts = {
            i: each.last_cut(search.ranks(each.total))
            for i, each in enumerate(self._found)
            if each.total and each.sigma > _CERTAIN and not self._is_settled(each)
        }
        if cuts:
            most = price or rung_at_most(min(left, self._needed(stages.precision(view))))
            stages.buy(view := self._view(cuts, bound), most)
            self._found = self._read_cuts(view, cuts, self._found)
        return view

    def _admit(self, view: Histogram, precision: float, ceiling: float) -> None:
        """Makes its first purchase only if the rest could be paid too."""
        if self._stages.precision(view) < precision:
            self._stages.purchase([self._stages.purchase_of(view, precision)], ceiling - precision)

    def _stage(
        self, view: Histogram, cuts: Mapping[int, Cut], most: float, is_only: bool = False
    ) -> dict[int, Cut]:
        """Looks closer until each group shows where to cut next. Returns those cuts."""
        before, search, closer = self._found, self._search, {}

        def wanted(look: Release) -> float:
            self._found = found = self._read_cuts(view, cuts, before)
            for i in cuts:
                ranks = search.ranks(found[i].total)
                closer[i] = found[i].closer_cut(ranks, self._most_pieces)
            if not is_only and all(self._is_clear(found[i], closer[i]) for i in cuts):
                return 0.0
            is_empty = not any(each.total for each in found)
            is_faint = not is_only and not any(closer.values()) and (search.is_maximum or is_empty)
            needed = power_of_2(self._needed(look.precision) * (2 if is_only else 1))
            return min(4 * look.precision, needed, most * (_IF_FAINT if is_faint else 1))

        first = power_of_2(most * _FIRST_LOOK)
        self._look(view, min(first, self._first) if self._is_relative else first, math.inf, wanted)
        return {i: cut for i, cut in closer.items() if cut}

    def _is_clear(self, found: Distribution, cut: Cut | None) -> bool:
        if found.sigma <= _CERTAIN or cut is None:
            return found.sigma <= _CERTAIN or (found.total > 0 and self._is_settled(found))
        divided = found.counts[np.unique(cut.parents[cut.parents >= 0])].sum()
        return bool(divided > _CLEAR * found.sigma * len(self._search.quantiles))

    def _is_settled(self, found: Distribution) -> bool:
        """A maximum never is, since less noise may show a few people beyond it."""
        return not self._search.is_maximum and found.is_settled(self._search.ranks(found.total))

    def _needed(self, precision: float) -> float:
        """For a relative error, going by the histogram that it has just read at this precision."""
        if not self._is_relative:
            return math.inf
        error = relative.reached([self._search.errors(self._found)]).error
        return precision * min(error / self._target, 1e9) ** 2 * _TO_BE_SURE

    def _view(self, cuts: Mapping[int, Cut], bound: int) -> Histogram:
        edges = [cut.edges for cut in cuts.values()]
        return self._search.histogram([self._keys[i] for i in cuts], edges).clipped(bound)

    def _read_cuts(
        self, view: Histogram, cuts: Mapping[int, Cut], before: Sequence[Distribution]
    ) -> list[Distribution]:
        cells, sigma = self._histogram(view)
        found, errors = list(before), sure(view.cells)
        by_group = np.split(cells / view.scale, view.starts[1:-1])
        for (i, cut), counts in zip(cuts.items(), by_group, strict=True):
            found[i] = cut.read(counts, sigma / view.scale, errors)
        return found
