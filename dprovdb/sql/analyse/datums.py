"""Decodes the constants in a query tree, which are in PostgreSQL's memory layout."""

import math
import struct
import sys
from decimal import Decimal

from dprovdb.views.values import INTEGERS, TEXTS, TIMES, interval_text, to_text

_SPECIAL_NUMERICS = {0xC000: "NaN", 0xD000: "Infinity", 0xF000: "-Infinity"}


def decode(datum: bytes, type: str) -> str | None:
    """The value as text, or None if the type or the value is not one that we decode."""
    if type in TEXTS or type == "unknown":
        header = 0 if type in ("name", "unknown") else 4
        return datum[header:].rstrip(b"\0").decode()
    if type == "numeric":
        return _numeric(datum[4:])
    if type == "interval":
        microseconds, days, months = struct.unpack("=qii", datum)
        return None if abs(microseconds) >= 2**63 - 1 else interval_text(months, days, microseconds)

    word = int.from_bytes(datum, sys.byteorder, signed=True)
    if type in INTEGERS:
        return str(word)
    if type == "bool":
        return "t" if word else "f"
    if type == "float4":
        return _float(struct.unpack("=f", struct.pack("=I", word & 0xFFFFFFFF))[0])
    if type == "float8":
        return _float(struct.unpack("=d", datum)[0])
    if type in TIMES:
        return moment(word, type)
    return None


def moment(number: int, type: str) -> str | None:
    endless = 2**31 - 1 if type == "date" else 2**63 - 1
    if abs(number) >= endless:
        return "infinity" if number > 0 else "-infinity"
    try:
        return to_text(number, type)
    except OverflowError:
        return None


def _float(number: float) -> str:
    if math.isfinite(number):
        return repr(number)
    return "NaN" if math.isnan(number) else "Infinity" if number > 0 else "-Infinity"


def _numeric(body: bytes) -> str:
    """See `NumericShort` and `NumericLong` in PostgreSQL's `utils/adt/numeric.c`."""
    (header,) = struct.unpack_from("=H", body)
    if header & 0xC000 == 0xC000:
        return _SPECIAL_NUMERICS[header & 0xF000]
    if header & 0x8000:
        negative, scale, start = header & 0x2000, (header & 0x1F80) >> 7, 2
        weight = (header & 0x3F) - (header & 0x40)
    else:
        negative, scale, start = header & 0x4000, header & 0x3FFF, 4
        (weight,) = struct.unpack_from("=h", body, 2)
    groups = [f"{group:04}" for (group,) in struct.iter_unpack("=H", body[start:])]
    exponent = 4 * (weight + 1 - len(groups))
    return (
        f"{Decimal(('-' if negative else '') + '0' + ''.join(groups) + f'e{exponent}'):.{scale}f}"
    )
