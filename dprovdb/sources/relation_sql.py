"""Writes the rows of a relation as SQL: its joins, and the cap on each person's rows.

Each row of the result is computed from one person's rows, the rows that those point at, and public
data. A table off the person's own chain matches only where its chain leads to the same person.

Which rows of a person are kept depends on that person's rows alone, so adding or removing one
person changes at most `max_rows` rows of the result. The cap comes after every join, so that holds
even if a key turns out not to be unique.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from dprovdb.views.derived import Derived, Slot
from dprovdb.views.domain import Column, Path, Reference
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Exists, Field, KeyTest, Table

PERSON = "person"  # the column of `capped_rows` that holds it


class Relations(ABC):
    """What every source's SQL has in common. A subclass supplies its dialect."""

    @abstractmethod
    def name(self, name: str) -> str: ...

    @abstractmethod
    def table(self, schema: str, name: str) -> str: ...

    @abstractmethod
    def to_sql(self, condition: Expr) -> str: ...

    @abstractmethod
    def hash(self, fields: Sequence[str]) -> str:
        """Of these values alone, and the same in every scan."""

    @abstractmethod
    def one_for_each(self, key: str, table: str) -> str:
        """A subquery of a public table with one row for each key, the same in every scan.

        `key` is a list of columns.
        """

    @abstractmethod
    def outside(self, source: Column) -> Iterator[tuple[str, str]]:
        """For `min`, `max` or `values`, the test that a stored value is beyond it."""

    def read(self, sql: str) -> str:
        """What stands for some SQL over the joined tables, in an output of `select`."""
        return sql

    def select(self, outputs: Mapping[str, str], joins: str) -> str:
        selected = ", ".join(f"{sql} AS {name}" for name, sql in outputs.items())
        return f"SELECT {selected} FROM {joins}"

    def stored(self, column: Column) -> str:
        """A column's value before it is clipped."""
        source = column.derived
        if isinstance(source, Slot):
            return f"c{source.number}"
        if isinstance(source, Exists):
            sql = f"coalesce({_alias(source.canonical())}.found, false)"
        elif isinstance(source, KeyTest):
            keys = [self._field(key) for key in source.keys]
            equal = source.test == "equal"
            sql = f"({keys[0]} = {keys[1]})" if equal else f"({keys[0]} IS NOT NULL)"
        else:
            sql = self._field(Field(column.path, column.field))
        return self.read(sql)

    def capped_rows(
        self,
        table: Table,
        outputs: Mapping[str, str],
        columns: Iterable[Column],
        paths: Iterable[Path] = (),
    ) -> str:
        """A query of the relation's kept rows. `outputs`, by name, are SQL over these columns."""
        assert not table.chainless
        joins = self._joins(table, set(columns), set(paths))
        if table.people is None:
            return self.select(outputs, joins)
        person = self._field(table.people.person)
        if table.max_rows is None:
            rows = self.select({**outputs, PERSON: self.read(person)}, joins)
            return f"SELECT * FROM ({rows}) AS rows WHERE {PERSON} IS NOT NULL"
        # The hash is of every column that analysts know of, and so the same for every view.
        hash = self.hash([self._field(Field((), name)) for name in sorted(table.fields)])
        rows = self.select({**outputs, PERSON: self.read(person), "hash": self.read(hash)}, joins)
        # Rows with one hash are ordered by what they add, so no tie is left to the source's plan.
        rank = f"row_number() OVER (PARTITION BY {PERSON} ORDER BY hash, {', '.join(outputs)})"
        ranked = f"SELECT *, {rank} AS rank FROM ({rows}) AS rows WHERE {PERSON} IS NOT NULL"
        return f"SELECT * FROM ({ranked}) AS ranked WHERE rank <= {table.max_rows}"

    def named(self, table: Table) -> str:
        return f"{self.table(table.schema, table.name)} AS {_alias(())}"

    def computing_query(self, schema: str, table: str, columns: Iterable[str]) -> str:
        """It has the source compute these columns on every row, and so fails if any row does."""
        hash = self.hash([self.name(column) for column in columns])
        return f"SELECT max({hash}) FROM {self.table(schema, table)}"

    def rows_by_person(self, table: Table) -> str:
        """A query of how many rows each person has, before the cap."""
        assert table.people is not None
        person, joins = self._field(table.people.person), self._joins(table, set(), set())
        return f"SELECT count(*) FROM {joins} WHERE {person} IS NOT NULL GROUP BY {person}"

    def disagreeing_query(self, table: Table, other: Reference | str) -> str:
        """How many rows another reference, or a column that names a person, gives someone else."""
        assert table.people is not None
        joins = self._joins(table, set(), set())
        if isinstance(other, str):
            theirs = Field((), other)
        else:
            theirs = _person_beyond((other,))
            joins += f" JOIN {self._with_chain((other,))} ON {self._on((other,))}"
        differs = f"{self._field(theirs)} <> {self._field(table.people.person)}"
        return f"SELECT count(*) FROM {joins} WHERE {differs}"

    def outgrown_query(self, source: Column) -> str:
        """It has a row if the public table at the end of a column's path is beyond its domain."""
        table = Table(source.path[-1].schema, source.path[-1].table, {})
        tests = self.outside(replace(source, name=source.field, path=()))
        rows = self.select({"beyond": " OR ".join(test for _, test in tests)}, self.named(table))
        return f"SELECT true FROM ({rows}) AS rows WHERE beyond LIMIT 1"

    def _joins(self, table: Table, columns: set[Column], paths: set[Path]) -> str:
        paths = set(paths_read(table, columns, paths))
        tests = {_alias(c.derived.canonical()): c.derived for c in columns if c.derived is not None}

        sql, joined = self.named(table), set[Path]()
        # A second chain is compared with the first, and so comes after it.
        for path in sorted(paths, key=lambda path: (any(step.person for step in path), path)):
            if path in joined:
                continue
            step, on = path[-1], self._on(path)
            target = self.table(step.schema, step.table)
            if table.people is None:  # with no cap after it, a repeated key must not multiply rows
                target = self.one_for_each(", ".join(map(self.name, step.keys)), target)
            target += f" AS {_alias(path)}"
            if step.person and table.people:
                theirs, target = _person_beyond(path), self._with_chain(path)
                on += f" AND {self._field(theirs)} = {self._field(table.people.person)}"
                joined.update(_prefixes(theirs.path))
            sql += (
                f" {'JOIN' if path == table.chain[: len(path)] else 'LEFT JOIN'} {target} ON {on}"
            )
        for alias, test in sorted(tests.items()):
            if isinstance(test, Exists) and table.people:
                # Matching on the person too keeps a repeated key from reaching someone else's rows.
                ours = {**_numbered(test.ours), PERSON: table.people.person}
                on = " AND ".join(f"{alias}.{name} = {self._field(f)}" for name, f in ours.items())
                sql += f" LEFT JOIN ({self._found(test)}) AS {alias} ON {on}"
        return sql

    def _on(self, path: Path) -> str:
        return " AND ".join(
            f"{self._field(Field(path[:-1], column))} = {self._field(Field(path, key))}"
            for column, key in path[-1].pairs
        )

    def _with_chain(self, path: Path) -> str:
        """The table at the start of a second chain, joined with the rest of that chain."""
        first, *rest = _prefixes(_person_beyond(path).path)[len(path) - 1 :]

        def named(path: Path) -> str:
            return f"{self.table(path[-1].schema, path[-1].table)} AS {_alias(path)}"

        joins = "".join(f" JOIN {named(each)} ON {self._on(each)}" for each in rest)
        return f"({named(first)}{joins})" if rest else named(first)

    def _found(self, test: Exists) -> str:
        keys = {name: self.read(self._field(f)) for name, f in _numbered(test.theirs).items()}
        outputs = {**keys, "meets": self.to_sql(test.condition)}
        paths = [key.path for key in test.theirs]
        rows = self.capped_rows(test.table, outputs, test.condition.columns, paths)
        by = ", ".join([*keys, PERSON])
        return f"SELECT {by}, bool_or(meets) AS found FROM ({rows}) AS rows GROUP BY {by}"

    def _field(self, field: Field) -> str:
        return f"{_alias(field.path)}.{self.name(field.name)}"


