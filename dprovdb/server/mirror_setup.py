"""Gives the mirror the public schema, and the rows of the tables that are public."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.errors import Error, Unavailable
from dprovdb.mirror.binaries import MAJOR, binaries_fault, installations
from dprovdb.mirror.server import Mirror
from dprovdb.server.mirror_collations import compared, create_collations, locales
from dprovdb.sources.source import Source, source_of
from dprovdb.sql import public_schema
from dprovdb.sql.public_keys import key_definitions
from dprovdb.sql.render import name_sql
from dprovdb.views.schema import ColumnType, Schema, SourceTypes, build_schema, visible_columns

log = logging.getLogger("dprovdb")


def start_mirror(config: Config, types: SourceTypes) -> tuple[Mirror, Schema]:
    """Checks the configuration against the source's types. The caller closes the mirror."""
    mirror = _start(config, types)
    try:
        return mirror, _fill(config, types, mirror)
    except BaseException:
        mirror.close()
        raise


def _start(config: Config, types: SourceTypes) -> Mirror:
    """With the configured binaries, or else the first installed ones that work, or the bundled."""
    start = partial(
        Mirror, config.passwords, locales(types), types.time_zone, config.limits.connections
    )
    if (given := config.mirror.binaries) is not None:
        if fault := binaries_fault(given):
            message = f"{fault}. Name the `bin` folder of PostgreSQL {MAJOR}, or leave this out"
            raise config.error([config.problem(("mirror", "binaries"), message)])
        return start(given)
    for folder in installations():
        try:
            return start(folder)
        except Error as error:
            reason = (error.detail or error.message).strip().rpartition("\n")[2]
            log.warning("passing over the PostgreSQL in %s: %s", folder, reason)
    return start(None)


def _fill(config: Config, types: SourceTypes, mirror: Mirror) -> Schema:
    visible = {key: visible_columns(config, types, key) for key in config.tables}
    mirror.define(public_schema.enum_definitions(replace(types, tables=visible)))
    collations = create_collations(mirror, types, visible)
    source = source_of(config)
    for key, columns in visible.items():
        if config.tables[key].public and key in types.tables:
            mirror.define(public_schema.public_table(key, columns, collations))
            _copy(config, key, [column.name for column in columns], source, mirror)
    schema = build_schema(config, types, _Values(mirror), collations)
    if (collations := compared(mirror, source, types, schema)) != schema.collations:
        schema = build_schema(config, types, _Values(mirror), collations)
    mirror.define(public_schema.table_definitions(schema, types))
    for statement in key_definitions(schema, types):
        mirror.attempt(statement)
    mirror.seal()
    return schema


def _copy(config: Config, key: str, columns: list[str], source: Source, mirror: Mirror) -> None:
    name = name_sql(*split_name(key))
    try:
        mirror.load(name, source.public_rows(key, columns))
    except OSError as error:
        message = f"the public table {key} could not be copied: {error}"
        raise Unavailable(message, hint="Free some space, or set TMPDIR.") from None
    except Error as error:
        if not error.sqlstate.startswith("22"):
            raise
        # The rows are public, so it may quote one.
        message = f"has a value that PostgreSQL cannot hold: {error.message}"
        raise config.error([config.problem(("tables", key), message)]) from None


@dataclass(frozen=True)
class _Values:
    mirror: Mirror

    def normalised(self, values: Sequence[str], column: ColumnType) -> list[str]:
        rows = self.mirror.ask(public_schema.normalising_query(column, values))
        if mistakes := [mistake for mistake, _ in rows if mistake]:
            raise ValueError(mistakes[0])
        return [value for _, value in rows]

    def observed(self, table: str, column: ColumnType) -> list[str]:
        return [text for (text,) in self.mirror.ask(public_schema.observing_query(table, column))]
