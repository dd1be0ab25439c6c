"""One connection to the mirror.

It speaks the protocol itself, where a driver would not do: rows are relayed as they come, each
column has its own format, and a reply that is too large is refused before it is in memory.
"""

import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from dprovdb.errors import Error, TooLarge
from dprovdb.interrupt import POLL_SECONDS, Interrupt
from dprovdb.wire.replies import Field, frame

SYNC = frame(b"S", b"")
_MOST_PARAMETERS = 65_535


@dataclass
class Allowance:
    """How long one statement may still use the mirror."""

    interrupt: Interrupt
    seconds: float


class Size(NamedTuple):
    """The most that one reply may hold."""

    rows: int
    bytes: int


OWN_QUERIES = Size(rows=1000, bytes=64 << 20)


@dataclass
class Reply:
    """Everything up to one ReadyForQuery."""

    rows: list[bytes] = field(default_factory=list)  # whole DataRow messages
    fields: tuple[Field, ...] = ()
    parameters: tuple[int, ...] = ()
    notices: list[dict[str, bytes]] = field(default_factory=list)
    error: dict[str, bytes] | None = None

    def check(self, codec: str = "utf-8") -> "Reply":
        if self.error is None:
            return self
        text = {code: decoded(value, codec) for code, value in self.error.items()}
        position = int(text["P"]) if "P" in text else None
        raise Error(
            text["M"],
            sqlstate=text["C"],
            detail=text.get("D"),
            hint=text.get("H"),
            position=position,
        )


class Ended(ConnectionError):
    """The mirror refused or ended the connection, and said why."""

    def __init__(self, report: dict[str, bytes]) -> None:
        super().__init__(report["M"].decode(errors="replace"))
        self.sqlstate = report["C"].decode()


class Backend:
    """After any exception from `exchange`, it must be closed."""

    def __init__(self, path: str, user: str, database: str, allowance: Allowance) -> None:
        self.settings: dict[str, str] = {}  # those that differ from the defaults
        self.internal_errors: set[str] = set()  # the SQLSTATEs it has met that may mean damage
        self._path = path
        self._key = b""
        self._buffer = bytearray()
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            self._socket.settimeout(POLL_SECONDS)
            self._socket.connect(path)
            startup = b"\0\3\0\0" + _strings("user", user, "database", database, "")
            self.exchange(frame(b"", startup), 1, allowance)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._socket.close()

    def abandon(self) -> None:
        """Closes the backend, and stops whatever it is running."""
        self.close()
        with suppress(OSError), socket.socket(socket.AF_UNIX) as canceller:
            canceller.settimeout(POLL_SECONDS)
            canceller.connect(self._path)
            canceller.sendall(frame(b"", struct.pack("!i", 80877102) + self._key))

    def exchange(
        self, request: bytes, replies: int, allowance: Allowance, most: Size = OWN_QUERIES
    ) -> list[Reply]:
        deadline = time.monotonic() + allowance.seconds
        try:
            self._send(memoryview(request), allowance, deadline)
            return [self._reply(allowance, deadline, most) for _ in range(replies)]
        finally:
            allowance.seconds = deadline - time.monotonic()

    def _send(self, request: memoryview, allowance: Allowance, deadline: float) -> None:
        while request:
            try:
                request = request[self._socket.send(request) :]
            except TimeoutError:
                _check_time(allowance, deadline)

    def _reply(self, allowance: Allowance, deadline: float, most: Size) -> Reply:
        reply = Reply()
        for kind, message in self._messages(allowance, deadline, most):
            if kind == b"D":
                reply.rows.append(message)
                if len(reply.rows) > most.rows:
                    raise TooLarge(
                        f"the result has more than {most.rows:,} rows", hint="Add a LIMIT."
                    )
            elif kind == b"Z":
                break
            elif kind == b"T":
                reply.fields = tuple(_fields(message))
            elif kind == b"t":
                reply.parameters = struct.unpack_from(f"!{len(message) // 4 - 1}I", message, 7)
            elif kind == b"N":
                reply.notices.append(_report(message))
            elif kind == b"E":
                reply.error = _report(message)
                if reply.error["C"].startswith((b"XX", b"58")):
                    self.internal_errors.add(reply.error["C"].decode())
                if reply.error.get("V") != b"ERROR":
                    raise Ended(reply.error)
            elif kind == b"K":
                self._key = message[5:]
        return reply

    def _messages(
        self, allowance: Allowance, deadline: float, most: Size
    ) -> Iterator[tuple[bytes, bytes]]:
        buffer, received = self._buffer, 0
        while True:
            while len(buffer) < 5:
                self._receive(allowance, deadline)
            size = 1 + int.from_bytes(buffer[1:5])
            received += size
            if received > most.bytes:
                raise TooLarge(
                    f"the statement or its result needs more than {most.bytes:,} bytes",
                    hint="Ask for less at a time.",
                )
            while len(buffer) < size:
                self._receive(allowance, deadline)
            message = bytes(buffer[:size])
            del buffer[:size]
            yield message[:1], message

    def _receive(self, allowance: Allowance, deadline: float) -> None:
        _check_time(allowance, deadline)
        with suppress(TimeoutError):
            if not (data := self._socket.recv(1 << 17)):
                raise ConnectionResetError("the mirror closed the connection")
            self._buffer += data


def query(sql: str) -> bytes:
    return frame(b"Q", _strings(sql))


def parse(sql: str, types: Sequence[int] = ()) -> bytes:
    if len(types) > _MOST_PARAMETERS:
        raise TooLarge("the statement has too many parameters", hint="Pass them as an array.")
    return frame(b"P", _strings("", sql) + struct.pack(f"!H{len(types)}I", len(types), *types))


def describe_statement() -> bytes:
    return frame(b"D", b"S\0")


def bind(
    portal: str = "",
    values: Sequence[bytes | None] = (),
    formats: Sequence[int] = (),
    result_formats: Sequence[int] = (),
) -> bytes:
    parts = [_strings(portal, ""), _shorts(formats), struct.pack("!H", len(values))]
    for value in values:
        parts += [struct.pack("!i", -1 if value is None else len(value)), value or b""]
    return frame(b"B", b"".join([*parts, _shorts(result_formats)]))


def execute(portal: str = "") -> bytes:
    return frame(b"E", _strings(portal) + bytes(4))


def decoded(text: bytes, codec: str) -> str:
    """A message from the mirror, which is in the client's encoding if it came with the rows."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode(codec, "replace")


def _check_time(allowance: Allowance, deadline: float) -> None:
    allowance.interrupt.check()
    if time.monotonic() > deadline:
        raise TooLarge(
            "the statement ran for longer than limits.mirror_seconds allows",
            hint="Simplify it, or split it into several.",
        )


def _strings(*texts: str) -> bytes:
    return b"".join(text.encode() + b"\0" for text in texts)


def _shorts(numbers: Sequence[int]) -> bytes:
    return struct.pack(f"!H{len(numbers)}h", len(numbers), *numbers)


def _report(message: bytes) -> dict[str, bytes]:
    return {chr(part[0]): part[1:] for part in message[5:].split(b"\0") if part}


def _fields(message: bytes) -> Iterator[Field]:
    at = 7
    while at < len(message):
        end = message.index(0, at)
        table, column, type, size, modifier = struct.unpack_from("!IhIhi", message, end + 1)
        yield Field(message[at:end].decode(), type, size, modifier, table, column)
        at = end + 19
