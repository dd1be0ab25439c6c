"""The commonest filter, an AND of comparisons, as a box of grid cells.

Where a block's other parts do not depend on those comparisons, it is planned once without them,
and each statement reads that plan within its own box.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

from dprovdb.sql.compile.comparisons import CutsBin, true_bins
from dprovdb.sql.compile.implied import comparison
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr, column, conjuncts, const, not_null
from dprovdb.views.linear import Box
from dprovdb.views.relation import Exists
from dprovdb.views.values import FLOATS, INTEGERS

Values = Sequence[str | None]  # of a statement's parameters, then of its literals

_SUMMING = ("count", "sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop")
_MOST_GROUPS = 10_000  # that a plan may have along the columns that its box then narrows


@dataclass(frozen=True, slots=True)
class _Comparison:
    name: str
    size: int
    parameter: int | None  # its place among the values
    text: str | None  # if it is not a parameter
    bins: Callable[[str], tuple[int, int] | None]  # where it holds; None if that is not plain


class Split:
    """A block as the comparisons that make its box, and the `rest`."""

    def __init__(self, block: Block) -> None:
        conditions = [part for each in block.where for part in conjuncts(each)]
        read = {each: found for each in conditions if (found := _read(each))}
        others = [each for each in conditions if each not in read]
        free = {c for c, _, _ in read.values() if c == block.table.columns.get(c.name)}
        free -= {c for expr in (*others, *_entangling(block)) for c in expr.columns}
        keyed = {key.value for key in block.keys if key.op == "column"} & free
        if math.prod(each.domain.size for each in keyed) > _MOST_GROUPS:
            free -= keyed
        # An EXISTS may hold parameters, which `parameters` would miss.
        if any(isinstance(c.derived, Exists) for e in _expressions(block) for c in e.columns):
            free.clear()
        boxed = {each: found for each, found in read.items() if found[0] in free}

        # A box leaves out NULL, and the plan must know that of the columns which it reads itself.
        used = {c for expr in _expressions(replace(block, where=[])) for c in expr.columns}
        known = [not_null(column(c)) for c in sorted(free & used, key=str) if c.domain.nullable]
        self.rest = replace(block, where=[*(c for c in conditions if c not in boxed), *known])
        self._comparisons = [_compiled(*found) for found in boxed.values()]
        nodes = (node for expr in _expressions(self.rest) for node in expr.walk())
        self.parameters = sorted({node.value - 1 for node in nodes if node.op == "param"})

    def box(self, values: Values) -> Box | None:
        """None if it is empty, cuts a bin, or has a value that only the mirror can compare."""
        box: dict[str, range] = {}
        for each in self._comparisons:
            text = each.text if each.parameter is None else values[each.parameter]
            if text is None or (bins := each.bins(text)) is None:
                return None
            start, stop = bins
            if (before := box.get(each.name)) is not None:
                start, stop = max(start, before.start), min(stop, before.stop)
            if start >= stop:
                return None
            if stop - start < each.size:
                box[each.name] = range(start, stop)
        return box


def _expressions(block: Block) -> Iterator[Expr]:
    yield from (*block.where, *block.keys)
    for each in (output.aggregate for output in block.outputs):
        yield from filter(None, (each.value, each.condition, each.fraction))


def _entangling(block: Block) -> Iterator[Expr]:
    """The parts whose plan would be another if a filter tightened their columns."""
    yield from (k for k in block.keys if k.op != "column" or not k.value.domain.exact)
    for each in (output.aggregate for output in block.outputs):
        if each.condition is not None:
            yield each.condition
        if (value := each.value) is not None:
            domain = value.value.domain if value.op == "column" else None
            plain = isinstance(domain, Ranged) and domain.unit and domain.type not in FLOATS
            if not plain or each.distinct or each.name not in _SUMMING:
                yield value


def _read(condition: Expr) -> tuple[Column, str, Expr] | None:
    """Reads `column < value` and its like, where the value is a constant or a parameter."""
    # `comparison` wants a constant, so any will do in place of the value.
    blanked = (arg if arg.columns else const(None, arg.type) for arg in condition.args)
    read = comparison(condition.with_args(blanked))
    if read is None or read[1] == "<>" or read[0].derived:
        return None
    [value] = [arg for arg in condition.args if not arg.columns]
    widened = value.op == "cast" and value.type in ("numeric", "float8")
    if widened and value.args[0].type in ("int2", "int4"):
        value = value.args[0]  # the same number
    return (read[0], read[1], value) if value.op in ("const", "param") else None


def _compiled(subject: Column, symbol: str, value: Expr) -> _Comparison:
    domain = subject.domain
    bins: Callable[[str], tuple[int, int] | None]
    if isinstance(domain, Ranged) and domain.type in INTEGERS and value.type in INTEGERS:
        bins = _of_integer(domain, symbol)
    else:
        bins = partial(_of_any, subject, symbol, value.type)
    if value.op == "param":
        return _Comparison(subject.name, domain.size, value.value - 1, None, bins)
    return _Comparison(subject.name, domain.size, None, value.value, bins)


def _of_any(subject: Column, symbol: str, type: str, text: str) -> tuple[int, int] | None:
    try:
        bins = true_bins(subject, symbol, const(text, type))
    except CutsBin:
        return None
    return None if bins is None else bins.indices(subject.domain.bins)[:2]


def _of_integer(domain: Ranged, symbol: str) -> Callable[[str], tuple[int, int] | None]:
    low, high, step, bins = int(domain.low), int(domain.high), int(domain.step), domain.bins
    # It holds from the number plus `since`, and until the number plus `until`.
    since = {">=": 0, "=": 0, ">": 1}.get(symbol)
    until = {"<": 0, "=": 1, "<=": 1}.get(symbol)

    def edge(number: int) -> int | None:
        if number > high:
            return bins
        index, rest = divmod(number - low, step)
        return 0 if index < 0 else None if rest else index

    def between(text: str) -> tuple[int, int] | None:
        start = 0 if since is None else edge(int(text) + since)
        stop = bins if until is None else edge(int(text) + until)
        return None if start is None or stop is None else (start, stop)

    return between
