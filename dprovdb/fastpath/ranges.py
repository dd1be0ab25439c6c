"""Takes the commonest filter, an AND of comparisons along bin edges, out of a block.

The rest is then planned once, and each statement reads that plan within its own ranges of bins.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from dprovdb.sql.compile.comparisons import CutsBin, true_bins
from dprovdb.sql.compile.implied import comparison
from dprovdb.sql.compile.unlisted import is_outside
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr, conjuncts, const
from dprovdb.views.relation import Exists
from dprovdb.views.values import INTEGERS

Values = tuple[str | None, ...]  # of a statement's parameters, then of its literals
Ranges = dict[str, range]  # the bins of each column that a filter restricts


@dataclass(frozen=True, slots=True)
class _Comparison:
    name: str
    size: int
    parameter: int | None  # its index among the values
    text: str | None  # if it is not a parameter
    bins: Callable[[str], tuple[int, int] | None]  # where it holds; None if that is not plain


class Split:
    """A block as its range filters, and the `rest`, which does not read their columns."""

    def __init__(self, block: Block) -> None:
        conditions = [part for each in block.where for part in conjuncts(each)]
        read = {each: found for each in conditions if (found := _read(each))}
        others = replace(block, where=[each for each in conditions if each not in read])
        used = {column for expr in _expressions(others) for column in expr.columns}
        free = {c for c, _, _ in read.values() if c == block.table.columns.get(c.name)} - used
        if any(isinstance(each.derived, Exists) for each in used):  # it may hide parameters
            free.clear()
        public = block.table.public_paths
        if any(c.path in public for key in block.keys for c in key.columns):
            free = {c for c in free if c.path not in public}  # they decide which groups exist
        taken = {each: found for each, found in read.items() if found[0] in free}
        self.block = block
        self.rest = replace(block, where=[each for each in conditions if each not in taken])
        self._comparisons = [_compiled(*found) for found in taken.values()]
        nodes = (node for expr in _expressions(self.rest) for node in expr.walk())
        self._parameters = {node.value - 1 for node in nodes if node.op == "param"}

    def values_of_rest(self, values: Values) -> Values:
        if not self._parameters:
            return ()
        return tuple([each if i in self._parameters else None for i, each in enumerate(values)])

    def ranges(self, values: Values) -> Ranges | None:
        """None if one is empty, cuts a bin, leaves the domain, or needs the mirror to compare."""
        ranges: Ranges = {}
        for each in self._comparisons:
            text = each.text if each.parameter is None else values[each.parameter]
            if text is None or (bins := each.bins(text)) is None:
                return None
            start, stop = bins
            if (before := ranges.get(each.name)) is not None:
                start, stop = max(start, before.start), min(stop, before.stop)
            if start >= stop:
                return None
            if stop - start < each.size:
                ranges[each.name] = range(start, stop)
        return ranges


def _expressions(block: Block) -> Iterator[Expr]:
    yield from (*block.where, *block.keys, *block.key_filters)
    for output in block.outputs:
        each = output.aggregate
        yield from filter(None, (each.value, each.condition, each.fraction, output.level))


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
    if is_outside(subject, symbol, const(text, type)):
        return None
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
    least, most = low - (symbol == ">"), high + (symbol == "<")  # as in `is_outside`

    def edge(number: int) -> int | None:
        if number > high:
            return bins
        index, rest = divmod(number - low, step)
        return 0 if index < 0 else None if rest else index

    def between(text: str) -> tuple[int, int] | None:
        if not least <= (number := int(text)) <= most:
            return None
        start = 0 if since is None else edge(number + since)
        stop = bins if until is None else edge(number + until)
        return None if start is None or stop is None else (start, stop)

    return between
