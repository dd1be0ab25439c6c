"""Gives the mirror the public schema, and the rows of the tables that are public."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import psycopg

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.mirror.server import Mirror
from dprovdb.sources.source import source_of
from dprovdb.sql import public_schema
from dprovdb.sql.render import name_sql
from dprovdb.views.schema import ColumnType, Schema, SourceTypes, build_schema, visible_columns

log = logging.getLogger("dprovdb")


def start_mirror(config: Config, types: SourceTypes) -> tuple[Mirror, Schema]:
    """Checks the configuration against the source's types. The caller closes the mirror."""
    mirror = Mirror(config.passwords, types.locale, types.time_zone, config.limits.connections)
    try:
        return mirror, _fill(config, types, mirror)
    except BaseException:
        mirror.close()
        raise


def _fill(config: Config, types: SourceTypes, mirror: Mirror) -> Schema:
    visible = {key: visible_columns(config, types, key) for key in config.tables}
    mirror.define(list(public_schema.enum_definitions(replace(types, tables=visible))))
    source = source_of(config)
    for key, columns in visible.items():
        if config.tables[key].public and key in types.tables:
            name, names = name_sql(*split_name(key)), [column.name for column in columns]
            mirror.define(list(public_schema.public_table(key, columns)))
            try:
                mirror.load(name, partial(source.public_rows, key, names))
            except psycopg.DataError as error:  # the rows are public, so it may quote one
                message = f"has a value that PostgreSQL cannot hold: {error.diag.message_primary}"
                raise config.error([config.problem(("tables", key), message)]) from None
            keys = (name_sql(each) for each in config.key_columns(key) if each in names)
            mirror.define(
                [*(f"CREATE INDEX ON {name} ({each})" for each in keys), f"ANALYZE {name}"]
            )
    schema = build_schema(config, types, _Values(mirror), mirror.same_locale)
    mirror.define(list(public_schema.table_definitions(schema, types)))
    mirror.admit_users()
    if not mirror.same_locale:
        log.warning("this host lacks the source's collation, so text sorts by code point")
    return schema


@dataclass(frozen=True)
class _Values:
    mirror: Mirror

    def normalised(self, values: Sequence[str], column: ColumnType) -> list[str]:
        rows = self.mirror.ask(
            public_schema.normalising_query(column), [list(values), column.declared]
        )
        if mistakes := [mistake for mistake, _ in rows if mistake]:
            raise ValueError(mistakes[0])
        return [value for _, value in rows]

    def observed(self, table: str, column: ColumnType) -> list[str]:
        return [text for (text,) in self.mirror.ask(public_schema.observing_query(table, column))]