def paths_read(
    table: Table, columns: Iterable[Column], also: Iterable[Path] = ()
) -> frozenset[Path]:
    """Every join that these columns, these paths and the person need."""
    paths = {table.chain, *also}
    for column in columns:
        test = column.derived
        keys = test.keys if isinstance(test, KeyTest) else ()
        ours = test.ours if isinstance(test, Exists) else ()
        paths |= {column.path, *(key.path for key in (*keys, *ours))}
    return frozenset(_with_their_joins(paths))


def _with_their_joins(paths: Iterable[Path]) -> set[Path]:
    """With the joins that lead to each, and those that say whose row it is."""
    found = {each for path in paths for each in _prefixes(path)}
    beyond = (_person_beyond(path).path for path in found if path[-1].person)
    return found | {each for path in beyond for each in _prefixes(path)}


def _prefixes(path: Path) -> list[Path]:
    return [path[:n] for n in range(1, len(path) + 1)]


def _person_beyond(path: Path) -> Field:
    """The person of the row that a path ends at, where its last step starts a second chain."""
    assert path[-1].person is not None
    chain, name = path[-1].person
    return Field((*path, *chain), name)


def _numbered(keys: Sequence[Field]) -> dict[str, Field]:
    return {f"key{i or ''}": key for i, key in enumerate(keys)}


def fields_read(
    table: Table, columns: Iterable[Column], also: Iterable[Field] = ()
) -> Iterator[tuple[tuple[str, str], str]]:
    """The table and the name of every stored column that `capped_rows` reads, keys too."""
    if isinstance(table, Derived):
        for scan in table.scans:  # without a unit, all of a row's fields name its person
            whole = [Field((), name) for name in scan.table.fields if not scan.table.people]
            yield from fields_read(scan.table, scan.read.values(), whole)
        return
    fields = set(also)
    if table.people:
        fields.add(table.people.person)
        fields.update(Field((), name) for name in table.fields if table.max_rows)
    for column in columns:
        test = column.derived
        if isinstance(test, Exists):
            fields.update(test.ours)
            yield from fields_read(test.table, test.condition.columns, test.theirs)
        elif isinstance(test, KeyTest):
            fields.update(test.keys)
        else:
            fields.add(Field(column.path, column.field))
    joins = _with_their_joins(field.path for field in fields)
    fields.update(_person_beyond(path) for path in joins if path[-1].person)
    for path, name in fields:
        here = table.schema, table.name
        for step in path:
            yield from ((here, column) for column in step.columns)
            here = step.schema, step.table
            yield from ((here, key) for key in step.keys)
        yield here, name


def columns_read(columns: Iterable[Column]) -> Iterator[Column]:
    """With those inside each EXISTS."""
    for column in columns:
        yield column
        if isinstance(column.derived, Exists):
            yield from columns_read(column.derived.condition.columns)


def _alias(what: object) -> str:
    return f"t_{hashlib.sha256(json.dumps(what).encode()).hexdigest()[:16]}" if what else "root"
