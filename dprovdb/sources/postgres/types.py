"""Reads the columns' types, the collations and the keys from the source's catalog."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import psycopg
from psycopg.sql import Identifier

from dprovdb.config.names import split_name
from dprovdb.views.collations import DEFAULT
from dprovdb.views.schema import ColumnType, SourceKey, SourceTypes

# A scan of a table reads its `descendants` too. NOT NULL holds only if each of them enforces it,
# which a foreign table does not, and has validated it. `columns` takes a domain down to its base.
_COLUMNS = """
WITH RECURSIVE descendants AS (
    SELECT c.oid, relkind FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = %(schema)s AND relname = %(table)s
    UNION
    SELECT c.oid, c.relkind FROM descendants d JOIN pg_inherits ON inhparent = d.oid
    JOIN pg_class c ON c.oid = inhrelid WHERE relpersistence <> 't'
), nullable AS (
    SELECT attname FROM descendants d JOIN pg_attribute ON attrelid = d.oid
    WHERE NOT attnotnull OR relkind NOT IN ('r', 'p') OR EXISTS (
        SELECT FROM pg_constraint
        WHERE conrelid = d.oid AND contype = 'n' AND conkey[1] = attnum AND NOT convalidated)
), columns AS (
    SELECT attnum, attname, atttypid AS type, atttypmod AS modifier, attcollation,
           attname NOT IN (TABLE nullable) AS not_null,
           relkind IN ('v', 'f') OR attgenerated = 'v' AS computed
    FROM pg_attribute JOIN pg_class c ON c.oid = attrelid
    JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = %(schema)s AND relname = %(table)s
      AND relkind IN ('r', 'p', 'v', 'm', 'f')
      AND attnum > 0 AND NOT attisdropped
      AND has_schema_privilege(n.oid, 'USAGE') AND has_column_privilege(c.oid, attnum, 'SELECT')
    UNION ALL
    SELECT attnum, attname, typbasetype, typtypmod, attcollation, not_null, computed
    FROM columns JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
)
SELECT attname, nspname, typname, format_type(type, modifier), not_null, computed, modifier,
       (SELECT array_agg(enumlabel::text ORDER BY enumsortorder)
        FROM pg_enum WHERE enumtypid = type),
       (SELECT to_jsonb(c) || jsonb_build_object('schema', s.nspname)
        FROM pg_collation c JOIN pg_namespace s ON s.oid = collnamespace
        WHERE c.oid = attcollation AND c.oid <> typcollation)
FROM columns JOIN pg_type t ON t.oid = type JOIN pg_namespace n ON n.oid = typnamespace
WHERE typtype <> 'd' ORDER BY attnum
"""

# A unique key does not cover the tables that inherit from its own, though it does partitions.
_KEYS = """
WITH own AS (
    SELECT c.oid,
           relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) AS parent
    FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
    WHERE nspname = %(schema)s AND relname = %(table)s
), keys AS (
    SELECT conname, contype::text, conrelid, conkey, confrelid, confkey, to_jsonb(k) AS facts
    FROM own JOIN pg_constraint k ON conrelid = own.oid
    WHERE contype = 'f' OR contype IN ('p', 'u') AND NOT parent
    UNION ALL
    SELECT relname, 'i', indrelid, indkey[0:indnkeyatts - 1], 0, NULL, '{}'
    FROM own JOIN pg_index ON indrelid = own.oid JOIN pg_class i ON i.oid = indexrelid
    WHERE NOT parent AND (SELECT bool_and(contype = 'f') FROM pg_constraint WHERE conindid = i.oid)
)
SELECT conname, contype, facts,
       ARRAY(SELECT attname::text FROM pg_attribute
             WHERE attrelid = conrelid AND attnum = ANY (conkey)
             ORDER BY array_position(conkey, attnum)),
       (SELECT ARRAY[nspname::text, relname::text]
        FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE c.oid = confrelid),
       ARRAY(SELECT attname::text FROM pg_attribute
             WHERE attrelid = confrelid AND attnum = ANY (confkey)
             ORDER BY array_position(confkey, attnum))
