"""Tables, the references between them, and how their rows belong to people.

A relation is one table with many-to-one joins, so each of its rows is still one person's. It is
written as that table with more columns: every column that some path of references leads to.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from dprovdb.views.domain import Column, Listed, Path, Reference
from dprovdb.views.expr import Expr


class Field(NamedTuple):
    """A column of the source as it is stored, at the end of a path."""

    path: Path
    name: str

    @property
    def label(self) -> str:
        return ".".join([*(step.label for step in self.path), self.name])

    @property
    def origin(self) -> "Field":
        """The referencing key in place of the referenced one that it equals."""
        path, name = self
        while path and name in path[-1].keys:
            path, name = path[:-1], path[-1].columns[path[-1].keys.index(name)]
        return Field(path, name)


class People(NamedTuple):
    person: Field
    max_rows: int | None  # None where each query's bound is learned


class PersonalKey(NamedTuple):
    """Columns whose values belong to one person: the unit, or a whole key that is referenced from
    a table with a chain, or a reference to either."""

    columns: tuple[str, ...]
    target: tuple[str, ...]  # the schema, the table and the columns of that key
    is_unit: bool


@dataclass(frozen=True, eq=False)
class Table:
    """A configured table, as analysts may know it."""

    schema: str
    name: str
    columns: dict[str, Column]  # by label: its own that can be read, then those of its paths
    # The type of each column that exists for analysts, keys too, in the source's order.
    fields: dict[str, str] = field(default_factory=dict)
    references: dict[str, Reference] = field(default_factory=dict)  # by label
    # For each key, the column that it finally refers to. Only keys of one family are comparable.
    families: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    people: People | None = None  # None where each row is a person, or the table has no chain
    personal_keys: tuple[PersonalKey, ...] = ()
    public_paths: frozenset[Path] = frozenset()  # those that end at a public table
    # Neither public nor with a chain: it is read only as columns of the rows that point at it.
    chainless: bool = False
    unit: str = ""  # of the configuration that it was read from
    learns: bool = False  # likewise: some table has an open column or a learned bound
    public: bool = False
    required: frozenset[str] = frozenset()  # the fields that are NOT NULL in the source
    clipped: frozenset[str] = frozenset()  # the fields with declared bounds or values
    primary_key: tuple[str, ...] = ()  # the source's

    @property
    def label(self) -> str:
        return self.name if self.schema == "public" else f"{self.schema}.{self.name}"

    @property
    def own_columns(self) -> list[Column]:
        return [c for c in self.columns.values() if c.is_listed and not (c.path or c.derived)]

    @property
    def chain(self) -> Path:
        """The joins that every row with a person has. Any other may find no row."""
        return self.people.person.path if self.people else ()

    @property
    def person_column(self) -> str | None:
        """The one of its own that holds its row's person, if any does."""
        path, name = self.people.person.origin if self.people else ((), None)
        return None if path else name

    @property
    def max_rows(self) -> int | None:
        return self.people.max_rows if self.people else 1

    def canonical(self) -> list[object]:
        return [self.schema, self.name, *([self.people] if self.people else [])]


@dataclass(frozen=True)
class KeyTest:
    """Whether one key is not NULL, or two are equal."""

    test: Literal["known", "equal"]
    keys: tuple[Field, ...]

    def canonical(self) -> list[object]:
        return [self.test, *self.keys]


@dataclass(frozen=True)
class Exists:
    """Whether the row's person has a row in `table`, with the same key, that meets a condition."""

    table: Table
    pairs: tuple[tuple[Field, Field], ...]  # each key of that row, with ours that it equals
    condition: Expr

    @property
    def theirs(self) -> list[Field]:
        return [theirs for theirs, _ in self.pairs]

    @property
    def ours(self) -> list[Field]:
        return [ours for _, ours in self.pairs]

    def canonical(self) -> list[object]:
        first, *more = self.pairs
        return ["exists", self.table.canonical(), *first, self.condition.canonical(), *more]


def derived_column(source: KeyTest | Exists) -> Column:
    if isinstance(source, Exists):
        name = f"exists {source.table.label}"
    else:
        name = " = ".join(key.label for key in source.keys) + " is known" * (source.test == "known")
    nullable = isinstance(source, KeyTest) and source.test == "equal"
    return Column(name, Listed("bool", ("f", "t"), nullable), derived=source)


def matched(path: Path) -> Column:
    """Whether the last reference of a path finds its row."""
    return derived_column(KeyTest("known", (Field(path, path[-1].keys[0]),)))
