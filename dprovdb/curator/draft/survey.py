"""What the catalog says of the tables that a draft with `--unit` may hold."""

from collections.abc import Iterator

from dprovdb.curator import naming
from dprovdb.curator.draft.guesses import guessed_key
from dprovdb.curator.draft.tables import can_be_spelled, spelled
from dprovdb.sources.catalog import Catalog
from dprovdb.sources.drafting import PRIMARY_KEY, UNIQUE, ForeignKey, Relation
from dprovdb.views.schema import ColumnType, collations_clash, key_fault


class Survey:
    def __init__(self, catalog: Catalog, relations: list[Relation]) -> None:
        types = catalog.types(map(spelled, filter(can_be_spelled, relations)))
        faults = catalog.faults(dict.fromkeys(types.tables, ()), rows=0)
        self._rounds_keys = types.rounds_keys
        self.unusable: dict[Relation, str] = {}  # with the reason
        self.columns: dict[Relation, dict[str, ColumnType]] = {}
        for table in relations:
            if not can_be_spelled(table):
                self.unusable[table] = "its name cannot be configured"
            elif (key := spelled(table)) not in types.tables:
                self.unusable[table] = "it has no column that can be read"
            elif key in faults:
                self.unusable[table] = f"it cannot be read in full: {' '.join(faults[key].split())}"
            else:
                self.columns[table] = {column.name: column for column in types.tables[key]}
        self._kinds = {table: catalog.rules(table).keys for table in self.columns}
        self._declared = {table: catalog.foreign_keys(table) for table in self.columns}
        self.declares_keys = any(self._declared.values())

    def foreign_keys(self, table: Relation) -> list[ForeignKey]:
        """Its own and its partitions', as far as they can be references."""
        keys = dict.fromkeys(key._replace(is_own=False) for key in self._declared[table])
        return [key for key in keys if self._can_join(table, key)]

    def unusable_keys(self, table: Relation) -> list[ForeignKey]:
        return [key for key in self._declared[table] if not self._can_join(table, key)]

    def guessed_keys(self, table: Relation, holder: Relation, unit: str) -> list[ForeignKey]:
        keys = (
            key
            for column in self.columns[table].values()
            for key in self._guesses(table, column, holder, unit)
        )
        return [key for key in keys if key.target != table and self._can_join(table, key)]

    def is_unique(self, table: Relation, column: str) -> bool:
        """By the catalog, or by its name where the table has no key to go by."""
        if kinds := self._kinds[table]:
            return kinds.get(column) in (PRIMARY_KEY, UNIQUE)
        return column.lower() in ("id", "uuid", "key") or naming.is_named_for(column, table.name)

    def _guesses(
        self, table: Relation, column: ColumnType, holder: Relation, unit: str
    ) -> Iterator[ForeignKey]:
        if column.name == unit and naming.belongs_to_a_person(unit):
            yield ForeignKey((unit,), holder, (unit,))
            return
        if not naming.subject(column.name) or column.name.lower().endswith("name"):
            return
        named = [each for each in self.columns if naming.is_named_for(column.name, each.name)]
        named.sort(key=lambda each: len(each.name))  # `part` before `partsupp`
        for key in guessed_key(table, column, named, self.columns.__getitem__):
            if self.is_unique(key.target, *key.keys):
                yield key

    def _can_join(self, table: Relation, key: ForeignKey) -> bool:
        ours, theirs = self.columns[table], self.columns.get(key.target, {})
        if not (ours.keys() >= set(key.columns) and theirs.keys() >= set(key.keys)):
            return False
        pairs = [(ours[a], theirs[b]) for a, b in zip(key.columns, key.keys, strict=True)]
        return not set(".,()") & set("".join([*key.columns, *key.keys])) and not any(
            key_fault([a, b])
            or collations_clash(a, b)
            or (self._rounds_keys and (a.scale or 0) != (b.scale or 0))
            for a, b in pairs
        )
