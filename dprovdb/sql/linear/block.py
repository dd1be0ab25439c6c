"""One aggregation of a protected table: its linear queries, and its rows from their answers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dprovdb.errors import Unsupported
from dprovdb.sql.linear import constants
from dprovdb.sql.linear.compiler import Compiler
from dprovdb.sql.linear.grouping import too_many_groups
from dprovdb.sql.linear.moments import Texts, plan_count, plan_moment, whole_counts
from dprovdb.sql.linear.ranks import plan_ranked
from dprovdb.sql.linear.tallies import Answers, Tallies, Tally
from dprovdb.sql.rewrite.blocks import Block, Output
from dprovdb.views.expr import Expr, column, conjuncts
from dprovdb.views.linear import Ints, LinearQuery
from dprovdb.views.relation import Exists, derived_column

_MOMENTS = ("sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop")
_NULL_GROUP_ERRORS = 3


@dataclass(frozen=True)
class _Set:
    positions: tuple[int, ...]
    tallies: Tallies
    outputs: list[Callable[[Answers], Texts]]
    count: Tally | None  # where it decides which groups show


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
        self._folded: dict[Expr, Expr] = {}
        where = [part for each in block.where for part in conjuncts(self._fold(each))]
        keys = [self._fold(key) for key in block.keys]
        groups = 0
        for positions in block.sets:
            tallies = Tallies(compiler, block.table, where, [keys[i] for i in positions], automatic)
            groups += len(tallies.groups)
            if groups > compiler.most_cells:
                raise too_many_groups(groups, compiler.most_cells)
            outputs = [self._output(output, tallies) for output in block.outputs]
            hides = positions and (threshold > 0 or _has_null(tallies).any())
            self._sets.append(_Set(positions, tallies, outputs, tallies.count() if hides else None))

    @property
    def queries(self) -> list[LinearQuery]:
        return [query for each in self._sets for query in each.tallies.queries]

    def columns(self, answers: Answers) -> list[Texts]:
        """The block's rows, column by column, as `Block` describes them."""
        keys = len(self._block.keys)
        columns: list[Texts] = [[] for _ in range(1 + keys + len(self._block.outputs))]
        for number, each in enumerate(self._sets):
            shown = self._shown(each, answers)
            codes = each.tallies.groups[shown]
            columns[0] += [str(number)] * len(shown)
            for position in range(keys):
                if position in each.positions:
                    i = each.positions.index(position)
                    levels = each.tallies.keys[i].levels
                    columns[1 + position] += [levels[code] for code in codes[:, i].tolist()]
                else:
                    columns[1 + position] += [None] * len(shown)
            for values, output in zip(columns[1 + keys :], each.outputs, strict=True):
                texts = output(answers)
                values += [texts[i] for i in shown.tolist()]
        return columns

    def _shown(self, each: _Set, answers: Answers) -> Ints:
        if each.count is None:
            return np.arange(len(each.tallies.groups))
        counts = whole_counts(each.count, answers)
        errors = np.sqrt(each.count.covariance(each.count, answers))
        clear = ~_has_null(each.tallies) | (counts > _NULL_GROUP_ERRORS * errors)
        return np.flatnonzero(clear & (counts >= self._threshold))

    def _output(self, output: Output, tallies: Tallies) -> Callable[[Answers], Texts]:
        self._compiler.effort.spend(nodes=1, cells=len(tallies.groups))
        aggregate = output.aggregate
        if aggregate.value is not None:
            aggregate = replace(aggregate, value=self._fold(aggregate.value))
        conditions = tuple(
            conjuncts(self._fold(aggregate.condition)) if aggregate.condition else ()
        )
        if aggregate.name in _MOMENTS:
            estimate = plan_moment(aggregate, tallies, conditions)
        elif aggregate.name in ("count", "people") and not aggregate.distinct:
            estimate = plan_count(aggregate, tallies, conditions)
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
            return plan_ranked(aggregate, tallies, conditions, self._fractions(aggregate.fraction))
        if output.stderr:
            return lambda answers: estimate(answers).stderr(answers).texts()
        return lambda answers: estimate(answers).texts()

    def _fractions(self, fraction: Expr | None) -> Texts:
        if fraction is None:
            return []
        fraction = self._fold(fraction)
        if fraction.type != "_float8":
            return [fraction.value]
        [text] = constants.evaluate([fraction], self._compiler.visit)
        if text and (text[0] != "{" or text[1] == "{" or text == "{}"):
            raise Unsupported("percentiles must be a plain array", hint="As in ARRAY[0.25, 0.75].")
        return [None if each == "NULL" else each for each in text[1:-1].split(",")] if text else []

    def _fold(self, expr: Expr) -> Expr:
        if expr not in self._folded:
            self._compiler.effort.spend(nodes=expr.size)
            folded = constants.fold(expr, self._parameters, self._compiler.visit)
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


def _has_null(tallies: Tallies) -> "np.typing.NDArray[np.bool_]":
    nulls = [len(key.levels) - 1 if key.levels[-1] is None else -1 for key in tallies.keys]
    return np.asarray((tallies.groups == nulls).any(axis=1))
