"""A derived table: any query in which each row is one person's, and comes from their rows alone.

It is a graph of steps. Every row of a step has a person and a mark, `live`. A condition only
clears that mark, so that no analyst's value decides whose rows are multiplied. A column is made by
one step, and every later step hands it on.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import NamedTuple

from dprovdb.views.domain import Column, Listed
from dprovdb.views.expr import Expr, const
from dprovdb.views.relation import Table
from dprovdb.views.values import INTEGERS, TEXTS

MOST_PUBLIC_ROWS = 1_000_000  # of one item of FROM

# The functions that a call may name.
SIMPLE = ("count", "min", "max", "bool_and", "bool_or", "bit_and", "bit_or", "bit_xor")
MOMENTS = ("sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop")
OF_PAIRS = (
    *("corr", "covar_pop", "covar_samp", "regr_count", "regr_avgx", "regr_avgy"),
    *("regr_slope", "regr_intercept", "regr_r2", "regr_sxx", "regr_sxy", "regr_syy"),
)
ORDERED_SETS = ("percentile_cont", "percentile_disc", "mode")
COLLECTING = ("string_agg", "array_agg")
RANKING = ("row_number", "rank", "dense_rank", "percent_rank", "cume_dist", "ntile")
PICKING = ("first_value", "last_value", "nth_value")
# The position of an argument that must be a constant, since PostgreSQL could fail on it.
SETTINGS = {
    "ntile": 0,
    "percentile_cont": 0,
    "percentile_disc": 0,
    "lag": 1,
    "lead": 1,
    "nth_value": 1,
}
FUNCTIONS = (
    *(*SIMPLE, *MOMENTS, *OF_PAIRS, *ORDERED_SETS, *COLLECTING),
    *(*RANKING, *PICKING, "lag", "lead"),
)


@dataclass(frozen=True)
class Slot:
    """What tells a derived table's columns apart."""

    number: int

    def canonical(self) -> list[object]:
        return ["slot", self.number]


def slot(column: Column) -> int:
    assert isinstance(column.derived, Slot)
    return column.derived.number


def slots(expressions: Iterable[Expr]) -> set[int]:
    return {slot(column) for expr in expressions for column in expr.columns}


def bare_column(value: Expr) -> Column | None:
    """The column that a value equals, unless an outer join has made it NULL."""
    while (value.op == "cast" and _keeps_value(value.args[0].type, value.type)) or (
        value.op == "case" and value.args[2:] == (const(None, value.type),)
    ):
        value = value.args[value.op == "case"]
    return value.value if value.op == "column" else None


def _keeps_value(source: str, target: str) -> bool:
    if source in INTEGERS:
        return target in (*INTEGERS, "numeric")
    return source == target or (source in TEXTS and target in TEXTS)


def padding(value: Expr) -> int:
    """The length to which a value of a `char(n)` column is padded, or else 0."""
    if value.type != "bpchar" or value.op == "cast" or (found := bare_column(value)) is None:
        return 0
    if isinstance(found.domain, Listed):
        return min(map(len, found.domain.values), default=0)
    return getattr(found.domain, "length", 0)


class Sort(NamedTuple):
    value: Expr
    descending: bool = False
    nulls_first: bool = False

    def canonical(self) -> list[object]:
        return [self.value.canonical(), self.descending, self.nulls_first]


