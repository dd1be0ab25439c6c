"""What every source tells `dprovdb init`."""

from typing import NamedTuple

PART_OF_A_KEY, PRIMARY_KEY, UNIQUE = "part of a key", "the primary key", "unique"


class Relation(NamedTuple):
    oid: int
    schema: str
    name: str
    is_table: bool  # not a view, a partition or an extension's own


class Rules(NamedTuple):
    """A relation's constraints, by column."""

    checks: dict[str, list[str]]  # as PostgreSQL prints them
    keys: dict[str, str]  # what kind of key, in words


class ForeignKey(NamedTuple):
    columns: tuple[str, ...]
    target: Relation
    keys: tuple[str, ...]  # the target's columns
    is_own: bool = False  # declared on the relation itself, and not just on a partition


class Key(NamedTuple):
    """Columns of the table that a chain of foreign keys leads to."""

    chain: tuple[ForeignKey, ...]
    columns: tuple[str, ...]

    @property
    def label(self) -> str:
        names = ", ".join(self.columns)
        table = f"{self.chain[-1].target.name}." if self.chain else ""
        return table + (f"({names})" if self.columns[1:] else names)
