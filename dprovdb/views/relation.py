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
        return ".".join([*(step.column for step in self.path), self.name])


class People(NamedTuple):
    person: Field
    max_rows: int | None  # None where each query's bound is learned


@dataclass(frozen=True, eq=False)
class Table:
    """A configured table, as analysts may know it."""

    schema: str
    name: str
    columns: dict[str, Column]  # by label: its own that have a domain, then those of its paths
    # The type of each column that exists for analysts, keys too, in the source's order.
    fields: dict[str, str] = field(default_factory=dict)
    references: dict[str, Reference] = field(default_factory=dict)
    # For each key, the column that it finally refers to. Only keys of one family are comparable.
    families: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    people: People | None = None  # None where each row is a person, or the table is public
    unit: str = ""  # of the configuration that it was read from
    public: bool = False
    required: frozenset[str] = frozenset()  # the fields that are NOT NULL in the source
    clipped: frozenset[str] = frozenset()  # the fields with declared bounds or values
    primary_key: tuple[str, ...] = ()  # the source's

    @property
    def label(self) -> str:
        return self.name if self.schema == "public" else f"{self.schema}.{self.name}"

    @property
    def own_columns(self) -> list[Column]:
        return [column for column in self.columns.values() if not (column.path or column.derived)]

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
    theirs: Field
    ours: Field
    condition: Expr

    def canonical(self) -> list[object]:
        return [
            "exists",
            self.table.canonical(),
            self.theirs,
            self.ours,
            self.condition.canonical(),
        ]


def derived_column(source: KeyTest | Exists) -> Column:
    if isinstance(source, Exists):
        name = f"exists {source.table.label}"
    else:
        name = " = ".join(key.label for key in source.keys) + " is known" * (source.test == "known")
    nullable = isinstance(source, KeyTest) and source.test == "equal"
    return Column(name, Listed("bool", ("f", "t"), nullable), derived=source)


def matched(path: Path) -> Column:
    """Whether the last reference of a path finds its row."""
    return derived_column(KeyTest("known", (Field(path, path[-1].key),)))