@dataclass(frozen=True)
class Call:
    """An aggregate or a window function, over live rows."""

    result: Column
    name: str
    args: tuple[Expr, ...] = ()
    condition: Expr | None = None
    distinct: bool = False
    order: tuple[Sort, ...] = ()
    partition: tuple[Expr, ...] = ()
    frame: str = ""
    offsets: tuple[Expr, ...] = ()  # of a RANGE or GROUPS frame, each in place of a `{}`
    breaks_ties: bool = False  # its result depends on the order of rows that `order` leaves tied
    is_backwards: bool = False  # `order` is the query's reversed, so ties must be too

    @property
    def expressions(self) -> list[Expr]:
        ordered = (each.value for each in self.order)
        return [
            *self.args,
            *filter(None, [self.condition]),
            *ordered,
            *self.partition,
            *self.offsets,
        ]

    def mapped(self, change: Callable[[Expr], Expr]) -> "Call":
        return replace(
            self,
            args=tuple(map(change, self.args)),
            condition=self.condition and change(self.condition),
            order=tuple(each._replace(value=change(each.value)) for each in self.order),
            partition=tuple(map(change, self.partition)),
            offsets=tuple(map(change, self.offsets)),
        )

    def canonical(self) -> list[object]:
        lists = (
            self.args,
            [*filter(None, [self.condition])],
            self.order,
            self.partition,
            self.offsets,
        )
        written = ([each.canonical() for each in items] for items in lists)
        how = [self.distinct, self.frame, self.breaks_ties, *["backwards"] * self.is_backwards]
        return [slot(self.result), self.name, *written, *how]


@dataclass(frozen=True, eq=False)
class Step:
    inputs: tuple["Step", ...]

    @property
    def made(self) -> list[Column]:
        return []

    def reads(self, side: int) -> list[Expr]:
        """What it evaluates on the rows of one input."""
        return []

    @property
    def expressions(self) -> list[Expr]:
        return [each for side in range(len(self.inputs)) for each in self.reads(side)]

    def keeping(self, needed: set[int]) -> "Step":
        """Without the columns that no later step needs."""
        return self

    def mapped(self, change: Callable[[Expr], Expr]) -> "Step":
        return self

    def canonical(self) -> list[object]:
        raise NotImplementedError

    @cached_property
    def columns(self) -> dict[int, Column]:
        """All that it has, by slot."""
        inherited = {n: c for each in reversed(self.inputs) for n, c in each.columns.items()}
        return inherited | {slot(column): column for column in self.made}


@dataclass(frozen=True, eq=False)
class Scan(Step):
    """The kept rows of a protected table."""

    table: Table
    read: dict[Column, Column]  # each with the table's own

    @property
    def made(self) -> list[Column]:
        return list(self.read)

    def keeping(self, needed: set[int]) -> Step:
        return replace(self, read={c: own for c, own in self.read.items() if slot(c) in needed})

    def canonical(self) -> list[object]:
        read = [[slot(column), own.canonical()] for column, own in self.read.items()]
        return ["scan", self.table.canonical(), read]


@dataclass(frozen=True, eq=False)
class Values(Step):
    """Public rows, which belong to no one, and so are only ever the right side of a join."""

    names: list[Column]
    query: Expr | None = None  # for the mirror, which gives `rows` as JSON
    rows: tuple[tuple[str | None, ...], ...] = ()

    @property
    def made(self) -> list[Column]:
        return self.names

    @property
    def expressions(self) -> list[Expr]:
        return [self.query] if self.query else []

    def keeping(self, needed: set[int]) -> Step:
        kept = [slot(each) in needed for each in self.names]
        rows = tuple(tuple(compress(row, kept)) for row in self.rows)
        return replace(self, names=list(compress(self.names, kept)), rows=rows)

    def mapped(self, change: Callable[[Expr], Expr]) -> Step:
        return replace(self, query=self.query and change(self.query))

    def canonical(self) -> list[object]:
        digest = hashlib.sha256(json.dumps(self.rows).encode()).hexdigest()
        return ["values", [each.canonical() for each in self.names], digest]


@dataclass(frozen=True, eq=False)
class Filter(Step):
    condition: Expr

    def reads(self, side: int) -> list[Expr]:
        return [self.condition]

    def mapped(self, change: Callable[[Expr], Expr]) -> Step:
        return replace(self, condition=change(self.condition))

    def canonical(self) -> list[object]:
        return ["filter", self.condition.canonical()]


