"""Lists the groups of a learned view, where public tables, domains or the SQL itself give them.

The mirror joins a row source for each origin, and computes the keys on the rows that pass the
public filters. A row of the source whose keys are not listed is still counted, in one more cell.
The same rows say which cells of a declared view are groups.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dprovdb.errors import Error, TooLarge, Unsupported
from dprovdb.sql.aggregate.grouping import row_numbers
from dprovdb.sql.aggregate.origins import Origins
from dprovdb.sql.aggregate.partials import Partials
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.constants import Bound, evaluate
from dprovdb.sql.compile.outcomes import outcomes
from dprovdb.sql.compile.refusals import TooManyValues, is_about_the_expression
from dprovdb.sql.render import clipped_sql, name_sql, type_sql
from dprovdb.views.derived import Derived, Values
from dprovdb.views.domain import Column, Path, Ranged, Reference
from dprovdb.views.expr import Expr, all_of
from dprovdb.views.expr import column as column_expr
from dprovdb.views.key_text import key_sql, key_values
from dprovdb.views.relation import Field, KeyTest, Table
from dprovdb.views.values import INTEGERS, NUMBERS, array_text

_CELLS_FOR_A_GROUP = 16  # its keys are in the definitions of two views, beside its cells

_Texts = Sequence[str | None]


class _NotPublic(Exception):
    pass


class _Way(Enum):
    """Of listing groups, in the order of trying."""

    WHOLE = auto()
    BY_COLUMN = auto()  # all that the keys take from one declared column is listed together
    KEYS_ALONE = auto()  # also, public rows too many to combine keep only what the keys read


def public_groups(
    compiler: Compiler, table: Table, where: Sequence[Expr], keys: Sequence[Expr]
) -> tuple[str, ...] | None:
    """As `key_text` writes them. None if they have to be selected."""
    most = compiler.most_cells // _CELLS_FOR_A_GROUP
    origins = Origins(table.written if isinstance(table, Derived) else None)
    lists_all = isinstance(table, Derived) and table.lists_groups
    if not lists_all:
        keys = list(map(origins.in_public_terms, keys))
        where = [*where, *map(origins.in_public_terms, origins.facts)]
    read = {column for key in keys for column in key.columns}
    for way in _Way:
        query = _Query(table, origins, compiler)
        tests = [each for each in where if way != _Way.KEYS_ALONE or each.columns <= read]
        with suppress(_NotPublic, TooManyValues, Unsupported):
            query.prepare(keys, tests, way)
            values, rows = query.sql(keys, tests)
            query.check_size(rows)
            break
    else:
        return None
    key = key_sql(values, [key.type for key in keys])
    groups = query.run(f"SELECT DISTINCT {key} {rows} LIMIT {most + 1}")
    if lists_all and len(groups or ()) > most:
        raise TooLarge(f"the public side has more than {most:,} groups", hint="Filter it.")
    return tuple(sorted(groups)) if groups is not None and len(groups) <= most else None


def existing_groups(
    compiler: Compiler, partials: Partials, where: Sequence[Expr], keys: Sequence[Expr]
) -> NDArray[np.bool_] | None:
    """Of a declared view's groups, those that some public row has. None if all may exist.

    Such a view has a cell for each name with each key, whether or not they belong together.
    """
    query = _Query(partials.table, Origins(None), compiler)
    public = [i for i, key in enumerate(keys) if key.columns and query.is_public(key)]
    read = [*(keys[i] for i in public), *filter(query.is_public, where)]
    if not public or len({c for each in read for c in each.columns if not c.derived}) < 2:
        return None
    values, rows = query.sql([keys[i] for i in public], where)
    own = ", ".join(f"{value} AS v{i}" for i, value in zip(public, values, strict=True))
    codes, joins = [], []
    for i in public:
        levels = partials.keys[i].levels
        array = query.bound.add(array_text(levels), f"{type_sql(keys[i].type)}[]")
        joins.append(f"LEFT JOIN unnest({array}) WITH ORDINALITY AS k{i} (v, n) ON k{i}.v = v{i}")
        null = len(levels) - (levels[-1] is None)
        codes.append(f"CASE WHEN v{i} IS NULL THEN {null} ELSE coalesce(k{i}.n - 1, -1) END")
    sources = " ".join([f"(SELECT {own} {rows}) AS own", *joins])
    if (found := query.run(f"SELECT DISTINCT ARRAY[{', '.join(codes)}] FROM {sources}")) is None:
        return None
    existing = np.array(found, np.int64).reshape(-1, len(public))
    if (existing < 0).any():  # the view spells some value otherwise
        return None
    numbers = row_numbers(np.concatenate([existing, partials.groups[:, public]]))
    return np.isin(numbers[len(existing) :], numbers[: len(existing)])


class _Query:
    def __init__(self, table: Table, origins: Origins, compiler: Compiler) -> None:
        self._origins = origins
        self._table, self._compiler, self._rows_left = table, compiler, compiler.most_cells
        self.bound = Bound()
        self._lists: list[str] = []
        self._listed: dict[Expr, str] = {}
        self._fields: dict[Path, list[Field]] = defaultdict(list)  # by their first public table
        self._tests: list[str] = []

    def is_declared(self, expr: Expr) -> bool:
        return bool(expr.columns) and not any(c.is_open or self._field(c) for c in expr.columns)

    def is_public(self, expr: Expr) -> bool:
        return all(map(self._field, expr.columns))

    def run(self, sql: str) -> list[Any] | None:
        """None if it fails on a value that no row of the source need have."""
        try:
            rows: list[Any] = self._compiler.mirror.value(f"ARRAY({sql})", self.bound.values)
        except Error as error:
            if error.sqlstate.startswith("22"):
                return None
            raise
        self._compiler.effort.spend(cells=len(rows))
        return rows

    def prepare(self, keys: Sequence[Expr], where: Sequence[Expr], way: _Way) -> None:
        if not self._origins.scanned and (declared := list(filter(self.is_declared, keys))):
            with suppress(TooManyValues, Unsupported):  # the SQL may still give their values
                self.add(declared, self._together(declared, where))
        if way == _Way.WHOLE:
            return
        for parts in _by_column(key for key in keys if key not in self._listed):
            if parts[0].columns.isdisjoint(self._origins.public) and not self.is_public(parts[0]):
                try:
                    self.add(parts, self._together(parts, where))
                except (_NotPublic, Error) as error:  # the SQL may still give their values
                    if isinstance(error, Error) and not is_about_the_expression(error):
                        raise
        read = {column for key in keys for column in key.columns}
        for rows in dict.fromkeys(self._origins.public.values()) if way == _Way.KEYS_ALONE else ():
            if names := [name for name in rows.names if name in read]:
                self._add_rows(rows, names)

    def _together(self, parts: Sequence[Expr], where: Sequence[Expr]) -> Sequence[_Texts]:
        """The values of expressions of declared columns, or of one that is chosen among such."""
        columns = {column for part in parts for column in part.columns}
        if not columns:
            return [[text] for text in evaluate(parts, self._compiler.mirror)]
        if self.is_declared(all_of(parts)):
            own = [each for each in where if each.columns and each.columns <= columns]
            return Partials(self._compiler, self._table, own, parts, True).labels({}).keys
        if (bounded := self._bounded(*columns)) is not None:
            stand_in = {column_expr(*columns): column_expr(bounded)}
            return self._together([part.replaced(stand_in.get) for part in parts], [])
        choices = zip(*map(self._origins.choices_of, parts), strict=True)
        rows = {row for each in choices for row in zip(*self._together(each, []), strict=True)}
        if not rows:
            raise _NotPublic
        return list(zip(*rows, strict=True))

    def _bounded(self, total: Column, *others: Column) -> Column | None:
        """A person's sum or average, as if it were declared with the bounds that follow for it."""
        if others or total not in self._origins.sums or total.domain.type not in NUMBERS:
            return None
        value, rows = self._origins.sums[total]
        if not self.is_declared(value):
            return None
        bounds, type = self._compiler.program(value).known, total.domain.type
        low = math.floor(min(bounds.low, rows * bounds.low))
        high = math.ceil(max(bounds.high, rows * bounds.high))
        domain = Ranged(type, low, high, 1, 1 if type in INTEGERS else None, True)
        return replace(total, domain=domain)

    def add(
        self, expressions: Sequence[Expr], values: Sequence[_Texts], matches: int | None = None
    ) -> None:
        """Some expressions, with the values that they take together."""
        self._rows_left //= matches or len(values[0]) or 1
        if not self._rows_left:
            raise _NotPublic
        alias, names = f"l{len(self._lists)}", [f"v{i}" for i in range(len(expressions))]
        arrays = [
            self.bound.add(array_text(texts), f"{type_sql(expr.type)}[]")
            for expr, texts in zip(expressions, values, strict=True)
        ]
        self._lists.append(f"unnest({', '.join(arrays)}) AS {alias} ({', '.join(names)})")
        self._listed.update(zip(expressions, (f"{alias}.{name}" for name in names), strict=True))

    def sql(self, keys: Sequence[Expr], where: Sequence[Expr]) -> tuple[list[str], str]:
        """The keys, and the clauses from FROM on."""
        values = [f"({self.bound.sql(key, self._stand_in)})" for key in keys]
        while joined_in := self._origins.joined_to(self._listed, where):
            self._add_rows(joined_in)
        for condition in where:
            if self._is_decided(condition):
                self._tests.append(self.bound.sql(condition, self._stand_in))
        joined = [self._joined(i, root) for i, root in enumerate(self._fields)]
        sources = ", ".join(["(SELECT) AS one", *self._lists, *joined])
        return values, f"FROM {sources} WHERE {' AND '.join(['true', *self._tests])}"

    def check_size(self, rows: str) -> None:
        """The mirror alone knows how many rows its tables have, and so their product."""
        if self._fields and len(self._fields) + len(self._lists) > 1:
            beyond = f"SELECT true {rows} OFFSET {self._compiler.most_cells} LIMIT 1"
            if self.run(beyond):
                raise _NotPublic

    def _is_decided(self, node: Expr) -> bool:
        """By the row sources that the keys have brought in."""
        fields = map(self._field, node.columns)
        if node in self._listed or all(f and self._root(f.path) in self._fields for f in fields):
            return True
        return node.op != "column" and all(map(self._is_decided, node.args))

    def _stand_in(self, node: Expr) -> str | None:
        if self.is_public(node):
            return self._read(node.value) if node.op == "column" else None
        if node.columns <= self._origins.public.keys():
            if node.op == "column" and node not in self._listed:
                self._add_rows(self._origins.public[node.value])
            return self._listed.get(node)
        is_new = node not in self._listed and not self._is_decided(node)
        if is_new and (values := self._outcomes(node)):
            if any(_are_related(node, other) for other in self._listed):
                raise _NotPublic  # their product would have combinations that cannot occur
            self.add([node], [values])
        if node.op == "column" and node not in self._listed:
            raise _NotPublic
        return self._listed.get(node)

    def _add_rows(self, rows: Values, names: Sequence[Column] = ()) -> None:
        """With a row of NULLs, if an outer join may find none."""
        names = names or rows.names
        positions = list(map(rows.names.index, names))
        found = dict.fromkeys(tuple(row[i] for i in positions) for row in rows.rows)
        missing = [None] * (rows not in self._origins.required)
        values = [[*(row[i] for row in found), *missing] for i in range(len(names))]
        joining = self._origins.joining(rows, self._listed)
        sizes = [len(set(v)) for name, v in zip(names, values, strict=True) if name in joining]
        matches = len(found) // max(sizes) if any(sizes) else None
        self.add(list(map(column_expr, names)), values, matches)

    def _outcomes(self, node: Expr) -> _Texts:
        origins = self._origins
        if (values := outcomes(node, self._compiler)) or not origins.scanned:
            return values
        if len(node.columns) > 1 and (
            values := outcomes(node.replaced(origins.as_declared), self._compiler)
        ):
            return values
        if self.is_declared(node):
            with suppress(TooManyValues, Unsupported):
                return self._compiler.table(node).levels
        if node.op == "column" and 0 < len(origins.counts.get(node.value, ())) < self._rows_left:
            return [*map(str, origins.counts[node.value]), None]
        found: set[str | None] = set()
        for choice in origins.choices_of(node):
            query = _Query(self._table, self._origins, self._compiler)
            try:
                [value], rows = query.sql([choice], [])
            except _NotPublic:
                return []
            if not (
                texts := query.run(f"SELECT DISTINCT {key_sql([value], [choice.type])} {rows}")
            ):
                return []
            found.update(key_values(text, [choice.type])[0] for text in texts)
        return list(found)

    def _read(self, column: Column) -> str:
        field = self._field(column)
        assert field is not None
        fields = self._fields[root := self._root(field.path)]
        if field not in fields:
            fields.append(field)
        sql = f"p{list(self._fields).index(root)}.v{fields.index(field)}"
        if isinstance(column.derived, KeyTest):
            return f"({sql} IS NOT NULL)"
        if not column.domain.nullable:
            self._tests.append(f"{sql} IS NOT NULL")
        sql = f"{sql}::{type_sql(column.domain.type)}"
        return sql if column.is_open or column.from_data else clipped_sql(sql, column.declared)

    def _field(self, column: Column) -> Field | None:
        """Where a public table has the column's values, just as a scan reads them."""
        if column not in self._origins.scanned:
            return self._public_field(self._table, column)
        if (field := self._public_field(*self._origins.scanned[column])) is None:
            return None
        step = field.path[-1]  # under a name of its own, since the table may be read twice
        return Field((Reference(column.name, step.schema, step.table, field.name),), field.name)

    def _public_field(self, table: Table, column: Column) -> Field | None:
        public, domain = table.public_paths, column.domain
        if isinstance(test := column.derived, KeyTest) and test.test == "known":
            return test.keys[0] if test.keys[0].path in public else None
        if column.path in public and not column.derived:
            return Field(column.path, column.field)
        has_own_values = domain.type == "bool" or domain.type.startswith('"')
        if column.derived or not (column.is_open or column.from_data or has_own_values):
            return None
        outward = (p for p in public if p[:-1] == column.path and column.field in p[-1].columns)
        if (path := min(outward, default=None)) is None:
            return None
        return Field(path, dict(path[-1].pairs)[column.field])

    def _root(self, path: Path) -> Path:
        while path[:-1] in self._table.public_paths:
            path = path[:-1]
        return path

    def _joined(self, number: int, root: Path) -> str:
        """With a row of NULLs, for a reference that finds no row."""
        fields = self._fields[root]
        paths = sorted({f.path[:n] for f in fields for n in range(len(root), len(f.path) + 1)})
        alias = {path: f"t{i}" for i, path in enumerate(paths)}
        sql = "(SELECT) AS missing"
        for path in paths:
            step, on = path[-1], "false"
            if path != root:
                on = " AND ".join(
                    f"{alias[path[:-1]]}.{name_sql(column)} = {alias[path]}.{name_sql(key)}"
                    for column, key in step.pairs
                )
            table = f"{name_sql(step.schema, step.table)} AS {alias[path]}"
            sql += f" {'FULL' if path == root else 'LEFT'} JOIN {table} ON {on}"
        outputs = (f"{alias[f.path]}.{name_sql(f.name)} AS v{i}" for i, f in enumerate(fields))
        return f"(SELECT DISTINCT {', '.join(outputs)} FROM {sql}) AS p{number}"


def _by_column(keys: Iterable[Expr]) -> Iterable[list[Expr]]:
    """For each column, the largest parts of some keys that read no other."""
    parts, pending = defaultdict[frozenset[Column], list[Expr]](list), list(keys)
    for node in pending:  # it grows
        if len(node.columns) > 1:
            pending += node.args
        elif node.columns and node not in parts[node.columns]:
            parts[node.columns].append(node)
    return parts.values()


def _are_related(one: Expr, other: Expr) -> bool:
    """The hour and the minute of a moment tell nothing of each other, or of its date."""
    units = [each.args[0].value for each in (one, other) if each.op == "call" and each.args]
    is_free = len(set(units)) == 2 and not {"hour", "minute"}.isdisjoint(units)
    return not one.columns.isdisjoint(other.columns) and not is_free
