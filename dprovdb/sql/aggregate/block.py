"""One aggregation of a protected table: its linear queries, and its rows from their answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dprovdb.errors import Unsupported
from dprovdb.sql.aggregate.grouping import too_many_groups
from dprovdb.sql.aggregate.moments import Texts, plan_count, plan_moment, whole_counts
from dprovdb.sql.aggregate.partials import Answers, Partial, Partials
from dprovdb.sql.aggregate.ranks import plan_ranked
from dprovdb.sql.compile import constants
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.rewrite.blocks import Block, Output
from dprovdb.views.expr import Expr, column, conjuncts
from dprovdb.views.linear import Ints, LinearQuery
from dprovdb.views.relation import Exists, derived_column

_MOMENTS = ("sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop")
_NULL_GROUP_ERRORS = 3


@dataclass(frozen=True)
class _Set:
    positions: tuple[int, ...]
    partials: Partials
    outputs: list[Callable[[Answers], Texts]]
    count: Partial | None  # where it decides which groups show
    has_null: NDArray[np.bool_]  # for each group

    @cached_property
    def labels(self) -> list[Texts]:
        """For each key, its value in each group."""
        keys, groups = self.partials.keys, self.partials.groups
        return [[key.levels[code] for code in groups[:, i].tolist()] for i, key in enumerate(keys)]


class BlockPlan:
    def __init__(
        self,
        block: Block,
        parameters: Sequence[str | None],
        compiler: Compiler,
        automatic: bool,
        threshold: float,
    ) -> None:
        self._block = block
        self._parameters = parameters
        self._compiler = compiler
        self._threshold = threshold
        self._sets: list[_Set] = []
        self._ranks: dict[int, dict[str | None, int]] = {}
        self._folded: dict[Expr, Expr] = {}
        where = [part for each in block.where for part in conjuncts(self._fold(each))]
        keys = [self._fold(key) for key in block.keys]
        groups = 0
        for positions in block.sets:
            partials = Partials(
                compiler, block.table, where, [keys[i] for i in positions], automatic
            )
            groups += len(partials.groups)
            if groups > compiler.most_cells:
                raise too_many_groups(groups, compiler.most_cells)
            outputs = [self._output(output, partials) for output in block.outputs]
            has_null = _has_null(partials)
            count = partials.count() if positions and (threshold > 0 or has_null.any()) else None
            self._sets.append(_Set(positions, partials, outputs, count, has_null))
        self.values = groups * (1 + len(keys) + len(block.outputs))

    @cached_property
    def queries(self) -> list[LinearQuery]:
        return [query for each in self._sets for query in each.partials.queries]

    def ranks(self, position: int) -> dict[str | None, int]:
        """The order of one key's values, where there is just one grouping set."""
        if position not in self._ranks:
            [only] = self._sets
            levels = only.partials.keys[only.positions.index(position)].levels
            self._ranks[position] = {level: rank for rank, level in enumerate(levels)}
        return self._ranks[position]

    def columns(self, answers: Answers) -> list[Texts]:
        """The block's rows, column by column, as `Block` describes them."""
        keys = len(self._block.keys)
        columns: list[Texts] = [[] for _ in range(1 + keys + len(self._block.outputs))]
        for number, each in enumerate(self._sets):
            shown = self._shown(each, answers).tolist()
            columns[0] += [str(number)] * len(shown)
            for position in range(keys):
                if position in each.positions:
                    labels = each.labels[each.positions.index(position)]
                    columns[1 + position] += map(labels.__getitem__, shown)
                else:
                    columns[1 + position] += [None] * len(shown)
            for values, output in zip(columns[1 + keys :], each.outputs, strict=True):
                values += map(output(answers).__getitem__, shown)
        return columns

    def _shown(self, each: _Set, answers: Answers) -> Ints:
        if each.count is None:
            return np.arange(len(each.partials.groups))
        counts = whole_counts(each.count, answers)
        errors = np.sqrt(each.count.covariance(each.count, answers))
        hidden = each.has_null & (counts <= _NULL_GROUP_ERRORS * errors)
        return (~hidden & (counts >= self._threshold)).nonzero()[0]

    def _output(self, output: Output, partials: Partials) -> Callable[[Answers], Texts]:
        self._compiler.effort.spend(nodes=1, cells=len(partials.groups))
        aggregate = output.aggregate
        if aggregate.value is not None:
            aggregate = replace(aggregate, value=self._fold(aggregate.value))
        conditions = tuple(
            conjuncts(self._fold(aggregate.condition)) if aggregate.condition else ()
        )
        if aggregate.name in _MOMENTS:
            estimate = plan_moment(aggregate, partials, conditions)
        elif aggregate.name in ("count", "people") and not aggregate.distinct:
            estimate = plan_count(aggregate, partials, conditions)
        elif output.stderr:
            name = "count(DISTINCT ...)" if aggregate.distinct else f"{aggregate.name}()"
            raise Unsupported(
                f"dprovdb.stderr() of {name} is not supported",
                hint="It is for counts, sums, averages and variances.",
            )
        elif aggregate.name == "percentile_cont" and "float8" not in aggregate.type:
            raise Unsupported(
                "percentile_cont() of intervals is not supported", hint="Use percentile_disc()."
            )
        else:
            return plan_ranked(aggregate, partials, conditions, self._fractions(aggregate.fraction))
        if output.stderr:
            return lambda answers: estimate(answers).stderr(answers).texts()
        return lambda answers: estimate(answers).texts()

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
            folded = constants.fold(expr, self._parameters, self._compiler.mirror)
            if any(isinstance(each.derived, Exists) for each in folded.columns):
                folded = folded.replaced(self._compiled_exists)
            self._folded[expr] = folded
        return self._folded[expr]

    def _compiled_exists(self, node: Expr) -> Expr | None:
        """The condition inside an EXISTS goes to the source too, so it must be as safe."""
        if node.op != "column" or not isinstance(test := node.value.derived, Exists):
            return None
        condition = self._compiler.program(self._fold(test.condition)).expr
        self._compiler.effort.spend(nodes=condition.size)
        return column(derived_column(replace(test, condition=condition)))


def _has_null(partials: Partials) -> NDArray[np.bool_]:
    nulls = [len(key.levels) - 1 if key.levels[-1] is None else -1 for key in partials.keys]
    return np.asarray((partials.groups == nulls).any(axis=1))