@dataclass(frozen=True, eq=False)
class Join(Step):
    """Pairs each left row with the right rows that have its person and its `keys`.

    A pair is live if it meets the condition. A left row with no pair stays, but is not live, unless
    it is an outer join. There, only `matched` says whether the right columns mean anything.
    """

    condition: Expr
    keys: tuple[tuple[Expr, Expr], ...] = ()
    matched: Column | None = None
    is_single: bool = False  # a left row has at most one pair
    most_rows: int | None = None  # of one person, if it could multiply them
    copies: int = 0  # the most public rows that a key has. Each left row makes so many pairs
    # The right side was made from the left's rows. Those that a limit left out there, stay out.
    is_back: bool = False

    @property
    def made(self) -> list[Column]:
        return [self.matched] if self.matched else []

    def reads(self, side: int) -> list[Expr]:
        return [pair[side] for pair in self.keys]

    @property
    def expressions(self) -> list[Expr]:
        return [*super().expressions, self.condition]

    def keeping(self, needed: set[int]) -> Step:
        left = self.inputs[0]
        is_idle = self.matched and self.is_single and needed <= left.columns.keys()
        return left if is_idle else self

    def mapped(self, change: Callable[[Expr], Expr]) -> Step:
        keys = tuple((change(left), change(right)) for left, right in self.keys)
        return replace(self, condition=change(self.condition), keys=keys)

    def canonical(self) -> list[object]:
        keys = [[left.canonical(), right.canonical()] for left, right in self.keys]
        how = [self.matched and slot(self.matched), self.is_single, self.most_rows, self.is_back]
        how += [self.copies]
        return ["join", self.condition.canonical(), keys, *how]


@dataclass(frozen=True, eq=False)
class Repeat(Step):
    times: Expr
    number: Column  # of each copy, from 1

    @property
    def made(self) -> list[Column]:
        return [self.number]

    def reads(self, side: int) -> list[Expr]:
        return [self.times]

    def canonical(self) -> list[object]:
        return ["repeat", self.times.canonical(), slot(self.number)]


@dataclass(frozen=True, eq=False)
class Window(Step):
    calls: tuple[Call, ...]

    @property
    def made(self) -> list[Column]:
        return [call.result for call in self.calls]

    def reads(self, side: int) -> list[Expr]:
        return [each for call in self.calls for each in call.expressions]

    def keeping(self, needed: set[int]) -> Step:
        calls = tuple(call for call in self.calls if slot(call.result) in needed)
        return replace(self, calls=calls) if calls else self.inputs[0]

    def mapped(self, change: Callable[[Expr], Expr]) -> Step:
        return replace(self, calls=tuple(call.mapped(change) for call in self.calls))

    def canonical(self) -> list[object]:
        return ["window", [call.canonical() for call in self.calls]]


@dataclass(frozen=True, eq=False)
class Group(Step):
    """One row for each person and keys: the first live one, with the group's aggregates."""

    keys: tuple[Expr, ...]
    calls: tuple[Call, ...] = ()
    order: tuple[Sort, ...] = ()

    @property
    def made(self) -> list[Column]:
        return [call.result for call in self.calls]

    def reads(self, side: int) -> list[Expr]:
        of_calls = (each for call in self.calls for each in call.expressions)
        return [*self.keys, *of_calls, *(each.value for each in self.order)]

    def keeping(self, needed: set[int]) -> Step:
        return replace(self, calls=tuple(c for c in self.calls if slot(c.result) in needed))

    def mapped(self, change: Callable[[Expr], Expr]) -> Step:
        calls = tuple(call.mapped(change) for call in self.calls)
        order = tuple(each._replace(value=change(each.value)) for each in self.order)
        return replace(self, keys=tuple(map(change, self.keys)), calls=calls, order=order)

    def canonical(self) -> list[object]:
        lists = (self.keys, self.calls, self.order)
        return ["group", *([each.canonical() for each in items] for items in lists)]


