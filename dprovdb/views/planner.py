"""Chooses the views that answer a statement: use what is held, else buy a grid or rent.

A plan depends on the configuration, the query and this analyst's own purchases, and on nothing
else: not on the data, and not on what other analysts have asked.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

from dprovdb.errors import BadSetting, Unsupported
from dprovdb.privacy import ladder
from dprovdb.privacy.mechanisms import LEAST_PRECISION, Demand, Mechanism
from dprovdb.privacy.noise import GRID_OVERHEAD
from dprovdb.privacy.provenance import Release, SnapshotId
from dprovdb.views.linear import LinearQuery, Weights
from dprovdb.views.ranges import RangeWeights, range_readings
from dprovdb.views.relation import Table
from dprovdb.views.view import View

# A grid is bought when it costs at most this many fitted views, plus the rent already paid.
BUY_FACTOR = 16.0
_THRIFTY_BUY_FACTOR = 2.0
# Two ways to work out one need may differ in the last bits, and a repeat must still be free.
_NEARLY = 1 - 1e-12

Columns = tuple[str, tuple[str, ...]]  # a table's label, and some of its columns
Asked = Sequence[tuple[LinearQuery, list[Weights]]]  # each query with its options


class Accuracy(NamedTuple):
    """What an analyst asks of a statement: the `dprovdb.*` setting that decides, and its value."""

    kind: Literal["error", "variance", "epsilon", "relative_error"]
    value: float
    max_cost: float = 1.0  # as a fraction of the analyst's limit


@dataclass(eq=False)
class Holdings:
    """One analyst's purchases. `grids` is replaced, never changed, so readers need no lock."""

    releases: dict[str, Release] = field(default_factory=dict)  # the latest, by view
    grids: tuple[Columns, ...] = ()
    rent: dict[Columns, float] = field(default_factory=dict)  # precision paid for fitted views
    fitted: dict[Columns, list[SnapshotId]] = field(default_factory=dict)  # as they were bought
    footprint: int = 0
    version: int = 0  # rises after every change


class Purchase(NamedTuple):
    view: View
    demand: Demand


Plan = list[Purchase]


