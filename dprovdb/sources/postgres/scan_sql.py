"""Writes the one SQL statement that fills some views of a table.

No filter becomes a WHERE clause, so it reads every row whatever they are. It is built from an
allow-list of operations, here and in `total_sql`. A constant is read as a number and written afresh
where it can be, and is quoted otherwise. It runs under the settings of the source's role, so
nothing in it may depend on a time zone or a style, and it keeps to the SQL that `qualify` reads.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from psycopg.sql import Identifier, Literal

from dprovdb.sources.grouped import grouped_first
from dprovdb.sources.postgres import total_sql
from dprovdb.sources.relation_sql import PERSON, Relations
from dprovdb.views.domain import Column, Domain, Listed, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Exists, KeyTest
from dprovdb.views.values import (
    ENDLESS,
    FLOATS,
    INTEGERS,
    ORDERED,
    TEXTS,
    TIMES,
    Number,
    array_text,
    interval_parts,
    interval_text,
    to_number,
    to_text,
)
from dprovdb.views.view import Measure, View

_TYPES = {*ORDERED, "bool", "interval"}
_OPERATORS = {"=", "<>", "<", "<=", ">", ">=", "+", "-", "*", "/", "%"}
_FUNCTIONS = {
    *("abs", "ceil", "floor", "round", "sign", "trunc", "width_bucket"),
    *("sqrt", "exp", "ln", "log", "log10"),
}
_TESTS = {f"{no}{what}" for no in ("", "NOT ") for what in ("NULL", "TRUE", "FALSE", "UNKNOWN")}


class _Postgres(Relations):
    def name(self, name: str) -> str:
        return Identifier(name).as_string()

    def table(self, schema: str, name: str) -> str:
        return Identifier(schema, name).as_string()

    def to_sql(self, condition: Expr) -> str:
        return to_sql(condition)

    def hash(self, fields: Sequence[str]) -> str:
        return f"hash_record_extended(ROW({', '.join(fields)}), 0)"

    def one_for_each(self, key: str, table: str) -> str:
        return f"(SELECT DISTINCT ON ({key}) * FROM {table} AS t ORDER BY {key}, t::text)"

    def outside(self, source: Column) -> Iterator[tuple[str, str]]:
        raw, domain = self.stored(source), source.declared
        if isinstance(domain, Ranged):
            yield "min", f"{raw} < {_clipped(source)}"
            yield "max", f"{raw} > {_clipped(source)}"
        else:
            yield "values", f"{raw} IS NOT NULL AND {_position(raw, domain)} IS NULL"


POSTGRES = _Postgres()


@dataclass(frozen=True)
class Scan:
    """A result row has one cell number for each partition, then one total for each measure.

    Just one of its cell numbers is not NULL, and that is -1 for the rows in no cell.
    """

    sql: str
    positions: list[tuple[int, int]]  # for each view, the columns of its cell number and its total


def scan_for(views: Sequence[View]) -> Scan:
    grouped = grouped_first(views)
    cells = [_cell_number(view) for view in (grouped[0] if grouped else views)]
    amounts = [
        _amount(v.measure) if v.measure else PERSON if v.counts_people else "" for v in views
    ]
    partitions, measures = list(dict.fromkeys(cells)), list(dict.fromkeys(amounts))

    numbers = {f"c{i}": number for i, number in enumerate(partitions)}
    counts = {"": "count(*)", PERSON: f"count(DISTINCT {PERSON})"}
    totals = [counts.get(amount, f"sum(m{i})") for i, amount in enumerate(measures)]
    summed = {f"m{i}": amount for i, amount in enumerate(measures) if amount not in counts}
    columns = (column for view in views for column in view.columns_read)
    if grouped is None:
        rows = POSTGRES.capped_rows(views[0].table, numbers | summed, columns)
    else:
        keys = {f"k{i}": _key(key) for i, key in enumerate(grouped[1])}
        outputs = [f"{sql} AS {name}" for name, sql in numbers.items()]
        outputs += [f"{total} AS t{i}" for i, total in enumerate(totals)]
        rows = POSTGRES.capped_rows(views[0].table, keys | summed, columns)
        rows = f"SELECT {', '.join(outputs)} FROM ({rows}) AS rows GROUP BY {', '.join(keys)}"
        totals = [f"sum(t{i})" for i in range(len(totals))]
    grouping = "c0" if len(numbers) == 1 else f"GROUPING SETS ({', '.join(numbers)})"
    return Scan(
        f"SELECT {', '.join([*numbers, *totals])} FROM ({rows}) AS rows GROUP BY {grouping}",
        [
            (partitions.index(cell), len(numbers) + measures.index(amount))
            for cell, amount in zip(cells, amounts, strict=True)
        ],
    )


def _key(key: Expr) -> str:
    if key.op != "column":
        return to_sql(key)
    if isinstance(domain := key.value.domain, Listed) and not domain.bytewise:
        listed = array_sql([domain.unpadded(text) for text in domain.values], "text")
        return f"({listed})[{_position(POSTGRES.stored(key.value), domain)} + 1]"
    # Under another collation, unlike texts could be one group, and one row move all the rest.
    as_text = '::text COLLATE "C"' if isinstance(key.value.domain, Listed) else ""
    return POSTGRES.stored(key.value) + as_text


def _cell_number(view: View) -> str:
    number = _row_major(view.dimensions, view.shape)
    if view.filters:
        number = f"CASE WHEN {' AND '.join(map(to_sql, view.filters))} THEN {number} END"
    return f"coalesce({number}, -1)"


def _row_major(positions: Sequence[Expr], shape: Sequence[int]) -> str:
    number = to_sql(positions[0]) if positions else "0"
    for position, size in zip(positions[1:], shape[1:], strict=True):
        number = f"({number} * {size} + {to_sql(position)})"
    return number


def _amount(measure: Measure) -> str:
    value, type = to_sql(measure.value), measure.value.type
    if type in FLOATS and 0 <= measure.digits <= 200:
        value = f"round({value}::float8 * '1e{measure.digits}'::float8)"
    elif type not in INTEGERS or measure.digits:
        wide = "::float8" if type in FLOATS else ""
        value = f"round({value}{wide}::numeric * 1e{measure.digits})"
    # LEAST and GREATEST skip NULL, so it becomes 0 first.
    clamped = f"least(greatest(coalesce({value}, 0), {measure.low}), {measure.high})"
    # A sum of `int4` is quicker, and below this bound it cannot overflow before 10^12 rows.
    return f"{clamped}::int4" if max(-measure.low, measure.high) < 2**23 else f"{clamped}::int8"


def to_sql(expr: Expr) -> str:
    op, value = expr.op, expr.value
    if op == "const":
        return total_sql.constant(_rewritten(value, expr.type), expr.type)
    if op == "column":
        return _clipped(value) if isinstance(value.domain, Ranged) else _as_stored(value)
    if op == "key":
        return f"k{value:d}"
    if op == "bin":
        return _bin(expr.args[0], value)
    if op == "lookup":
        return _lookup(expr)

    args = [to_sql(arg) for arg in expr.args]
    match op:
        case "and" | "or":
            return f"({f' {op} '.join(args)})"
        case "not":
            return f"(NOT {args[0]})"
        case "is" if value in _TESTS:
            return f"({args[0]} IS {value})"
        # IS DISTINCT FROM and NULLIF would look for their `=` on the source's search path.
        case "distinct":
            return f"(array_position(ARRAY[{args[0]}], {args[1]}) IS NULL)"
        case "nullif" if expr.type in _TYPES:
            return f"(array_remove(ARRAY[{args[0]}], {args[1]}))[1]::{expr.type}"
        case "operator" if value in _OPERATORS:
            return f"({value} {args[0]})" if len(args) == 1 else f"({args[0]} {value} {args[1]})"
        case "any" | "all" if value in _OPERATORS:
            return f"({args[0]} {value} {op}({args[1]}))"
        case "array" if expr.type[1:] in _TYPES:
            return f"ARRAY[{', '.join(args)}]::{expr.type}"
        case "cast" if expr.type in _TYPES:
            return f"({args[0]})::{expr.type}"
        case "call" if value in _FUNCTIONS:
            return f"{value}({', '.join(args)})"
        case "call" if value == "epoch":
            return f"extract(epoch FROM {args[0]})"
        case "coalesce" | "least" | "greatest":
            return f"{op}({', '.join(args)})"
        case "case":
            arms = [f"WHEN {args[i]} THEN {args[i + 1]}" for i in range(0, len(args) - 1, 2)]
            return f"(CASE {' '.join(arms)} ELSE {args[-1]} END)"
    return total_sql.operation(expr, args)


def _as_stored(column: Column) -> str:
    """An open column, or a listed one with NULL for what is not listed. An enum is its label."""
    name, domain = POSTGRES.stored(column), column.domain
    type = domain.type if domain.type.lstrip("_") in total_sql.TYPES else "text"
    value = f"({name})::{type}"
    if not isinstance(domain, Listed) or isinstance(column.derived, KeyTest | Exists):
        return value
    position = _position(name, domain)
    if domain.bytewise:
        return f"(CASE WHEN {position} IS NOT NULL THEN {value} END)"
    # The listed spelling. The arm that is never taken lends it the column's collation.
    listed = f"({array_sql(domain.values, type)})[{position} + 1]"
    return f"(CASE WHEN false THEN {value} ELSE {listed} END)"


def _clipped(column: Column) -> str:
    """NaN is above every number, as PostgreSQL orders it, and so becomes the maximum."""
    name, domain = POSTGRES.stored(column), column.domain
    assert isinstance(domain, Ranged)
    low, high = _number(domain.low, domain), _number(domain.high, domain)
    return f"(CASE WHEN {name} < {low} THEN {low} WHEN {name} > {high} THEN {high} ELSE {name} END)"


def _bin(value: Expr, domain: Domain) -> str:
    if isinstance(domain, Listed):
        raw = POSTGRES.stored(value.value) if value.op == "column" else to_sql(value)
        number = _position(raw, domain)
    elif domain.type in FLOATS:
        # Comparing with the edges is exact, where dividing by the step is not.
        edges = ",".join(repr(domain.edge(i)) for i in range(1, domain.bins))
        number = f"width_bucket({to_sql(value)}::float8, '{{{edges}}}'::float8[])"
    elif domain.type == "date":
        number = f"(({to_sql(value)} - {_number(domain.low, domain)}) / {domain.step})"
    elif domain.type in TIMES:
        elapsed = f"extract(epoch FROM {to_sql(value)} - {_number(domain.low, domain)})"
        number = f"div({elapsed} * 1000000, {domain.step})::int4"
    else:
        low, step = to_text(domain.low, "numeric"), to_text(domain.step, "numeric")
        if domain.type in INTEGERS and max(domain.high - domain.low, domain.step) < 2**63:
            number = f"(({to_sql(value)}::int8 - ({low})) / {step})::int4"
        else:
            number = f"div({to_sql(value)} - ({low})::numeric, {step})::int4"
    return f"coalesce({number}, {domain.bins})" if domain.nullable else number


def _position(value: str, domain: Listed) -> str:
    if domain.type in (*_TYPES, "time"):
        return f"(array_position({array_sql(domain.values, domain.type)}, {value}) - 1)"
    texts = [domain.unpadded(text) for text in domain.values]
    if not domain.bytewise:  # the same spelling if it is listed, and else the column's own equality
        exact = _position(value, replace(domain, bytewise=True))
        return f"coalesce({exact}, array_position({array_sql(texts, 'text')}, {value}::text) - 1)"
    if len(texts) <= 32:
        return f'(array_position({array_sql(texts, "text")}, {value}::text COLLATE "C") - 1)'
    positions = json.dumps({text: i for i, text in enumerate(texts)}, ensure_ascii=False)
    return f"({_literal(positions)}::jsonb ->> {value}::text)::int4"


def _lookup(expr: Expr) -> str:
    index = _row_major(expr.args, [arg.value.size for arg in expr.args])
    clean = {text: _rewritten(text, expr.type) for text in set(expr.value)}
    results = [clean[text] for text in expr.value]
    # Subscripts take constant time only in an array of a fixed-width type with no NULL.
    if expr.type not in total_sql.TYPES:
        raise ValueError(f"a view definition holds a table of type {expr.type}")
    if expr.type not in ("numeric", *TEXTS) and None not in clean:
        return f"({array_sql(results, expr.type)})[{index} + 1]"
    return f"({_literal(json.dumps(results))}::jsonb ->> {index})::{expr.type}"


def _rewritten(text: str | None, type: str) -> str | None:
    """A constant in our own words, if it is one that we can read."""
    if type in _TYPES and (text is None or text in ENDLESS or text in ("t", "f")):
        return text
    if text is not None and type == "interval" and (parts := interval_parts(text)):
        return interval_text(*parts)
    if text is not None and type in ORDERED and (number := to_number(text, type)) is not None:
        # The places that a `numeric` shows decide the scale of a quotient.
        return to_text(number, type, len(text.partition(".")[2]))
    return text


def _number(number: Number, domain: Ranged) -> str:
    return f"'{domain.text(number)}'::{domain.type}"


def array_sql(texts: Sequence[str | None], type: str) -> str:
    return f"{_literal(array_text(texts))}::{type}[]"


def _literal(text: str | None) -> str:
    return "NULL" if text is None else Literal(text).as_string()
