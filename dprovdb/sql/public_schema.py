"""The public schema, as statements for the mirror: empty tables, and comments with the domains."""

from collections.abc import Iterator, Mapping, Sequence

from dprovdb.config.names import split_name
from dprovdb.sql.render import literal, name_sql
from dprovdb.views.collations import Collation
from dprovdb.views.domain import Domain, Open, Ranged
from dprovdb.views.public_domains import MOST_VALUES
from dprovdb.views.relation import Table
from dprovdb.views.schema import ColumnType, Schema, SourceTypes
from dprovdb.views.values import ORDERED, TIMES, array_text

# The proxy fills these for each statement that reads them. Columns may only be added, at the end.
OWN_TABLES = {
    "budget": {
        "analyst": "text",
        "epsilon_limit": "float8",
        "epsilon_spent": "float8",
        "delta": "float8",
        "fraction_spent": "float8",
    },
    "provenance": {"analyst": "text", "view": "text", "epsilon": "float8", "variance": "float8"},
    "history": {
        "at": "timestamptz",
        "analyst": "text",
        "query": "text",
        "outcome": "text",
        "epsilon_spent": "float8",
    },
    "columns": {
        "table_name": "text",
        "column_name": "text",
        "min": "text",
        "max": "text",
        "step": "text",
        "values": "text[]",
    },
}


def enum_definitions(source: SourceTypes) -> Iterator[str]:
    enums = {c.type: c.labels for table in source.tables.values() for c in table if c.labels}
    for type, labels in enums.items():
        yield schema_definition(type[: type.index('"."') + 1])
        yield f"CREATE TYPE {type} AS ENUM ({', '.join(map(literal, labels))})"


def public_table(
    key: str, columns: Sequence[ColumnType], collations: Mapping[str, Collation]
) -> Iterator[str]:
    schema, name = split_name(key)
    yield schema_definition(name_sql(schema))
    yield from _table(
        name_sql(schema, name), [_column(each, each.not_null, collations) for each in columns]
    )


def table_definitions(schema: Schema, source: SourceTypes) -> Iterator[str]:
    """All but the public tables themselves, which are made before their domains are known."""
    for name, columns in OWN_TABLES.items():
        yield from _table(f"dprovdb.{name}", [f"{name_sql(c)} {t}" for c, t in columns.items()])
    for key, table in schema.tables.items():
        name, about = name_sql(table.schema, table.name), "Public: read exactly, and for free"
        nullable = {column.name for column in table.own_columns if column.domain.nullable}
        if not table.public:
            about = "Protected by DProvDB: aggregate queries only"
            if table.people and table.max_rows:
                about += f", over at most {table.max_rows} of each person's rows"
            elif table.people:
                about += ", with a bound on each person that is learned for each query"
            elif table.chainless:
                about += ", joined to the rows that reference it"
            fields = [each for each in source.tables[key] if each.name in table.fields]
            yield schema_definition(name_sql(table.schema))
            yield from _table(
                name,
                [
                    _column(f, f.not_null and f.name not in nullable, schema.collations)
                    for f in fields
                ],
            )
        yield f"COMMENT ON TABLE {name} IS {literal(about)}"
        for field in table.fields:
            if comment := _comment(table, field):
                yield f"COMMENT ON COLUMN {name}.{name_sql(field)} IS {literal(comment)}"


def normalising_query(column: ColumnType, texts: Sequence[str]) -> str:
    """For each text: why it is no value of the column's type, and else the value."""
    spelt = _spelt(f"text::{column.declared}", column.type)
    return (
        f"SELECT message, CASE WHEN message IS NULL THEN {spelt} END"
        f" FROM unnest({literal(array_text(texts))}::text[]) AS texts(text),"
        f" pg_input_error_info(text, {literal(column.declared)})"
    )


def observing_query(key: str, column: ColumnType) -> str:
    """What `observed_domain` needs to know of a public table's column."""
    name, table = name_sql(column.name), name_sql(*split_name(key))
    if column.type in ORDERED:
        values = f"SELECT unnest(ARRAY[min({name}), max({name})]) AS value FROM {table}"
    else:
        name += ' COLLATE "C"' * (not column.deterministic)  # each spelling is a value
        # A first look at some rows spares most columns of free text a full pass.
        some = f"(TABLE {table} LIMIT {2 * MOST_VALUES}) AS some_rows"
        few = f"(SELECT count(DISTINCT {name}) <= {MOST_VALUES} FROM {some})"
        values = f"SELECT DISTINCT {name} AS value FROM {table} WHERE {few} LIMIT {MOST_VALUES + 2}"
    return f"SELECT {_spelt('value', column.type)} FROM ({values}) AS t WHERE value IS NOT NULL"


def _spelt(value: str, type: str) -> str:
    return f"to_json({value}) #>> '{{}}'" if type in TIMES else f"concat({value})"


def _column(column: ColumnType, not_null: bool, collations: Mapping[str, Collation]) -> str:
    collate = (
        f" COLLATE {collations[column.collation].sql or name_sql('default')}"
        if column.collation
        else ""
    )
    return f"{name_sql(column.name)} {column.declared}{collate}{' NOT NULL' * not_null}"


def _comment(table: Table, field: str) -> str:
    parts = []
    if field in table.columns and table.columns[field].is_listed and not table.public:
        parts.append(describe(table.columns[field].domain))
    steps = [step for step in table.references.values() if field in step.columns]
    for step in steps:
        among = f"({', '.join(step.columns)}) " if step.columns[1:] else ""
        parts.append(f"{among}references {step.target}")
    if not steps and field in table.families:
        parts.append(
            "identifies the person"
            if table.people and table.people.person == ((), field)
            else "key"
        )
    return "; ".join(parts)


def describe(domain: Domain | Open) -> str:
    if isinstance(domain, Open):
        return "open: it has no declared domain"
    if isinstance(domain, Ranged):
        low, high = domain.text(domain.low), domain.text(domain.high)
        return f"{low} to {high}, step {domain.step_text()}"
    return f"one of: {', '.join(shown_values(domain.values, domain.type))}"


def shown_values(values: Sequence[str], type: str) -> list[str]:
    if type == "bool":
        return [str(value == "t").lower() for value in values]
    return [value.rstrip(" ") if type == "bpchar" else value for value in values]


def schema_definition(name: str) -> str:
    return f"CREATE SCHEMA IF NOT EXISTS {name}; GRANT USAGE ON SCHEMA {name} TO PUBLIC"


def _table(name: str, columns: Sequence[str]) -> Iterator[str]:
    yield f"CREATE TABLE {name} ({', '.join(columns)}); GRANT SELECT ON {name} TO PUBLIC"