FROM keys WHERE NOT facts @> '{"conperiod": true}' ORDER BY contype = 'u', conname
"""
_KINDS = {"p": "PRIMARY KEY", "u": "UNIQUE", "f": "FOREIGN KEY", "i": "INDEX"}
_ACTIONS = {"r": "RESTRICT", "c": "CASCADE", "n": "SET NULL", "d": "SET DEFAULT"}
_PROVIDERS = {"b": "builtin", "c": "libc", "i": "icu"}


def read_types(
    connection: psycopg.Connection[Any], tables: Iterable[str], time_zone: str
) -> SourceTypes:
    found = {key: rows for key in tables if (rows := _rows(connection, _COLUMNS, key))}
    collations = [row[-1] for rows in found.values() for row in rows if row[-1]]
    [(database,)] = connection.execute(
        "SELECT to_jsonb(d) FROM pg_database d WHERE datname = current_database()"
    )
    return SourceTypes(
        {key: [_column_type(*row) for row in rows] for key, rows in found.items()},
        _locale(database),
        time_zone,
        collations={_name(each): _options(each) for each in collations} | {DEFAULT: {}},
        keys={key: [_key(*row) for row in _rows(connection, _KEYS, key)] for key in found},
        encoding=connection.info.parameter_status("server_encoding") or "UTF8",
    )


def read_columns(connection: psycopg.Connection[Any], table: str) -> list[ColumnType]:
    return [_column_type(*row) for row in _rows(connection, _COLUMNS, table)]


def _rows(connection: psycopg.Connection[Any], query: str, key: str) -> list[Any]:
    schema, table = split_name(key)
    return connection.execute(query, {"schema": schema, "table": table}).fetchall()


def _column_type(
    name: str,
    schema: str,
    type: str,
    declared: str,
    not_null: bool,
    computed: bool,
    modifier: int,
    labels: list[str] | None,
    collation: dict[str, Any] | None,
) -> ColumnType:
    precision = scale = None
    if schema != "pg_catalog":
        type = Identifier(schema, type).as_string()
    elif type == "numeric" and modifier >= 0:
        precision, scale = (modifier - 4) >> 16, ((modifier - 4) & 0x7FF ^ 0x400) - 0x400
    elif type.startswith("timestamp") and modifier >= 0:
        precision = modifier
    column = ColumnType(name, type, declared, not_null, precision, scale, labels, computed=computed)
    if collation is None:
        return column
    same = collation["collisdeterministic"]
    return replace(column, own_collation=True, collation=_name(collation), deterministic=same)


def _key(
    name: str,
    kind: str,
    facts: dict[str, Any],
    columns: list[str],
    target: list[str] | None,
    target_columns: list[str],
) -> SourceKey:
    options = ["MATCH FULL"] * (facts.get("confmatchtype") == "f")
    for event, fact in (("UPDATE", "confupdtype"), ("DELETE", "confdeltype")):
        if action := _ACTIONS.get(facts.get(fact, "")):
            options.append(f"ON {event} {action}")
    options += ["DEFERRABLE"] * facts.get("condeferrable", False)
    options += ["INITIALLY DEFERRED"] * facts.get("condeferred", False)
    return SourceKey(
        name=name,
        kind=_KINDS[kind],
        columns=columns,
        options=" ".join(options),
        valid=facts.get("convalidated", True),
        target=target or [],
        target_columns=target_columns,
    )


def _name(collation: dict[str, Any]) -> str:
    schema, name = collation["schema"], str(collation["collname"])
    return name if schema == "pg_catalog" else Identifier(schema, name).as_string()


def _options(collation: dict[str, Any]) -> dict[str, str]:
    """The catalog has held the locale under three names since PostgreSQL 14."""
    provider = _PROVIDERS.get(collation["collprovider"], "libc")
    options = {"PROVIDER": provider, "DETERMINISTIC": str(collation["collisdeterministic"])}
    if provider == "libc":
        return options | {
            "LC_COLLATE": collation["collcollate"],
            "LC_CTYPE": collation["collctype"],
        }
    locale = collation.get("colllocale") or collation.get("colliculocale")
    rules = {"RULES": collation["collicurules"]} if collation.get("collicurules") else {}
    return options | {"LOCALE": locale or collation["collcollate"] or ""} | rules


def _locale(database: dict[str, Any]) -> dict[str, str]:
    provider = _PROVIDERS[database.get("datlocprovider", "c")]
    if provider == "libc":
        collate, ctype = database["datcollate"], database["datctype"]
        return {"LOCALE_PROVIDER": "libc", "LC_COLLATE": collate, "LC_CTYPE": ctype}
    locale = database.get("datlocale") or database.get("daticulocale") or ""
    rules = {"ICU_RULES": database["daticurules"]} if database.get("daticurules") else {}
    return {"LOCALE_PROVIDER": provider, f"{provider.upper()}_LOCALE": locale} | rules
