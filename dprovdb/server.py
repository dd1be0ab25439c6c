"""Serves a configuration: start, reload and stop."""

import asyncio
import logging
import resource
import secrets
import signal
from collections.abc import Callable
from contextlib import suppress

import uvloop

from dprovdb.connection.protocol import Connection
from dprovdb.connection.service import Service
from dprovdb.errors import Unavailable
from dprovdb.wire.listener import Listener
from dprovdb.wire.scram import Passwords
from dprovdb.wire.tls import load_tls

log = logging.getLogger("dprovdb")

_MESSAGE_OVERHEAD = 1024  # a statement's name and its parameters' types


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
