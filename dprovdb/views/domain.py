"""A column's public domain, and its division into bins."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, Protocol, Self

from dprovdb.views.values import (
    FLOATS,
    INTEGERS,
    TIMES,
    Number,
    decimal_places,
    float_after,
    nearest_float,
    to_text,
)

Exact = int | Fraction

# A `numeric` without a scale has no last value before an edge. This stands in for one.
_HAIR = Fraction(1, 10**60)


@dataclass(frozen=True)
class Listed:
    """A list of values, each a bin. Any other value reads as NULL, which is the last bin."""

    type: str
    values: tuple[str, ...]
    nullable: bool = True
    # False under a non-deterministic collation. A value then reads as a listed one that it equals.
    bytewise: bool = True

    exact = True  # every bin holds a single value

    @property
    def bins(self) -> int:
        return len(self.values)

    @property
    def size(self) -> int:
        return len(self.values) + self.nullable

    def firsts(self) -> list[str | None]:
        return [*self.values, *[None] * self.nullable]

    def position(self, text: str) -> int | None:
        return self._positions.get(self.unpadded(text))

    def unpadded(self, text: str) -> str:
        """Trailing spaces mean nothing in a `char(n)`."""
        return text.rstrip(" ") if self.type == "bpchar" else text

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {self.unpadded(text): i for i, text in enumerate(self.values)}

    def canonical(self) -> list[object]:
        return [self.type, self.nullable, list(self.values), *["collated"] * (not self.bytewise)]


@dataclass(frozen=True)
class Ranged:
    """Bins [low, low + step), up to the one that holds `high`, and then NULL if it can occur.

    `unit` is the distance between neighbouring values, where that is constant.
    """

    type: str
    low: Exact
    high: Exact
    step: Exact
    unit: Exact | None
    nullable: bool

    @cached_property
    def bins(self) -> int:
        return int((self.high - self.low) // self.step) + 1

    @property
    def size(self) -> int:
        return self.bins + self.nullable

    @property
    def exact(self) -> bool:
        return self.step == self.unit or self.low == self.high

    def edge(self, index: int) -> Number:
        """Where a bin starts. A float column's edges are the nearest doubles."""
        edge = self.low + index * self.step
        return float(edge) if self.type in FLOATS else edge

    def first(self, index: int) -> Number:
        """The least value that a clipped row in this bin can have."""
        edge = self.edge(index)
        if self.type not in FLOATS:
            return edge
        near = nearest_float(edge, self.type)
        if index and near < edge:
            near = float_after(near, self.type, math.inf)
        return min(near, nearest_float(self.high, self.type))

    def last(self, index: int) -> Number:
        """The greatest value that a clipped row in this bin can have."""
        if index == self.bins - 1:
            return nearest_float(self.high, self.type) if self.type in FLOATS else self.high
        end = self.edge(index + 1)
        if self.type not in FLOATS:
            return end - (self.unit or _HAIR)
        near = nearest_float(end, self.type)
        return near if near < end else float_after(near, self.type, -math.inf)

    def middle(self, index: int) -> Number:
        start = self.low + index * self.step
        half = Fraction(min(self.step, self.high + (self.unit or 0) - start), 2)
        return start + (half // self.unit * self.unit if self.unit else half)

    def text(self, number: Number) -> str:
        if self.type == "float4":
            number = nearest_float(number, self.type)
        return to_text(number, self.type, decimal_places(self.unit or 1))

    def firsts(self) -> list[str | None]:
        """One value from each bin."""
        if self.type in INTEGERS:
            texts = map(str, range(int(self.low), int(self.high) + 1, int(self.step)))
            return [*texts, *[None] * self.nullable]
        return [*self._firsts, *[None] * self.nullable]

    @cached_property
    def _firsts(self) -> list[str]:
        return [self.text(self.first(i)) for i in range(self.bins)]

    def step_text(self) -> str:
        if self.type not in TIMES:
            return to_text(self.step, "numeric")
        seconds = self.step * 86_400 if self.type == "date" else Fraction(self.step, 10**6)
        name, length = next(
            (name, length)
            for name, length in (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))
            if seconds % length == 0 or length == 1
        )
        count = Fraction(seconds, length)
        return f"{to_text(count, 'numeric')} {name}{'' if count == 1 else 's'}"

    def by_value(self) -> "Ranged | None":
        """The same range with a bin for each value, if its values can be listed."""
        return replace(self, step=self.unit) if self.unit else None

    def canonical(self) -> list[object]:
        return [self.type, self.nullable, str(self.low), str(self.high), str(self.step)]


