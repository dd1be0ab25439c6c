"""Writes a derived table's steps as SQL, one CTE for each.

Which rows a person has must depend on their own rows alone. The order in which rows arrive depends
on everyone's, so wherever order matters, ties are broken by the bytes of the row.

OFFSET keeps the planner from moving a condition into the step before it.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from dprovdb.sources.postgres.scan_sql import POSTGRES, array_sql, to_sql
from dprovdb.sources.postgres.total_sql import TYPES, constant
from dprovdb.sources.relation_sql import PERSON
from dprovdb.views.derived import (
    FUNCTIONS,
    ORDERED_SETS,
    Call,
    Derived,
    Filter,
    Group,
    Join,
    Repeat,
    Scan,
    Sort,
    Step,
    Union,
    Values,
    Window,
    slot,
    slots,
)
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr


def derived_rows(table: Derived, outputs: Mapping[str, str]) -> str:
    """A query of its live rows, with their person and some SQL over its columns."""
    writer, last = _Writer(table), table.steps[-1]
    rows = f"SELECT * FROM {writer.name(last)} WHERE CASE WHEN live THEN true ELSE false END"
    if table.max_rows:
        rank = _number(_ties(writer.columns(last)))
        ranked = f"SELECT *, {rank} AS rank FROM ({rows}) AS rows"
        rows = f"SELECT * FROM ({ranked}) AS ranked WHERE rank <= {table.max_rows}"
    return (
        f"WITH {writer.ctes()} {POSTGRES.select({**outputs, PERSON: PERSON}, f'({rows}) AS rows')}"
    )


class _Writer:
    def __init__(self, table: Derived) -> None:
        self._table = table

    def name(self, step: Step) -> str:
        return f"s{self._table.steps.index(step)}"

    def columns(self, step: Step) -> list[str]:
        return [f"c{number}" for number in sorted(self._table.needed[step])]

    def ctes(self) -> str:
        uses = Counter(each for step in self._table.steps for each in step.inputs)
        for step in self._table.steps:  # its right side is counted first
            uses.update(step.inputs[1:] if isinstance(step, Join) and step.most_rows else ())
        return ", ".join(
            f"{self.name(step)} AS {'MATERIALIZED' * (uses[step] > 1)} ({self._sql(step)} OFFSET 0)"
            for step in self._table.steps
        )

    def _sql(self, step: Step) -> str:
        match step:
            case Scan():
                return self._scan(step)
            case Values():
                return self._values(step)
            case Filter():
                live = f"(live AND {_holds(step.condition)})"
                return self._select(step, {"live": live}, self.name(step.inputs[0]))
            case Join():
                return self._join(step)
            case Window():
                return self._windows(step)
            case Group():
                return self._group(step)
            case Repeat():
                copies = {_name(step.number): f"generate_series(1::int8, {to_sql(step.times)})"}
                return self._select(step, copies, self.name(step.inputs[0]))
        assert isinstance(step, Union)
        return " UNION ALL ".join(self._branch(step, side) for side in range(len(step.inputs)))

    def _select(self, step: Step, own: Mapping[str, str], source: str) -> str:
        """Its columns, which are handed on unless they are among its own."""
        names = (PERSON, "live", *self.columns(step))
        return POSTGRES.select({name: own.get(name, name) for name in names}, source)

    def _scan(self, step: Scan) -> str:
        table = step.table
        outputs = {"live": "true", **{_name(c): _stored(own) for c, own in step.read.items()}}
        if table.people is None:
            # Each row is a person, named for what it holds, and numbered among its duplicates.
            fields = [f"root.{POSTGRES.name(name)}" for name in sorted(table.fields)]
            hash = POSTGRES.hash([*fields, f"ROW({', '.join(fields)})::text"])
            number = f"row_number() OVER (PARTITION BY {hash} ORDER BY {_by_bytes(fields)})"
            name = constant(table.label, "text")
            outputs[PERSON] = f"(concat_ws(' ', {name}, {hash}, {number}) COLLATE \"C\")"
        rows = POSTGRES.capped_rows(table, outputs, step.read.values())
        return self._select(step, {}, f"({rows}) AS rows")

    def _values(self, step: Values) -> str:
        arrays = [
            f"unnest({array_sql([row[i] for row in step.rows], _type(column))})"
            for i, column in enumerate(step.names)
        ]
        functions = ", ".join([f"generate_series(1, {len(step.rows)})", *arrays])
        names = ", ".join(["n", *map(_name, step.names)])
        return f"SELECT *, true AS live FROM ROWS FROM ({functions}) AS rows ({names})"

    def _join(self, step: Join) -> str:
        (left, right), keys = step.inputs, [f"k{i}" for i in range(len(step.keys))]
        ours, theirs = (
            _with(self.name(each), dict(zip(keys, map(to_sql, step.reads(side)), strict=True)))
            for side, each in enumerate(step.inputs)
        )
        keys += [PERSON] * (not isinstance(right, Values))
        on = " AND ".join(f"l.{key} = r.{key}" for key in keys) or "true"
        if step.most_rows:
            ours = self._limited(step, ours, theirs, keys, on)
        is_numbered = step.matched and not step.is_single
        if is_numbered:
            ours = f"SELECT *, row_number() OVER () AS number FROM ({ours}) AS rows"
        if step.copies:  # so that a key which has many matches multiplies its row no more than any
            ours = _with(f"({ours}) AS rows", {"copy": f"generate_series(1, {step.copies})"})
            rank = f"row_number() OVER (PARTITION BY {', '.join(keys)} ORDER BY n)"
            theirs, on = _with(f"({theirs}) AS rows", {"copy": rank}), f"{on} AND l.copy = r.copy"

        read = sorted(
            (self._table.needed[step] | slots([step.condition])) - set(map(slot, step.made))
        )
        sides = {f"c{n}": f"{'l' if n in left.columns else 'r'}.c{n}" for n in read}
        own = {PERSON: f"l.{PERSON}", "live": "l.live", "found": "r.live", **sides}
        own |= {"number": "l.number"} if is_numbered else {}
        pairs = POSTGRES.select(
            own, f"({ours} OFFSET 0) AS l LEFT JOIN ({theirs} OFFSET 0) AS r ON {on}"
        )
        hit = f"(coalesce(found, false) AND {_holds(step.condition)})"
        if step.matched is None:
            return self._select(step, {"live": f"(live AND {hit})"}, f"({pairs}) AS pairs")
        live = "live AND found IS NOT NULL" if step.is_back else "live"
        outputs = {_name(step.matched): "hit", "live": f"({live})"}
        if is_numbered:  # a left row with no hit lives on in its first pair
            first = f"row_number() OVER (PARTITION BY number ORDER BY hit DESC, {_ties(sides)})"
            outputs["live"] = f"({live} AND (hit OR {first} = 1))"
        return self._select(step, outputs, f"(SELECT *, {hit} AS hit FROM ({pairs}) AS pairs) AS p")

    def _limited(self, step: Join, ours: str, theirs: str, keys: Sequence[str], on: str) -> str:
        """As many of each person's left rows as make no more pairs than the limit."""
        counts = f"SELECT {', '.join([*keys, 'count(*) AS pairs'])} FROM ({theirs}) AS rows"
        counts += f" GROUP BY {', '.join(keys)}"
        columns = [f"l.{name}" for name in ("live", *self.columns(step.inputs[0]))]
        order = f"l.live DESC, {POSTGRES.hash(columns)}, {_by_bytes(columns)}"
        over = f"PARTITION BY l.{PERSON} ORDER BY {order} ROWS UNBOUNDED PRECEDING"
        rows = (
            f"SELECT l.*, sum(coalesce(r.pairs, 1)) OVER ({over}) AS reach"
            f" FROM ({ours}) AS l LEFT JOIN ({counts}) AS r ON {on}"
        )
        return f"SELECT * FROM ({rows}) AS rows WHERE reach <= {step.most_rows}"

    def _windows(self, step: Window) -> str:
        """Two sorts could each put identical rows in another order, so those get numbers first."""
        source, ties = self.name(step.inputs[0]), _ties(self.columns(step.inputs[0]))
        forwards = backwards = ties
        if len({(c.partition, c.order, c.is_backwards) for c in step.calls if c.breaks_ties}) > 1:
            source = f"({_with(source, {'tie': _number(ties)})}) AS rows"
            forwards, backwards = "tie", "tie DESC"
        # PostgreSQL would compute an argument again for each frame that has its row.
        read = (each for call in step.calls for each in (*call.args, call.condition))
        values = list(dict.fromkeys(each for each in read if each and each.columns))
        named = {value: Expr("key", value.type, value=i) for i, value in enumerate(values)}
        source = (
            f"({_with(source, {to_sql(n): to_sql(v) for v, n in named.items()})} OFFSET 0) AS rows"
        )
        calls = {
            _name(call.result): _window(
                call.mapped(lambda value: named.get(value, value)),
                backwards if call.is_backwards else forwards,
            )
            for call in step.calls
        }
        return self._select(step, calls, source)

    def _group(self, step: Group) -> str:
        [rows] = step.inputs
        keys = {f"k{i}": to_sql(key) for i, key in enumerate(step.keys)}
        by, ties = ", ".join([PERSON, *keys]), _ties(self.columns(rows))
        own = {"live": "bool_or(live)"} | {_name(c.result): _aggregate(c, ties) for c in step.calls}
        for name, key in zip(keys, step.keys, strict=True):
            if key.op == "column" and key.value.is_open and key.value.domain.has_one_spelling:
                own[_name(key.value)] = name
        source = _with(self.name(rows), keys)
        if others := [n for n in self._table.needed[step] if f"c{n}" not in own]:
            order = ", ".join(["live DESC", *map(_sort, step.order), ties])
            rank = f"row_number() OVER (PARTITION BY {by} ORDER BY {order})"
            source = f"SELECT *, {rank} AS rank FROM ({source}) AS rows"
        for number in others:
            is_array = step.columns[number].domain.type.startswith("_")
            first = f"{'max' if is_array else 'array_agg'}(c{number}) FILTER (WHERE rank = 1)"
            own[f"c{number}"] = first if is_array else f"({first})[1]"
        return f"{self._select(step, own, f'({source}) AS rows')} GROUP BY {by}"

    def _branch(self, step: Union, side: int) -> str:
        rows = step.inputs[side]
        absent = (step.columns[n] for n in self._table.needed[step] if n not in rows.columns)
        own = {_name(column): f"NULL::{_type(column)}" for column in absent}
        own |= {_name(column): to_sql(values[side]) for column, values in step.outputs.items()}
        return self._select(step, own, self.name(rows))


