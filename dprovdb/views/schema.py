"""Joins the configuration to the source's column types, and checks one against the other."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction

from dprovdb import config
from dprovdb.config.names import nearest, qualified
from dprovdb.errors import Error, Problem
from dprovdb.views.domain import Column, Domain, Exact, Listed, Ranged
from dprovdb.views.values import (
    DAY,
    FLOATS,
    INTEGERS,
    ORDERED,
    TEXTS,
    TIMES,
    from_duration,
    from_moment,
    to_text,
    whole_if_possible,
)
from dprovdb.views.view import Table, View, grid

_LISTABLE = (*ORDERED, *TEXTS, "bool", "uuid", "time")
_LARGEST = {"numeric": 10**100, "float8": 10**100, "float4": 10**38, **INTEGERS}


@dataclass(frozen=True)
class ColumnType:
    """What the source's catalog says of a column."""

    name: str
    type: str  # a `pg_type` name; for an enum, its quoted and qualified name
    declared: str  # as in CREATE TABLE, with any length or scale
    not_null: bool
    precision: int | None = None
    scale: int | None = None
    labels: Sequence[str] | None = None  # of an enum
    own_collation: bool = False


@dataclass(frozen=True)
class SourceTypes:
    """All that is read from the source's catalog. It is public, like the configuration."""

    tables: Mapping[str, Sequence[ColumnType]]  # by the configuration's names
    locale: Mapping[str, str]  # the database's, as CREATE DATABASE options
    time_zone: str


@dataclass(frozen=True)
class Schema:
    tables: dict[str, Table]  # by the configuration's names
    views: dict[str, View]  # the declared ones


def split_name(key: str) -> tuple[str, str]:
    schema, _, name = qualified(key).partition(".")
    return schema, name


def build_schema(
    settings: config.Config,
    source: SourceTypes,
    normalise: Callable[[Sequence[str], ColumnType], list[str]],
    same_locale: bool,
) -> Schema:
    """`normalise` spells values as their type prints them, and fails on one that is invalid."""
    problems: list[Problem] = []
    tables = {}
    for key, table in settings.tables.items():
        if key not in source.tables:
            message = (
                "the source has no such table that its user can read; names are case-sensitive"
            )
            problems.append(settings.problem(("tables", key), message))
            continue
        types = {each.name: each for each in source.tables[key]}
        columns = {}
        for name, declared in table.columns.items():
            try:
                if name not in types:
                    near = nearest(name, types)
                    advice = f"; the nearest is `{near}`" if near else ""
                    raise ValueError(f"the source's table has no such column{advice}")
                domain = _domain(declared, types[name], normalise)
                sorts_alike = domain.type not in TEXTS or (
                    same_locale and not types[name].own_collation
                )
                columns[name] = Column(name, domain, sorts_alike)
            except (ValueError, Error) as error:
                problems.append(settings.problem(("tables", key, "columns", name), str(error)))
        tables[key] = Table(*split_name(key), {n: columns[n] for n in types if n in columns})
    if problems:
        raise settings.error(problems)

    views = {
        name: grid(tables[view.table], tuple(sorted(view.columns)))
        for name, view in settings.views.items()
    }
    most = settings.limits.view_cells
    for name, declared_view in views.items():
        if declared_view.cells > most:
            message = (
                f"has {declared_view.cells:,} cells, and limits.view_cells is {most:,}; "
                "drop a column or widen a step"
            )
            problems.append(settings.problem(("views", name), message))
    if problems:
        raise settings.error(problems)
    return Schema(tables, views)


def _domain(
    declared: config.Column,
    column: ColumnType,
    normalise: Callable[[Sequence[str], ColumnType], list[str]],
) -> Domain:
    if column.labels is None and column.type not in _LISTABLE:
        raise ValueError(f"columns of type {column.declared} are not supported; leave it out")
    if declared.values is not None:
        values = normalise(declared.values, column)
        if len(set(values)) < len(values):
            raise ValueError(f"two of the values are the same {column.declared}; keep one")
        # Sorted, so that the order in the file is no part of a view's identity.
        return Listed(column.type, tuple(sorted(values)))
    if declared.min is not None and declared.max is not None:
        return _range(declared.min, declared.max, declared.step, column)
    if column.type == "bool" or column.labels:
        return Listed(column.type, tuple(sorted(column.labels or "ft")), not column.not_null)
    needs = "min and max, or values" if column.type in ORDERED else "values"
    raise ValueError(f"a column of type {column.declared} needs {needs}")


def _range(
    low: Decimal | date, high: Decimal | date, step: Decimal | timedelta | None, column: ColumnType
) -> Ranged:
    type = column.type
    if type not in ORDERED:
        raise ValueError(f"a column of type {column.declared} takes values, not min and max")
    if isinstance(low, date) != (type in TIMES):
        kind = "dates, like 2024-01-31" if type in TIMES else "numbers"
        raise ValueError(f"min and max of a column of type {column.declared} are {kind}")

    unit: Exact | None = 1
    if type in FLOATS or (type == "numeric" and column.scale is None):
        unit = None
    elif type == "numeric":
        unit = whole_if_possible(Fraction(10) ** -(column.scale or 0))
    elif type != "date" and column.precision is not None and type in TIMES:
        unit = 10 ** (6 - column.precision)

    numbers = {
        "min": _exact(low, type),
        "max": _exact(high, type),
        "step": _exact(step, type) if step else max(DAY if "stamp" in type else 1, unit or 1),
    }
    for name, number in numbers.items():
        if unit and number % unit:
            grain = "its precision" if type in TIMES else to_text(unit, "numeric")
            raise ValueError(f"{name} must be a multiple of {grain}, for type {column.declared}")
    largest = _LARGEST.get(type)
    if type == "numeric" and column.precision is not None:
        largest = 10 ** (column.precision - (column.scale or 0))
    if largest and (numbers["max"] >= largest or numbers["min"] < -largest):
        raise ValueError(f"min and max must fit the type {column.declared}")
    return Ranged(type, numbers["min"], numbers["max"], numbers["step"], unit, not column.not_null)


def _exact(value: Decimal | date | timedelta, type: str) -> Exact:
    if isinstance(value, datetime) and value.tzinfo and type != "timestamptz":
        raise ValueError("min and max take no time zone, as the column has none")
    if isinstance(value, Decimal):
        return whole_if_possible(Fraction(value))
    number = from_moment(value, type) if isinstance(value, date) else from_duration(value, type)
    return whole_if_possible(Fraction(number))