@dataclass(frozen=True, eq=False)
class Union(Step):
    """UNION ALL. A column that only some inputs have is NULL in the others."""

    outputs: Mapping[Column, tuple[Expr, ...]]  # each with its value in each input

    @property
    def made(self) -> list[Column]:
        return list(self.outputs)

    def reads(self, side: int) -> list[Expr]:
        return [values[side] for values in self.outputs.values()]

    def keeping(self, needed: set[int]) -> Step:
        return replace(self, outputs={c: v for c, v in self.outputs.items() if slot(c) in needed})

    def mapped(self, change: Callable[[Expr], Expr]) -> Step:
        return replace(self, outputs={c: tuple(map(change, v)) for c, v in self.outputs.items()})

    def canonical(self) -> list[object]:
        outputs = self.outputs.items()
        return ["union", [[slot(c), *(v.canonical() for v in values)] for c, values in outputs]]


@dataclass(frozen=True, eq=False)
class Derived(Table):
    """It has the name of the first table that it reads, and its rows are the last step's."""

    needed: Mapping[Step, set[int]] = field(default_factory=dict)  # as `pruned` gives them
    written: Step | None = None  # once it is planned, its last step before it was made total
    lists_groups: bool = False  # it stands for an outer join, whose public side has all the groups

    @cached_property
    def steps(self) -> list[Step]:
        return list(self.needed)

    @property
    def scans(self) -> list[Scan]:
        return [step for step in self.steps if isinstance(step, Scan)]

    @property
    def expressions(self) -> list[Expr]:
        return [each for step in self.steps for each in step.expressions]

    @property
    def person_rows(self) -> int | None:
        """The limit on what joins multiply one person's rows to, if any could."""
        return max((s.most_rows or 0 for s in self.steps if isinstance(s, Join)), default=0) or None

    @cached_property
    def _canonical(self) -> list[object]:
        steps = [
            [list(map(self.steps.index, step.inputs)), sorted(self.needed[step]), *step.canonical()]
            for step in self.steps
        ]
        return [self.schema, self.name, {"steps": steps, "max_rows": self.max_rows}]

    def canonical(self) -> list[object]:
        return self._canonical


def tables_in(table: Table) -> list[Table]:
    """The protected tables whose rows a relation's are made from."""
    return [scan.table for scan in table.scans] if isinstance(table, Derived) else [table]


def in_order(last: Step) -> list[Step]:
    """The steps that lead to one, each after its inputs."""
    found: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in found:
            for each in step.inputs:
                visit(each)
            found[step] = None

    visit(last)
    return list(found)


def rebuilt(last: Step, change: Callable[[Step], Step]) -> Step:
    """`change` gets each step with its inputs changed already."""
    new: dict[Step, Step] = {}
    for step in in_order(last):
        new[step] = change(replace(step, inputs=tuple(map(new.__getitem__, step.inputs))))
    return new[last]


class MissingColumn(Exception):
    """A step reads a column that its inputs do not have."""


def pruned(last: Step, wanted: set[int]) -> dict[Step, set[int]]:
    """The steps that some columns need, in order, each with the columns that it must hand on."""
    needs: dict[Step, set[int]] = defaultdict(set, {last: set(wanted)})
    kept: dict[Step, Step] = {}
    for step in (each for each in reversed(in_order(last)) if each in needs):
        if not needs[step] <= step.columns.keys():
            raise MissingColumn
        kept[step] = left_over = step.keeping(needs[step])
        if left_over in step.inputs:
            needs[left_over] |= needs[step]
            continue
        rest = needs[step] - set(map(slot, step.made))
        rest |= slots([step.condition]) if isinstance(step, Join) else set()
        for side, each in enumerate(step.inputs):
            needs[each] |= slots(left_over.reads(side)) | (rest & each.columns.keys())
            rest -= each.columns.keys() if isinstance(step, Join) else set()  # the left side wins
        if rest and isinstance(step, Join):
            raise MissingColumn

    new: dict[Step, Step] = {}
    for step, left_over in reversed(kept.items()):
        if left_over in step.inputs:
            new[step] = new[left_over]
        else:
            new[step] = replace(left_over, inputs=tuple(new[each] for each in step.inputs))
    return {new[step]: needs[step] for step in new if kept[step] not in step.inputs}
