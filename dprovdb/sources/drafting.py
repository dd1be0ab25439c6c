"""What every source tells `dprovdb init`."""

from typing import NamedTuple

PART_OF_A_KEY = "part of a key"

# A value is rare if fewer rows than this have it, or fewer than this share of them.
FEWEST_ROWS = 20
LEAST_SHARE = 0.001
MOST_VALUES = 100


class Relation(NamedTuple):
    oid: int
    schema: str
    name: str
    is_table: bool  # not a view, a partition or an extension's own


class Rules(NamedTuple):
    """A relation's constraints, by column."""

    checks: dict[str, list[str]]  # as PostgreSQL prints them
    keys: dict[str, str]  # what kind of key, in words
