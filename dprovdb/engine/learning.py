"""The stages of one learned aggregation: its groups, scales, bound and cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dprovdb.engine import relative
from dprovdb.engine.bound import NORMS, BoundRule
from dprovdb.engine.distinct import count_distinct
from dprovdb.engine.reading import Readings, reading
from dprovdb.engine.stages import Stages, power_of_2, rung_at_most
from dprovdb.privacy import clipping, selection
from dprovdb.privacy.clipping import EDGES, ONE
from dprovdb.privacy.mechanisms import Demand
from dprovdb.privacy.noise import GRID_OVERHEAD, Floats, variance_of
from dprovdb.privacy.provenance import NO_LOSS, Release
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import LEAST_CENTRE, Aggregation, Centres, LearnedView, Part
from dprovdb.views.linear import Errors, Reading
from dprovdb.views.planner import Plan, Purchase, variance_before_rounding

# The most that each stage takes, of a statement's precision. The norms and cells have the rest.
KEYS, SCALES = 0.25, 0.3
_CENTRES = 0.15
_GIVEN_UP = 0.1  # on cells that showed too much to be hidden

_TO_FIND_PEOPLE = 0.005  # of the limit, where the error asked for is too large to see any
FIRST_LOOK = 2.0**-20  # a count's standard error is then a thousand
_FINER_FOR_A_CENTRE = 5  # times the relative error that was asked for
_CELLS_FOR_A_KEY = 16
_CLEAR = 60  # standard errors in the fullest bin, at which one with a tenth as many shows


@dataclass
class Learned:
    """What an analyst knows of an aggregation, so far."""

    aggregation: Aggregation
    threshold: float | None = None  # in people, where groups are selected
    groups: tuple[str, ...] | None = None
    view: LearnedView | None = None  # the clipped one
    is_declared: bool = False  # its bound follows from the configuration and the SQL
    is_off_the_scale: bool = False  # many people are above the largest bound there is
    unseen: float = 0.0  # so many people could be far above the bound, and not stand out
    loss: float = 0.0  # what clipping is likely to take, in the units of the norms
    total: float = math.inf  # of the norms
    ceiling: float | None = None  # on what its remaining views will hold, once an error fixes that
    readings: Readings = field(default_factory=dict)

    def bound(self, part: Part) -> float | None:
        """The most that one person adds to a part. None if too few people have it."""
        view, found = self.view, self.readings.get(part)
        if found and found.variance < math.inf and isinstance(found.weights.view, DistinctView):
            return found.weights.view.bounds(found.weights)[1]
        if view is None or view.bound is None or part not in view.asked:
            return None
        return float(EDGES[view.bound]) * view.scale_of(part)

    def error(self, part: Part) -> float | None:
        """The standard error of a part, in any group."""
        if part not in self.readings or self.bound(part) is None:
            return None
        return math.sqrt(self.readings[part].variances.max())

    def hidden(self) -> tuple[Part, float, float, float] | None:
        """A part, what the groups that do not show hold of it, its error, and that as a share."""
        parts = self.view.asked if self.view else self.aggregation.distinct
        if not (parts and self.aggregation.keys and self.readings):
            return None
        part = min(parts, key=lambda p: (p.value is not None, p.condition is not None))
        values, error = self.readings[part].values, math.sqrt(self.readings[part].variances[-1])
        total = abs(values[:-1].sum()) + abs(values[-1])
        return part, float(values[-1]), error, abs(values[-1]) / max(total, 1e-300)

    @property
    def may_clip(self) -> float:
        """The share of a result that clipping is likely to take. Signs that cancel raise it."""
        shares = [self.loss / self.total]
        for part in self.view.asked if self.view and self.readings else ():
            if self.view and part.signed and part not in self.aggregation.derived:
                size = float(np.abs(self.readings[part].values).sum())
                shares.append(self.loss * self.view.scale_of(part) / max(size, 1e-300))
        return min(max(shares), 1.0)

    @property
    def hides_much(self) -> bool:
        _, amount, error, share = self.hidden() or (None, 0, 0, 0)
        return share > 1 - relative.COVERED and abs(amount) > 3 * error


class Learning:
    """Each stage returns how much of `budget` its view counts for, whoever paid and whenever."""

    def __init__(
        self,
        stages: Stages,
        learned: Learned,
        errors: Callable[[Readings], Sequence[Errors]],
        budget: float,
    ) -> None:
        self._stages, self._learned, self._errors = stages, learned, errors
        self._aggregation, self._neighbors = learned.aggregation, stages.policy.planner.neighbors
        self._is_relative = stages.accuracy.kind == "relative_error"
        self._has_budget, self._budget = stages.has_budget, budget
        self._first = FIRST_LOOK if self._is_relative else math.inf  # the precision of a first look
        if not self._has_budget:
            # All that can be known of the price is that of a count whose bound is 1.
            self._first = power_of_2(1 / variance_before_rounding(stages.accuracy, 1.0, 0.0, False))
            limit = stages.policy.limits.analysts.get(stages.analyst, NO_LOSS).amount
            self._budget = max(self._first, _TO_FIND_PEOPLE * stages.accuracy.max_cost * limit)

    def run(self) -> None:
        most = self._share(KEYS)
        looked = self._select(most)
        centred = self._centre()
        scales, scaled = self._scale()
        left = self._budget - looked - centred - scaled
        may_give_up = self._is_relative and self._aggregation.groups is None
        allowance = _GIVEN_UP * self._budget
        spent = self._cells(scales, left - allowance * (may_give_up and looked >= most))
        may_retry = may_give_up and looked < most and spent <= allowance
        closer = self._stages.purchase_of(self._aggregation.selection, most) if may_retry else None
        if closer and self._learned.hides_much and self._stages.refine([closer]):
            self._cells(scales, left + looked - self._select(most) - allowance)

    def _select(self, most: float) -> float:
        learned, view = self._learned, self._aggregation.selection
        if self._aggregation.groups is not None:
            learned.groups = self._aggregation.groups
            return 0.0

        def wanted(look: Release) -> float:
            """Looks closer while groups near the threshold are a good part of those that show."""
            cells = self._stages.policy.planner.most_cells
            shown = self._stages.accountant.shown_keys(look, self._neighbors, cells)
            heaviest = list(shown)[: cells // (_CELLS_FOR_A_KEY + len(self._aggregation.parts))]
            threshold = selection.threshold(look.precision, float(look.delta_rate), self._neighbors)
            learned.groups, learned.threshold = tuple(sorted(heaviest)), threshold
            if not shown:
                return 4 * look.precision
            weights = np.array(list(shown.values()))
            lightest = weights[np.argmax(weights.cumsum() >= relative.COVERED * weights.sum())]
            enough = min(0.02 * weights.sum(), lightest * min(0.5, 5 * self._target))
            return 4 * look.precision if threshold > enough else 0.0

        return self._look(view, self._first, most, wanted)

    def _centre(self) -> float:
        """Squares are far smaller about their mean, and so is the noise that they need."""
        aggregation = self._aggregation
        if not aggregation.means:
            return 0.0
        coarse = Learned(aggregation.coarse)

        def errors(readings: Readings) -> list[Errors]:
            pairs = ((each.values, np.sqrt(each.variances)) for each in readings.values())
            return [Errors(sums, _FINER_FOR_A_CENTRE * noise, sums, noise) for sums, noise in pairs]

        Learning(self._stages, coarse, errors, _CENTRES * self._budget).run()
        centres: dict[Part, Centres] = {}
        for squares, (*totals, count) in aggregation.means.items():
            means = {each: _mean(coarse.readings[each], coarse.readings[count]) for each in totals}
            if any(means.values()):
                centres[squares] = tuple(means.values())
            centres |= {
                p: (mean,) for p, mean in means.items() if mean and p in aggregation.derived
            }
        self._aggregation = replace(aggregation, centres=centres)
        return _CENTRES * self._budget

    def _scale(self) -> tuple[dict[Part, int], float]:
        """A count whose scale cannot be found has the scale 1, and such a sum is left out."""
        aggregation, stages = self._aggregation, self._stages
        declared = aggregation.declared_scales()
        found = {view: declared.get(part) for part, view in aggregation.scales.items()}
        unknown = [view for view, scale in found.items() if scale is None]
        most = self._share(SCALES / max(len(unknown), 1))
        # A scale that misses a tail which the bound then sees gives the other parts its noise.
        precision = max(min(FIRST_LOOK, most), 0 if self._is_relative else most / 2**10)
        # Many people may be right at a centre, and stand out long before the rest.
        centred, pending = {aggregation.scales[part] for part in aggregation.centres}, unknown
        while pending:
            plan = [
                stages.purchase_of(v, precision) for v in pending if stages.precision(v) < precision
            ]
            is_stopped = bool(plan) and not stages.refine(plan)
            for view in pending:
                counts, sigma = self._histogram(view)
                found[view] = clipping.choose_bound(counts, sigma)
                if found[view] is not None and counts.max() > _CLEAR * sigma * (view in centred):
                    pending = [each for each in pending if each is not view]
            if precision >= most or is_stopped:
                break
            precision = min(4 * precision, most)
        scales = {
            part: ONE if scale is None else scale
            for part, view in aggregation.scales.items()
            if (scale := found[view]) is not None or part.value is None
        }
        return scales, sum(min(stages.precision(view), most) for view in unknown)

    def _cells(self, scales: dict[Part, int], left: float) -> float:
        """The vector and each distinct count have an equal share."""
        learned, aggregation, stages = self._learned, self._aggregation, self._stages
        assert learned.groups is not None
        views = {
            p: DistinctView.by_keys(aggregation, learned.groups, p) for p in aggregation.distinct
        }
        share = left / (len(views) + bool(aggregation.parts)) if self._has_budget else left
        learned.readings = self._nothing(learned.groups) | {
            part: Reading(np.zeros(view.shape[0]), view.in_order, math.inf, {})
            for part, view in views.items()
        }
        spent = self._clip(scales, share)
        for part, view in views.items():
            learned.readings[part] = count_distinct(stages, view, share)
            spent += min(stages.precision(view), share)
        return spent

    def _clip(self, scales: dict[Part, int], left: float) -> float:
        learned, stages = self._learned, self._stages
        assert learned.groups is not None
        norms = self._aggregation.norms(learned.groups, scales)
        bound, spent = self._bound(norms, left) if scales else (None, 0.0)
        learned.view = view = None if bound is None else norms.clipped(bound)
        if view is None:
            return spent

        def plan_at(precision: float) -> Plan:
            precision = rung_at_most(precision)
            return [Purchase(view, Demand(precision))] * (stages.precision(view) < precision)

        if self._is_relative:
            start = max(stages.precision(norms) / 16, relative.LEAST_START)
            relative.refine(
                stages, plan_at, lambda: self._errors(self._read(view)), start, left - spent
            )
        elif self._has_budget:
            stages.purchase(plan_at(left - spent))
        else:
            if not self._aggregation.distinct:
                learned.ceiling = self._price(view)
            stages.buy(view, self._price(view))
        self._read(view)
        return spent + stages.precision(view)

    def _bound(self, norms: LearnedView, left: float) -> tuple[int | None, float]:
        if (bound := self._aggregation.declared_bound(norms)) is not None:
            self._learned.is_declared = True
            return bound, 0.0
        learned, cells = self._learned, max(len(norms.groups), 1) * len(norms.parts)
        rule = BoundRule(self._budget, left, cells, self._target if self._is_relative else None)

        def wanted(look: Release) -> float:
            nonlocal bound
            counts, sigma = self._histogram(norms)
            learned.is_off_the_scale = counts[-1] > max(5 * sigma, 0.5)
            if (found := rule.read(counts, sigma)) is None:
                bound, most = None, rule.most if self._has_budget else self._share(1)
                return min(rule.closer(None, look.precision), most)
            held = {self._stages.precision(norms.clipped(each)): each for each in found.fair}
            bound, learned.unseen = held[best] if (best := max(held)) else found.edge, found.unseen
            learned.view = norms.clipped(bound)  # which a refusal may have to name
            if not self._has_budget:
                return power_of_2(NORMS * self._price(learned.view))
            learned.total, learned.loss = found.total, found.loss
            return rule.closer(found, look.precision)

        def later() -> float:
            return 0.0 if self._has_budget or bound is None else self._price(norms.clipped(bound))

        first = self._first if self._has_budget else power_of_2(NORMS * self._first)
        most = rule.most if self._has_budget else math.inf
        spent = self._look(norms, min(first, rule.usual), most, wanted, later)
        return bound, spent

    def _look(
        self,
        view: LearnedView,
        first: float,
        most: float,
        wanted: Callable[[Release], float],
        later: Callable[[], float] = float,
    ) -> float:
        """Buys looks for as long as `wanted` asks for a closer one."""
        stages = self._stages
        stages.buy(view, min(first, most))
        while (look := stages.held(view)) and (closer := min(wanted(look), most)) > look.precision:
            if not stages.refine([stages.purchase_of(view, closer)], later()):
                break
        return min(stages.precision(view), most)

    def _histogram(self, view: LearnedView) -> tuple[Floats, float]:
        release = self._stages.held(view)
        assert release is not None
        sigma = math.sqrt(variance_of(view.sensitivity(self._neighbors), release.precision))
        return self._stages.accountant.synopsis(release), sigma

    def _read(self, view: LearnedView) -> Readings:
        release, accountant = self._stages.held(view), self._stages.accountant
        assert release is not None
        snapshot, cells = accountant.snapshots[release.snapshot], accountant.synopsis(release)
        for part in view.asked:
            self._learned.readings[part] = reading(snapshot, release, view.weights(part), cells)
        return self._learned.readings

    def _nothing(self, groups: tuple[str, ...]) -> Readings:
        """What is answered of a part that too few people have: a count of 0, and a NULL sum."""
        parts = self._aggregation.parts
        view = self._aggregation.norms(groups, dict.fromkeys(parts, ONE)).clipped(ONE)
        values = {p: np.full(len(groups) + 1, 0.0 if p.value is None else math.nan) for p in parts}
        return {part: Reading(values[part], view.weights(part), math.inf, {}) for part in parts}

    def _price(self, view: LearnedView) -> float:
        """The precision that gives every part the error or the variance that was asked for."""
        assert view.bound is not None
        needs = []
        for part, scale in zip(view.asked, view.scales, strict=True):
            bound = 1.0 if part.value is None else float(EDGES[view.bound] * EDGES[scale])
            quantum = 0.0 if part.digits is None else 10.0**-part.digits
            derived = part in self._aggregation.derived
            variance = variance_before_rounding(self._stages.accuracy, bound, quantum, derived)
            needs.append(view.cell_variances[self._neighbors] * float(EDGES[scale]) ** 2 / variance)
        return max(needs) * GRID_OVERHEAD

    def _share(self, share: float) -> float:
        return power_of_2(self._budget * (share if self._has_budget else 1))

    @property
    def _target(self) -> float:
        return relative.target_of(self._stages)


def _mean(total: Reading, count: Reading) -> float:
    """Rounded to about its standard error, so that like answers give one centre. 0 if unsure."""
    rows, noise = float(count.values[0]), math.sqrt(count.variances[0])
    if not rows > 5 * noise or math.isnan(total.values[0]):
        return 0.0
    mean = float(total.values[0]) / rows
    error = math.hypot(math.sqrt(total.variances[0]), mean * noise) / rows
    step = power_of_2(max(error, abs(mean) * 2**-30))
    centre = round(mean / step) * step
    return (
        centre if abs(mean) > 3 * error and LEAST_CENTRE <= abs(centre) <= 1 / LEAST_CENTRE else 0.0
    )
