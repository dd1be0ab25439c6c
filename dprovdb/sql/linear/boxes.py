"""The commonest query, count(*) under an AND of comparisons, as a box of grid cells."""

from collections.abc import Sequence
from dataclasses import dataclass

from dprovdb.sql.linear.narrow import comparison
from dprovdb.sql.linear.native import CutsBin, true_bins
from dprovdb.sql.rewrite.blocks import Aggregate, Output, Rewritten
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr, const
from dprovdb.views.relation import Table

Box = dict[str, range]  # the bins of each column that the filter restricts

_COUNT = [Output(Aggregate("count", "int8", None))]


@dataclass(frozen=True)
class BoxCount:
    table: Table
    comparisons: Sequence[tuple[Column, str, Expr]]  # each with a constant or a parameter

    def box(self, parameters: Sequence[str | None]) -> Box | None:
        """None if it is empty, cuts a bin, or has a value that only the mirror can compare."""
        box: Box = {}
        for column, symbol, value in self.comparisons:
            if value.op == "param":
                value = const(parameters[value.value - 1], value.type)
            try:
                bins = None if value.value is None else true_bins(column, symbol, value)
            except CutsBin:
                return None
            if bins is None:
                return None
            new, old = range(column.domain.bins)[bins], box.get(column.name)
            box[column.name] = new = (
                range(max(old.start, new.start), min(old.stop, new.stop)) if old else new
            )
            if not new:
                return None
        columns = self.table.columns
        return {name: bins for name, bins in box.items() if len(bins) < columns[name].domain.size}


def box_count(rewritten: Rewritten) -> BoxCount | None:
    if rewritten.direct != (1,) or (block := rewritten.blocks[0]).outputs != _COUNT:
        return None
    comparisons = []
    for condition in block.where:
        # `comparison` wants a constant, so any will do in place of the value.
        values = [_value(arg) for arg in condition.args if not arg.columns]
        read = comparison(
            condition.with_args(a if a.columns else const(None, a.type) for a in condition.args)
        )
        if read is None or read[1] == "<>" or values[0] is None or read[0].derived:
            return None
        comparisons.append((read[0], read[1], values[0]))
    return BoxCount(block.table, comparisons)


def _value(expr: Expr) -> Expr | None:
    if (
        expr.op == "cast"
        and expr.type in ("numeric", "float8")
        and expr.args[0].type in ("int2", "int4")
    ):
        expr = expr.args[0]  # the same number
    return expr if expr.op in ("const", "param") else None
