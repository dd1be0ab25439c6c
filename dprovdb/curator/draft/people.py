"""The keys of a table that could stand for a person, since `init` is not told which one does."""

from collections.abc import Iterator
from functools import cache

from dprovdb.curator import naming
from dprovdb.curator.draft.guesses import guessed_key
from dprovdb.sources.catalog import Catalog
from dprovdb.sources.drafting import PART_OF_A_KEY, ForeignKey, Key, Relation
from dprovdb.sources.typical import Typical
from dprovdb.views.schema import ColumnType
from dprovdb.views.values import INTEGERS, TEXTS

MOST_LOOKUP_VALUES = 500
_MOST_CHAINS = 200
_KEY_TYPES = (*INTEGERS, *TEXTS, "numeric", "uuid", "inet", "macaddr", "bytea", "citext", "binary")


class Withheld(Exception):
    """Why nothing is suggested from the rows."""


class People:
    def __init__(self, catalog: Catalog, rows: Typical) -> None:
        self._catalog, self._readable = catalog, catalog.relations()
        self._frequency = cache(rows.frequency)
        self._columns = cache(self._read_columns)
        self._own_keys = cache(self._find_own_keys)

    def keys(self, table: Relation) -> list[Key]:
        """Those that give some person several rows. Raises Withheld if one cannot be read."""
        keys = self._keys(table)
        beneath = self._catalog.tables_read(table)
        hidden = [
            _owned(each, key)
            for each in beneath or ()
            for key in self._keys(each)
            if not any(self._shows(table, shown, *_owned(each, key)) for shown in keys)
        ]
        if not keys and (beneath is None or hidden):
            raise Withheld("this view shows no key by which to count people")
        for owner, columns in hidden:
            key = f"{owner.name}.{Key((), columns).label}"
            raise Withheld(f"this view does not show {key}, which could be a person")
        return keys

    def _shows(self, view: Relation, key: Key, table: Relation, columns: tuple[str, ...]) -> bool:
        """Whether a view's key is these columns. If it is renamed, it must have as many values."""
        if key.chain:
            return _owned(view, key) == (table, columns)
        shown, stored = self._frequency(view, key.columns), self._frequency(table, columns)
        if key.columns == columns:
            return shown.people <= stored.people
        return shown.people == stored.people

    def _keys(self, table: Relation) -> list[Key]:
        keys: list[Key] = []
        chains: list[tuple[ForeignKey, ...]] = [()]
        for chain in chains:
            path = [table, *(step.target for step in chain)]
            counted, foreign = self._own_keys(path[-1])
            # A key that leads back, such as `referred_by`, points at another person.
            back = {each.columns for each in foreign if each.target in path}
            found = [Key(chain, columns) for columns in counted if columns not in back]
            if found and not self._can_join(table, chain):
                raise Withheld(f"the source's user cannot read the way to {found[0].label}")
            keys += found
            chains += [(*chain, each) for each in foreign if each.columns not in back]
            if len(chains) > _MOST_CHAINS:
                raise Withheld("it has too many chains of foreign keys to count people by each")
        return keys

    def _find_own_keys(self, table: Relation) -> tuple[list[tuple[str, ...]], list[ForeignKey]]:
        """Its columns that could be a person, and its foreign keys, declared or guessed."""
        foreign = self._catalog.foreign_keys(table)
        declared = {column for each in foreign for column in each.columns}
        others = [
            column
            for column in self._columns(table).values()
            if column.name not in declared and column.type.split(".")[-1].strip('"') in _KEY_TYPES
        ]
        guessed = [each for column in others for each in self._guessed(table, column)]
        names_a_thing: dict[tuple[str, ...], bool] = {
            (column.name,): naming.is_thing(naming.subject(column.name))
            for column in others
            if column.type == "uuid" or naming.may_identify(column.name)
        }
        names_a_thing |= {each.columns: self._is_thing(each.target) for each in guessed + foreign}
        keys = [key for key, thing in names_a_thing.items() if self._could_be(table, key, thing)]
        if not keys and all(self._is_thing(each.target) for each in foreign + guessed):
            # As in PRIMARY KEY (badge, day).
            kinds = self._catalog.rules(table).keys
            parts = [each.name for each in others if kinds.get(each.name) == PART_OF_A_KEY]
            keys = [(x,) for x in parts if self._could_be(table, (x,), naming.is_thing(x))]
        return keys, foreign + guessed

    def _could_be(self, table: Relation, columns: tuple[str, ...], is_thing: bool) -> bool:
        """Five stores and five customers look alike in the rows, so a lookup needs its name too."""
        if not self._columns(table).keys() >= set(columns):
            if is_thing:
                return False
            key = f"{table.name}.{Key((), columns).label}"
            raise Withheld(f"the source's user cannot read {key}, which could be a person")
        rows, values = self._frequency(table, columns)
        return rows > values and not (is_thing and values <= MOST_LOOKUP_VALUES)

    def _is_thing(self, table: Relation) -> bool:
        """A shop that has an owner may stand for them."""
        columns = self._columns(table)
        return naming.is_thing(table.name) and not any(map(naming.belongs_to_a_person, columns))

    def _guessed(self, table: Relation, column: ColumnType) -> Iterator[ForeignKey]:
        subject = naming.subject(column.name)
        named = [each for each in self._readable if subject in naming.singulars(each.name)]
        return guessed_key(table, column, named, self._columns)

    def _can_join(self, table: Relation, chain: tuple[ForeignKey, ...]) -> bool:
        tables = [table, *(step.target for step in chain)]
        return all(
            self._columns(here).keys() >= set(step.columns)
            and self._columns(step.target).keys() >= set(step.keys)
            for here, step in zip(tables, chain, strict=False)
        )

    def _read_columns(self, table: Relation) -> dict[str, ColumnType]:
        """Those that the source's user may read."""
        name = f"{table.schema}.{table.name}"
        return {each.name: each for each in self._catalog.types([name]).tables.get(name, ())}


def _owned(table: Relation, key: Key) -> tuple[Relation, tuple[str, ...]]:
    """A key of this table, as the table that has its columns, and those columns."""
    return key.chain[-1].target if key.chain else table, key.columns
