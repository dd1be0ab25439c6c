"""Gives each table its keys, its way to the person, and the columns that its references reach."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.views.domain import Column, Path, Reference
from dprovdb.views.relation import Field, People, Table, matched

_LONGEST_PATH = 8


def joined_tables(config: Config, plain: Mapping[str, Table]) -> dict[str, Table]:
    """`plain` has each table with its own columns alone."""
    return {
        key: replace(
            table,
            columns=table.columns | ({} if table.public else _reached(config, plain, key)),
            references={step.column: step for step, _ in _steps(config, key)},
            families={name: _family(config, key, name) for name in config.key_columns(key)},
            people=_people(config, key),
            unit=config.unit,
        )
        for key, table in plain.items()
    }


def _steps(config: Config, key: str) -> Iterator[tuple[Reference, str]]:
    for column, (target, target_column) in config.references(key).items():
        # Without a person, one referenced row would bear on any number of others.
        joinable = config.person or config.tables[target].public
        if joinable and not _names_a_repeated_person(config, (target, target_column)):
            yield Reference(column, *split_name(target), target_column), target


def _names_a_repeated_person(config: Config, target: tuple[str, str]) -> bool:
    """Such a reference says who the person is, but a join on it would be many to many."""
    return target == config.person and (config.tables[target[0]].max_rows or 1) > 1


def _paths(config: Config, key: str, before: Path) -> Iterator[tuple[Path, str]]:
    for step, target in _steps(config, key):
        if step not in before and len(before) < _LONGEST_PATH:
            yield (*before, step), target
            yield from _paths(config, target, (*before, step))


def _reached(config: Config, plain: Mapping[str, Table], key: str) -> dict[str, Column]:
    columns = []
    for path, target in _paths(config, key, ()):
        # A row without its protected parent has no person, and is left out. A public one may miss.
        may_miss = plain[target].public
        for name, column in plain[target].columns.items():
            domain = replace(column.domain, nullable=column.domain.nullable or may_miss)
            columns.append(replace(column, name=Field(path, name).label, domain=domain, path=path))
        if may_miss:
            columns.append(matched(path))
    return {column.name: column for column in columns}


def _people(config: Config, key: str) -> People | None:
    if config.person is None or config.tables[key].public:
        return None
    path: Path = ()
    target, (goal, column) = key, config.person
    most = config.tables[key].max_rows or (1 if key == goal else None)
    while target != goal:
        for name, to in config.references(target).items():
            if _names_a_repeated_person(config, to):
                return People(Field(path, name), most)
        [(step, target)] = [s for s in _steps(config, target) if not config.tables[s[1]].public]
        path += (step,)
    return People(Field(path, column), most)


def _family(config: Config, key: str, column: str) -> tuple[str, str, str]:
    seen = set()
    while column in config.references(key) and (key, column) not in seen:
        seen.add((key, column))
        key, column = config.references(key)[column]
    return (*split_name(key), column)