@dataclass(frozen=True)
class Open:
    """No domain: the column is read as it is stored, and what a query needs of it is learned."""

    type: str
    nullable: bool
    precision: int | None = None  # of a `numeric` that declares them
    scale: int | None = None
    bytewise: bool = True  # as in `Listed`
    length: int = 0  # to which a `char(n)` is padded

    exact = False
    bins = size = 2**62  # more than any view may have

    @property
    def has_one_spelling(self) -> bool:
        """Whether equal values are written alike, as `1.0` and `1.00` are not."""
        if self.type in ("text", "varchar", "name"):
            return self.bytewise
        return self.type in (*INTEGERS, *TIMES, "bool", "time", "uuid") or self.type[0] == '"'

    def canonical(self) -> list[object]:
        return [self.type, self.nullable, "open"]


Domain = Listed | Ranged


class Reference(tuple[Any, ...]):
    """Columns whose values are the key of one row of another table.

    View definitions hold it as the tuple that it is, which ends at `key` unless there is more.
    """

    __slots__ = ()

    def __new__(
        cls,
        column: str,
        schema: str,
        table: str,
        key: str,
        more: tuple[tuple[str, str], ...] = (),  # the other pairs of a composite reference
        person: "tuple[Path, str] | tuple[()]" = (),
    ) -> Self:
        rest = (more, person) if more or person else ()
        return super().__new__(cls, (column, schema, table, key, *rest))

    def __getnewargs__(self) -> tuple[Any, ...]:
        return tuple(self)

    @property
    def schema(self) -> str:
        return str(self[1])

    @property
    def table(self) -> str:
        return str(self[2])

    @property
    def pairs(self) -> list[tuple[str, str]]:
        """Each referencing column, with the key that it equals."""
        return [(self[0], self[3]), *(self[4] if self[4:] else ())]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for column, _ in self.pairs)

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(key for _, key in self.pairs)

    @property
    def person(self) -> "tuple[Path, str] | None":
        """Where it starts a second chain: the way on from its row to that row's person.

        The row then matches only if that is the same person.
        """
        return (self[5] or None) if self[4:] else None

    @property
    def label(self) -> str:
        return f"({','.join(self.columns)})" if self.columns[1:] else self.columns[0]

    @property
    def target(self) -> str:
        """As the configuration spells it, less the schema."""
        several = f"{self.table}({', '.join(self.keys)})"
        return several if self.keys[1:] else f"{self.table}.{self.keys[0]}"


Path = tuple[Reference, ...]


class Derivation(Protocol):
    def canonical(self) -> list[object]: ...


@dataclass(frozen=True)
class Column:
    """A column of the clipped table, or of a table that its references lead to."""

    name: str  # with the referencing columns before it, if it has a path
    domain: Domain | Open
    # False for text that the source sorts by a collation which the mirror does not have.
    sorts_alike: bool = True
    from_data: bool = False  # its domain was read from a public table, which may have changed
    path: Path = ()
    derived: Derivation | None = None  # a test on keys that stands in for a boolean column
    collation: str | None = None  # the mirror's name for it, unless it is the database's own
    is_listed: bool = True  # or else it is a key or a public column, which reads as an open one

    @property
    def field(self) -> str:
        """Its name in its own table."""
        if hasattr(self.derived, "number"):  # a derived table's
            return self.name.partition(".")[2]
        return self.name[sum(len(step.label) + 1 for step in self.path) :]

    @property
    def is_open(self) -> bool:
        return isinstance(self.domain, Open)

    @property
    def declared(self) -> Domain:
        assert not isinstance(self.domain, Open)
        return self.domain

    def __hash__(self) -> int:
        return hash(self.name)

    def canonical(self) -> list[object]:
        """What decides the clipped values, which the step does not."""
        origin = [self.derived.canonical()] if self.derived else self.path
        return [self.name, *self.domain.canonical()[:4], *origin]
