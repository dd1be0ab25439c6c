"""Finishes a plain statement here: writes its rows as the mirror would, byte for byte."""

import struct
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_HALF_UP, Context, Decimal

from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.rewrite.blocks import Direct, Shown
from dprovdb.views.values import INTEGERS, to_number
from dprovdb.wire.replies import data_rows

_EXACT = Context(prec=1000, rounding=ROUND_HALF_UP)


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
    for shown in (*direct.columns, *(each.shown for each in direct.order)):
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
