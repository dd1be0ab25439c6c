"""Puts the rooms together, and serves them."""

import asyncio
import json
import logging
import resource
import secrets
import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, replace

import uvloop

from dprovdb.config import Config
from dprovdb.connection.protocol import Connection
from dprovdb.connection.service import Service
from dprovdb.connection.settings import FIXED_DEFAULTS, REPORTED
from dprovdb.engine import Engine
from dprovdb.errors import Unavailable
from dprovdb.mirror.server import Mirror
from dprovdb.policy import policy_of
from dprovdb.sources.postgres import PostgresSource
from dprovdb.sql import public
from dprovdb.sql.select import Analyser
from dprovdb.state.books import Books
from dprovdb.state.ledger import Ledger
from dprovdb.views.schema import ColumnType, Schema, SourceTypes, build_schema
from dprovdb.wire.listener import Listener
from dprovdb.wire.scram import Passwords
from dprovdb.wire.tls import load_tls

log = logging.getLogger("dprovdb")

_MESSAGE_OVERHEAD = 1024  # a statement's name and its parameters' types


@contextmanager
def open_service(config: Config) -> Iterator[Service]:
    """Takes the state folder and starts the mirror, until the block ends."""
    with ExitStack() as stack:
        ledger = stack.enter_context(closing(Ledger(config.state)))
        _keep_accounting(config, ledger)
        source = PostgresSource(config.source.get_secret_value())
        types = _source_types(config, source, ledger)
        users = [*config.analysts, *config.admins]
        mirror = Mirror(users, types.locale, types.time_zone, config.limits.connections)
        stack.callback(mirror.close)
        schema = _publish(config, types, mirror)
        policy = policy_of(config, schema)
        engine = Engine(policy, Books(ledger, policy.mechanism), source)
        query = "SELECT name, current_setting(name) FROM unnest(%s::text[]) AS name"
        defaults = dict(mirror.ask(query, [list(REPORTED)])) | FIXED_DEFAULTS
        analyser = Analyser(schema, mirror.catalog, config.limits.nesting)
        yield Service(config, schema, mirror, analyser, engine, defaults)


def serve(service: Service, on_ready: Callable[[int], bool] = lambda _: True) -> None:
    """Serves until SIGTERM or Ctrl-C. `on_ready` runs in a thread, and may say not to go on."""
    uvloop.run(_serve(service, on_ready))


async def _serve(service: Service, on_ready: Callable[[int], bool]) -> None:
    loop, stopping = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stopping.set)
    listener, listen = _listener(service), service.config.listen
    try:
        port = await listener.start(listen.host, listen.port)
    except OSError as error:
        raise Unavailable(
            f"cannot listen on {listen.host}:{listen.port}: {error.strerror or error}",
            hint="Stop what is using that address, or choose another port.",
        ) from None
    try:
        log.info("listening on %s:%d", listen.host, port)
        if await asyncio.to_thread(on_ready, port):
            await stopping.wait()
    finally:
        await listener.stop()


def _listener(service: Service) -> Listener:
    config, ledger = service.config, service.engine.books.ledger
    context = certificate = None
    if config.tls is not None:
        try:
            context, certificate = load_tls(config.tls.cert, config.tls.key)
        except (OSError, ValueError) as error:
            message = f"cannot load the certificate and its unencrypted key, as PEM files: {error}"
            raise config.error([config.problem(("tls",), message)]) from None
    with suppress(ValueError, OSError):
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = max(soft, 4 * config.limits.connections + 1024)
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard)
        )

    secret = ledger.fact("login secret") or secrets.token_hex(32)
    ledger.set_fact("login secret", secret)
    passwords = {name: user.password.get_secret_value() for name, user in config.analysts.items()}
    passwords |= {name: user.password.get_secret_value() for name, user in config.admins.items()}
    return Listener(
        passwords=Passwords(passwords, bytes.fromhex(secret)),
        open_session=lambda user, parameters, _: Connection(service, user, parameters),
        tls=context,
        certificate=certificate,
        message_bytes=config.limits.statement_bytes + _MESSAGE_OVERHEAD,
        connections=config.limits.connections,
        login_seconds=config.limits.login_seconds,
    )


def _keep_accounting(config: Config, ledger: Ledger) -> None:
    """Past charges mean nothing under another mechanism or another notion of neighbours."""
    problems = []
    for name in ("mechanism", "neighbors"):
        wanted, stored = getattr(config.privacy, name), ledger.fact(name)
        if stored not in (None, wanted) and ledger.has_spending():
            message = f"the state has spending under `{stored}`, so this cannot change; set it back"
            problems.append(config.problem(("privacy", name), message))
        else:
            ledger.set_fact(name, wanted)
    if problems:
        raise config.error(problems)


def _source_types(config: Config, source: PostgresSource, ledger: Ledger) -> SourceTypes:
    """From the source, or as last seen if it is down, so that held synopses still answer."""
    try:
        types = source.types(config.tables)
    except Unavailable:
        stored = json.loads(ledger.fact("source types") or '{"tables": {}}')
        tables = {
            key: [ColumnType(**c) for c in columns] for key, columns in stored["tables"].items()
        }
        for key, table in config.tables.items():
            if key not in tables or not table.columns.keys() <= {c.name for c in tables[key]}:
                raise
        log.warning("starting without the source: only views that are already stored can answer")
        return SourceTypes(tables, stored["locale"], stored["time_zone"])
    ledger.set_fact("source types", json.dumps(asdict(types)))
    return types


def _publish(config: Config, types: SourceTypes, mirror: Mirror) -> Schema:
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
