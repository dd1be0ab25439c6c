"""How the mirror stands to each collation of the source."""

from dataclasses import dataclass

DEFAULT = "default"  # the name of the database's own


@dataclass(frozen=True)
class Collation:
    label: str  # the source's, as people are told of it
    sql: str | None  # the mirror's name for it, or for its stand-in; None for the database's own
    missing: bool = False  # the mirror lacks it, and sorts by code point instead
    sorts_alike: bool = True
    cases_alike: bool = True  # upper(), lower() and ILIKE
