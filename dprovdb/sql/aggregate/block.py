"""One aggregation of a protected table: its linear queries, and its rows from their answers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dprovdb.errors import Unsupported
from dprovdb.sql.aggregate.confidence import Marks, end_texts, errors_at, unreliable
from dprovdb.sql.aggregate.derived import plan_derived
from dprovdb.sql.aggregate.distinct import plan_distinct
from dprovdb.sql.aggregate.grouping import too_many_groups
from dprovdb.sql.aggregate.intervals import plan_interval
from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.moments import (
    Texts,
    count_estimate,
    plan_count,
    plan_moment,
    whole_counts,
)
from dprovdb.sql.aggregate.pairs import plan_pair
from dprovdb.sql.aggregate.partials import Answers, Labels, Partial, Partials
from dprovdb.sql.aggregate.picks import Picks
from dprovdb.sql.aggregate.public_groups import existing_groups
from dprovdb.sql.aggregate.ranked import Note, Ranked
from dprovdb.sql.aggregate.searches import SearchSet
from dprovdb.sql.compile import constants
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.snapping import Snapping
from dprovdb.sql.compile.total.calls import TotalCalls
from dprovdb.sql.compile.unlisted import unlisted
from dprovdb.sql.rewrite.blocks import COUNTS, MOMENTS, Block, Output
from dprovdb.views.derived import OF_PAIRS, Derived
from dprovdb.views.expr import Expr, column, conjuncts
from dprovdb.views.learned import Aggregation
from dprovdb.views.linear import Errors, LinearQuery
from dprovdb.views.relation import Exists, derived_column

_NULL_GROUP_ERRORS = 3
_ONLY_TO_SHOW = 0.25  # the weight of a count that only says which public groups to show


@dataclass(frozen=True)
class GroupingSet:
    positions: tuple[int, ...]
    partials: Partials | LearnedPartials
    outputs: list["_Planned"]
    count: Partial | None  # where it decides which groups show
    threshold: float | None  # None where every group shows
    exist: NDArray[np.bool_] | None  # for each group, unless all may
    weight: float = 1.0  # of its share of the statement's precision

    @property
    def queries(self) -> list[LinearQuery]:
        return self.partials.queries

    @property
    def aggregation(self) -> Aggregation | None:
        own = self.partials.aggregation
        return own if own and (own.parts or own.distinct) else None

    @property
    def size(self) -> int:
        """How many counts and sums it needs."""
        return len(self.aggregation.parts if self.aggregation else self.queries)

    def errors(self, answers: Answers) -> list[Errors]:
        errors = [output.errors(answers) for output in self.outputs if output.errors]
        if not errors and self.count:
            return [count_estimate(self.count, answers).errors(answers)]
        return errors

    def shown(
        self, answers: Answers, labels: Labels | None = None, only_clear: bool = False
    ) -> Sequence[int]:
        labels = labels or self.partials.labels(answers)
        groups = len(labels.has_null)
        if self.count is None or self.threshold is None or not self.positions:
            return range(groups) if self.exist is None else self.exist.nonzero()[0].tolist()
        counts = whole_counts(self.count, answers)[:groups]
        errors = np.sqrt(self.count.covariance(self.count, answers))[:groups]
        hidden = (labels.has_null | only_clear) & (counts <= _NULL_GROUP_ERRORS * errors)
        if self.exist is not None:
            hidden |= ~self.exist
        shown: list[int] = (~hidden & (counts >= self.threshold)).nonzero()[0].tolist()
        return shown


class _Planned(NamedTuple):
    texts: Callable[[Answers], Texts]
    errors: Callable[[Answers], Errors] | None  # None if another set has its counts
    ranked: Ranked | None = None
    unreliable: Callable[[Answers], Marks] | None = None


class BlockPlan:
    def __init__(
        self,
        block: Block,
        parameters: Sequence[str | None],
        compiler: Compiler,
        automatic: bool,
        threshold: float,
        person_rows: int,
        snapping: Snapping,
        is_learned: bool,
    ) -> None:
        self.is_learned = is_learned
        self.snapping = snapping
        self._block = block
        self._parameters = parameters
        self._compiler = compiler
        self._total = TotalCalls(compiler, block.is_learned) if is_learned else None
        self.is_better_in_stages = False
        self.sets: list[GroupingSet | SearchSet] = []  # all that the engine has to answer
        self._own_sets: list[GroupingSet] = []
        self._ranks: dict[int, dict[str | None, int]] = {}
        self._folded: dict[Expr, Expr] = {}
        table, lists_groups = block.table, False
        if isinstance(table, Derived) and self._total:
            lists_groups = table.lists_groups
            table = plan_derived(table, self._fold, self._total, person_rows)
        where = [part for each in block.where for part in conjuncts(self._fold(each))]
        keys = [self._fold(key) for key in block.keys]
        groups = 0
        for positions in block.sets:
            own = [keys[i] for i in positions]
            partials = (
                LearnedPartials(compiler, self._total, table, where, own)
                if self._total
                else Partials(compiler, block.table, where, own, automatic)
            )
            groups += len(partials.groups)
            if groups > compiler.most_cells:
                raise too_many_groups(groups, compiler.most_cells)
            exist = None
            if isinstance(partials, Partials):
                exist = existing_groups(compiler, partials, where, own)
            picks = Picks(compiler, partials, where, own)
            self._add_set(positions, partials, picks, None if lists_groups else threshold, exist)
        self.values = groups * (1 + len(keys) + len(block.outputs))
        self.unlisted = unlisted(self._folded.values(), block.key_filters, parameters, compiler)

    def _add_set(
        self,
        positions: tuple[int, ...],
        partials: Partials | LearnedPartials,
        picks: Picks,
        threshold: float | None,
        exist: NDArray[np.bool_] | None,
    ) -> None:
        outputs = [self._output(output, partials, picks) for output in self._block.outputs]
        decides = (
            positions
            and threshold is not None
            and (threshold > 0 or partials.may_show_null or self._block.is_looked_up)
        )
        has_parts = any(output.errors for output in outputs)
        is_listed = not positions or len(partials.groups) > 0
        needs_keys = self._total and not has_parts and not (outputs and is_listed)
        count = partials.count() if decides or needs_keys else None
        weight = _ONLY_TO_SHOW if outputs and is_listed and not has_parts else 1.0
        own = GroupingSet(positions, partials, outputs, count, threshold, exist, weight)
        tallies = [GroupingSet((), t, [], t.count(), None, None) for t in picks.tallies.values()]
        self._own_sets.append(own)
        self.sets += [own, *tallies, *picks.searches()]
        self.is_better_in_stages |= picks.is_better_in_stages

    @cached_property
    def queries(self) -> list[LinearQuery]:
        return [query for each in self.sets for query in each.queries]

    def ranks(self, position: int) -> dict[str | None, int]:
        """The order of one key's values, where there is just one grouping set."""
        if position not in self._ranks:
            [only] = self._own_sets
            assert isinstance(only.partials, Partials)
            levels = only.partials.keys[only.positions.index(position)].levels
            self._ranks[position] = {level: rank for rank, level in enumerate(levels)}
        return self._ranks[position]

    def columns(self, answers: Answers, only_clear: bool = False) -> list[Texts]:
        """The block's rows, column by column, as `Block` describes them."""
        keys = len(self._block.keys)
        columns: list[Texts] = [[] for _ in range(1 + keys + len(self._block.outputs))]
        for number, each in enumerate(self._own_sets):
            labels = each.partials.labels(answers)
            shown = each.shown(answers, labels, only_clear)
            columns[0] += [str(number)] * len(shown)
            for position in range(keys):
                if position in each.positions:
                    own = labels.keys[each.positions.index(position)]
                    columns[1 + position] += map(own.__getitem__, shown)
                else:
                    columns[1 + position] += [None] * len(shown)
            for values, output in zip(columns[1 + keys :], each.outputs, strict=True):
                values += map(output.texts(answers).__getitem__, shown)
        return columns

    def unreliable(self, answers: Answers) -> Marks | None:
        """For each output and each of those rows, whether it is mostly noise. None if none is."""
        found = [
            [o.unreliable and o.unreliable(answers) for o in s.outputs] for s in self._own_sets
        ]
        if not any(marks is not None and marks.any() for each in found for marks in each):
            return None
        by_set = []
        for each, outputs in zip(self._own_sets, found, strict=True):
            shown = list(each.shown(answers))
            by_set.append([np.zeros(len(shown), bool) if m is None else m[shown] for m in outputs])
        return marks if (marks := np.concatenate(by_set, axis=1)).any() else None

    def notes(self, answers: Answers) -> Iterator[Note]:
        for each in self._own_sets:
            for ranked in filter(None, (output.ranked for output in each.outputs)):
                yield from ranked.notes(answers, each.shown(answers))

    def _output(
        self, output: Output, partials: Partials | LearnedPartials, picks: Picks
    ) -> _Planned:
        self._compiler.effort.spend(nodes=1, cells=len(partials.groups))
        aggregate = output.aggregate
        if aggregate.value is not None:
            aggregate = replace(aggregate, value=self._fold(aggregate.value))
        conditions = tuple(
            conjuncts(self._fold(aggregate.condition)) if aggregate.condition else ()
        )
        name = f"{aggregate.name}()"
        end = output.end * errors_at(self._fold(output.level).value) if output.level else 0.0
        if aggregate.name in MOMENTS and aggregate.type == "interval":
            estimate = plan_interval(aggregate, partials, conditions)
        elif aggregate.name in OF_PAIRS:
            estimate = plan_pair(aggregate, partials, conditions)
        elif aggregate.name in MOMENTS:
            estimate = plan_moment(aggregate, partials, conditions)
        elif aggregate.distinct:
            estimate = plan_distinct(aggregate, partials, conditions, self._compiler)
        elif aggregate.name in COUNTS:
            estimate = plan_count(aggregate, partials, conditions)
        elif output.stderr:
            raise Unsupported(
                f"dprovdb.stderr() of {name} is not supported",
                hint="It is for counts, sums, averages and variances.",
            )
        elif output.end and aggregate.fraction is None:
            raise Unsupported(
                f"an interval for {name} is not supported",
                hint="It is for counts, sums, averages, variances and percentiles.",
            )
        else:
            ranked, errors = picks.plan(aggregate, conditions, self._fractions(aggregate.fraction))
            if output.end:
                return _Planned(lambda answers: ranked.texts(answers, end), errors)
            return _Planned(ranked.texts, errors, ranked, ranked.unreliable)

        def texts(answers: Answers) -> Texts:
            if output.end:
                return end_texts(estimate(answers), answers, end, aggregate.type)
            return (
                estimate(answers).stderr(answers) if output.stderr else estimate(answers)
            ).texts()

        marks = unreliable(aggregate, estimate) if output.is_value else None
        return _Planned(texts, lambda answers: estimate(answers).errors(answers), None, marks)

    def _fractions(self, fraction: Expr | None) -> Texts:
        if fraction is None:
            return []
        fraction = self._fold(fraction)
        if fraction.type != "_float8":
            return [fraction.value]
        [text] = constants.evaluate([fraction], self._compiler.mirror)
        if text and (text[0] != "{" or text[1] == "{" or text == "{}"):
            raise Unsupported("percentiles must be a plain array", hint="As in ARRAY[0.25, 0.75].")
        return [None if each == "NULL" else each for each in text[1:-1].split(",")] if text else []

    def _fold(self, expr: Expr) -> Expr:
        if expr not in self._folded:
            self._compiler.effort.spend(nodes=expr.size)
            folded = self.snapping.folded(expr, self._parameters)
            if any(isinstance(each.derived, Exists) for each in folded.columns):
                folded = folded.replaced(self._compiled_exists)
            self._folded[expr] = folded
        return self._folded[expr]

    def _compiled_exists(self, node: Expr) -> Expr | None:
        """The condition inside an EXISTS goes to the source too, so it must be as safe."""
        if node.op != "column" or not isinstance(test := node.value.derived, Exists):
            return None
        folded = self._fold(test.condition)
        condition = (
            self._total.value(folded) if self._total else self._compiler.program(folded).expr
        )
        self._compiler.effort.spend(nodes=condition.size)
        return column(derived_column(replace(test, condition=condition)))
