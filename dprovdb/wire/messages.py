"""What a logged-in client sends, and the decoder that finds it in a stream of bytes.

Text stays as bytes: only the session knows the client's encoding.
"""

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from dprovdb.errors import BadSetting, Error, ProtocolViolation, TooLarge, Unsupported


@dataclass(slots=True)
class Query:
    text: bytes


@dataclass(slots=True)
class Parse:
    name: bytes
    text: bytes
    types: tuple[int, ...]


@dataclass(slots=True)
class Bind:
    """Format lists are as sent: empty for all text, one code for all, or one code for each."""

    portal: bytes
    statement: bytes
    formats: tuple[int, ...]
    values: tuple[bytes | None, ...]
    result_formats: tuple[int, ...]


@dataclass(slots=True)
class Describe:
    kind: bytes  # b"S" for a statement, b"P" for a portal
    name: bytes


@dataclass(slots=True)
class Execute:
    portal: bytes
    max_rows: int  # 0 for all


@dataclass(slots=True)
class Close:
    kind: bytes  # b"S" for a statement, b"P" for a portal
    name: bytes


@dataclass(slots=True)
class Flush:
    pass


@dataclass(slots=True)
class Sync:
    pass


@dataclass(slots=True)
class Terminate:
    pass


@dataclass(slots=True)
class Rejected:
    """A well-framed message that cannot be served. The connection lives on."""

    error: Error
    simple: bool  # the client expects ReadyForQuery right after the error


Message = Query | Parse | Bind | Describe | Execute | Close | Flush | Sync | Terminate | Rejected


class RestOfCall(NamedTuple):
    """Perhaps a Describe of the unnamed portal, then an Execute of all its rows and a Sync."""

    described: bool
    size: int


_EXECUTE_AND_SYNC = b"E\0\0\0\x09\0\0\0\0\0S\0\0\0\4"
_RESTS_OF_CALLS = [
    (data, RestOfCall(data != _EXECUTE_AND_SYNC, len(data)))
    for data in (b"D\0\0\0\6P\0" + _EXECUTE_AND_SYNC, _EXECUTE_AND_SYNC)
]

# PostgreSQL's cap on the messages that carry neither SQL nor values.
SMALL_BYTES = 10_000
# A message this far past the limit is not worth reading to its end.
ABSURD_EXCESS = 64 << 20

_header = struct.Struct("!cI").unpack_from
_uint16 = struct.Struct("!H").unpack_from
_int32 = struct.Struct("!i").unpack_from


class Decoder:
    """Cuts a stream into messages, in time linear in its length however it arrives."""

    __slots__ = ("_at", "_data", "_later", "_limit", "_owes_sync", "_skip", "_strays")

    def __init__(self, message_bytes: int) -> None:
        self._limit = message_bytes  # on a message's body
        self._data = b""  # being decoded, from `_at` on
        self._at = 0
        self._later = bytearray()  # joins `_data` once that completes a message
        self._skip = 0  # bytes of a discarded body that are still to come
        self._owes_sync = False
        self._strays = 0

    @property
    def backlog(self) -> int:
        """Bytes held and not yet decoded."""
        return len(self._data) - self._at + len(self._later)

    def feed(self, data: bytes) -> None:
        if self._skip:
            dropped = min(self._skip, len(data))
            self._skip -= dropped
            data = data[dropped:]
        if self._data:
            self._later += data
        else:
            self._data = data

    def take(self) -> Message | None:
        """The next message, or None until more is fed.

        Raises ProtocolViolation when the framing is lost, which ends the connection.
        """
        if self._owes_sync:
            self._owes_sync = False
            return Sync()
        while data := self._data:
            start = self._at + 5
            if start > len(data):
                _check_kind(data[self._at : self._at + 1])
                if self._gather(5):
                    continue
                break
            kind, length = _header(data, self._at)
            read = _READERS.get(kind)
            size = length - 4
            if read is None or not 0 <= size <= self._limit or size > SMALL_BYTES:
                self._check_frame(kind, size)
                if read is None or size > self._limit:
                    self.discard(5 + size)
                    if kind not in _COPY:
                        return self._refuse(kind, size)
                    self._strays += 1
                    if self._strays % 64:
                        continue
                    return Flush()  # asks for nothing, and keeps a flood from holding the caller
            end = start + size
            if end < len(data):
                self._at = end
            elif end > len(data):
                if self._gather(5 + size):
                    continue
                break
            elif self._later:
                self.discard(5 + size)
            else:
                self._data, self._at = b"", 0
            try:
                return read(data[start:end])
            except struct.error:
                return self._reject(kind, ProtocolViolation(_TOO_SHORT))
            except Error as error:
                return self._reject(kind, error.with_traceback(None))
        return None

    def rest_of_call(self, bind: Bind) -> RestOfCall | None:
        """If the Bind just taken is followed by what most drivers send to run a statement."""
        for data, rest in () if bind.portal else _RESTS_OF_CALLS:
            if self._data.startswith(data, self._at):
                return rest
        return None

    def _gather(self, size: int) -> bool:
        """Make the next `size` bytes contiguous, if they have all arrived."""
        if self.backlog < size:
            return False
        self.discard(0)
        return True

    def discard(self, size: int) -> None:
        """Drop the next `size` bytes, whether or not they have arrived."""
        self._at += size
        if self._later and (size == 0 or self._at >= len(self._data)):
            kept = min(self._at, len(self._data))
            self._data = self._data[kept:] + self._later
            self._at -= kept
            self._later.clear()
        if self._at >= len(self._data):
            self._skip = self._at - len(self._data)
            self._data, self._at = b"", 0

    def _check_frame(self, kind: bytes, size: int) -> None:
        _check_kind(kind)
        most = self._limit + ABSURD_EXCESS if kind in _LARGE else SMALL_BYTES
        if not 0 <= size <= most:
            raise ProtocolViolation("invalid message length")

    def _refuse(self, kind: bytes, size: int) -> Rejected:
        if kind == b"F":
            hint = "Call the function in a SELECT."
            return self._reject(kind, Unsupported("fast-path calls are not supported", hint=hint))
        error = TooLarge(
            f"message of {size} bytes exceeds the limit of {self._limit} bytes",
            hint="Send a shorter statement or smaller parameters.",
        )
        return self._reject(kind, error)

    def _reject(self, kind: bytes, error: Error) -> Rejected:
        # A malformed Sync still ends the skipping that an earlier error began.
        self._owes_sync = kind == b"S"
        return Rejected(error, simple=kind in (b"Q", b"F"))


