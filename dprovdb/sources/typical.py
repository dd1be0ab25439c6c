"""A column's typical values, from its private rows, for the curator's eyes alone.

There is no noise here: this is not differentially private.
"""

import math
import re
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

from dprovdb.sources.drafting import ForeignKey, Key, Relation
from dprovdb.sources.postgres.typical import PostgresValues
from dprovdb.sources.relation_sql import Relations
from dprovdb.sources.source import Source
from dprovdb.sources.spark.drafting import SparkValues
from dprovdb.sources.spark.source import SparkSource
from dprovdb.views import expr
from dprovdb.views.domain import Column
from dprovdb.views.relation import Table
from dprovdb.views.schema import ColumnType

# A value is rare if fewer people than this have it, or fewer than this share of them.
FEWEST_PEOPLE = 20
LEAST_SHARE = 0.001
MOST_VALUES = 100

_MOST_CANDIDATES = 2000
_LONGEST_CANDIDATE = 500
# All but the digits and the letters that seldom take an accent.
_VARIABLE = "[^0-9bdfghjklmpqrtvwx]+"


class Values(Protocol):
    """The SQL in which the sources differ."""

    def text(self, stored: str, type: str) -> str:
        """Compared byte for byte, and NULL if PostgreSQL could not hold it."""

    def number(self, stored: str, type: str) -> str:
        """A finite number, or the year of a moment in UTC, and otherwise NULL."""

    def is_among(self, text: str, ignored: str, literals: str) -> str:
        """Whether it is one of them, once each match of the pattern `ignored` is removed."""


class Frequency(NamedTuple):
    rows: int
    people: int


