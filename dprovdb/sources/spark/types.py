"""Spark's column types as PostgreSQL's."""

import json
import re
from typing import Any

from dprovdb.config.names import name_fault
from dprovdb.views.schema import ColumnType

# By the name in the protocol: the `pg_type` name, and the name in CREATE TABLE.
_PLAIN = {
    "boolean": ("bool", "boolean"),
    "byte": ("int2", "smallint"),
    "short": ("int2", "smallint"),
    "integer": ("int4", "integer"),
    "long": ("int8", "bigint"),
    "float": ("float4", "real"),
    "double": ("float8", "double precision"),
    "date": ("date", "date"),
    "timestamp": ("timestamptz", "timestamp with time zone"),
    "timestamp_ntz": ("timestamp", "timestamp without time zone"),
}
_LIMITED = {"char": ("bpchar", "character"), "varchar": ("varchar", "character varying")}
_LONGEST = 10_485_760  # that PostgreSQL can declare
_SYSTEM_COLUMNS = ("tableoid", "xmin", "cmin", "xmax", "cmax", "ctid")


def can_be_named(name: str) -> bool:
    """Whether a table of the mirror can have such a column."""
    return name not in _SYSTEM_COLUMNS and "\0" not in name and not name_fault(name)


def column_type(field: Any) -> ColumnType:
    """Of a field of a Spark Connect schema."""
    kind, not_null = field.data_type.WhichOneof("kind") or "unknown", not field.nullable
    if kind in _PLAIN:
        return ColumnType(field.name, *_PLAIN[kind], not_null)
    if kind == "decimal":
        precision, scale = field.data_type.decimal.precision, field.data_type.decimal.scale
        declared = f"numeric({precision},{scale})"
        return ColumnType(field.name, "numeric", declared, not_null, precision, scale)
    if kind != "string":  # quoted like any other type that the mirror does not have
        return ColumnType(field.name, f'"spark"."{kind}"', kind.replace("_", " "), not_null)

    type = declared = "text"
    written = json.loads(field.metadata or "{}").get("__CHAR_VARCHAR_TYPE_STRING", "")
    if (limit := re.match(r"(char|varchar)\((\d+)\)", written)) and 0 < int(limit[2]) <= _LONGEST:
        type, declared = _LIMITED[limit[1]][0], f"{_LIMITED[limit[1]][1]}({limit[2]})"
    collation = field.data_type.string.collation
    own = collation not in ("", "UTF8_BINARY")
    return ColumnType(
        field.name,
        type,
        declared,
        not_null,
        own_collation=own,
        collation=collation if own else None,
    )
