"""Writes the rows of a relation as SQL: its joins, and the cap on each person's rows.

Which rows of a person are kept depends on that person's rows alone, so adding or removing one
person changes at most `max_rows` rows of the result. The cap comes after every join, so that holds
even if a key turns out not to be unique.
"""

import hashlib
import json
from collections.abc import Callable, Iterable, Iterator, Mapping

from psycopg.sql import Identifier

from dprovdb.views.domain import Column, Path
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Exists, Field, KeyTest, Table

PERSON = "person"  # the column of `capped_rows` that holds it


def stored(column: Column) -> str:
    """A column's value before it is clipped."""
    source = column.derived
    if isinstance(source, Exists):
        return f"coalesce({_alias(source.canonical())}.found, false)"
    if isinstance(source, KeyTest):
        keys = [_field(key) for key in source.keys]
        return f"({keys[0]} = {keys[1]})" if source.test == "equal" else f"({keys[0]} IS NOT NULL)"
    return _field(Field(column.path, column.field))


def capped_rows(
    table: Table,
    outputs: Mapping[str, str],
    columns: Iterable[Column],
    to_sql: Callable[[Expr], str],
    paths: Iterable[Path] = (),
) -> str:
    """A query of the relation's kept rows. `outputs`, by name, are SQL over these columns."""
    joins = _joins(table, set(columns), to_sql, set(paths))
    selected = ", ".join(f"{sql} AS {name}" for name, sql in outputs.items())
    if table.people is None:
        return f"SELECT {selected} FROM {joins}"
    person, names = _field(table.people.person), ", ".join(outputs)
    rows = f"SELECT {selected}, {person} AS {PERSON}, {_row_hash(table)} AS hash FROM {joins}"
    # Rows with one hash are ordered by what they add, so no tie is left to the source's plan.
    rank = f"row_number() OVER (PARTITION BY {PERSON} ORDER BY hash, {names})"
    return (
        f"SELECT * FROM (SELECT *, {rank} AS rank FROM ({rows}) AS rows WHERE {PERSON} IS NOT NULL)"
        f" AS ranked WHERE rank <= {table.max_rows}"
    )


def named(table: Table) -> str:
    return f"{Identifier(table.schema, table.name).as_string()} AS {_alias(())}"


def rows_by_person(table: Table) -> str:
    """A query of how many rows each person has, before the cap."""
    assert table.people is not None
    person, joins = _field(table.people.person), _joins(table, set(), str, set())
    return f"SELECT count(*) FROM {joins} WHERE {person} IS NOT NULL GROUP BY {person}"


def _row_hash(table: Table) -> str:
    """Of every column that analysts know of, and so the same for every view."""
    fields = ", ".join(_field(Field((), name)) for name in sorted(table.fields))
    return f"hash_record_extended(ROW({fields}), 0)"


def paths_read(table: Table, columns: Iterable[Column]) -> frozenset[Path]:
    """Every join that these columns and the person need."""
    paths = {table.people.person.path} if table.people else set()
    for column in columns:
        test = column.derived
        keys = (
            test.keys
            if isinstance(test, KeyTest)
            else [test.ours]
            if isinstance(test, Exists)
            else []
        )
        paths |= {column.path, *(key.path for key in keys)}
    return frozenset(path[:n] for path in paths for n in range(1, len(path) + 1))


def columns_read(columns: Iterable[Column]) -> Iterator[Column]:
    """With those inside each EXISTS."""
    for column in columns:
        yield column
        if isinstance(column.derived, Exists):
            yield from columns_read(column.derived.condition.columns)


def _joins(
    table: Table, columns: set[Column], to_sql: Callable[[Expr], str], paths: set[Path]
) -> str:
    chain = table.people.person.path if table.people else ()
    paths |= paths_read(table, columns)
    tests = {_alias(c.derived.canonical()): c.derived for c in columns if c.derived is not None}

    sql = named(table)
    for path in sorted({each[:n] for each in paths for n in range(1, len(each) + 1)}):
        step = path[-1]
        target, key = (
            Identifier(step.schema, step.table).as_string(),
            Identifier(step.key).as_string(),
        )
        if table.people is None:  # with no cap after it, a repeated key must not multiply rows
            target = f"(SELECT DISTINCT ON ({key}) * FROM {target} AS t ORDER BY {key}, t::text)"
        kind = "JOIN" if path == chain[: len(path)] else "LEFT JOIN"
        link = f"{_field(Field(path[:-1], step.column))} = {_field(Field(path, step.key))}"
        sql += f" {kind} {target} AS {_alias(path)} ON {link}"
    for alias, test in sorted(tests.items()):
        if isinstance(test, Exists) and table.people:
            # Matching on the person too keeps a repeated key from reaching someone else's rows.
            ours = f"{_field(test.ours)}, {_field(table.people.person)}"
            link = f"({alias}.key, {alias}.{PERSON}) = ({ours})"
            sql += f" LEFT JOIN ({_found(test, to_sql)}) AS {alias} ON {link}"
    return sql


def _found(test: Exists, to_sql: Callable[[Expr], str]) -> str:
    outputs = {"key": _field(test.theirs), "meets": to_sql(test.condition)}
    rows = capped_rows(test.table, outputs, test.condition.columns, to_sql, [test.theirs.path])
    return f"SELECT key, {PERSON}, bool_or(meets) AS found FROM ({rows}) AS rows GROUP BY 1, 2"


def _field(field: Field) -> str:
    return f"{_alias(field.path)}.{Identifier(field.name).as_string()}"


def _alias(what: object) -> str:
    return f"t_{hashlib.sha256(json.dumps(what).encode()).hexdigest()[:16]}" if what else "root"