class Typical:
    """Where a method takes a `person`, each value of that key is one, or for None each row."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._values: Values = (
            SparkValues() if isinstance(source, SparkSource) else PostgresValues()
        )

    def frequency(self, table: Relation, columns: Iterable[str]) -> Frequency:
        """How many rows have a value of this key, and how many values it has."""
        sql = self._source.dialect()
        names = list(map(sql.name, columns))
        known = " AND ".join(f"{name} IS NOT NULL" for name in names)
        groups = (
            f"SELECT count(*) AS n FROM {sql.table(table.schema, table.name)}"
            f" WHERE {known} GROUP BY {', '.join(names)}"
        )
        [(rows, values)] = self._source.rows(f"SELECT sum(n), count(*) FROM ({groups}) AS t")
        return Frequency(int(rows or 0), values)

    def ends(
        self, table: Relation, column: ColumnType, person: Key | None
    ) -> tuple[Fraction, Fraction] | None:
        """The least and greatest numbers, or years, that enough people reach.

        With few people the first may be the greater.
        """
        value = self._values.number(self._stored(column.name), column.type)
        rows, by = self._rows(table, value, person)
        ends = f"min(x) AS low, max(x) AS high FROM ({rows}) AS t WHERE x IS NOT NULL GROUP BY {by}"
        if person is None:
            ends = f"x AS low, x AS high FROM ({rows}) AS t WHERE x IS NOT NULL"
        [(people,)] = self._source.rows(f"SELECT count(*) FROM (SELECT {ends}) AS t")
        if people < (enough := _enough(people)):
            return None
        low, high = (
            f"(SELECT {self._values.text(f'{last}({end})', 'numeric')} FROM"
            f" (SELECT {end} FROM (SELECT {ends}) AS t ORDER BY 1 {order} LIMIT {enough}) AS t)"
            for end, order, last in (("low", "ASC", "max"), ("high", "DESC", "min"))
        )
        [(least, greatest)] = self._source.rows(f"SELECT {low}, {high}")
        return Fraction(least), Fraction(greatest)

    def common(self, table: Relation, column: ColumnType, person: Key | None) -> set[str]:
        """The values that enough people have."""
        value = self._values.text(self._stored(column.name), column.type)
        rows, by = self._rows(table, value, person)
        people = pairs = rows
        if person:
            people, pairs = (f"SELECT DISTINCT {x}{by} FROM ({rows}) AS t" for x in ("", "x, "))
        [(total,)] = self._source.rows(f"SELECT count(*) FROM ({people}) AS t")
        found = self._source.rows(
            f"SELECT x FROM ({pairs}) AS t WHERE x IS NOT NULL"
            f" GROUP BY x HAVING count(*) >= {_enough(total)}"
        )
        return {value for (value,) in found}

    def listed(self, table: Table, column: Column) -> dict[int, Frequency]:
        """For each listed value that some row has, by its position in the domain."""
        sql = self._source.dialect()
        outputs = {"x": sql.to_sql(expr.bin_of(expr.column(column), column.declared))}
        joins, people = sql.named(table), "count(*)"
        if table.people:
            path, name = table.people.person
            chain = tuple(
                ForeignKey(step.columns, Relation(0, step.schema, step.table, True), step.keys)
                for step in path
            )
            joined, [person] = _joined(sql, Key(chain, (name,)))
            joins, people = joins + joined, "count(DISTINCT person)"
            outputs["person"] = sql.read(person)
        found = self._source.rows(
            f"SELECT x, count(*), {people} FROM ({sql.select(outputs, joins)}) AS t GROUP BY x"
        )
        return {x: Frequency(*counts) for x, *counts in found if x < column.domain.bins}

    def resembling(self, table: Table, column: Column, texts: Sequence[str]) -> dict[str, int]:
        """A bounded number of the values that rows have, each with its number of rows.

        First come those with the digits and consonants of one of `texts`, and then the commonest.
        """
        value = self._values.text(self._stored(column.name), column.domain.type)
        rows = f"SELECT {value} AS x FROM {self._source.dialect().named(table)}"
        counts = (
            f"SELECT x, count(*) AS n FROM ({rows}) AS t"
            f" WHERE length(x) <= {_LONGEST_CANDIDATE} GROUP BY x"
        )
        wanted = ", ".join({f"'{re.sub(_VARIABLE, '', text.lower())}'" for text in texts})
        is_like = self._values.is_among("lower(x)", _VARIABLE, wanted)
        is_short = f"length(btrim(x)) <= {2 * max(map(len, texts)) + 4}"  # which is quick to tell
        order = f"ORDER BY ({is_short} AND {is_like}) DESC, n DESC, x LIMIT {_MOST_CANDIDATES}"
        return dict(self._source.rows(f"SELECT x, n FROM ({counts}) AS t {order}"))

    def _stored(self, column: str) -> str:
        return f"root.{self._source.dialect().name(column)}"

    def _rows(self, table: Relation, value: str, person: Key | None) -> tuple[str, str]:
        """A query of `x` and the person in each row that has one, and the person's columns."""
        sql = self._source.dialect()
        root = f"{sql.table(table.schema, table.name)} AS root"
        if person is None:
            return f"SELECT {value} AS x FROM {root}", ""
        joins, fields = _joined(sql, person)
        names = {f"k{i}": field for i, field in enumerate(fields)}
        outputs = ", ".join(f"{field} AS {name}" for name, field in names.items())
        known = " AND ".join(f"{field} IS NOT NULL" for field in fields)
        return f"SELECT {value} AS x, {outputs} FROM {root}{joins} WHERE {known}", ", ".join(names)


def _enough(people: int) -> int:
    return max(FEWEST_PEOPLE, math.ceil(people * LEAST_SHARE))


def _joined(sql: Relations, key: Key) -> tuple[str, list[str]]:
    """The joins that lead from `root` to a key, and its columns there."""
    joins, here = "", "root"
    for i, step in enumerate(key.chain):
        pairs = zip(map(sql.name, step.columns), map(sql.name, step.keys), strict=True)
        equal = " AND ".join(f"{here}.{ours} = t{i}.{theirs}" for ours, theirs in pairs)
        joins += f" LEFT JOIN {sql.table(step.target.schema, step.target.name)} AS t{i} ON {equal}"
        here = f"t{i}"
    return joins, [f"{here}.{sql.name(column)}" for column in key.columns]
