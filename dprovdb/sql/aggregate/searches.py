"""MIN, MAX and percentiles of a number, a time or a truth value, where bounds are learned."""

import json
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.confidence import CLEARLY
from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.partials import Answers, Labels
from dprovdb.sql.aggregate.ranked import Ranked, Reached, beyond
from dprovdb.sql.compile.ordinals import Ordinal, ordinal
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.distribution import EXACT, INSIDE, Distribution
from dprovdb.views.expr import Expr, not_null, operator
from dprovdb.views.learned import Part
from dprovdb.views.linear import Errors, LinearQuery
from dprovdb.views.search import Found, Quantile, Search

_MAXIMUM = Quantile(1.0)
# About so many standard errors of rows are too thin to be placed, which matters in a small group.
_MISPLACED = 7


class SearchSet(NamedTuple):
    """It stands beside its grouping set, and has its own share of the statement's precision."""

    aggregation: Search
    queries: Sequence[LinearQuery] = ()
    size: int = 1
    weight: float = 1.0

    def errors(self, answers: Answers) -> list[Errors]:
        found = _found(self.aggregation.parts[0], answers)
        return [self.aggregation.errors(found)] if any(each.total for each in found) else []

    def shown(self, answers: Answers) -> Sequence[int]:
        found = _found(self.aggregation.parts[0], answers)
        return [i for i, each in enumerate(found) if each.total]


class _Sought(NamedTuple):
    """A minimum, or a percentile in descending order, is sought among the negated values."""

    ordinal: Ordinal
    conditions: tuple[Expr, ...]
    filters: frozenset[Expr]  # those, and that it has a value
    sign: int
    is_extreme: bool


class Searches:
    """One grouping set's. Percentiles of one value share a search."""

    def __init__(self, partials: LearnedPartials) -> None:
        self._partials = partials
        self._sought: dict[_Sought, tuple[Part, set[Quantile]]] = {}

    def plan(
        self,
        aggregate: Aggregate,
        conditions: Sequence[Expr],
        quantiles: Sequence[Quantile | None],
        extents: Callable[[Labels], Floats],
    ) -> Ranked:
        """No result leaves its group's `extents`."""
        assert aggregate.value is not None
        value, is_extreme = (
            ordinal(aggregate.value, self._partials.total),
            aggregate.name in ("min", "max"),
        )
        filters = self._partials.conditions([*conditions, not_null(aggregate.value)])
        sign = -1 if aggregate.name == "min" or aggregate.descending else 1
        sought = _Sought(
            value, self._partials.conditions(conditions), frozenset(filters), sign, is_extreme
        )
        part, wanted = self._sought.setdefault(
            sought, (Part("people" if is_extreme else "count"), set())
        )
        quantiles = [_MAXIMUM] if is_extreme else quantiles
        wanted.update(filter(None, quantiles))

        def reach(answers: Answers, errors: float) -> list[Reached]:
            found = _found(part, answers)
            columns = [q and sign * _values(found, q, sign * errors) for q in quantiles]
            if is_extreme:
                columns = [self._uncrossed(sought, answers)]
            low, high = extents(self._partials.labels(answers)).T
            is_noisy = np.array([each.sigma > EXACT for each in found], bool)
            low = np.where(is_noisy, value.line.at_least(low), -np.inf)
            high = np.where(is_noisy, 0.0 - value.line.at_least(-high), np.inf)
            columns = [None if each is None else each.clip(low, high) for each in columns]
            may_be_passed = np.zeros(len(found), bool)
            if is_extreme:
                may_be_passed |= columns[0] != (high if sign > 0 else low)
            return [
                Reached(
                    [None if c is None else value.text(float(c[i])) for c in columns]
                    if each.total
                    else None,
                    each.sigma,
                    beyond(each) if may_be_passed[i] and each.total else 0.0,
                    each.total <= CLEARLY * each.sigma * math.sqrt(len(each.cells)),
                )
                for i, each in enumerate(found)
            ]

        return Ranked(aggregate, reach, unit="people")

    def sets(self) -> list[SearchSet]:
        """Once the grouping set has asked for all its own parts."""
        whole, searches = self._partials.aggregation, []
        for (value, _, filters, sign, _), (part, quantiles) in self._sought.items():
            search = Search(
                whole.table,
                tuple(sorted({*whole.filters, *filters}, key=lambda e: json.dumps(e.canonical()))),
                whole.keys,
                whole.groups,
                (part,),
                value=value.expr if sign > 0 else operator("-", "float8", value.expr),
                line=value.line if sign > 0 else value.line.mirrored(),
                quantiles=frozenset(quantiles or [Quantile(0.5)]),
                within=whole,
            )
            searches.append(SearchSet(search))
        return searches

    def _uncrossed(self, extreme: _Sought, answers: Answers) -> Floats:
        """No other rank of the same values lies beyond it."""
        own = extreme.ordinal
        ranks = [
            extreme.sign * sought.sign * _values(_found(part, answers), quantile)
            for sought, (part, quantiles) in self._sought.items()
            for quantile in quantiles
            if (sought.ordinal.expr, sought.conditions) == (own.expr, extreme.conditions)
        ]
        return np.asarray(extreme.sign * own.line.at_least(np.fmax.reduce(ranks)))


def _found(part: Part, answers: Answers) -> Sequence[Distribution]:
    weights = answers[part].weights
    assert isinstance(weights, Found)
    return weights.distributions


def _values(found: Sequence[Distribution], quantile: Quantile, errors: float = 0) -> Floats:
    """In each group, with its rank moved by so many standard errors."""

    def value(each: Distribution) -> float:
        *ranks, share = quantile.ranks(each.total)
        wider = 1 + _MISPLACED * each.sigma / each.total
        moved = [rank + errors * wider * each.rank_error(rank) for rank in ranks]
        margin = INSIDE * each.sigma
        if errors and not all(margin < rank < each.total - margin for rank in moved):
            return math.nan  # the noise may hide values any distance beyond those that show
        low, high = map(each.value, moved)
        return low + (high - low) * share if high != low else low

    return np.array([value(each) if each.total else math.nan for each in found])
