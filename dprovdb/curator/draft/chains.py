"""Which foreign keys become references, given the table that holds the person.

A reference between two tables that have a chain to the person says that both rows are one
person's. A foreign key does not, so names decide, and the draft says why it left a key out.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from dprovdb.curator import naming
from dprovdb.curator.draft.tables import spelled
from dprovdb.sources.drafting import ForeignKey, Key, Relation

ForeignKeys = Mapping[Relation, Sequence[ForeignKey]]


class Chain(NamedTuple):
    """From a table to the person. The least is the likeliest to lead to the row's own."""

    may_be_another: bool  # some key on the way is named like `payee_id` or `approved_by`
    length: int
    role: str  # what the last key calls the person, if not by their table's name


def shortest_chains(
    holder: Relation, foreign: ForeignKeys, public: Collection[Relation]
) -> dict[Relation, tuple[Chain, ForeignKey | None]]:
    """Each table that has one, with its first key. A table comes after those on its chain."""
    found: dict[Relation, tuple[Chain, ForeignKey | None]] = {holder: (Chain(False, 0, ""), None)}
    while steps := [
        (_through(key, found[key.target][0]), table, key)
        for table, keys in foreign.items()
        if table not in found and table not in public
        for key in keys
        if key.target in found
    ]:
        chain, table, key = min(steps, key=lambda step: (*step[0][:2], bool(step[0].role)))
        found[table] = chain, key
    return found


def _through(key: ForeignKey, rest: Chain) -> Chain:
    may_be_another = rest.may_be_another or any(map(naming.is_someone_else, key.columns))
    role = rest.role if rest.length else naming.role(key.columns[-1], key.target.name, key.keys[-1])
    return Chain(may_be_another, rest.length + 1, role)


class References:
    def __init__(self, holder: Relation, foreign: ForeignKeys, public: Collection[Relation]):
        self._holder, self._public = holder, public
        self.chains = shortest_chains(holder, foreign, public)
        self.kept: dict[Relation, list[ForeignKey]] = {
            table: [first] if first else [] for table, (_, first) in self.chains.items()
        }
        self.left_out: dict[Relation, dict[ForeignKey, str]] = {table: {} for table in foreign}

        protected = list(self.chains)
        for table in protected:  # it grows by the tables that only the person's rows point at
            for key in foreign[table]:
                if self._decide(table, key) and key.target not in (*protected, *public):
                    protected.append(key.target)
            self.kept.setdefault(table, [])
        for table in public:
            self.kept[table] = []
            for key in foreign[table]:
                if key.target in (*protected, *public):
                    self._decide(table, key)

    def _decide(self, table: Relation, key: ForeignKey) -> bool:
        kept = self.kept.setdefault(table, [])
        if key not in kept:
            if reason := self._why_not(table, key):
                self.left_out[table][key] = reason
                return False
            kept.append(key)
        return True

    def _why_not(self, table: Relation, key: ForeignKey) -> str | None:
        target = spelled(key.target)
        if table in self._public and key.target not in self._public:
            return f"it points at {target}, which is protected"
        if any(each.columns == key.columns for each in self.kept[table]):
            return f"it also points at {target}, and can have only one reference"
        if table == key.target == self._holder:
            return "it points at another person"
        if self._leads(key.target, table):
            whom = ", and may point at another person" * (table in self.chains)
            return f"it leads back to this table{whom}"
        if key.target not in self.chains:
            return None

        chain, first = self.chains[table]
        assert first is not None  # every chain leads back to the person's own table
        other = _through(key, self.chains[key.target][0])
        if (
            any(each.target == key.target for each in self.kept[table])
            or other.may_be_another
            or other.role != chain.role
            or naming.is_posted(key.target.name)
        ):
            return f"it may point at another person than {Key((), first.columns).label} does"
        return None

    def _leads(self, start: Relation, goal: Relation) -> bool:
        reached = [start]
        for table in reached:
            reached += {key.target for key in self.kept.get(table, ())}.difference(reached)
        return goal in reached
