"""Chooses how each of a grouping set's ranked aggregates is answered.

| The value | It comes from |
| --- | --- |
| Has a declared domain that can be listed | A declared view's count of each value (`ranks`) |
| Is a number, a time or a truth value | Histograms that close in on the rank (`searches`) |
| Is a text or an enum, or its mode is wanted | A learned count of each value (`tallies`) |
"""

from collections.abc import Callable, Sequence

from dprovdb.sql.aggregate.extents import extents
from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.moments import NeedsStages, Texts
from dprovdb.sql.aggregate.partials import Answers, Partials
from dprovdb.sql.aggregate.ranked import Ranked, quantiles_of
from dprovdb.sql.aggregate.ranks import Counted, listed_errors, listed_tally
from dprovdb.sql.aggregate.searches import Searches, SearchSet
from dprovdb.sql.aggregate.tallies import learned_tally, order_of
from dprovdb.sql.compile import ordinals
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.refusals import require_known_order
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.expr import Expr, not_null
from dprovdb.views.linear import Errors
from dprovdb.views.values import TEXTS

_MANY_VALUES = 64  # among more, the noise of the empty ones hides an extreme that a search finds


class Picks:
    def __init__(
        self,
        compiler: Compiler,
        partials: Partials | LearnedPartials,
        where: Sequence[Expr],
        keys: Sequence[Expr],
    ) -> None:
        self._compiler, self._partials, self._where, self._keys = compiler, partials, where, keys
        self._searches = Searches(partials) if isinstance(partials, LearnedPartials) else None
        self._counted = Counted()
        self.tallies: dict[tuple[Expr, ...], LearnedPartials] = {}
        self.is_better_in_stages = False

    def searches(self) -> list[SearchSet]:
        return self._searches.sets() if self._searches else []

    def plan(
        self, aggregate: Aggregate, conditions: tuple[Expr, ...], fractions: Texts
    ) -> tuple[Ranked, Callable[[Answers], Errors] | None]:
        """With its errors, if its counts are the grouping set's own."""
        value, partials = aggregate.value, self._partials
        assert value is not None
        if value.type in TEXTS and aggregate.name != "mode":
            require_known_order(value)
        quantiles = quantiles_of(aggregate, fractions)
        has_ordinals = aggregate.name != "mode" and value.type in ordinals.TYPES
        if isinstance(partials, Partials):
            if aggregate.name == "percentile_cont" and "float8" not in aggregate.type:
                raise NeedsStages("percentile_cont() of intervals", "Use percentile_disc().")
            table = partials.levels(value, conditions)
            is_extreme = aggregate.name in ("min", "max") and has_ordinals
            if is_extreme and partials.histogram(table, conditions)[0].query:
                self.is_better_in_stages |= len(table.levels) > _MANY_VALUES + 1
            tally = listed_tally(aggregate, partials, conditions, table)
            errors = listed_errors(aggregate, partials, conditions, table)
            return self._counted.plan(aggregate, conditions, tally, quantiles), errors
        if self._searches and has_ordinals:
            where = [*self._where, *conditions]
            ends = extents(self._compiler, partials.table, value, where, self._keys)
            return self._searches.plan(aggregate, conditions, quantiles, ends), None
        order = order_of(aggregate, self._compiler)
        if (by_value := self.tallies.get((value, *conditions))) is None:
            where, keys = [*self._where, *conditions, not_null(value)], [*self._keys, value]
            by_value = LearnedPartials(self._compiler, partials.total, partials.table, where, keys)
            self.tallies[value, *conditions] = by_value
        tally = learned_tally(partials, by_value, order)
        return self._counted.plan(aggregate, conditions, tally, quantiles), None