def _check_kind(kind: bytes) -> None:
    if kind not in _READERS and kind not in _COPY and kind != b"F":
        raise ProtocolViolation(f"invalid frontend message type {kind[0]}")


# Each reader takes one body. Reading past its end raises struct.error.

_TOO_SHORT = "insufficient data left in message"


def _string(body: bytes, at: int) -> tuple[bytes, int]:
    end = body.find(0, at)
    if end < 0:
        raise ProtocolViolation("invalid string in message")
    return body[at:end], end + 1


def _formats(body: bytes, at: int) -> tuple[tuple[int, ...], int]:
    (count,) = _uint16(body, at)
    if not count:
        return (), at + 2
    codes = struct.unpack_from(f"!{count}h", body, at + 2)
    for code in codes:
        if code not in (0, 1):
            raise BadSetting(f"unsupported format code: {code}")
    return codes, at + 2 + 2 * count


def _finish(body: bytes, at: int) -> None:
    if at != len(body):
        raise ProtocolViolation("invalid message format")


def _target(body: bytes, verb: str) -> tuple[bytes, bytes]:
    if not body:
        raise ProtocolViolation("no data left in message")
    name, at = _string(body, 1)
    _finish(body, at)
    if body[0] not in b"SP":
        raise ProtocolViolation(f"invalid {verb} message subtype {body[0]}")
    return body[:1], name


def _query(body: bytes) -> Query:
    text, at = _string(body, 0)
    _finish(body, at)
    return Query(text)


def _parse(body: bytes) -> Parse:
    name, at = _string(body, 0)
    text, at = _string(body, at)
    (count,) = _uint16(body, at)
    types = struct.unpack_from(f"!{count}I", body, at + 2)
    _finish(body, at + 2 + 4 * count)
    return Parse(name, text, types)


def _bind(body: bytes) -> Bind:
    portal, at = _string(body, 0)
    statement, at = _string(body, at)
    formats, at = _formats(body, at)
    (count,) = _uint16(body, at)
    at += 2
    if len(formats) > 1 and len(formats) != count:
        raise ProtocolViolation(
            f"bind message has {len(formats)} parameter formats but {count} parameters"
        )
    values: list[bytes | None] = []
    for _ in range(count):
        (size,) = _int32(body, at)
        at += 4
        if size >= 0:
            values.append(body[at : at + size])
            at += size
        elif size == -1:
            values.append(None)
        else:
            raise ProtocolViolation(_TOO_SHORT)
    result_formats, at = _formats(body, at)
    _finish(body, at)
    return Bind(portal, statement, formats, tuple(values), result_formats)


def _describe(body: bytes) -> Describe:
    return Describe(*_target(body, "DESCRIBE"))


def _execute(body: bytes) -> Execute:
    portal, at = _string(body, 0)
    (max_rows,) = _int32(body, at)
    _finish(body, at + 4)
    return Execute(portal, max_rows if max_rows > 0 else 0)


def _close(body: bytes) -> Close:
    return Close(*_target(body, "CLOSE"))


def _flush(body: bytes) -> Flush:
    _finish(body, 0)
    return Flush()


def _sync(body: bytes) -> Sync:
    _finish(body, 0)
    return Sync()


_READERS: dict[bytes, Callable[[bytes], Message]] = {
    b"Q": _query,
    b"P": _parse,
    b"B": _bind,
    b"D": _describe,
    b"E": _execute,
    b"C": _close,
    b"H": _flush,
    b"S": _sync,
    b"X": lambda body: Terminate(),
}
# CopyData, CopyDone and CopyFail may trail a COPY that failed, so they are ignored.
_COPY = (b"d", b"c", b"f")
_LARGE = (b"Q", b"P", b"B", b"F", b"d")
