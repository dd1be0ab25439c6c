"""Takes up a changed configuration while serving. A failure leaves the old one in force."""

import asyncio
import logging
import secrets
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from dprovdb import config
from dprovdb.config import Config
from dprovdb.connection.service import Service
from dprovdb.errors import Error, reportable
from dprovdb.server import startup
from dprovdb.wire.listener import Listener
from dprovdb.wire.scram import Passwords
from dprovdb.wire.tls import load_tls

log = logging.getLogger("dprovdb")

_MESSAGE_OVERHEAD = 1024  # a statement's name and its parameters' types
_LOGIN_SECRET = "login secret"  # a fact of the ledger's, so that salts outlast a restart
_REFRESH_POLL_SECONDS = 0.25
_RETRY_SECONDS = 10


def listener_settings(settings: Config, service: Service) -> dict[str, Any]:
    """The attributes of a `Listener` that come from the configuration. Hashes the passwords."""
    context = certificate = None
    if settings.tls is not None:
        try:
            context, certificate = load_tls(settings.tls.cert, settings.tls.key)
        except (OSError, ValueError) as error:
            message = f"cannot load the certificate and its unencrypted key, as PEM files: {error}"
            raise settings.error([settings.problem(("tls",), message)]) from None
    ledger = service.ledger
    if (secret := ledger.fact(_LOGIN_SECRET)) is None:
        with ledger.transaction():  # another proxy may be starting too
            secret = ledger.fact(_LOGIN_SECRET) or secrets.token_hex(32)
            ledger.set_fact(_LOGIN_SECRET, secret)
    return {
        "passwords": Passwords(settings.passwords, bytes.fromhex(secret)),
        "tls": context,
        "certificate": certificate,
        "message_bytes": settings.limits.statement_bytes + _MESSAGE_OVERHEAD,
        "connections": settings.limits.connections,
        "login_seconds": settings.limits.login_seconds,
    }


async def keep_current(
    service: Service, listener: Listener, path: Path | None, wanted: asyncio.Event
) -> None:
    """Reloads `path` whenever that is wanted, and copies public tables again after a refresh."""
    accountant = service.engine.accountant
    refreshes = accountant.refreshes
    while True:
        service = service.current
        copies = any(table.public for table in service.config.tables.values())
        try:
            await asyncio.wait_for(wanted.wait(), _REFRESH_POLL_SECONDS if copies else None)
        except TimeoutError:
            with suppress(Error):
                await asyncio.to_thread(accountant.notice_changes)
            if accountant.refreshes == refreshes:
                continue
        file, seen = path if wanted.is_set() else None, accountant.refreshes
        wanted.clear()
        what = f"reloaded {file}" if file else "copied the public tables again"
        try:
            attributes = await asyncio.to_thread(_swap, service, file)
        except Exception as failure:
            error = reportable(failure)
            reason = " ".join(filter(None, [error.message, error.hint]))
            log.error("the reload failed, so the old configuration is still served:\n%s", reason)
            await asyncio.sleep(0 if file else _RETRY_SECONDS)
            continue
        refreshes = seen
        vars(listener).update(attributes)
        listener.end_sessions_except(service.config.same_users(service.current.config))
        log.info(what)


def _swap(service: Service, path: Path | None) -> dict[str, Any]:
    old = service.config
    new = config.load(path) if path else old
    fixed: dict[tuple[str, ...], Sequence[object]] = {
        ("state",): [s.resolve() if isinstance(s, Path) else s for s in (old.state, new.state)],
        ("listen", "host"): (old.listen.host, new.listen.host),
        ("listen", "port"): (old.listen.port, new.listen.port),
    }
    if changed := [key for key, (before, after) in fixed.items() if before != after]:
        raise new.error(new.problem(key, "changing it needs a restart") for key in changed)
    attributes = listener_settings(new, service)
    startup.reconfigure(service, new)
    return attributes
