"""One socket, in the clear or under TLS.

TLS runs here, in memory, and not through `loop.start_tls`. So a connection keeps one transport
and one write buffer for life, and no clear byte can slip in while the transport is being swapped.
"""

import asyncio
import socket
import ssl
from contextlib import suppress

LINGER_SECONDS = 5.0  # for a departing client to read what it is owed
_RECORD_BYTES = 1 << 14
_SOCKET_OPTIONS = (
    (socket.IPPROTO_TCP, "TCP_NODELAY", 1),
    (socket.SOL_SOCKET, "SO_KEEPALIVE", 1),
    # A peer that vanished frees its place in about three minutes.
    (socket.IPPROTO_TCP, "TCP_KEEPIDLE", 120),
    (socket.IPPROTO_TCP, "TCP_KEEPINTVL", 10),
    (socket.IPPROTO_TCP, "TCP_KEEPCNT", 6),
)


class Stream:
    def __init__(self, transport: asyncio.Transport) -> None:
        self.transport = transport
        self.connected = True
        self._tls: ssl.SSLObject | None = None
        self._shaking_hands = False
        self._linger: asyncio.TimerHandle | None = None
        sock = transport.get_extra_info("socket")
        for level, name, value in _SOCKET_OPTIONS:
            if sock is not None and hasattr(socket, name):
                with suppress(OSError):  # the peer may be gone already
                    sock.setsockopt(level, getattr(socket, name), value)

    def start_tls(self, context: ssl.SSLContext) -> None:
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._shaking_hands = True

    def receive(self, data: bytes) -> bytes:
        """The clear text in `data`. When TLS ends or fails, the stream closes soon after."""
        if self._tls is None:
            return data
        self._incoming.write(data)
        parts = []
        try:
            if self._shaking_hands:
                self._tls.do_handshake()
                self._shaking_hands = False
            while self._incoming.pending:
                if not (part := self._tls.read(_RECORD_BYTES)):
                    raise ssl.SSLZeroReturnError
                parts.append(part)
        except ssl.SSLWantReadError:
            pass
        except ssl.SSLError:
            asyncio.get_running_loop().call_soon(self.close)
        self._flush()
        return b"".join(parts)

    def send(self, data: bytes) -> None:
        """Bytes that can no longer be delivered are dropped."""
        if not data or self._shaking_hands or self.transport.is_closing():
            return
        if self._tls is None:
            self.transport.write(data)
            return
        records = []
        try:
            # A record at a time, since a memory BIO never shrinks.
            for at in range(0, len(data), _RECORD_BYTES):
                self._tls.write(data[at : at + _RECORD_BYTES])
                records.append(self._outgoing.read())
        except ssl.SSLError:
            self.transport.abort()
        else:
            self.transport.write(b"".join(records))

    def close(self) -> None:
        """Close once all is sent, or after LINGER_SECONDS if the client will not read."""
        if self.transport.is_closing():
            return
        if self._tls is not None:
            with suppress(ssl.SSLError):  # says goodbye, and does not wait for the answer
                self._tls.unwrap()
            self._flush()
        self._linger = asyncio.get_running_loop().call_later(LINGER_SECONDS, self.abort)
        self.transport.close()

    def abort(self) -> None:
        if self.connected:  # asyncio fails to abort a transport that has finished closing
            self.transport.abort()

    def lost(self) -> None:
        """The transport has closed."""
        self.connected = False
        if self._linger is not None:
            self._linger.cancel()

    def _flush(self) -> None:
        if self._outgoing.pending and not self.transport.is_closing():
            self.transport.write(self._outgoing.read())
