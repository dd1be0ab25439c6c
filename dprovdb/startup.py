"""Puts the rooms together, from a configuration to a service."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, replace

from dprovdb.config import Config
from dprovdb.connection.service import Memory, Service
from dprovdb.connection.settings import FIXED_DEFAULTS, REPORTED
from dprovdb.engine import Engine
from dprovdb.errors import Unavailable
from dprovdb.mirror.server import Mirror
from dprovdb.policy import accounting, check_accounting, policy_of
from dprovdb.sources.postgres import PostgresSource
from dprovdb.sql import public
from dprovdb.sql.select import Analyser
from dprovdb.state.books import Books
from dprovdb.state.ledger import DECLARED_VIEWS, Ledger
from dprovdb.views.schema import ColumnType, Schema, SourceTypes, build_schema

log = logging.getLogger("dprovdb")

_SOURCE_TYPES = "source types"  # a fact of the ledger's


@contextmanager
def open_service(config: Config) -> Iterator[Service]:
    """Takes the state folder and starts the mirror, until the block ends."""
    with closing(Ledger(config.state)) as ledger:
        service = _assemble(config, ledger, None)
        try:
            yield service
        finally:
            service.close()


def reconfigure(service: Service, config: Config) -> Service:
    """The service that follows this one. If it fails, nothing has changed."""
    return _assemble(config, service.engine.books.ledger, service)


def start_mirror(config: Config, types: SourceTypes) -> tuple[Mirror, Schema]:
    """Checks the configuration against the source's types. The caller closes the mirror."""
    users = [*config.analysts, *config.admins]
    mirror = Mirror(users, types.locale, types.time_zone, config.limits.connections)
    try:
        return mirror, _fill(config, types, mirror)
    except BaseException:
        mirror.close()
        raise


def _assemble(config: Config, ledger: Ledger, before: Service | None) -> Service:
    check_accounting(config, ledger)
    source = PostgresSource(config.source.get_secret_value())
    types = _source_types(config, source, ledger)
    mirror, schema = start_mirror(config, types)
    with ExitStack() as on_failure:
        on_failure.callback(mirror.close)
        query = "SELECT name, current_setting(name) FROM unnest(%s::text[]) AS name"
        defaults = dict(mirror.ask(query, [list(REPORTED)])) | FIXED_DEFAULTS
        analyser = Analyser(schema, mirror.catalog, config.limits.nesting)
        policy = policy_of(config, schema)
        facts = {
            **accounting(config),
            DECLARED_VIEWS: json.dumps({name: view.id for name, view in schema.views.items()}),
            _SOURCE_TYPES: json.dumps(asdict(types)),
        }
        engine = (
            before.engine if before else Engine(policy, Books(ledger, policy.mechanism), source)
        )
        with ledger.exclusive:  # no charge can come between the check and the change
            check_accounting(config, ledger)
            engine.adopt(policy, source, facts)
        on_failure.pop_all()
    memory = before.memory if before else Memory()
    return Service(config, schema, mirror, analyser, engine, defaults, memory)


def _source_types(config: Config, source: PostgresSource, ledger: Ledger) -> SourceTypes:
    """From the source, or as last seen if it is down, so that held synopses still answer."""
    try:
        return source.types(config.tables)
    except Unavailable:
        stored = json.loads(ledger.fact(_SOURCE_TYPES) or '{"tables": {}}')
        tables = {
            key: [ColumnType(**c) for c in columns] for key, columns in stored["tables"].items()
        }
        for key, table in config.tables.items():
            if key not in tables or not table.columns.keys() <= {c.name for c in tables[key]}:
                raise
        log.warning("starting without the source: only views that are already stored can answer")
        return SourceTypes(tables, stored["locale"], stored["time_zone"])


def _fill(config: Config, types: SourceTypes, mirror: Mirror) -> Schema:
    def normalise(values: Sequence[str], column: ColumnType) -> list[str]:
        rows = mirror.ask(public.normalising_query(column), [list(values), column.declared])
        if mistakes := [mistake for mistake, _ in rows if mistake]:
            raise ValueError(mistakes[0])
        return [value for _, value in rows]

    listed = {
        key: [column for column in columns if column.name in config.tables[key].columns]
        for key, columns in types.tables.items()
        if key in config.tables
    }
    mirror.define(list(public.enum_definitions(replace(types, tables=listed))))
    schema = build_schema(config, types, normalise, mirror.same_locale)
    mirror.define(list(public.table_definitions(schema, types)))
    if not mirror.same_locale:
        log.warning("this host lacks the source's collation, so text sorts by code point")
    return schema
