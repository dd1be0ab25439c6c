"""Joins the configuration to the source's column types, and checks one against the other."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Protocol, TypedDict

from dprovdb import config
from dprovdb.config.names import nearest, split_name
from dprovdb.config.people import chains
from dprovdb.errors import Error, Problem
from dprovdb.views.collations import DEFAULT, Collation
from dprovdb.views.domain import Column, Domain, Exact, Listed, Open, Ranged
from dprovdb.views.joined import joined_tables
from dprovdb.views.public_domains import observed_domain
from dprovdb.views.relation import Table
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
from dprovdb.views.view import View, grid

_LISTABLE = (*ORDERED, *TEXTS, "bool", "uuid", "time")
_KEY_KINDS = {**dict.fromkeys((*INTEGERS, "numeric"), "number"), "varchar": "text"}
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
    own_collation: bool = False  # `collation` says as much, but stored states have this too
    collation: str | None = None  # if it has its own; named as its type is
    computed: bool = False  # as it is read, by SQL that is not ours and so may fail
    deterministic: bool = True  # its collation takes only the same bytes to be equal


class SourceKey(TypedDict):
    """A primary, unique or foreign key, or a unique index that a foreign key refers to."""

    name: str
    kind: str  # PRIMARY KEY, UNIQUE, FOREIGN KEY or INDEX
    columns: list[str]
    options: str  # as in CREATE TABLE, such as DEFERRABLE
    valid: bool
    target: list[str]  # the schema and the table that a foreign key refers to
    target_columns: list[str]


@dataclass(frozen=True)
class SourceTypes:
    """All that is read from the source's catalog. It is public, like the configuration."""

    tables: Mapping[str, Sequence[ColumnType]]  # by the configuration's names
    locale: Mapping[str, str]  # the database's, as CREATE DATABASE options
    time_zone: str
    rounds_keys: bool = False  # to compare numbers whose scales differ
    # By name, as CREATE COLLATION options. The database's own has none, since it has `locale`.
    collations: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    keys: Mapping[str, Sequence[SourceKey]] = field(default_factory=dict)  # by table
    encoding: str = "UTF8"


@dataclass(frozen=True)
class Schema:
    tables: dict[str, Table]  # by the configuration's names
    views: dict[str, View]  # the declared ones
    collations: Mapping[str, Collation] = field(default_factory=dict)  # by the source's names
    # Whether the configuration leaves some column of a protected table open. The keys and public
    # columns that are open only because the schema learns do not count.
    has_open_columns: bool = False

    @property
    def learns(self) -> bool:
        """Whether some table has an open column or a learned bound."""
        return any(table.learns for table in self.tables.values())


class Values(Protocol):
    """What only a PostgreSQL can say of a column's values."""

    def normalised(self, values: Sequence[str], column: ColumnType) -> list[str]:
        """Spells values as their type prints them, and fails on one that is invalid."""

    def observed(self, table: str, column: ColumnType) -> list[str]:
        """Of a public table: a column's least and greatest value if it is ordered, or else all."""


def visible_columns(settings: config.Config, source: SourceTypes, key: str) -> list[ColumnType]:
    """The columns that exist for analysts, in the source's order."""
    listed, keys = settings.tables[key].columns, settings.key_columns(key)
    return [
        column
        for column in source.tables.get(key, ())
        if (column.name in keys or listed is None or column.name in listed)
        and (column.labels or not column.type.startswith('"'))  # the mirror has no other such type
    ]


def build_schema(
    settings: config.Config,
    source: SourceTypes,
    values: Values,
    collations: Mapping[str, Collation],
) -> Schema:
    problems: list[Problem] = []
    plain = {}
    for key, table in settings.tables.items():
        if key not in source.tables:
            message = (
                "the source has no such table that its user can read; names are case-sensitive"
            )
            problems.append(settings.problem(("tables", key), message))
            continue
        types = {each.name: each for each in source.tables[key]}
        fields = {each.name: each.type for each in visible_columns(settings, source, key)}
        columns = {}
        for name in fields if table.columns is None else table.columns:
            declared = (table.columns or {}).get(name, config.Column())
            try:
                column = _named(name, types)
                collation = _collation(column, collations) if name in fields else None
                from_data = table.public and declared == config.Column() and name in fields
                domain: Domain | Open | None
                if from_data:
                    domain = _observed(key, column, values)
                else:
                    domain = _domain(declared, column, values)
            except (ValueError, Error) as error:
                problems.append(settings.problem(("tables", key, "columns", name), str(error)))
                continue
            if isinstance(domain, Listed):
                domain = replace(domain, bytewise=column.deterministic)
            if domain is not None:
                columns[name] = _column(column, domain, collation, from_data)
        ordered = {name: columns[name] for name in fields if name in columns}
        required = frozenset(name for name in fields if types[name].not_null)
        clipped = (name for name, each in (table.columns or {}).items() if each != config.Column())
        primary = (k["columns"] for k in source.keys.get(key, ()) if k["kind"] == "PRIMARY KEY")
        plain[key] = Table(
            *split_name(key),
            ordered,
            fields,
            public=table.public,
            required=required,
            clipped=frozenset(clipped),
            primary_key=tuple(next(primary, ())),
        )
    if problems := [*problems, *_key_problems(settings, source)]:
        raise settings.error(problems)
    has_open_columns = any(c.is_open for table in plain.values() for c in table.own_columns)
    uncapped = (key for key, chain in chains(settings).items() if chain)
    learns = has_open_columns or any(settings.tables[key].max_rows is None for key in uncapped)
    plain = {
        key: _with_the_rest(settings, source, collations, key, replace(table, learns=learns))
        for key, table in plain.items()
    }
    tables = joined_tables(settings, plain)
    problems += _key_collation_problems(settings, source, tables, collations)
    if open_in_views := list(_open_in_views(settings, tables)):
        raise settings.error([*problems, *open_in_views])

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
    return Schema(tables, views, collations, has_open_columns)


