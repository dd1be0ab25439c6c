"""`dprovdb init`: a commented configuration from the source's schema."""

from collections.abc import Iterator, Mapping, Sequence

from dprovdb.config.names import nearest, qualified, table_fault
from dprovdb.curator import FILL_IN, Misuse
from dprovdb.curator.draft import quoting
from dprovdb.curator.draft.columns import Drafter
from dprovdb.sources.drafting import FEWEST_ROWS, Relation
from dprovdb.sources.postgres.constraints import Constraints
from dprovdb.sources.postgres.typical import Typical
from dprovdb.sources.source import SPARK_SCHEME
from dprovdb.sources.spark.drafting import SparkConstraints, SparkTypical
from dprovdb.views.schema import ColumnType, key_fault

_FROM_SCHEMA = "# A draft by `dprovdb init`, from the schema alone. No row was read."
_FROM_DATA = f"""\
# A draft by `dprovdb init --from-data`.
#
# WARNING: the lines marked FROM PRIVATE ROWS came from private rows, with no noise. Their bounds
# are rounded and each value is in at least {FEWEST_ROWS} rows, but analysts can read them all, and
# epsilon does not cover that. Keep only what you could have written without seeing the data."""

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
    is_spark = url.startswith(SPARK_SCHEME)
    catalog = SparkConstraints(url) if is_spark else Constraints(url)
    rows = SparkTypical(url) if is_spark else Typical(url)
    lines = _tables(catalog, _chosen(catalog.relations(), tables), rows if from_data else None)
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


def _tables(
    catalog: Constraints | SparkConstraints,
    relations: list[Relation],
    rows: Typical | SparkTypical | None,
) -> Iterator[str]:
    types = catalog.types(map(_key, relations)).tables
    for relation in relations:
        key = _key(relation)
        if table_fault(key) or "://" in key or key not in types:
            yield f"  # {quoting.key(key)} is left out: its name cannot be configured"
            continue
        lines = list(map(Drafter(relation, catalog.rules(relation), rows).line, types[key]))
        only_counted = all(line.startswith("#") for line in lines)
        yield f"  {quoting.key(key)}:"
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
    catalog: Constraints | SparkConstraints,
    relation: Relation,
    drafted: list[Relation],
    types: Mapping[str, Sequence[ColumnType]],
) -> Iterator[tuple[str, str]]:
    """Not to the table itself, which would be a second path to the person."""
    keys = {each.oid: _key(each) for each in drafted if each != relation}
    for column, oid, target in catalog.foreign_keys(relation):
        if (table := keys.get(oid, "")) in types and not table_fault(table) and "." not in target:
            ends = ((_key(relation), column), (table, target))
            pair = [each for key, name in ends for each in types[key] if each.name == name]
            if len(pair) == 2 and key_fault(pair) is None:
                yield column, f"{table}.{target}"


def _key(relation: Relation) -> str:
    bare = relation.schema == "public" and "." not in relation.name
    return relation.name if bare else f"{relation.schema}.{relation.name}"
