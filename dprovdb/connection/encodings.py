"""Client encodings. The mirror converts rows; Python converts statements and messages."""

import re

from dprovdb.errors import BadSetting, Error
from dprovdb.mirror.session import UTF8, Encoding

_LATIN = dict(enumerate((1, 2, 3, 4, 9, 10, 13, 14, 15, 16), 1))
_CODECS = {
    **{f"LATIN{number}": f"iso8859_{part}" for number, part in _LATIN.items()},
    **{f"ISO_8859_{part}": f"iso8859_{part}" for part in range(5, 9)},
    **{f"WIN{page}": f"cp{page}" for page in (866, 874, *range(1250, 1259))},
    **{name: name.lower() for name in ("EUC_JP", "EUC_KR", "EUC_JIS_2004", "GB18030", "GBK")},
    "BIG5": "cp950",
    "EUC_CN": "gb2312",
    "JOHAB": "johab",
    "KOI8R": "koi8_r",
    "KOI8U": "koi8_u",
    "SHIFT_JIS_2004": "shift_jis_2004",
    "SJIS": "cp932",
    "SQL_ASCII": "utf-8",  # no conversion
    "UHC": "cp949",
    "UTF8": UTF8.codec,
}
_ALIASES = {
    **{name.replace("_", ""): name for name in _CODECS},
    **{f"ISO8859{part}": f"LATIN{number}" for number, part in _LATIN.items()},
    **{f"WINDOWS{page}": f"WIN{page}" for page in (866, 874, *range(1250, 1259))},
    **{"UNICODE": "UTF8", "SHIFTJIS": "SJIS", "WIN932": "SJIS", "KOI8": "KOI8R", "WIN": "WIN1251"},
}


def encoding_named(text: str) -> Encoding:
    """As in PostgreSQL, only the letters and digits of the name count."""
    name = _ALIASES.get(re.sub(r"[^A-Z0-9]", "", text.upper()))
    if name is None:
        raise BadSetting(
            f'invalid value for parameter "client_encoding": "{text}"', hint="Use UTF8."
        )
    return Encoding(name, _CODECS[name])


def decode(data: bytes, encoding: Encoding) -> str:
    try:
        if (text := data.decode(encoding.codec)).find("\0") < 0:
            return text
        bad = 0
    except UnicodeDecodeError as error:
        bad = data[error.start]
    raise Error(
        f'invalid byte sequence for encoding "{encoding.name}": 0x{bad:02x}',
        sqlstate="22021",
        hint="Set client_encoding to the encoding that your client writes.",
    )


def encode(text: str, encoding: Encoding) -> bytes:
    try:
        return text.encode(encoding.codec)
    except UnicodeEncodeError:
        raise Error(
            f'a character has no equivalent in encoding "{encoding.name}"',
            sqlstate="22P05",
            hint="Set client_encoding to UTF8.",
        ) from None