def _with_the_rest(
    settings: config.Config,
    source: SourceTypes,
    collations: Mapping[str, Collation],
    key: str,
    table: Table,
) -> Table:
    """Keys and public columns with no domain read as open ones.

    A schema that learns also lists those that are public, or point at a public row.
    """
    outward = settings.references(key).values()
    to_public = {c for each in outward if settings.tables[each.table].public for c in each.columns}
    columns = {}
    for each in visible_columns(settings, source, key):
        if each.name in table.columns:
            columns[each.name] = table.columns[each.name]
        elif each.labels or each.type in _LISTABLE:
            is_listed = table.learns and (table.public or each.name in to_public)
            with suppress(ValueError):  # the mirror cannot compare it, so it stays a key alone
                column = _column(each, _open(each), _collation(each, collations))
                columns[each.name] = replace(column, is_listed=is_listed)
    return replace(table, columns=columns)


def _open_in_views(settings: config.Config, tables: Mapping[str, Table]) -> Iterator[Problem]:
    for name, view in settings.views.items():
        for column in view.columns:
            if tables[view.table].columns[column].is_open:
                message = (
                    f"`{column}` is open, and a declared view needs domains; give it `values`, or"
                    f" `min` and `max`, under tables.{view.table}.columns, or leave it out here"
                )
                yield settings.problem(("views", name, "columns"), message)


def _column(
    column: ColumnType, domain: Domain | Open, collation: Collation | None, from_data: bool = False
) -> Column:
    sorts_alike, sql = (collation.sorts_alike, collation.sql) if collation else (True, None)
    return Column(column.name, domain, sorts_alike, from_data, collation=sql)


def _named(name: str, types: Mapping[str, ColumnType]) -> ColumnType:
    if name not in types:
        near = nearest(name, types)
        advice = f"; the nearest is `{near}`" if near else ""
        raise ValueError(f"the source's table has no column `{name}`{advice}")
    return types[name]


def _collation(column: ColumnType, collations: Mapping[str, Collation]) -> Collation | None:
    """A wrong order can be warned of, but wrong equality would spoil every filter and group."""
    if column.type not in TEXTS and not column.collation:
        return None
    collation = collations[column.collation or DEFAULT]
    if not column.deterministic and not collation.sorts_alike:
        has = "lacks it" if collation.missing else "has a version of it that compares otherwise"
        raise ValueError(
            f"its collation {collation.label} is non-deterministic, and the mirror {has}. Set"
            " mirror.binaries to a PostgreSQL that has ICU in the source's version, or leave the"
            ' column out, or serve a SQL view that gives it as lower(...) COLLATE "C"'
        )
    return collation


def _may_compare(
    settings: config.Config, tables: Mapping[str, Table], key: str, column: str, other: str
) -> bool:
    """Whether a scan can compare a key with another table's key of the same family."""
    family, by_name = tables[key].families[column], {(t.schema, t.name): t for t in tables.values()}
    person = settings.person
    if person and (by_name[family[:2]].people or family == tables[person[0]].families[person[1]]):
        return True  # EXISTS matches people, and the keys of their tables
    for root in (table for table in tables.values() if not table.public):
        joined = [root]
        for table in joined:
            joined += {by_name[s.schema, s.table] for s in table.references.values()} - {*joined}
        if tables[key] in joined and tables[other] in joined:
            return True
    return False


