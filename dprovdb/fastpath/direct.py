"""Finishes a plain statement here: writes its rows as the mirror would, byte for byte."""

import re
import struct
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.aggregate.moments import LARGEST_BIGINT, Texts
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.views.values import INTEGERS, to_number
from dprovdb.wire.replies import data_row, data_rows

_EXACT = Context(prec=1000, rounding=ROUND_HALF_UP)
_KEY_TYPES = (*INTEGERS, "numeric", "bool", "text", "varchar", "bpchar")
_NUMBERS = ("count", "people", "sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop")
_MOST_PLACES = 30
_ONE_VALUE = [data_row([bytes(size)])[: -size or None] for size in range(20)]

# The finishing SQL is our own, and so has one spelling. Any other is left to the mirror.
_WHOLE = r"""\(?'(\d{1,9})'::pg_catalog\."int4"(?:\)::pg_catalog\."int8")?"""
_PLAIN = re.compile(
    r"SELECT (.+) FROM \(SELECT \* FROM unnest\([^()]+\) AS arrays\([^()]+\)\) AS t1"
    r"(?: ORDER BY (.+? NULLS (?:FIRST|LAST)))?"
    rf"(?: OFFSET \({_WHOLE}\) ROWS)?(?: LIMIT \({_WHOLE}\))?"
)
_COLUMN = re.compile(r't1\.c(\d+)::(?:pg_catalog|"[^"]+")\."[^"]+"')
_ROUNDED = re.compile(rf'pg_catalog\."round"\(({_COLUMN.pattern})(?:, {_WHOLE})?\)')


class Shown(NamedTuple):
    """A column of a block, as a result has it."""

    column: int
    type: str
    places: int | None = None  # that it is rounded to
    key: int | None = None  # its position among the keys, if it is one


class Direct(NamedTuple):
    """A finishing step that only picks, rounds, sorts and cuts short."""

    columns: list[Shown]
    order: list[tuple[Shown, bool, bool]]  # whether it descends, and whether NULLs come first
    rows: slice


def read_direct(sql: str, block: Block, catalog: Catalog) -> Direct | None:
    if len(block.sets) != 1 or sql.count("unnest(") > 1 or not (plain := _PLAIN.fullmatch(sql)):
        return None
    targets, ordering, offset, limit = plain.groups()
    columns = [_shown(each, block, catalog) for each in re.split(r" AS c\d+(?:, |$)", targets)[:-1]]
    *parts, unread = re.split(r" (ASC|DESC) NULLS (FIRST|LAST)(?:, |$)", ordering or "")
    keys = [columns[int(k) - 1] if k.isdigit() else _shown(k, block, catalog) for k in parts[::3]]
    if unread or not columns or None in columns or None in keys:
        return None
    ways = zip(filter(None, keys), parts[1::3], parts[2::3], strict=True)
    order = [(key, way == "DESC", nulls == "FIRST") for key, way, nulls in ways]
    start = int(offset or 0)
    return Direct(list(filter(None, columns)), order, slice(start, limit and start + int(limit)))


def _shown(sql: str, block: Block, catalog: Catalog) -> Shown | None:
    places = None
    if rounded := _ROUNDED.fullmatch(sql):
        sql, places = rounded[1], int(rounded[3] or 0)
    if not (column := _COLUMN.fullmatch(sql)) or (places or 0) > _MOST_PLACES:
        return None
    if (number := int(column[1])) <= len(block.keys):
        key = block.keys[number - 1]
        is_enum = catalog.types_by_name[key.type].output == "enum_out"
        is_date = (key.op, key.type) == ("column", "date")  # and so in the years 1 to 9999
        is_plain = places is None and all(node.op != "sql" for node in key.walk())
        known = is_plain and (key.type in _KEY_TYPES or is_enum or is_date)
        return Shown(number, key.type, key=number - 1) if known else None
    output = block.outputs[number - 1 - len(block.keys)]
    name, type = output.aggregate.name, output.aggregate.type
    types = ("int8", "numeric", "float8") if places is None else ("numeric",)
    known = name in _NUMBERS and type in types and output.is_value and not output.aggregate.distinct
    return Shown(number, type, places) if known else None


