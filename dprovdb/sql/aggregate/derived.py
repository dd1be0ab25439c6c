"""Plans a derived table: fetches its public rows, chooses how it joins, and makes it total.

A join looks rows up only by keys that cannot multiply one person's rows more than another's, as an
analyst's own expression could. `limits.person_rows` applies where a person's rows meet each other.
"""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter

from dprovdb.errors import TooLarge
from dprovdb.sql.aggregate.padding import padded
from dprovdb.sql.compile.total.calls import TotalCalls
from dprovdb.views.derived import (
    MOST_PUBLIC_ROWS,
    Derived,
    Filter,
    Group,
    Join,
    Scan,
    Step,
    Union,
    Values,
    Window,
    bare_column,
    pruned,
    rebuilt,
    slot,
    slots,
)
from dprovdb.views.domain import Column, Open
from dprovdb.views.expr import Expr, all_of, column, conjuncts, operator
from dprovdb.views.values import INTEGERS

_MOST_COPIES = 1000  # of a row, by the unions in correlated subqueries

_Pair = tuple[Expr, Expr]


@dataclass(frozen=True)
class _Shape:
    """What is known of the rows of a step, live or not."""

    unique: tuple[frozenset[Expr], ...] = ()  # values that a person has in one row at most
    copies: int = 1
    persons: frozenset[Expr] = frozenset()  # columns that name the person, which no join made NULL

    def is_unique(self, values: Iterable[Expr]) -> bool:
        given = {*map(_unwidened, values), *self.persons}
        return any(each <= given for each in self.unique)


def plan_derived(
    table: Derived, fold: Callable[[Expr], Expr], total: TotalCalls, person_rows: int
) -> Derived:
    planner, last = _Planner(person_rows), table.steps[-1]
    written = rebuilt(last, lambda step: planner.planned(step.mapped(fold)))
    compiled = rebuilt(padded(written), lambda step: _total(step, total))
    assert table.people is not None
    return replace(
        table,
        people=table.people._replace(max_rows=1 if planner.is_once(written) else None),
        needed=pruned(compiled, table.needed[last]),
        written=written,
    )


def _total(step: Step, total: TotalCalls) -> Step:
    total.start_step()
    match step:
        case Values():
            for i, name in enumerate(step.names):
                total.listed(name, [row[i] for row in step.rows])
        case Filter():
            return step.mapped(total.value)
        case Join():
            keys = tuple(total.keys(*pair) for pair in step.keys)
            return replace(step, condition=total.value(step.condition), keys=keys)
        case Window():
            return replace(step, calls=tuple(map(total.call, step.calls)))
        case Group():
            keys_, order = tuple(map(total.key, step.keys)), tuple(map(total.sort, step.order))
            return replace(step, keys=keys_, calls=tuple(map(total.call, step.calls)), order=order)
        case Union():
            return replace(step, outputs={c: total.one_of(c, v) for c, v in step.outputs.items()})
    return step


