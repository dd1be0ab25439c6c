"""Where a derived table's columns come from, as far as that gives public lists of their values."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TypeGuard

from dprovdb.views.derived import (
    PICKING,
    Filter,
    Group,
    Join,
    Scan,
    Step,
    Union,
    Values,
    Window,
    in_order,
)
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr, column, conjuncts, const
from dprovdb.views.relation import Table

_CHOOSING = (*PICKING, "min", "max", "lag", "lead")
_COUNTING = ("count", "row_number", "rank", "dense_rank")


class Origins:
    def __init__(self, last: Step | None) -> None:
        self.scanned: dict[Column, tuple[Table, Column]] = {}
        self.public: dict[Column, Values] = {}
        self.choices: dict[Column, list[Expr]] = {}  # it is one of these
        self.counts: dict[Column, range] = {}  # by the declared caps
        self.sums: dict[Column, tuple[Expr, int]] = {}  # or averages: of a value, so many times
        self._rows: dict[Step, int | None] = {}
        for step in in_order(last) if last else ():
            self._read(step)
        inner = _inner(last) if last else []
        self.required = {step for step in inner if isinstance(step, Values)}  # by every live row
        tests = (step.condition for step in inner if _is_condition(step))
        self.facts = [part for test in tests for part in conjuncts(test)]  # of every live row

    def in_public_terms(self, expr: Expr) -> Expr:
        """With a public column in place of each value that every live row has equal to one."""
        return expr.replaced(self._public_equals.get)

    def choices_of(self, expr: Expr) -> list[Expr]:
        """An expression of one column that is chosen among some values, for each of those."""
        [chosen, *others] = map(column, expr.columns)
        choices = () if others else self.choices.get(chosen.value, ())
        return [expr.replaced({chosen: choice}.get) for choice in choices]

    def as_declared(self, node: Expr) -> Expr | None:
        """A column that is NULL or a value of one declared column, with that one's domain."""
        match self.choices.get(node.value) if node.op == "column" else None:
            case [Expr(op="column", value=source), Expr(op="const", value=None)]:
                domain = replace(source.domain, nullable=True)
                return column(replace(node.value, domain=domain))
        return None

    def joined_to(self, listed: Collection[Expr], facts: Iterable[Expr]) -> Values | None:
        """More public rows, that every live row joins by a key to some listed ones."""
        for ours, theirs in _equalities(facts):
            rows = self.public.get(theirs.value) if theirs.op == "column" else None
            if ours in listed and theirs not in listed and rows in self.required:
                return rows
        return None

    def joining(self, rows: Values, listed: Collection[Expr]) -> list[Column]:
        """Its columns that every live row has equal to some listed value."""
        pairs = _equalities(map(self.in_public_terms, self.facts))
        return [b.value for a, b in pairs if a in listed and b.value in rows.names]

    @cached_property
    def _public_equals(self) -> dict[Expr, Expr]:
        return {
            ours: theirs
            for ours, theirs in _equalities(self.facts)
            if theirs.op == "column" and self.public.get(theirs.value) in self.required
            if ours.type == theirs.type and not ours.columns <= self.public.keys()
            if theirs.value.domain.has_one_spelling
            if all(getattr(each.domain, "bytewise", True) for each in ours.columns)
        }

    def _read(self, step: Step) -> None:
        counts = [self._rows[each] for each in step.inputs]
        known = [count for count in counts if count is not None]
        rows = None if len(known) < len(counts) else sum(known)
        match step:
            case Scan():
                self.scanned |= {each: (step.table, own) for each, own in step.read.items()}
                rows = step.table.max_rows
            case Values():
                self.public |= dict.fromkeys(step.names, step)
                rows = len(step.rows)
            case Join():
                rows = counts[0] if step.is_single else rows and known[0] * max(known[1], 1)
            case Union():
                self.choices |= {each: list(values) for each, values in step.outputs.items()}
            case Window() | Group():
                for call in step.calls:
                    null = const(None, call.result.domain.type)
                    if call.name in _CHOOSING:
                        self.choices[call.result] = [call.args[0], *call.args[2:], null]
                    elif call.name in ("mode", "percentile_disc"):
                        self.choices[call.result] = [call.order[0].value, null]
                    elif call.name in _COUNTING and rows:
                        self.counts[call.result] = range(call.name != "count", rows + 1)
                    elif call.name == "sum" and rows:
                        self.sums[call.result] = call.args[0], rows
                    elif call.name == "avg":
                        self.sums[call.result] = call.args[0], 1
                    elif call.name == "ntile" and call.args[0].op == "const":
                        self.counts[call.result] = range(1, int(call.args[0].value or 0) + 1)
        self._rows[step] = rows


def _equalities(facts: Iterable[Expr]) -> Iterator[tuple[Expr, ...]]:
    for fact in facts:
        if (fact.op, fact.value) == ("operator", "="):
            yield from (fact.args, fact.args[::-1])


def _inner(last: Step) -> list[Step]:
    """The steps that every live row has been through."""
    found = [last]
    for step in found:  # it grows
        is_outer = isinstance(step, Join) and step.matched
        inputs = () if isinstance(step, Union) else step.inputs[:1] if is_outer else step.inputs
        found += [each for each in inputs if each not in found]
    return found


def _is_condition(step: Step) -> TypeGuard[Filter | Join]:
    return isinstance(step, Filter) or (isinstance(step, Join) and not step.matched)
