"""Puts the packages together, from a configuration to a service."""

import json
import logging
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict

from dprovdb.config import Config
from dprovdb.connection.executor import Executor
from dprovdb.connection.own_tables import OwnTables
from dprovdb.connection.service import Memory, Service
from dprovdb.connection.settings import FIXED_DEFAULTS, REPORTED
from dprovdb.connection.starting import starting_values
from dprovdb.engine.answer import Engine
from dprovdb.engine.policy import (
    OPEN_GROUPS,
    accounting,
    check_accounting,
    check_split,
    has_open_groups,
    policy_of,
    terms_of,
)
from dprovdb.errors import Unavailable
from dprovdb.server.mirror_collations import collation_warnings
from dprovdb.server.mirror_setup import start_mirror
from dprovdb.sources.refusals import refuse_repeated_keys, refuse_unreadable_tables
from dprovdb.sources.source import source_of
from dprovdb.sql.aggregate.plans import Planning
from dprovdb.sql.select import Analyser
from dprovdb.state.accountant import Accountant
from dprovdb.state.ledger import DECLARED_VIEWS, Ledger
from dprovdb.state.registration import Registration, privacy_settings
from dprovdb.views.schema import ColumnType, SourceTypes

log = logging.getLogger("dprovdb")

_SOURCE_TYPES = "source types"  # a fact of the ledger's


@contextmanager
def open_service(config: Config) -> Iterator[Service]:
    """Opens the ledger and starts the mirror, until the block ends."""
    with closing(Ledger(config.state)) as ledger:
        check_accounting(config, ledger)
        with ThreadPoolExecutor(1) as pool:  # a long log is read while the mirror starts
            accountant = pool.submit(Accountant, ledger, terms_of(config, {}).mechanism)
            service = _assemble(config, ledger, accountant)
        try:
            yield service
        finally:
            service.close()


def reconfigure(service: Service, config: Config) -> None:
    """Gives a service its successor, on the same ledger. If it fails, nothing has changed."""
    check_accounting(config, ledger := service.ledger)
    service.hand_over(_assemble(config, ledger, service))


def _assemble(config: Config, ledger: Ledger, before: Service | Future[Accountant]) -> Service:
    types, is_up = _source_types(config, ledger)
    source = source_of(config, types)
    mirror, schema = start_mirror(config, types)
    with ExitStack() as on_failure:
        on_failure.callback(mirror.close)
        try:
            if is_up:
                refuse_repeated_keys(config, source, schema)
        except Unavailable:
            log.warning("the referenced keys could not be read, so only scans will check them")
        log.info("the mirror is %s", mirror.build)
        for warning in collation_warnings(config, schema):
            log.warning("%s", warning.message)
        query = "SELECT name, current_setting(name) FROM unnest(%s::text[]) AS name"
        defaults = dict(mirror.ask(query, [list(REPORTED)])) | FIXED_DEFAULTS
        starting = starting_values(config, schema.learns)
        analyser = Analyser(schema, mirror.catalog, config.limits.nesting)
        policy = policy_of(config, schema, has_open_groups(ledger))
        facts = {
            DECLARED_VIEWS: json.dumps({name: view.id for name, view in schema.views.items()}),
            _SOURCE_TYPES: json.dumps(asdict(types)),
        }
        if policy.mechanism.delta_for_keys or ledger.fact(OPEN_GROUPS):
            facts[OPEN_GROUPS] = "yes" * bool(policy.mechanism.delta_for_keys)
        if isinstance(before, Service):
            engine, memory = before.engine, before.memory
        else:
            engine, memory = Engine(policy, before.result(), source), Memory()
        with ledger.exclusive:  # no charge can come between the check and the change
            check_accounting(config, ledger)
            check_split(config, policy, engine.accountant)
            registration = Registration(
                policy.groups,
                accounting(config),
                facts,
                privacy_settings(config),
                2 if schema.learns else 1,
            )
            engine.adopt(policy, source, registration)
        on_failure.pop_all()
    planning = Planning(
        policy.planner.automatic,
        config.limits.view_cells,
        config.limits.person_rows,
        can_learn=policy.mechanism.nested and policy.planner.automatic,
        can_select=bool(policy.mechanism.delta_for_keys),
    )
    own_tables = OwnTables(engine, schema.tables.values(), ledger.history)
    executor = Executor(analyser, planning, engine, own_tables, config.limits, ledger.note)
    return Service(config, schema, mirror, executor, engine, ledger, defaults, starting, memory)


def _source_types(config: Config, ledger: Ledger) -> tuple[SourceTypes, bool]:
    """With whether the source is up. If not they are as last seen, so held synopses answer."""
    source = source_of(config)
    try:
        types = source.types(config.tables)
        refuse_unreadable_tables(config, source, types)
        return types, True
    except Unavailable:
        stored = json.loads(ledger.fact(_SOURCE_TYPES) or '{"tables": {}}')
        tables = {
            key: [ColumnType(**c) for c in columns] for key, columns in stored["tables"].items()
        }
        for key, table in config.tables.items():
            needed = {*(table.columns or ()), *config.key_columns(key)}
            if table.public or key not in tables or not needed <= {c.name for c in tables[key]}:
                raise
        log.warning("starting without the source: only views that are already stored can answer")
        return SourceTypes(**stored | {"tables": tables}), False
