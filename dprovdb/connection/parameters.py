"""Checks the values that a client binds, and gives each as text in one fixed form."""

import re
from collections.abc import Sequence

from dprovdb.connection.encodings import decode
from dprovdb.errors import Error
from dprovdb.mirror.catalog import Catalog
from dprovdb.mirror.session import Encoding, MirrorSession
from dprovdb.sql.render import text_sql
from dprovdb.views.values import INTEGERS

_WHOLE = re.compile(rb"-?[0-9]{1,18}")


def read_parameters(
    values: Sequence[bytes | None],
    types: Sequence[int],
    formats: Sequence[int],
    encoding: Encoding,
    mirror: MirrorSession,
) -> list[str | None]:
    names = type_names(types, mirror.catalog)
    if (plain := plain_parameters(values, names, formats, encoding)) is not None:
        return plain
    texts = [text_sql(f"${i}", name, mirror.catalog) for i, name in enumerate(names, 1)]
    read: list[str | None] = mirror.exact.value_from_client(
        f"ARRAY[{', '.join(texts)}]", values, types, formats, encoding
    )
    return read


def plain_parameters(
    values: Sequence[bytes | None], names: Sequence[str], formats: Sequence[int], encoding: Encoding
) -> list[str | None] | None:
    """None if any of them needs the mirror."""
    plain = []
    for value, name, binary in zip(values, names, formats, strict=True):
        plain.append(text := _plain(value, name, binary, encoding))
        if text is None and value is not None:
            return None
    return plain


def for_each(formats: Sequence[int], count: int) -> list[int]:
    """A Bind may give no format, one for all, or one for each."""
    return list(formats) if len(formats) > 1 else [formats[0] if formats else 0] * count


def type_names(types: Sequence[int], catalog: Catalog) -> list[str]:
    try:
        return [catalog.types[oid].name for oid in types]
    except KeyError as missing:
        raise Error(f"type with OID {missing} does not exist", sqlstate="42704") from None


def _plain(value: bytes | None, type: str, binary: int, encoding: Encoding) -> str | None:
    """Text and integers need no trip to the mirror."""
    if value is not None and type in ("text", "varchar", "bpchar"):
        return decode(value, encoding)
    if value is None or type not in INTEGERS:
        return None
    if binary:
        return str(int.from_bytes(value, signed=True)) if len(value) == int(type[-1]) else None
    if _WHOLE.fullmatch(value) and abs(number := int(value)) < INTEGERS[type]:
        return str(number)
    return None
