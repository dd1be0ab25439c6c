"""Accepts connections, takes them through login, and keeps their number within the limit."""

import asyncio
import logging
import secrets
import ssl
from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial
from typing import cast

from dprovdb.errors import Error
from dprovdb.wire.client import Client, Session
from dprovdb.wire.login import Accepted, Cancel, Login, Refused, StartTls, too_many_clients
from dprovdb.wire.replies import error_response
from dprovdb.wire.scram import Passwords
from dprovdb.wire.stream import Stream
from dprovdb.wire.tls import end_point_hash
from dprovdb.wire.workers import Workers

__all__ = ["Listener", "Session"]

SPARE_NEWCOMERS = 64  # sockets not yet logged in may outnumber the connection limit by this
STOP_SECONDS = 3.0

log = logging.getLogger("dprovdb")


class Listener:
    """A reload may assign the public attributes, on the loop. They apply to new connections.

    `open_session(user, startup_parameters, process_id)` runs in a thread, and may raise Error.
    `certificate` is that of `tls`, in DER.
    """

    def __init__(
        self,
        *,
        passwords: Passwords,
        open_session: Callable[[str, dict[str, str], int], Session],
        tls: ssl.SSLContext | None,
        certificate: bytes | None,
        message_bytes: int,
        connections: int,
        login_seconds: float,
    ) -> None:
        self.passwords = passwords
        self.tls = tls
        self.certificate = certificate
        self.message_bytes = message_bytes
        self.connections = connections
        self.login_seconds = login_seconds
        self._open_session = open_session
        self._server: asyncio.Server | None = None
        self._newcomers: dict[_Newcomer, None] = {}  # oldest first
        self._clients: dict[int, Client] = {}  # by process id
        self._users: dict[int, str] = {}
        self._vacant = asyncio.Event()

    async def start(self, host: str, port: int) -> int:
        """Returns the bound port. Raises OSError if it cannot bind."""
        self._workers = Workers()
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Newcomer(self),
            host,
            port,
            reuse_address=True,
            backlog=1024,
            start_serving=False,
        )
        await self._server.start_serving()
        return int(self._server.sockets[0].getsockname()[1])

    async def stop(self) -> None:
        """Tell every client, cancel their work, and wait briefly for it to end."""
        server, self._server = self._server, None
        if server is None:
            return
        server.close()
        for newcomer in list(self._newcomers):
            newcomer.drop(shutting_down())
        for client in list(self._clients.values()):
            client.end(shutting_down())
        if self._clients:
            self._vacant.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._vacant.wait(), STOP_SECONDS)
        for client in list(self._clients.values()):
            client.stream.abort()
        self._workers.stop()
        await asyncio.sleep(0)  # transports close on the loop's next pass

    def end_sessions_except(self, users: Container[str]) -> None:
        for process_id, user in list(self._users.items()):
            if user not in users:
                self._clients[process_id].end(shutting_down())

    def _is_full(self) -> bool:
        return len(self._clients) >= self.connections

    def _arrive(self, newcomer: "_Newcomer") -> None:
        self._newcomers[newcomer] = None
        if self._server is None:
            newcomer.drop(shutting_down())
        elif len(self._newcomers) > self.connections + SPARE_NEWCOMERS:
            # The oldest makes way, so that idle sockets shut out neither logins nor cancels.
            next(iter(self._newcomers)).drop(too_many_clients())

    def _admit(self, stream: Stream, login: Accepted) -> None:
        process_id = 0
        while not process_id or process_id in self._clients:
            process_id = secrets.randbits(31)
        client = Client(
            stream, self._workers, self.message_bytes, partial(self._release, process_id)
        )
        self._clients[process_id], self._users[process_id] = client, login.user
        stream.transport.set_protocol(client)
        open_session = partial(self._open_session, login.user, login.parameters, process_id)
        client.start(open_session, process_id, login.rest)

    def _release(self, process_id: int) -> None:
        self._clients.pop(process_id, None)
        self._users.pop(process_id, None)
        if not self._clients:
            self._vacant.set()

    def _cancel(self, request: Cancel) -> None:
        client = self._clients.get(request.process_id)
        if client is not None and secrets.compare_digest(client.key, request.key):
            client.cancel()


class _Newcomer(asyncio.Protocol):
    """A socket that has not logged in."""

    def __init__(self, listener: Listener) -> None:
        self._listener = listener
        self._tls = listener.tls
        self._login = Login(
            listener.passwords,
            tls=listener.tls is not None,
            binding=end_point_hash(listener.certificate) if listener.certificate else None,
            is_full=listener._is_full,
        )

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._stream = Stream(cast(asyncio.Transport, transport))
        self._deadline = asyncio.get_running_loop().call_later(
            self._listener.login_seconds, self.drop
        )
        self._listener._arrive(self)

    def data_received(self, data: bytes) -> None:
        reply, outcome = self._login.receive(self._stream.receive(data))
        self._stream.send(reply)
        match outcome:
            case StartTls():
                assert self._tls is not None
                self._stream.start_tls(self._tls)
            case Cancel():
                self._listener._cancel(outcome)
                self.drop()
            case Refused(error):
                peer = self._stream.transport.get_extra_info("peername") or ["an unknown address"]
                log.info("refused a login from %s: %.200r", peer[0], error.message)
                self.drop()
            case Accepted() if self._listener._is_full():  # others finished logging in first
                self.drop(too_many_clients())
            case Accepted():
                self._leave()
                self._listener._admit(self._stream, outcome)

    def connection_lost(self, exc: Exception | None) -> None:
        self._stream.lost()
        self._leave()

    def drop(self, error: Error | None = None) -> None:
        if error is not None:
            self._stream.send(error_response(error, severity="FATAL"))
        self._stream.close()
        self._leave()

    def _leave(self) -> None:
        self._deadline.cancel()
        self._listener._newcomers.pop(self, None)


def shutting_down() -> Error:
    return Error("terminating connection due to administrator command", sqlstate="57P01")
