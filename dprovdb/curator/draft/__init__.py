"""`dprovdb init`: a commented configuration from the source's schema."""

from collections.abc import Iterator, Mapping, Sequence

from dprovdb.config.names import nearest, qualified, table_fault
from dprovdb.curator import FILL_IN, Misuse
from dprovdb.curator.draft import quoting
from dprovdb.curator.draft.columns import Drafter
from dprovdb.curator.draft.people import MOST_LOOKUP_VALUES, People
from dprovdb.curator.draft.suggestions import Suggestions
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

_SETTINGS = f"""\
#
# Replace each {FILL_IN}, or delete its line to leave that column out. Then run `dprovdb check`.

source: ${{DPROVDB_SOURCE}}  # set this variable to the URL, which keeps its password out of here
state: ./state  # the record of what has been spent; as sensitive as the database

privacy:
  epsilon: 1  # for all analysts together, and never renewed; lower is more private
  delta: 1e-6  # keep it below 1 / the number of rows
  # unit: table.column  # if a person can have many rows, the column that identifies them

analysts:
  alice:
    privilege: 10  # from 1 to 10: may spend this many tenths of epsilon
    password: ${{ALICE_PASSWORD}}  # or a verifier from `dprovdb password`

# Admins see all spending, and query no data.
# admins:
#   curator:
#     password: ${{CURATOR_PASSWORD}}

# Without privacy.unit each row is protected on its own, and a person who has many is protected
# less. With it, give each other table `max_rows`, the most rows to keep for one person, or
# `public: true` if its rows are no secret; delete a public table's `columns` to show them all.
# Analysts see only these columns, and can read their bounds and values.
#   {{min: 0, max: 500, step: 10}}  numbers and dates (2024-12-31); a value outside is clipped
#   {{values: [red, green]}}        any other value reads as NULL
#   {{}}                            booleans and enums
tables:"""


def draft(url: str, tables: Sequence[str], from_data: bool) -> str:
    """Without `tables`, of every table that the URL's user may read."""
    url = url.strip()
    if not url.startswith(("postgresql://", "postgres://", SPARK_SCHEME)):
        raise Misuse("expected a URL like postgresql://USER@HOST/DATABASE or sc://HOST:PORT")
    catalog = open_catalog(url)
    lines = _tables(catalog, _chosen(catalog.relations(), tables), from_data)
    return "\n".join([_FROM_DATA if from_data else _FROM_SCHEMA, _SETTINGS, *lines, ""])


def _chosen(relations: list[Relation], names: Sequence[str]) -> list[Relation]:
    known = {f"{each.schema}.{each.name}": each for each in relations}
    for name in names:
        if qualified(name) not in known:
            near = nearest(name, map(_key, relations))
            raise Misuse(
                f"the source has no table `{name}` that its user can read",
                hint=near and f"The nearest is `{near}`. Names are case-sensitive.",
            )
    chosen = [known[qualified(name)] for name in names] or [r for r in relations if r.is_table]
    if not chosen:
        raise Misuse(
            "the source has no table that its user can read",
            hint="Check the database's name, grant SELECT, or name a view with --table.",
        )
    return list(dict.fromkeys(chosen))


def _tables(catalog: Catalog, relations: list[Relation], from_data: bool) -> Iterator[str]:
    rows = Typical(catalog)
    people = People(catalog, rows) if from_data else None
    types = catalog.types(map(_key, relations)).tables
    faults = catalog.faults(dict.fromkeys(types, ()), rows=0)
    for relation in relations:
        key = _key(relation)
        if table_fault(key) or "://" in key or key not in types:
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
    keys = {each.oid: _key(each) for each in drafted if each != relation}
    for key in catalog.foreign_keys(relation):
        if len(key.columns) > 1 or not key.is_own:
            continue
        [column], [target], table = key.columns, key.keys, keys.get(key.target.oid, "")
        if table in types and not table_fault(table) and "." not in target:
            ends = ((_key(relation), column), (table, target))
            pair = [each for end, name in ends for each in types[end] if each.name == name]
            if len(pair) == 2 and key_fault(pair) is None:
                yield column, f"{table}.{target}"


def _key(relation: Relation) -> str:
    bare = relation.schema == "public" and "." not in relation.name
    return relation.name if bare else f"{relation.schema}.{relation.name}"
