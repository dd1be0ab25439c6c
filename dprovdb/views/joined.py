"""Gives each table its keys, its way to the person, and the columns that its references reach."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from dprovdb.config import Config
from dprovdb.config.models import ForeignKey
from dprovdb.config.names import split_name
from dprovdb.config.people import chains
from dprovdb.views.domain import Column, Path, Reference
from dprovdb.views.relation import Field, People, PersonalKey, Table, matched

_LONGEST_PATH = 8

_Key = tuple[str, str]  # a key of Config.tables, and a column


def joined_tables(config: Config, plain: Mapping[str, Table]) -> dict[str, Table]:
    """`plain` has each table with its own columns alone."""
    graph = _Graph(config)
    families = graph.families()
    return {
        key: replace(
            table,
            columns=table.columns | ({} if table.public else graph.reached(key, plain)),
            references={step.label: step for step, _ in graph.steps[key]},
            families={name: families[key, name] for name in config.key_columns(key)},
            people=graph.people.get(key),
            personal_keys=tuple(graph.personal_keys(key)),
            public_paths=frozenset(graph.public_paths(key)),
            chainless=bool(config.person) and not table.public and key not in graph.people,
            unit=config.unit,
        )
        for key, table in plain.items()
    }


class _Graph:
    """The configuration's references, followed from table to table."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._references = {key: list(config.references(key).values()) for key in config.tables}
        self._chains = chains(config)
        self.people = {key: self._people(key) for key in self._chains}
        self.steps = {key: list(self._steps(key)) for key in config.tables}

    def reached(self, key: str, plain: Mapping[str, Table]) -> dict[str, Column]:
        chain = self.people[key].person.path if key in self.people else ()
        columns = []
        for path, target in self._paths((key,), ()):
            # A row without its chain has no person, and is left out. Any other join may miss.
            may_miss = path != chain[: len(path)]
            for name, column in plain[target].columns.items():
                domain = replace(column.domain, nullable=column.domain.nullable or may_miss)
                label = Field(path, name).label
                columns.append(replace(column, name=label, domain=domain, path=path))
            if may_miss:
                columns.append(matched(path))
        return {column.name: column for column in columns}

    def public_paths(self, key: str) -> Iterator[Path]:
        return (path for path, end in self._paths((key,), ()) if self._config.tables[end].public)

    def families(self) -> dict[_Key, tuple[str, str, str]]:
        """Keys that references connect are one family, named for one that refers no further."""
        members: dict[_Key, set[_Key]] = defaultdict(set)
        referring = set()
        for key, references in self._references.items():
            for each in references:
                for column, to in each.pairs:
                    ends = (key, column), (each.table, to)
                    referring.add(ends[0])
                    family = {*ends, *members[ends[0]], *members[ends[1]]}
                    members |= dict.fromkeys(family, family)
        if unit := self._config.person:
            members[unit].add(unit)
        heads = {k: min(family, key=lambda k: (k in referring, k)) for k, family in members.items()}
        return {key: (*split_name(table), column) for key, (table, column) in heads.items()}

    def personal_keys(self, key: str) -> Iterator[PersonalKey]:
        """Those that the table holds, itself or by way of any number of references."""
        if (unit := self._config.person) is None or key not in self._chains:
            return
        inward = (each for table in self._chains for each in self._references[table])
        wholes = sorted({(unit[0], unit[1:]), *((each.table, each.keys) for each in inward)})
        # Each is a table, with those of its columns that one of ours stands for.
        pending = [(key, {name: name for name in self._config.key_columns(key)})]
        for table, ours in pending:
            for holder, keys in wholes:
                if holder == table and ours.keys() >= set(keys):
                    columns = tuple(ours[name] for name in keys)
                    yield PersonalKey(columns, (*split_name(table), *keys), (table, *keys) == unit)
            for each in self._references[table]:
                further = {to: ours[column] for column, to in each.pairs if column in ours}
                if further and each.table in self._chains and (each.table, further) not in pending:
                    pending.append((each.table, further))

    def _people(self, key: str) -> People:
        assert self._config.person is not None
        (holder, column), chain = self._config.person, self._chains[key]
        if chain and self._names_a_repeated_person(chain[-1]):
            chain, column = chain[:-1], chain[-1].columns[0]
        most = self._config.tables[key].max_rows or (1 if key == holder else None)
        return People(Field(tuple(map(_step, chain)), column), most)

    def _steps(self, key: str) -> Iterator[tuple[Reference, str]]:
        for each in self._references[key]:
            # Without a person, one referenced row would bear on any number of others.
            joinable = self._config.person or self._config.tables[each.table].public
            if joinable and not self._names_a_repeated_person(each):
                is_second = each.table in self.people and (each,) != self._chains[key][:1]
                yield _step(each, self.people[each.table].person if is_second else None), each.table

    def _names_a_repeated_person(self, reference: ForeignKey) -> bool:
        """Such a reference says who the person is, but a join on it would be many to many."""
        repeats = (self._config.tables[reference.table].max_rows or 1) > 1
        return repeats and (reference.table, *reference.keys) == self._config.person

    def _paths(self, tables: tuple[str, ...], before: Path) -> Iterator[tuple[Path, str]]:
        for step, target in self.steps[tables[-1]]:
            is_self_join = target in tables and target in self.people
            if step not in before and len(before) < _LONGEST_PATH and not is_self_join:
                yield (*before, step), target
                yield from self._paths((*tables, target), (*before, step))


def _step(reference: ForeignKey, person: Field | None = None) -> Reference:
    (column, key), *more = reference.pairs
    return Reference(column, *split_name(reference.table), key, tuple(more), person or ())