def count_row(noisy: float, binary: int) -> bytes:
    count = 0 if noisy < 0 else round(min(noisy, LARGEST_BIGINT))
    value = count.to_bytes(8) if binary else b"%d" % count
    return _ONE_VALUE[len(value)] + value


def direct_rows(
    direct: Direct,
    columns: Sequence[Texts],
    ranks: Callable[[int], Mapping[str | None, int]],
    formats: Sequence[int],
) -> list[bytes] | None:
    """In UTF-8 and the ISO date style. None if a value is one that only the mirror can write.

    `columns` are the block's, and `ranks` gives the order of a key's values.
    """
    texts: dict[Shown, Texts] = {}
    for shown in (*direct.columns, *(each[0] for each in direct.order)):
        if shown not in texts:
            if (written := _texts(shown, columns[shown.column])) is None:
                return None
            texts[shown] = written

    rows = list(range(len(columns[0])))
    for shown, descending, nulls_first in reversed(direct.order):
        number = float if shown.key is None else ranks(shown.key).__getitem__
        values = [text if text is None else number(text) for text in texts[shown]]
        nulls = [row for row in rows if values[row] is None]
        rows = [row for row in rows if values[row] is not None]
        rows.sort(key=values.__getitem__, reverse=descending)  # type: ignore[arg-type]
        rows = nulls + rows if nulls_first else rows + nulls
    rows = rows[direct.rows]

    encoded = []
    for shown, binary in zip(direct.columns, formats, strict=True):
        encode = _BINARY.get(shown.type, str.encode) if binary else str.encode
        column = map(texts[shown].__getitem__, rows)
        encoded.append([None if text is None else encode(text) for text in column])
    return data_rows(encoded, len(rows))


def _texts(shown: Shown, texts: Texts) -> Texts | None:
    """An aggregate comes as Python writes a float, and a key as PostgreSQL writes it."""
    if shown.type == "int8" or (shown.key is not None and shown.type != "numeric"):
        return texts
    joined = "".join(filter(None, texts))
    if "n" in joined or "N" in joined or "+" in joined:  # not finite, or at least 1e16
        return None
    if shown.type == "float8":
        if any(text and abs(float(text)) >= 1e15 for text in texts):
            return None
        return [text and text.removesuffix(".0") for text in texts]
    if shown.places is not None:
        quantum = Decimal(1).scaleb(-shown.places)
        # Adding 0 turns −0 into 0.
        return [t and f"{_EXACT.add(_EXACT.quantize(Decimal(t), quantum), 0):f}" for t in texts]
    return [text and f"{Decimal(text):f}" for text in texts] if "e" in joined else texts


def _numeric(text: str) -> bytes:
    """Its digits in base 10,000, after their count, the first one's weight, a sign and a scale."""
    whole, _, fraction = text.removeprefix("-").partition(".")
    before = "0" * (-len(whole) % 4) + whole
    padded = before + fraction + "0" * (-len(fraction) % 4)
    digits = [int(padded[i : i + 4]) for i in range(0, len(padded), 4)]
    used = [i for i, digit in enumerate(digits) if digit]
    if not used:
        return struct.pack("!4h", 0, 0, 0, len(fraction))
    digits, weight = digits[used[0] : used[-1] + 1], len(before) // 4 - 1 - used[0]
    head = (len(digits), weight, 0x4000 if text[0] == "-" else 0, len(fraction))
    return struct.pack(f"!{4 + len(digits)}h", *head, *digits)


def _integer(size: int) -> Callable[[str], bytes]:
    return lambda text: int(text).to_bytes(size, signed=True)


_BINARY: dict[str, Callable[[str], bytes]] = {
    **{type: _integer(int(type[-1])) for type in INTEGERS},
    "numeric": _numeric,
    "float8": lambda text: struct.pack("!d", float(text)),
    "date": lambda text: int(to_number(text, "date") or 0).to_bytes(4, signed=True),
    "bool": lambda text: bytes([text == "t"]),
}
