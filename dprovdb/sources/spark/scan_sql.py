"""Writes the one Spark SQL statement that fills some views of a table.

No filter becomes a WHERE clause, so it reads every row whatever they are.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from dprovdb.errors import Unsupported
from dprovdb.sources.grouped import grouped_first
from dprovdb.sources.relation_sql import PERSON, Relations
from dprovdb.sources.spark import columns, numeric, whole
from dprovdb.sources.spark.estimates import Estimates
from dprovdb.sources.spark.expressions import refusal
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Fixed, double
from dprovdb.sources.spark.whole import Unlike, Whole
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.values import TEXTS
from dprovdb.views.view import Measure, View

# An amount is summed in pieces of this many bits, so no total can overflow before 10^12 rows.
PIECE_BITS = 23
DEFAULT_DATABASE = "public"  # what the configuration and the mirror call it


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def table_name(schema: str, name: str) -> str:
    return quoted(name) if schema == DEFAULT_DATABASE else f"{quoted(schema)}.{quoted(name)}"


@dataclass(frozen=True)
class Scan:
    """A result row has one cell number for each partition, then the totals.

    Just one of its cell numbers is not NULL, and that is -1 for the rows in no cell.
    """

    sql: str
    # For each view, the columns of its cell number and of its total's pieces, lowest first.
    positions: list[tuple[int, list[int]]]


class SparkSql(Relations):
    """For one statement."""

    def __init__(self) -> None:
        self.steps = Steps()
        self._expressions = Estimates(self.steps, self.stored)

    def name(self, name: str) -> str:
        return quoted(name)

    def table(self, schema: str, name: str) -> str:
        return table_name(schema, name)

    def to_sql(self, condition: Expr) -> str:
        return self._expressions.value(condition).sql

    def hash(self, fields: Sequence[str]) -> str:
        """Spark's skips a NULL, so each value goes with a mark of whether it is one."""
        return f"xxhash64({', '.join(f'{field} IS NULL, {field}' for field in fields)})"

    def one_for_each(self, key: str, table: str) -> str:
        text, rank = quoted("dprovdb text"), quoted("dprovdb rank")
        rows = f"SELECT *, CAST(struct(*) AS STRING) AS {text} FROM {table}"
        number = f"row_number() OVER (PARTITION BY {key} ORDER BY {text})"
        return f"(SELECT * FROM (SELECT *, {number} AS {rank} FROM ({rows})) WHERE {rank} = 1)"

    def outside(self, source: Column) -> Iterator[tuple[str, str]]:
        stored, domain = self.stored(source), source.declared
        if isinstance(domain, Ranged):
            yield from ((name, test) for name, test, _ in columns.beyond(stored, domain))
        else:
            position = columns.position(self.steps, stored, domain)
            yield "values", f"{stored} IS NOT NULL AND {position} IS NULL"

    def read(self, sql: str) -> str:
        return self.steps.read(sql)

    def select(self, outputs: Mapping[str, str], joins: str) -> str:
        return self.steps.select(outputs, joins)

    def scan(self, views: Sequence[View]) -> Scan:
        over_groups, keys = _grouped_first(views)
        self._expressions.keys = keys
        numbers: dict[str, str] = {}
        amounts: dict[str, str] = {}
        totals: dict[str, str] = {}
        wanted = []
        for view in over_groups:
            cell = numbers.setdefault(self._cell_number(view), f"c{len(numbers)}")
            pieces = [f"count(DISTINCT {PERSON})" if view.counts_people else "count(*)"]
            if view.measure and (short := self._short_decimal(view.measure)):
                amount = amounts.setdefault(short, f"m{len(amounts)}")
                pieces = [f"CAST(coalesce(sum({amount}), 0) * {10**view.measure.digits} AS BIGINT)"]
            elif view.measure:
                amount = amounts.setdefault(self._amount(view.measure), f"m{len(amounts)}")
                pieces = list(_pieces(amount, view.measure))
            wanted.append((cell, [totals.setdefault(each, f"t{len(totals)}") for each in pieces]))

        table, read = views[0].table, {column for view in views for column in view.columns_read}
        cells, results = list(numbers.values()), list(totals)
        if keys:
            by = {f"k{i}": self._key(key) for i, key in enumerate(keys)}
            rows = self.capped_rows(table, by | _by_name(amounts), read)
            partial = ", ".join([*by, *(f"{sql} AS {name}" for sql, name in totals.items())])
            groups = f"(SELECT {partial} FROM ({rows}) GROUP BY {', '.join(by)})"
            kept = {name: self.read(name) for name in totals.values()}
            rows = self.select(_by_name(numbers) | kept, groups)
            results = [f"sum({name})" for name in kept]
        else:
            rows = self.capped_rows(table, _by_name(numbers) | _by_name(amounts), read)
        sets = ", ".join(f"({cell})" for cell in cells)
        grouping = f"GROUPING SETS ({sets})" if cells[1:] else cells[0]
        position = [*cells, *totals.values()].index
        return Scan(
            f"SELECT {', '.join([*cells, *results])} FROM ({rows}) GROUP BY {grouping}",
            [(position(cell), list(map(position, pieces))) for cell, pieces in wanted],
        )

    def _key(self, key: Expr) -> str:
        if key.type not in TEXTS:
            return self.to_sql(key)
        # Under another collation, unlike texts could be one group, and one row move all the rest.
        return columns.as_text(self.stored(key.value), key.type)

    def _cell_number(self, view: View) -> str:
        number = self._expressions.row_major(view.dimensions, view.shape)
        if view.filters:
            number = f"CASE WHEN {' AND '.join(map(self.to_sql, view.filters))} THEN {number} END"
        return f"coalesce({number}, -1L)"

    def _short_decimal(self, measure: Measure) -> str | None:
        """A column that is quicker to clip and sum as a decimal, which Spark keeps in a long.

        That needs whole bounds and at most 8 digits. With 6, no total overflows before 10^12 rows.
        """
        if measure.value.op != "column" or measure.value.type != "numeric" or measure.digits <= 0:
            return None
        domain, units = measure.value.value.domain, 10**measure.digits
        if domain.unit != Fraction(1, units) or domain.low % 1 or domain.high % 1:
            return None
        is_clamp = measure.low <= domain.low * units and domain.high * units <= measure.high
        if not is_clamp or max(-measure.low, measure.high) > 10**6:
            return None
        stored, type = self.stored(measure.value.value), f"DECIMAL(8, {measure.digits})"
        low, high = (f"CAST({int(end)} AS {type})" for end in (domain.low, domain.high))
        arms = f"WHEN {stored} < {low} THEN {low} WHEN {stored} > {high} THEN {high}"
        return f"CAST(CASE {arms} ELSE {stored} END AS {type})"

    def _amount(self, measure: Measure) -> str:
        """The clamp is the last step, in integers, so it holds whatever came before."""
        amount = self._unclamped(measure)
        low, high = Whole.of(measure.low).sql, Whole.of(measure.high).sql
        # LEAST and GREATEST skip NULL, so it becomes 0 first.
        return f"CAST(least(greatest(coalesce({amount}, 0L), {low}), {high}) AS BIGINT)"

    def _unclamped(self, measure: Measure) -> str:
        with suppress(Unsupported, Unlike):
            if isinstance(value := self._expressions.value(measure.value), Fixed):
                return numeric.in_units(self.steps, value, measure.digits, "round").sql
        found = self._expressions.estimate(measure.value)
        if found is None or (found.error and found.total > measure.bound / 10**12):
            self._expressions.value(measure.value)
            raise refusal(measure.value, Unlike(whole.TOO_LONG))
        return f"CAST(rint({found.value.sql} * {double(float(f'1e{measure.digits}'))}) AS BIGINT)"


def _grouped_first(views: Sequence[View]) -> tuple[Sequence[View], list[Expr]]:
    """It takes one more shuffle, which pays only where it spares each row a search for its text."""
    grouped = grouped_first(views)
    return grouped if grouped and any(key.type in TEXTS for key in grouped[1]) else (views, [])


def _by_name(names: Mapping[str, str]) -> dict[str, str]:
    return {name: sql for sql, name in names.items()}


def _pieces(amount: str, measure: Measure) -> Iterator[str]:
    """The highest has the sign."""
    shifts = range(0, max(-measure.low, measure.high, 1).bit_length(), PIECE_BITS)
    for shift in shifts:
        mask = f" & {2**PIECE_BITS - 1}L" * (shift != shifts[-1])
        yield f"sum(shiftright({amount}, {shift}){mask})"
