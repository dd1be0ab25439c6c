"""Serves a configuration: start, reload and stop."""

import asyncio
import gc
import logging
import resource
import signal
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import uvloop

from dprovdb.connection.service import Service
from dprovdb.errors import Unavailable
from dprovdb.fastpath.connection import FastConnection
from dprovdb.server.reload import keep_current, listener_settings
from dprovdb.wire.listener import Listener

log = logging.getLogger("dprovdb")

_MOST_FILES = 65_536


def serve(
    service: Service, path: Path | None = None, on_ready: Callable[[int], bool] = lambda _: True
) -> None:
    """Serves until SIGTERM or Ctrl-C. SIGHUP reloads `path`, if there is one.

    `on_ready` runs in a thread, and may say not to go on.
    """
    with suppress(ValueError, OSError):  # the usual 1,024 is less than the connections need
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = _MOST_FILES if hard < 0 else min(_MOST_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, most), hard))
    gc.freeze()  # what start-up made is long-lived, so collections can skip it
    gc.enable()
    uvloop.run(_serve(service, path, on_ready))


async def _serve(service: Service, path: Path | None, on_ready: Callable[[int], bool]) -> None:
    loop, stopping, reloading = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    loop.add_signal_handler(signal.SIGTERM, stopping.set)
    loop.add_signal_handler(signal.SIGINT, stopping.set)
    loop.add_signal_handler(signal.SIGHUP, reloading.set if path else stopping.set)
    listener = Listener(
        open_session=lambda user, parameters, _: FastConnection(service.current, user, parameters),
        **listener_settings(service.config, service),
    )
    listen = service.config.listen
    try:
        port = await listener.start(listen.host, listen.port)
    except OSError as error:
        raise Unavailable(
            f"cannot listen on {listen.host}:{listen.port}: {error.strerror or error}",
            hint="Stop what is using that address, or choose another port.",
        ) from None
    reloader = asyncio.create_task(keep_current(service, listener, path, reloading))
    try:
        log.info("listening on %s:%d", listen.host, port)
        if await asyncio.to_thread(on_ready, port):
            await stopping.wait()
    finally:
        reloader.cancel()
        await listener.stop()
