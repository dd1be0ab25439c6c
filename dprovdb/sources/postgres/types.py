"""Reads the columns' types and the database's locale from the source's catalog."""

from collections.abc import Iterable
from typing import Any

import psycopg
from psycopg.sql import Identifier

from dprovdb.config.names import split_name
from dprovdb.views.schema import ColumnType, SourceTypes

# The recursion takes a domain down to its base type.
_COLUMNS = """
WITH RECURSIVE columns AS (
    SELECT attnum, attname, atttypid AS type, atttypmod AS modifier, attcollation,
           attnotnull AND relkind IN ('r', 'p') AS not_null,
           relkind IN ('v', 'f') OR attgenerated = 'v' AS computed
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = %s AND relname = %s AND relkind IN ('r', 'p', 'v', 'm', 'f')
      AND attnum > 0 AND NOT attisdropped
      AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, attnum, 'SELECT')
    UNION ALL
    SELECT attnum, attname, typbasetype, typtypmod, attcollation, not_null, computed
    FROM columns JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
)
SELECT attname, nspname, typname, format_type(type, modifier), not_null, computed, modifier,
       (SELECT array_agg(enumlabel::text ORDER BY enumsortorder)
        FROM pg_enum WHERE enumtypid = type),
       (SELECT collname::text FROM pg_collation c
        WHERE c.oid = attcollation AND c.oid <> typcollation)
FROM columns JOIN pg_type t ON t.oid = type JOIN pg_namespace n ON n.oid = typnamespace
WHERE typtype <> 'd' ORDER BY attnum
"""


def read_types(
    connection: psycopg.Connection[Any], tables: Iterable[str], time_zone: str
) -> SourceTypes:
    found = {key: read_columns(connection, key) for key in tables}
    [(database,)] = connection.execute(
        "SELECT to_jsonb(d) FROM pg_database d WHERE datname = current_database()"
    )
    return SourceTypes({k: v for k, v in found.items() if v}, _locale(database), time_zone)


def read_columns(connection: psycopg.Connection[Any], table: str) -> list[ColumnType]:
    return [_column_type(*row) for row in connection.execute(_COLUMNS, split_name(table))]


def _column_type(
    name: str,
    schema: str,
    type: str,
    declared: str,
    not_null: bool,
    computed: bool,
    modifier: int,
    labels: list[str] | None,
    collation: str | None,
) -> ColumnType:
    precision = scale = None
    if schema != "pg_catalog":
        type = Identifier(schema, type).as_string()
    elif type == "numeric" and modifier >= 0:
        precision, scale = (modifier - 4) >> 16, ((modifier - 4) & 0x7FF ^ 0x400) - 0x400
    elif type.startswith("timestamp") and modifier >= 0:
        precision = modifier
    own = collation is not None
    return ColumnType(
        name, type, declared, not_null, precision, scale, labels, own, collation, computed
    )


def _locale(database: dict[str, Any]) -> dict[str, str]:
    provider = database.get("datlocprovider", "c")
    if provider == "c":
        collate, ctype = database["datcollate"], database["datctype"]
        return {"LOCALE_PROVIDER": "libc", "LC_COLLATE": collate, "LC_CTYPE": ctype}
    name = {"b": "builtin", "i": "icu"}[provider]
    locale = database.get("datlocale") or database.get("daticulocale") or ""
    return {"LOCALE_PROVIDER": name, f"{name.upper()}_LOCALE": locale}