class _Planner:
    def __init__(self, person_rows: int) -> None:
        self._person_rows = person_rows
        self._shapes: dict[Step, _Shape] = {}
        self._stored: set[Column] = set()  # those whose values no analyst chooses
        self._persons: set[Expr] = set()  # those that name a live row's person

    def is_once(self, step: Step) -> bool:
        return self._shapes[step].is_unique(self._persons)

    def planned(self, step: Step) -> Step:
        shapes = [self._shapes[each] for each in step.inputs]
        shape = shapes[0] if shapes else _Shape()
        match step:
            case Scan():
                shape = self._scanned(step)
            case Values(query=Expr(value=text)):
                step = replace(step, query=None, rows=_public_rows(text))
            case Join():
                step, shape = self._join(step, *shapes)
            case Window():
                numbers = [call.result for call in step.calls if call.name == "number"]
                self._stored.update(numbers)
                keys = (frozenset([column(each)]) for each in numbers)
                shape = replace(shape, unique=(*shape.unique, *keys))
            case Group():
                key = frozenset(map(_unwidened, step.keys))
                shape = replace(shape, unique=(key,))
            case Union():
                shape = _Shape((), sum(s.copies for s in shapes))
                for made, values in step.outputs.items():
                    if all(_unwidened(each) in self._persons for each in values):
                        self._persons.add(column(made))
                    if all(_unwidened(v) in s.persons for v, s in zip(values, shapes, strict=True)):
                        shape = replace(shape, persons=shape.persons | {column(made)})
                    if all(bare_column(each) in self._stored for each in values):
                        self._stored.add(made)
        if shape.copies > _MOST_COPIES:
            raise TooLarge("the statement's unions copy a row too often", hint="Use fewer.")
        self._shapes[step] = shape
        return step

    def _scanned(self, step: Scan) -> _Shape:
        table = step.table
        self._stored.update(step.read)
        own = {each.name: column(c) for c, each in step.read.items() if each.is_open}
        persons = frozenset(own[name] for name in own if name == table.person_column)
        self._persons |= persons
        keys = [
            k.columns
            for k in table.personal_keys
            if k.target[:2] == (table.schema, table.name) and not k.is_unit
        ]
        keys += [table.primary_key] if table.primary_key else []
        if table.max_rows == 1 or (table.person_column,) in keys:
            return _Shape((frozenset(),), persons=persons)
        whole = ([own.get(name) for name in key if name != table.person_column] for key in keys)
        unique = (frozenset(filter(None, key)) for key in whole if all(key))
        return _Shape(tuple(unique), persons=persons)

    def _join(self, step: Join, left: _Shape, right: _Shape) -> tuple[Join, _Shape]:
        if step.is_single:
            return step, left
        theirs = step.inputs[1]
        pairs = list(dict.fromkeys([*step.keys, *_equalities(step)]))
        if isinstance(theirs, Values):
            pairs = [pair for pair in pairs if _is_told_by_text(pair[1])]
            most = _most_matches(theirs, [value for _, value in pairs])
            if most <= 1:
                return replace(step, keys=tuple(pairs), is_single=True), left
            copies = most if pairs else 0
            return replace(step, keys=tuple(pairs), copies=copies), replace(left, unique=())
        if right.is_unique(value for _, value in pairs):
            return replace(step, keys=tuple(pairs), is_single=True), left

        # The rows of a correlated subquery that was grouped first are looked up by its links.
        stored = [pair for pair in pairs if self._stored.issuperset(map(bare_column, pair))]
        keys = tuple((_bare(ours), _bare(theirs)) for ours, theirs in stored)
        tests = (operator("=", "bool", *pair) for pair in step.keys if pair[0] != pair[1])
        step = replace(step, keys=keys, condition=all_of([*tests, step.condition]))
        copies = max(left.copies, right.copies)
        if left.is_unique(ours for ours, _ in keys):
            # Rows with no pair are alike on the right, but a key with a NULL finds none of them.
            unique = (
                key
                for key in right.unique
                if any(each.op == "column" for each in key - self._persons)
            )
            return step, _Shape(tuple(unique), copies, left.persons)
        return replace(step, most_rows=self._person_rows), _Shape((), copies, left.persons)


def _public_rows(text: str | None) -> tuple[tuple[str | None, ...], ...]:
    rows = json.loads(text or "[]")
    if len(rows) > MOST_PUBLIC_ROWS:
        raise TooLarge(
            f"more than {MOST_PUBLIC_ROWS:,} public rows are joined to a protected table",
            hint="Filter them, or join along a declared reference.",
        )
    return tuple(sorted(map(tuple, rows), key=repr))


def _equalities(step: Join) -> Iterable[_Pair]:
    """Those between its two sides that a hash can serve, each with the left side first."""
    left = step.inputs[0].columns.keys()
    for test in conjuncts(step.condition):
        if (test.op, test.value) != ("operator", "="):
            continue
        for ours, theirs in (test.args, test.args[::-1]):
            types = {ours.type, theirs.type}
            is_alike = len(types) == 1 or types <= INTEGERS.keys()
            columns = [*ours.columns, *theirs.columns]
            is_plain = all(getattr(each.domain, "bytewise", True) for each in columns)
            is_plain &= len({each.collation for each in columns} - {None}) <= 1
            is_across = slots([ours]) <= left and theirs.columns and not slots([theirs]) & left
            if is_alike and is_plain and is_across:
                yield ours, theirs


def _is_told_by_text(value: Expr) -> bool:
    """Whether it is a public column whose equal values are known by their texts."""
    value = _unwidened(value)
    domain = value.value.domain if value.op == "column" else None
    return isinstance(domain, Open) and (
        domain.has_one_spelling or domain.type in ("numeric", "bpchar")
    )


def _most_matches(step: Values, keys: Sequence[Expr]) -> int:
    spellings = []
    for name in (_unwidened(key).value for key in keys):
        texts = map(itemgetter(list(map(slot, step.names)).index(slot(name))), step.rows)
        spellings.append([text and _spelling(text, name.domain.type) for text in texts])
    counts = Counter(row for row in zip(*spellings, strict=True) if None not in row)
    return max(counts.values(), default=0) if keys else len(step.rows)


def _spelling(text: str, type: str) -> str:
    if type == "numeric" and "." in text:
        return text.rstrip("0").rstrip(".")
    return text.rstrip(" ") if type == "bpchar" else text


def _unwidened(value: Expr) -> Expr:
    """Without the casts that keep unlike values apart."""
    while value.op == "cast":
        types = value.args[0].type, value.type
        is_wider = types[0] in INTEGERS and (
            types[1] == "numeric" or "int" < types[0] < types[1] < "int9"
        )
        if not is_wider and types not in (("varchar", "text"), ("text", "varchar")):
            break
        value = value.args[0]
    return value


def _bare(value: Expr) -> Expr:
    """As it is stored, even where an outer join has made it NULL."""
    if value.op == "case":
        return _bare(value.args[1])
    return value.with_args(map(_bare, value.args))
