"""COPY (SELECT ...) TO STDOUT, in text, CSV and binary."""

from collections.abc import Iterator, Sequence

from dprovdb.connection.encodings import encode, encoding_named
from dprovdb.errors import BadSetting, BadSyntax, Error, Unsupported
from dprovdb.mirror.visit import Encoding
from dprovdb.sql.text.lexer import identifier, tokens
from dprovdb.wire.replies import copy_data, row_values

_ESCAPES = {
    "\\": "\\\\",
    "\b": "\\b",
    "\f": "\\f",
    "\n": "\\n",
    "\r": "\\r",
    "\t": "\\t",
    "\v": "\\v",
}
_SWITCHES = {"true": True, "on": True, "1": True, "false": False, "off": False, "0": False}
_ALLOWED = {
    "binary": {"encoding"},
    "text": {"encoding", "delimiter", "null", "header"},
    "csv": {"encoding", "delimiter", "null", "header", "quote", "escape", "force_quote"},
}


class CopyFormat:
    """Checks the options as it is made, which is before anything is spent."""

    def __init__(
        self, given: Sequence[tuple[str, str]], names: Sequence[str], encoding: Encoding
    ) -> None:
        options = dict(given)
        if len(options) < len(given):
            raise BadSyntax("conflicting or redundant options")
        format = options.pop("format", "text").lower()
        if format not in _ALLOWED:
            raise BadSetting(
                f'COPY format "{format}" not recognized', hint="Use text, csv or binary."
            )
        for name in options.keys() - _ALLOWED[format]:
            raise Unsupported(f'COPY option "{name}" is not supported in {format} format')
        self.binary, self._csv, self._names = format == "binary", format == "csv", names
        self._encoding = encoding_named(options["encoding"]) if "encoding" in options else encoding
        self._delimiter = options.get("delimiter", "," if self._csv else "\t")
        self._null = options.get("null", "" if self._csv else "\\N")
        self._quote = options.get("quote", '"')
        self._escape = options.get("escape", self._quote)
        self._header = _SWITCHES.get(options.get("header", "false").lower())
        self._forced = _forced(options.get("force_quote", ""), names)
        if self._header is None:
            raise BadSyntax("header requires a Boolean value")
        if any(len(each.encode()) != 1 for each in (self._delimiter, self._quote, self._escape)):
            raise Unsupported("COPY delimiter, quote and escape must each be a single byte")
        taken = self._quote if self._csv else "\\.abcdefghijklmnopqrstuvwxyz0123456789"
        if self._delimiter in "\r\n" + self._null + taken or {"\r", "\n"} & set(self._null):
            raise BadSetting("COPY cannot use this delimiter and null", hint="Choose others.")

    def messages(self, rows: Sequence[bytes]) -> Iterator[bytes]:
        """Text rows are in UTF-8. A binary row is the body of a DataRow, just as it is."""
        if self.binary:
            # Clients expect the header in one message with the first row, as PostgreSQL sends it.
            bodies = [*(row[5:] for row in rows), b"\xff\xff"]
            bodies[0] = b"PGCOPY\n\xff\r\n\0" + bytes(8) + bodies[0]
            yield from map(copy_data, bodies)
            return
        if self._header:
            yield self._line(self._names, forced=())
        for row in rows:
            yield self._line(
                [v if v is None else v.decode() for v in row_values(row)], self._forced
            )

    def _line(self, values: Sequence[str | None], forced: Sequence[int]) -> bytes:
        texts = (self._field(value, i in forced) for i, value in enumerate(values))
        return copy_data(encode(self._delimiter.join(texts) + "\n", self._encoding))

    def _field(self, value: str | None, forced: bool) -> str:
        if value is None:
            return self._null
        if not self._csv:
            escapes = {self._delimiter: "\\" + self._delimiter, **_ESCAPES}
            return value.translate(str.maketrans(escapes))
        special = any(each in value for each in (self._delimiter, self._quote, "\n", "\r"))
        if not (
            forced or special or value == self._null or (value == "\\." and len(self._names) == 1)
        ):
            return value
        escapes = {each: self._escape + each for each in (self._quote, self._escape)}
        return self._quote + value.translate(str.maketrans(escapes)) + self._quote


def _forced(text: str, names: Sequence[str]) -> Sequence[int]:
    if text == "*":
        return range(len(names))
    wanted = [identifier(token) for token in tokens(text) if token.kind in ("word", "name")]
    for name in set(wanted) - set(names):
        raise Error(f'column "{name}" does not exist', sqlstate="42703")
    return [i for i, name in enumerate(names) if name in wanted]
