"""The public schema, as statements for the mirror: empty tables, and comments with the domains."""

from collections.abc import Iterator, Sequence

from dprovdb.sql.render import literal, name_sql
from dprovdb.views.domain import Domain, Ranged
from dprovdb.views.schema import ColumnType, Schema, SourceTypes
from dprovdb.views.values import TIMES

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
        yield from _schema(type[: type.index('"."') + 1])
        yield f"CREATE TYPE {type} AS ENUM ({', '.join(map(literal, labels))})"


def table_definitions(schema: Schema, source: SourceTypes) -> Iterator[str]:
    for name, columns in OWN_TABLES.items():
        yield from _table(f"dprovdb.{name}", [f"{name_sql(c)} {t}" for c, t in columns.items()])
    for key, table in schema.tables.items():
        name, types = name_sql(table.schema, table.name), {c.name: c for c in source.tables[key]}
        yield from _schema(name_sql(table.schema))
        yield from _table(
            name,
            [
                f"{name_sql(c.name)} {types[c.name].declared} "
                + ("NULL" if c.domain.nullable else "NOT NULL")
                for c in table.columns.values()
            ],
        )
        yield f"COMMENT ON TABLE {name} IS 'Protected by DProvDB: aggregate queries only'"
        for column in table.columns.values():
            comment = literal(describe(column.domain))
            yield f"COMMENT ON COLUMN {name}.{name_sql(column.name)} IS {comment}"


def normalising_query(column: ColumnType) -> str:
    """For each text in a parameter: why it is no value of the column's type, and else the value."""
    value = f"text::{column.declared}"
    spelt = f"to_json({value}) #>> '{{}}'" if column.type in TIMES else f"concat({value})"
    return (
        f"SELECT message, CASE WHEN message IS NULL THEN {spelt} END".replace("%", "%%")
        + " FROM unnest(%s::text[]) AS texts(text), pg_input_error_info(text, %s)"
    )


def describe(domain: Domain) -> str:
    if isinstance(domain, Ranged):
        low, high = domain.text(domain.low), domain.text(domain.high)
        return f"{low} to {high}, step {domain.step_text()}"
    return f"one of: {', '.join(shown_values(domain.values, domain.type))}"


def shown_values(values: Sequence[str], type: str) -> list[str]:
    if type == "bool":
        return [str(value == "t").lower() for value in values]
    return [value.rstrip(" ") if type == "bpchar" else value for value in values]


def _schema(name: str) -> Iterator[str]:
    yield f"CREATE SCHEMA IF NOT EXISTS {name}; GRANT USAGE ON SCHEMA {name} TO PUBLIC"


def _table(name: str, columns: Sequence[str]) -> Iterator[str]:
    yield f"CREATE TABLE {name} ({', '.join(columns)}); GRANT SELECT ON {name} TO PUBLIC"