def _with(source: str, more: Mapping[str, str]) -> str:
    columns = ["*", *(f"{sql} AS {name}" for name, sql in more.items())]
    return f"SELECT {', '.join(columns)} FROM {source}"


def _name(column: Column) -> str:
    return POSTGRES.stored(column)


def _type(column: Column) -> str:
    """An enum is held as its label."""
    return column.domain.type if column.domain.type.lstrip("_") in TYPES else "text"


def _stored(column: Column) -> str:
    return f"({POSTGRES.stored(column)})::{_type(column)}"


def _holds(condition: Expr) -> str:
    return f"coalesce({to_sql(condition)}, false)"


def _by_bytes(columns: Iterable[str]) -> str:
    return f"ROW({', '.join(columns)}) USING *<"


def _ties(columns: Iterable[str]) -> str:
    return _by_bytes(["live", *columns])


def _sort(sort: Sort) -> str:
    direction = "DESC" if sort.descending else "ASC"
    return f"{to_sql(sort.value)} {direction} NULLS {'FIRST' if sort.nulls_first else 'LAST'}"


def _order(call: Call, ties: str) -> str:
    keys = [*map(_sort, call.order), *[ties] * call.breaks_ties]
    return f" ORDER BY {', '.join(keys)}" if keys else ""


def _arguments(call: Call) -> str:
    if call.name not in FUNCTIONS:
        raise ValueError(f"a view definition holds the function {call.name}")
    return ", ".join(map(to_sql, call.args)) or "*" * (call.name == "count")


def _aggregate(call: Call, ties: str) -> str:
    if call.name == "size":  # of every row, live or not
        return f"sum({to_sql(call.args[0])})::int8"
    inside = f"{'DISTINCT ' * call.distinct}{_arguments(call)}"
    inside += ") WITHIN GROUP (" * (call.name in ORDERED_SETS) + _order(call, ties)
    condition = f" AND {_holds(call.condition)}" if call.condition else ""
    return f"{call.name}({inside}) FILTER (WHERE live{condition})"


def _number(ties: str) -> str:
    """Of each of a person's rows, live or not."""
    return f"row_number() OVER (PARTITION BY {PERSON} ORDER BY {ties})"


def _window(call: Call, ties: str) -> str:
    if call.name == "number":
        return _number(ties)
    condition = f" FILTER (WHERE {_holds(call.condition)})" if call.condition else ""
    partition = ", ".join([PERSON, "live", *map(to_sql, call.partition)])
    frame = call.frame.format(*map(to_sql, call.offsets))
    over = f"PARTITION BY {partition}{_order(call, ties)} {frame}"
    return f"{call.name}({_arguments(call)}){condition} OVER ({over})"
