"""A group's keys as one text, which is the same for equal values and under any settings.

To choose among the spellings that occur, such as `1.0` and `1.00`, would show one person's. The
source and the mirror both write this text, and it is part of the state format.
"""

import json
import struct
from collections.abc import Iterable, Sequence

from dprovdb.views.values import FLOATS, INTEGERS, TEXTS, TIMES

LONGEST = 4096  # bytes; a group with longer keys is never shown
TYPES = (*INTEGERS, "numeric", *FLOATS, *TEXTS, *TIMES, "bool", "time", "uuid")  # and enums


def key_sql(values: Sequence[str], types: Sequence[str]) -> str:
    return joined(map(spelt, values, types))


def joined(spellings: Iterable[str]) -> str:
    return f'(jsonb_build_array({", ".join(spellings)})::text COLLATE "C")'


def spelt(value: str, type: str) -> str:
    """Two results are equal only if they are written alike."""
    if type in FLOATS:  # adding 0 turns −0 into 0
        nan = f"WHEN {value} = 'NaN'::{type} THEN 'NaN'"
        return f"CASE {nan} ELSE encode(float8send({value}::float8 + 0::float8), 'hex') END"
    if type in TEXTS or type.startswith('"'):
        return f'(left({value}::text, {LONGEST}) COLLATE "C")'
    if type == "timestamptz":
        return f"timezone('UTC', {value})"
    return f"trim_scale({value})" if type == "numeric" else value


def key_values(text: str, types: Sequence[str]) -> list[str | None]:
    """Each as PostgreSQL reads it."""
    return list(map(_value, json.loads(text, parse_int=str, parse_float=str), types))


def _value(item: str | bool | None, type: str) -> str | None:
    if item is None or isinstance(item, bool):
        return None if item is None else "ft"[item]
    if type in FLOATS and item != "NaN":
        return repr(struct.unpack("!d", bytes.fromhex(item))[0])
    return f"{item} UTC" if type == "timestamptz" and "infinity" not in item else item