def _key_collation_problems(
    settings: config.Config,
    source: SourceTypes,
    tables: Mapping[str, Table],
    collations: Mapping[str, Collation],
) -> Iterator[Problem]:
    families: dict[object, list[tuple[str, ColumnType]]] = {}
    for key, table in tables.items():
        for column in (each for each in source.tables[key] if each.name in table.families):
            family = families.setdefault(table.families[column.name], [])
            rivals = [
                (other_key, other)
                for other_key, other in family
                if not (column.deterministic and other.deterministic)
                or _may_compare(settings, tables, key, column.name, other_key)
            ]
            for other_key, other in rivals:
                if collations_clash(column, other):
                    names = " and ".join(each.collation or DEFAULT for each in (column, other))
                    message = (
                        f"the keys {key}.{column.name} and {other_key}.{other.name} have the"
                        f" collations {names}, and so do not agree on what is equal."
                        " Give them one collation, in a SQL view if need be"
                    )
                    yield settings.problem(("tables", key, "references", column.name), message)
            family.append((key, column))
            try:
                if table.public:  # its rows are compared in the mirror too
                    _collation(column, collations)
            except ValueError as error:
                yield settings.problem(("tables", key, "columns", column.name), str(error))


def collations_clash(*keys: ColumnType) -> bool:
    """Then one row could match two people, or comparing the keys would fail on some rows."""
    matters = all(key.collation for key in keys) or not all(key.deterministic for key in keys)
    return matters and len({key.collation for key in keys}) > 1


def _key_problems(settings: config.Config, source: SourceTypes) -> Iterator[Problem]:
    pairs: list[tuple[tuple[str, ...], list[tuple[str, str]]]] = [
        (("tables", key, "references", name), [(key, column), (reference.table, target)])
        for key in settings.tables
        for name, reference in settings.references(key).items()
        for column, target in reference.pairs
    ]
    if settings.person:
        pairs.append((("privacy", "unit"), [settings.person]))
    for path, keys in pairs:
        try:
            columns = [
                _named(name, {each.name: each for each in source.tables[table]})
                for table, name in keys
                if table in source.tables
            ]
        except ValueError as error:
            yield settings.problem(path, str(error))
            continue
        if fault := key_fault(columns):
            yield settings.problem(path, fault)
        elif source.rounds_keys and len({column.scale or 0 for column in columns}) > 1:
            declared = " and ".join(column.declared for column in columns)
            message = f"this source may round keys of types {declared} to compare them"
            yield settings.problem(path, f"{message}; cast one to the other's type in a view")


def key_fault(columns: Sequence[ColumnType]) -> str | None:
    """Comparing two keys must not be able to fail, so they are of one kind."""
    declared = " and ".join(column.declared for column in columns)
    if any(column.type not in _LISTABLE and not column.labels for column in columns):
        return f"a key of type {declared} is not supported"
    if len({_KEY_KINDS.get(column.type, column.type) for column in columns}) > 1:
        return f"the two keys' types differ: {declared}"
    return None


def _observed(table: str, column: ColumnType, values: Values) -> Domain | None:
    if column.labels is None and column.type not in _LISTABLE:
        return None
    texts = values.observed(table, column)
    return observed_domain(column.type, _unit(column), not column.not_null, texts)


def _domain(declared: config.Column, column: ColumnType, values: Values) -> Domain | Open:
    if column.labels is None and column.type not in _LISTABLE:
        raise ValueError(f"columns of type {column.declared} are not supported; leave it out")
    if declared.values is not None:
        listed = values.normalised(declared.values, column)
        if len(set(listed)) < len(listed):
            raise ValueError(f"two of the values are the same {column.declared}; keep one")
        # Sorted, so that the order in the file is no part of a view's identity.
        return Listed(column.type, tuple(sorted(listed)))
    if declared.min is not None and declared.max is not None:
        return _range(declared.min, declared.max, declared.step, column)
    if column.type == "bool" or column.labels:
        return Listed(column.type, tuple(sorted(column.labels or "ft")), not column.not_null)
    return _open(column)


def _open(column: ColumnType) -> Open:
    padded = re.fullmatch(r"character\((\d+)\)", column.declared)
    digits, length = (column.precision, column.scale), int(padded[1]) if padded else 0
    return Open(column.type, not column.not_null, *digits, column.deterministic, length)


def _range(
    low: Decimal | date, high: Decimal | date, step: Decimal | timedelta | None, column: ColumnType
) -> Ranged:
    type = column.type
    if type not in ORDERED:
        raise ValueError(f"a column of type {column.declared} takes values, not min and max")
    if isinstance(low, date) != (type in TIMES):
        kind = "dates, like 2024-01-31" if type in TIMES else "numbers"
        raise ValueError(f"min and max of a column of type {column.declared} are {kind}")

    unit = _unit(column)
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


def _unit(column: ColumnType) -> Exact | None:
    if column.type in FLOATS or (column.type == "numeric" and column.scale is None):
        return None
    if column.type == "numeric":
        return whole_if_possible(Fraction(10) ** -(column.scale or 0))
    return 1 if column.precision is None else int(10 ** (6 - column.precision))


def _exact(value: Decimal | date | timedelta, type: str) -> Exact:
    if isinstance(value, datetime) and value.tzinfo and type != "timestamptz":
        raise ValueError("min and max take no time zone, as the column has none")
    if isinstance(value, Decimal):
        return whole_if_possible(Fraction(value))
    number = from_moment(value, type) if isinstance(value, date) else from_duration(value, type)
    return whole_if_possible(Fraction(number))
