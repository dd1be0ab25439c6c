"""`dprovdb init`: a commented configuration from the source's schema."""

from collections.abc import Iterator, Mapping, Sequence

from dprovdb.config.names import table_fault
from dprovdb.curator import FILL_IN, Misuse
from dprovdb.curator.draft import quoting
from dprovdb.curator.draft.columns import Drafter
from dprovdb.curator.draft.people import MOST_LOOKUP_VALUES, People
from dprovdb.curator.draft.suggestions import Suggestions
from dprovdb.curator.draft.tables import can_be_spelled, chosen, spelled
from dprovdb.curator.draft.unit import UnitDraft
from dprovdb.sources.catalog import Catalog, open_catalog
from dprovdb.sources.drafting import Relation
from dprovdb.sources.source import SPARK_SCHEME
from dprovdb.sources.typical import FEWEST_PEOPLE, LEAST_SHARE, Typical
from dprovdb.views.schema import ColumnType, key_fault

_FROM_SCHEMA = "# A draft by `dprovdb init`, from the schema alone. No row was read."
_FROM_DATA = f"""\
# A draft by `dprovdb init --from-data`.
#
# WARNING: the lines marked FROM PRIVATE ROWS came from private rows, with no noise. Analysts can
# read them all, and epsilon does not cover that. Keep only what you could have written without
# seeing the data.
#
# At least {FEWEST_PEOPLE} people, and {LEAST_SHARE:.1%} of them, have each listed value, and as
# many reach each bound before it is rounded outwards. `init` does not know who the person is, so
# that holds for the rows and for the distinct values of each key named under the table: its
# foreign keys, its columns named like identifiers, and those of the tables that they lead to. A
# NULL is no one. Not counted are a key that never repeats, one that leads back to its own table,
# and one of at most {MOST_LOOKUP_VALUES} values that is named for a thing, like a store.
# If none of the keys named is the person, one person may be behind a value."""

_TO_FILL_IN = f"""\
#
# Replace each {FILL_IN}, or delete its line to leave that column out. Then run `dprovdb check`.
# For a draft with nothing to fill in, name the person: `dprovdb init URL --unit TABLE.COLUMN`.
"""
_READY = """\
#
# It serves as it is. `dprovdb check` says what its budget buys.
"""

_SETTINGS = """\
source: ${{DPROVDB_SOURCE}}  # set this variable to the URL, which keeps its password out of here
state: ./state  # the record of what has been spent; as sensitive as the database

privacy:
  epsilon: {epsilon}  # for all analysts together, and never renewed; lower is more private
  delta: 1e-6  # keep it below 1 / the number of rows
  {unit}

analysts:
  alice:
    privilege: 10  # from 1 to 10: may spend this many tenths of epsilon
    password: ${{ALICE_PASSWORD}}  # or a verifier from `dprovdb password`

# Admins see all spending, and query no data.
# admins:
#   curator:
#     password: ${{CURATOR_PASSWORD}}
"""
_NO_UNIT = "# unit: table.column  # if a person can have many rows, the column that identifies them"

_OPEN_TABLES = """\
# Analysts see only these columns, and the keys under `references`. They read a public table
# exactly, and the others only as noisy aggregates. The bounds and the groups that a query needs
# are learned privately, and paid for from the same budget.
tables:"""
_DECLARED_TABLES = """\
# Without privacy.unit each row is protected on its own, and a person who has many is protected
# less. With it, give each other table `max_rows`, the most rows to keep for one person, or
# `public: true` if its rows are no secret; delete a public table's `columns` to show them all.
# Analysts see only these columns, and can read their bounds and values.
#   {min: 0, max: 500, step: 10}  numbers and dates (2024-12-31); a value outside is clipped
#   {values: [red, green]}        any other value reads as NULL
#   {}                            booleans and enums
tables:"""


def draft(url: str, tables: Sequence[str], from_data: bool) -> str:
    """Without `tables`, of every table that the URL's user may read."""
    catalog = _open(url)
    lines = _tables(catalog, chosen(catalog.relations(), tables), from_data)
    origin = _FROM_DATA if from_data else _FROM_SCHEMA
    settings = _SETTINGS.format(epsilon=1, unit=_NO_UNIT)
    return "\n".join([origin, _TO_FILL_IN, settings, _DECLARED_TABLES, *lines, ""])


def draft_with_unit(
    url: str, tables: Sequence[str], unit: str, public: Sequence[str]
) -> tuple[str, list[str]]:
    """A file that serves as it is, and what to tell the curator of it."""
    found = UnitDraft(_open(url), tables, unit, public)
    # It covers all of a person's rows, and pays for the learning too.
    settings = _SETTINGS.format(epsilon=3, unit=f"unit: {quoting.value(found.unit)}  # the person")
    text = "\n".join([_FROM_SCHEMA, _READY, settings, _OPEN_TABLES, *found.lines()])
    return text.rstrip("\n") + "\n", list(map(quoting.printable, found.summary()))


def _open(url: str) -> Catalog:
    url = url.strip()
    if not url.startswith(("postgresql://", "postgres://", SPARK_SCHEME)):
        raise Misuse("expected a URL like postgresql://USER@HOST/DATABASE or sc://HOST:PORT")
    return open_catalog(url)


def _tables(catalog: Catalog, relations: list[Relation], from_data: bool) -> Iterator[str]:
    rows = Typical(catalog)
    people = People(catalog, rows) if from_data else None
    types = catalog.types(map(spelled, relations)).tables
    faults = catalog.faults(dict.fromkeys(types, ()), rows=0)
    for relation in relations:
        key = spelled(relation)
        if not can_be_spelled(relation) or key not in types:
            yield f"  # {quoting.key(key)} is left out: its name cannot be configured"
            continue
        suggestions = Suggestions(relation, people, rows) if people else None
        lines = list(map(Drafter(catalog.rules(relation), suggestions).line, types[key]))
        only_counted = all(line.startswith("#") for line in lines)
        yield f"  {quoting.key(key)}:"
        if suggestions and not only_counted:
            yield f"    # {quoting.printable(suggestions.counted())}"
        if key in faults:
            yield f"    # It cannot be read in full: {' '.join(faults[key].split())}."
        if references := dict(_references(catalog, relation, relations, types)):
            yield "    references:  # from its foreign keys"
            for column, target in references.items():
                yield f"      {quoting.key(column)}: {quoting.value(target)}"
        yield (
            "    columns: {}  # analysts can only count its rows"
            if only_counted
            else "    columns:"
        )
        yield from (f"      {line}" for line in lines)


def _references(
    catalog: Catalog,
    relation: Relation,
    drafted: list[Relation],
    types: Mapping[str, Sequence[ColumnType]],
) -> Iterator[tuple[str, str]]:
    """Not to the table itself, which would be a second path to the person."""
    keys = {each.oid: spelled(each) for each in drafted if each != relation}
    for key in catalog.foreign_keys(relation):
        if len(key.columns) > 1 or not key.is_own:
            continue
        [column], [target], table = key.columns, key.keys, keys.get(key.target.oid, "")
        if table in types and not table_fault(table) and "." not in target:
            ends = ((spelled(relation), column), (table, target))
            pair = [each for end, name in ends for each in types[end] if each.name == name]
            if len(pair) == 2 and key_fault(pair) is None:
                yield column, f"{table}.{target}"
