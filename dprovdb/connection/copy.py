"""COPY ... TO STDOUT, in text, CSV and binary."""

from collections.abc import Iterator, Sequence

from dprovdb.connection.encodings import encode, encoding_named
from dprovdb.connection.executor import Query
from dprovdb.connection.results import Result
from dprovdb.connection.selects import answer
from dprovdb.connection.session_state import SessionState
from dprovdb.errors import BadSetting, BadSyntax, Error, TooLarge, Unsupported
from dprovdb.mirror.session import UTF8, Encoding
from dprovdb.sql.parse.lexer import identifier, tokens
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
    "binary": {"encoding", "header"},
    "text": {"encoding", "header", "delimiter", "null"},
    "csv": {"encoding", "header", "delimiter", "null", "quote", "escape", "force_quote"},
}
_LONGEST_NULL = 255  # it is repeated for each value, past the limit on a result's size
_BINARY_HEADER = b"PGCOPY\n\xff\r\n\0" + bytes(8)


def copy_out(session: SessionState, query: Query, options: Sequence[tuple[str, str]]) -> Result:
    names, encoding = [f.name for f in query.analysed.analysis.fields], session.settings.encoding
    format = CopyFormat(options, names, encoding)
    formats = [int(format.binary)] * len(names)
    result = answer(session, query, formats, encoding if format.binary else UTF8)
    result.tag, result.fields, result.copy = f"COPY {len(result.rows)}", None, format.messages
    return result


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
        for name in options:
            if name not in _ALLOWED["csv"]:
                raise BadSyntax(f'option "{name}" not recognized')
            if name not in _ALLOWED[format]:
                if name in _ALLOWED["text"]:
                    raise BadSyntax(f"cannot specify {name.upper()} in BINARY mode")
                raise Unsupported(f"COPY {name.upper()} requires CSV mode")
        self.binary, self._csv, self._names = format == "binary", format == "csv", names
        self._encoding = encoding_named(options["encoding"]) if "encoding" in options else encoding
        self._delimiter = options.get("delimiter", "," if self._csv else "\t")
        self._null = options.get("null", "" if self._csv else "\\N")
        self._quote = options.get("quote", '"')
        escape = options.get("escape", self._quote)
        self._header = _SWITCHES.get(options.get("header", "false").lower())
        self._forced = _forced(options.get("force_quote", ""), names)
        if len(self._null) > _LONGEST_NULL:
            raise TooLarge(
                f"COPY null is longer than {_LONGEST_NULL} characters", hint="Use a shorter one."
            )
        if self._header is None:
            raise BadSyntax("header requires a Boolean value")
        if self._header and self.binary:
            raise Unsupported("cannot specify HEADER in BINARY mode")
        if any(len(each.encode()) != 1 for each in (self._delimiter, self._quote, escape)):
            raise Unsupported("COPY delimiter, quote and escape must each be a single byte")
        taken = self._quote if self._csv else "\\.abcdefghijklmnopqrstuvwxyz0123456789"
        not_in_null = {"\r", "\n", self._quote} if self._csv else {"\r", "\n"}
        if self._delimiter in "\r\n" + self._null + taken or not_in_null & set(self._null):
            raise BadSetting("COPY cannot use this delimiter and null", hint="Choose others.")
        self._escapes = str.maketrans(
            {each: escape + each for each in (self._quote, escape)}
            if self._csv
            else {self._delimiter: "\\" + self._delimiter, **_ESCAPES}
        )

    def messages(self, rows: Sequence[bytes]) -> Iterator[bytes]:
        """Text rows are in UTF-8. A binary row is the body of a DataRow, just as it is."""
        if self.binary:
            # Clients expect the header in one message with the first row, as PostgreSQL sends it.
            header = _BINARY_HEADER
            for row in rows:
                yield copy_data(header + row[5:])
                header = b""
            yield copy_data(header + b"\xff\xff")
            return
        if self._header:
            yield self._line(self._names, forced=set())
        for row in rows:
            values = [value if value is None else value.decode() for value in row_values(row)]
            yield self._line(values, self._forced)

    def _line(self, values: Sequence[str | None], forced: set[int]) -> bytes:
        texts = (self._field(value, i in forced) for i, value in enumerate(values))
        return copy_data(encode(self._delimiter.join(texts) + "\n", self._encoding))

    def _field(self, value: str | None, forced: bool) -> str:
        if value is None:
            return self._null
        if not self._csv:
            return value.translate(self._escapes)
        special = any(each in value for each in (self._delimiter, self._quote, "\n", "\r"))
        if forced or special or value == self._null or (value == "\\." and len(self._names) == 1):
            return self._quote + value.translate(self._escapes) + self._quote
        return value


def _forced(text: str, names: Sequence[str]) -> set[int]:
    if text == "*":
        return set(range(len(names)))
    wanted = {identifier(token) for token in tokens(text) if token.kind in ("word", "name")}
    if missing := wanted - set(names):
        raise Error(f'column "{min(missing)}" does not exist', sqlstate="42703")
    return {i for i, name in enumerate(names) if name in wanted}
