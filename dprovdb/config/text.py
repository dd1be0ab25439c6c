"""A file's bytes as text, in whichever Unicode encoding the editor chose."""

import codecs
import re

from dprovdb.errors import ConfigError, Problem

MAX_BYTES = 16 * 2**20

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Without a mark, YAML tells the encoding by the zero bytes of the first character.
_ZEROS = {
    rb"[^\0]\0\0\0": "utf-32-le",
    rb"\0\0\0[^\0]": "utf-32-be",
    rb"[^\0]\0": "utf-16-le",
    rb"\0[^\0]": "utf-16-be",
}


def read_text(path: str) -> str:
    """The file's text, with plain newlines and no byte-order mark."""
    data = _read_bytes(path)
    encoding = _encoding(data)
    try:
        return _tidy(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = _tidy(data[: error.start].decode(encoding)).count("\n") + 1
    # Code pages cannot be told apart, and a wrong guess would turn listed values into NULLs.
    cause = (
        "not UTF-8, and probably in a Windows code page such as Windows-1252"
        if encoding == "utf-8"
        else f"damaged {encoding.upper()}"
    )
    raise ConfigError(path, [Problem("", f"the text is {cause}; save the file as UTF-8", line)])


def _read_bytes(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        cause = error.strerror
    except ValueError:
        cause = "not a file name"
    else:
        if len(data) <= MAX_BYTES:
            return data
        cause = f"larger than {MAX_BYTES // 2**20} MiB"
    raise ConfigError(path, [Problem("", f"cannot read the file: {cause}")])


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    for zeros, encoding in _ZEROS.items():
        if re.match(zeros, data):
            return encoding
    return "utf-8"


def _tidy(text: str) -> str:
    return re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