@dataclass(frozen=True)
class Planner:
    mechanism: Mechanism
    neighbors: str
    declared: Mapping[str, View]
    automatic: bool
    most_cells: int
    buy_factor: float = BUY_FACTOR

    def options(self, query: LinearQuery, holdings: Holdings) -> list[Weights]:
        """Every exact reading worth a look, the fitted one last."""
        grids, known = holdings.grids, query.known_options
        planner, among, options = known[0] if known else (None, None, [])
        if planner is not self or among is not grids:
            options = self._options(query, Holdings(grids=grids))
            known[:] = [(self, grids, options)]
        return options

    def _options(self, query: LinearQuery, holdings: Holdings) -> list[Weights]:
        shapes = dict.fromkeys(self._grids(query.table, holdings))
        found = [w for names in shapes for w in query.on_grid(names)]
        if not self.automatic:
            if histograms := [w for w in found if w.view.measure is None]:
                return histograms
            raise query.why_no_grid or self._no_view(query)
        found = [*query.own_grids(self.most_cells), *found]
        unique = {w.view.id: w for w in found if w.view.cells <= self.most_cells}
        for_ranges = (each for w in unique.values() for each in range_readings(w))
        return [*unique.values(), *for_ranges, query.fitted]

    def plans(self, asked: Asked, accuracy: Accuracy, holdings: Holdings) -> Iterator[Plan]:
        """What to buy, and then what to try if a limit refuses that."""
        plan = Planner._by_epsilon if accuracy.kind == "epsilon" else Planner._by_accuracy
        yield plan(self, asked, accuracy, holdings)
        if self.automatic:
            yield plan(replace(self, buy_factor=0), asked, accuracy, replace(holdings, rent={}))

    def at_precision(self, asked: Asked, precision: float, holdings: Holdings) -> Plan:
        """Shares it out as ε is, but spends as little as it can on views for later statements."""

        def share(views: int) -> Demand:
            return Demand(ladder.PRECISIONS[max(ladder.rung_at_most(precision / views), 1)])

        return replace(self, buy_factor=_THRIFTY_BUY_FACTOR)._split(asked, share, holdings)

    def best(self, options: Sequence[Weights], precisions: Mapping[str, float]) -> Weights:
        """The most accurate reading of what is held. A repeat therefore reads the same one."""
        held = [w for w in options if w.view.id in precisions]
        if len(held) == 1:
            return held[0]
        return min(held, key=lambda w: (self.unit_variance(w) / precisions[w.view.id], w.view.id))

    def unit_variance(self, weights: Weights) -> float:
        """The variance of a reading's noisiest group, at precision 1."""
        return weights.view.cell_variances[self.neighbors] * weights.squared_norm * GRID_OVERHEAD

    def _grids(self, table: Table, holdings: Holdings) -> Iterator[tuple[str, ...]]:
        """The columns of the declared grids, and of those that the analyst may use again."""
        yield from (view.columns for view in self.declared.values() if view.table is table)
        for label, names in holdings.grids if self.automatic else ():
            if label == table.label and all(name in table.columns for name in names):
                yield names

    def _by_accuracy(self, asked: Asked, accuracy: Accuracy, holdings: Holdings) -> Plan:
        purchases: dict[str, Purchase] = {}

        def have(weights: Weights) -> float:
            if weights.view.id in purchases:
                return purchases[weights.view.id].demand.precision
            held = holdings.releases.get(weights.view.id)
            return held.precision if held else 0.0

        # Finer queries go first, since what they buy may serve the coarser ones.
        in_order = sorted(asked, key=lambda pair: -pair[0].groups)
        for query, options in in_order:
            variance = variance_before_rounding(accuracy, query.bound, query.quantum, query.derived)
            if any(
                (held := have(w)) and held >= self.unit_variance(w) / variance * _NEARLY
                for w in options
            ):
                continue
            needs = {w: max(self.unit_variance(w) / variance, LEAST_PRECISION) for w in options}
            extra = {
                w: need - have(w) if self.mechanism.refines or w.view.id in purchases else need
                for w, need in needs.items()
            }
            rent = holdings.rent.get((query.table.label, query.fitted.view.columns), 0.0)
            choice = self._rent_or_buy(query, extra, needs.get(query.fitted, 0), rent)
            purchases[choice.view.id] = Purchase(choice.view, Demand(needs[choice]))
        return list(purchases.values())

    def _by_epsilon(self, asked: Asked, accuracy: Accuracy, holdings: Holdings) -> Plan:
        return self._split(asked, partial(self.mechanism.share, accuracy.value), holdings)

    def _split(self, asked: Asked, share: Callable[[int], Demand], holdings: Holdings) -> Plan:
        # The split must not depend on what is held, or a repeat would ask for more.
        choices = []
        for query, options in asked:
            variances = {w: self.unit_variance(w) for w in options}
            choices.append(self._rent_or_buy(query, variances, variances.get(query.fitted, 0), 0))
        demand = share(len({w.view.id for w in choices}) or 1)
        if demand.precision < LEAST_PRECISION:
            raise BadSetting("dprovdb.epsilon is too small to buy anything", hint="Raise it.")

        purchases = {}
        for choice, (_, options) in zip(choices, asked, strict=True):
            variance = self.unit_variance(choice) / demand.precision
            if not demand.is_met_by(holdings.releases.get(choice.view.id)) and not any(
                self.unit_variance(w) / held.precision <= variance
                for w in options
                if (held := holdings.releases.get(w.view.id))
            ):
                purchases[choice.view.id] = Purchase(choice.view, demand)
        return list(purchases.values())

    def _rent_or_buy(
        self, query: LinearQuery, costs: Mapping[Weights, float], fitted_price: float, rent: float
    ) -> Weights:
        if query.fitted.view.after:  # to refine a grid might change the result that it rests on
            return query.fitted
        # A range view is bought only for a range that is too long for its grid.
        long = BUY_FACTOR * self.unit_variance(query.fitted)
        short = (
            w
            for w in costs
            if isinstance(w, RangeWeights) and self.unit_variance(w.on_grid) <= long
        )
        passed_over = {query.fitted, *short}
        grids = [w for w in costs if w not in passed_over]
        last = [*costs][-1]  # the fitted one, unless a fast path offers only what is held
        cheapest = min(grids, key=lambda w: (costs[w], w.view.cells), default=last)
        if query.fitted in costs and costs[cheapest] > self.buy_factor * fitted_price + rent:
            return min((query.fitted, cheapest), key=costs.__getitem__)
        return cheapest

    def _no_view(self, query: LinearQuery) -> Unsupported:
        views = "; ".join(
            f"{name} ({', '.join(view.columns)})"
            for name, view in self.declared.items()
            if view.table is query.table
        )
        return Unsupported(
            f"no declared view of {query.table.label} has all the columns that this query uses",
            detail=f"Its views are: {views or 'none'}.",
            hint="Use the columns of one view, or ask the curator to declare another.",
        )


def variance_before_rounding(
    accuracy: Accuracy, bound: float, quantum: float, derived: bool
) -> float:
    """The noise that still keeps the promise once the answer is rounded to its quantum."""
    if accuracy.kind == "variance" and not derived:
        promised = accuracy.value
    else:
        error = accuracy.value**0.5 if accuracy.kind == "variance" else accuracy.value
        promised = min(error * bound, 1e150) ** 2
    # Rounding adds at most a twelfth of the quantum squared, and nothing once σ is below a quarter.
    square = quantum**2
    return max(promised - square / 12, min(promised, square / 16), 1e-300)
