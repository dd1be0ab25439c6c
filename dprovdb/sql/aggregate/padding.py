"""Pads a derived table's groups again before a join multiplies them.

A GROUP BY on an analyst's own expression is like a condition: it can keep one person's rows apart
and merge everyone else's. Joins would then multiply that person's rows alone, and the time of the
scan would show it. So each such group remembers how many rows it had, and before a join multiplies
it, gets the others back as rows that are not live.
"""

from dataclasses import replace
from itertools import count

from dprovdb.views.derived import (
    Call,
    Filter,
    Group,
    Join,
    Repeat,
    Scan,
    Slot,
    Step,
    Union,
    Values,
    Window,
    in_order,
    rebuilt,
)
from dprovdb.views.domain import Column, Open
from dprovdb.views.expr import Expr, column, const, operator

# They treat everyone's values alike, whatever their constants.
_EVEN = ("date_trunc", "extract", "date_part", "timezone", "lower", "upper")
_ONE = const("1", "int8")


def padded(last: Step) -> Step:
    steps = in_order(last)
    padder = _Padder(max((n for step in steps for n in step.columns), default=0) + 1)
    return rebuilt(last, padder.add)


class _Padder:
    def __init__(self, first_slot: int) -> None:
        self._slots = count(first_slot)
        self._stored: set[Column] = set()  # those whose values no analyst chooses
        self._sizes: dict[Step, Expr] = {}  # how many rows each row stands for

    def add(self, step: Step) -> Step:
        sizes = [self._sizes[each] for each in step.inputs]
        size = sizes[0] if sizes else _ONE
        match step:
            case Scan():
                self._stored.update(step.read)
            case Window():
                self._stored.update(call.result for call in step.calls if call.name == "number")
            case Group() if size != _ONE or not all(map(self._is_even, step.keys)):
                total = Call(self._column(), "size", (size,))
                step, size = replace(step, calls=(*step.calls, total)), column(total.result)
            case Union():
                outputs = dict(step.outputs)
                self._stored.update(c for c in outputs if all(map(self._is_even, outputs[c])))
                if set(sizes) != {_ONE}:
                    outputs[made := self._column()] = tuple(sizes)
                    step, size = replace(step, outputs=outputs), column(made)
            case Join() if step.most_rows or isinstance(step.inputs[1], Values):
                if set(sizes) != {_ONE} and not step.is_single:
                    step, size = self._of_padded_rows(step), _ONE
            case Join() if not step.is_single:  # each right row is in one pair at most
                size = _ONE if sizes[1] == _ONE else Expr("coalesce", "int8", [sizes[1], _ONE])
        self._sizes[step] = size
        return step

    def _is_even(self, key: Expr) -> bool:
        if key.op == "column":
            return key.value in self._stored
        is_even = key.op in ("const", "cast") or (key.op == "call" and key.value in _EVEN)
        return is_even and all(map(self._is_even, key.args))

    def _of_padded_rows(self, step: Join) -> Join:
        """The copies of a row have its keys, so the analyst would choose how many those match."""
        is_public = isinstance(step.inputs[1], Values)
        keys = tuple(pair for pair in step.keys if is_public or pair[0] == pair[1])
        return replace(step, inputs=tuple(map(self._padded, step.inputs)), keys=keys)

    def _padded(self, rows: Step) -> Step:
        if self._sizes[rows] == _ONE:
            return rows
        copies = Repeat((rows,), self._sizes[rows], self._column())
        return Filter((copies,), operator("=", "bool", column(copies.number), _ONE))

    def _column(self) -> Column:
        number = next(self._slots)
        return Column(f"{number}.size", Open("int8", True), derived=Slot(number))
