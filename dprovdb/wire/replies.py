"""What the server sends, each as the bytes of one whole message."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

from dprovdb.errors import Error

_int32 = struct.Struct("!i")
_uint16 = struct.Struct("!H")
_field = struct.Struct("!IhIhih")
_NULL = _int32.pack(-1)


@dataclass(frozen=True, slots=True)
class Field:
    """One column of a result."""

    name: str
    type: int
    size: int = -1
    modifier: int = -1
    table: int = 0
    column: int = 0


def frame(kind: bytes, body: bytes) -> bytes:
    return kind + _int32.pack(len(body) + 4) + body


PARSE_COMPLETE = frame(b"1", b"")
BIND_COMPLETE = frame(b"2", b"")
CLOSE_COMPLETE = frame(b"3", b"")
NO_DATA = frame(b"n", b"")
EMPTY_QUERY = frame(b"I", b"")
PORTAL_SUSPENDED = frame(b"s", b"")
COPY_DONE = frame(b"c", b"")


def row_description(fields: Sequence[Field], formats: Sequence[int], codec: str = "utf-8") -> bytes:
    parts = [_uint16.pack(len(fields))]
    for field, code in zip(fields, formats, strict=True):
        parts.append(_string(field.name, codec))
        parts.append(
            _field.pack(field.table, field.column, field.type, field.size, field.modifier, code)
        )
    return frame(b"T", b"".join(parts))


def data_row(values: Sequence[bytes | None]) -> bytes:
    parts = [_uint16.pack(len(values))]
    for value in values:
        parts.append(_NULL if value is None else _int32.pack(len(value)) + value)
    return frame(b"D", b"".join(parts))


def data_rows(columns: Sequence[Sequence[bytes | None]], count: int) -> list[bytes]:
    """The same for `count` rows that are given column by column."""
    pack, width = _int32.pack, _uint16.pack(len(columns))
    sized = [[_NULL if v is None else pack(len(v)) + v for v in column] for column in columns]
    bodies = map(b"".join, zip([width] * count, *sized, strict=True))
    return [b"D" + pack(len(body) + 4) + body for body in bodies]


def row_values(message: bytes) -> list[bytes | None]:
    """The inverse of `data_row`."""
    values: list[bytes | None] = []
    at = 7
    for _ in range(_uint16.unpack_from(message, 5)[0]):
        (size,) = _int32.unpack_from(message, at)
        at += 4
        if size < 0:
            values.append(None)
        else:
            values.append(message[at : at + size])
            at += size
    return values


def parameter_description(types: Sequence[int]) -> bytes:
    return frame(b"t", struct.pack(f"!H{len(types)}I", len(types), *types))


def command_complete(tag: str) -> bytes:
    return frame(b"C", tag.encode() + b"\0")


def error_response(error: Error, codec: str = "utf-8", severity: str = "ERROR") -> bytes:
    body = _report(
        codec, severity, error.sqlstate, error.message, error.detail, error.hint, error.position
    )
    return frame(b"E", body)


def notice_response(
    message: str,
    *,
    severity: str = "NOTICE",
    sqlstate: str = "00000",
    detail: str | None = None,
    hint: str | None = None,
    codec: str = "utf-8",
) -> bytes:
    return frame(b"N", _report(codec, severity, sqlstate, message, detail, hint, None))


def parameter_status(name: str, value: str, codec: str = "utf-8") -> bytes:
    return frame(b"S", _string(name, codec) + _string(value, codec))


def ready_for_query(status: bytes) -> bytes:
    """`status` is b"I" when idle, b"T" in a transaction and b"E" in a failed one."""
    return b"Z\0\0\0\5" + status


def copy_out_response(binary: bool, columns: int) -> bytes:
    return frame(b"H", struct.pack("!BH", binary, columns) + _uint16.pack(binary) * columns)


def copy_data(data: bytes) -> bytes:
    return frame(b"d", data)


def _string(text: str, codec: str) -> bytes:
    """Never fails, and never lets a NUL end the string early."""
    return text.replace("\0", "?").encode(codec, "replace") + b"\0"


def _report(
    codec: str,
    severity: str,
    sqlstate: str,
    message: str,
    detail: str | None,
    hint: str | None,
    position: int | None,
) -> bytes:
    fields = zip(
        "SVCMDHP", (severity, severity, sqlstate, message, detail, hint, position), strict=True
    )
    parts = (_string(f"{code}{value}", codec) for code, value in fields if value is not None)
    return b"".join(parts) + b"\0"
