"""Just enough of PostgreSQL's lexer to split statements, sort them and find their literals.

Nothing private rests on it: whatever is taken for a SELECT is parsed again by the mirror.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from dprovdb.errors import BadSyntax, TooDeep

_LETTER = r"A-Za-z_\x80-\U0010ffff"
# Groups are atomic, not possessive: early releases of Python 3.11 get possessive groups wrong.
_CONTINUED = r"'[ \t\f]*+(?:--[^\n\r]*+)?[\n\r](?>(?:\s|--[^\n\r]*+)*)'"
_TOKEN = re.compile(
    rf"""[ \t\n\r\f\v]*+(?:
      (?P<string>[eE]'(?>(?:[^'\\]++|\\.|''|{_CONTINUED})*)'
        | (?:[bBxXnN]|[uU]&)?'(?>(?:[^']++|''|{_CONTINUED})*)'
        | (?P<tag>\$(?:[{_LETTER}][{_LETTER}0-9]*+)?\$)(?:.*?(?P=tag)|(?P<open>.*)))
    | (?P<name>(?:[uU]&)?"(?>(?:[^"]++|"")*)")
    | (?P<word>(?![eE]')[{_LETTER}][{_LETTER}0-9$]*+)
    | (?P<number>(?:[0-9]++(?:\.(?!\.)[0-9]*+)?|\.[0-9]++)(?:[eE][-+]?[0-9]++)?[{_LETTER}0-9]*+)
    | (?P<parameter>\$[0-9]++)
    | (?P<comment>--[^\n\r]*+|/\*)
    | (?P<symbol>[^ \t\n\r\f\v])
    | \Z)""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_MARK = re.compile(r"/\*|\*/")
_ESCAPE = re.compile(
    rf"\\(?:([0-7]{{1,3}})|x([0-9a-fA-F]{{1,2}})|u([0-9a-fA-F]{{4}})|U([0-9a-fA-F]{{8}})|(.))"
    rf"|''|{_CONTINUED}",
    re.DOTALL,
)
_QUOTES = re.compile(rf"''|{_CONTINUED}")
_CONTROLS = {"b": "\b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_NAME_BYTES = 63
_LOWER = str.maketrans("ABCDEFGHIJKLMNOPQRSTUVWXYZ", "abcdefghijklmnopqrstuvwxyz")


class Token(NamedTuple):
    kind: str  # string, name (quoted), word, number, parameter, comment or symbol
    text: str
    start: int

    @property
    def end(self) -> int:
        return self.start + len(self.text)

    @property
    def keyword(self) -> str:
        """A word in lower case, or a symbol; nothing for other kinds."""
        return self.text[:_NAME_BYTES].translate(_LOWER) if self.kind in ("word", "symbol") else ""


def tokens(text: str, at: int = 0) -> Iterator[Token]:
    while (match := _TOKEN.match(text, at)) and (kind := match.lastgroup):
        start, at = match.span(kind)
        if kind == "comment" and text[start] == "/":
            at = _comment_end(text, start)
        elif kind == "string" and match["open"] is not None:
            raise BadSyntax("unterminated dollar-quoted string", position=start + 1)
        elif kind == "symbol" and text[start] in "'\"eE":
            what = "identifier" if text[start] == '"' else "string"
            raise BadSyntax(f"unterminated quoted {what}", position=start + 1)
        yield Token(kind, text[start:at], start)


def split(text: str, nesting: int) -> list[list[Token]]:
    """The tokens of each statement that is not empty, with the comments that lead it."""
    statements: list[list[Token]] = [[]]
    depth = 0
    for token in tokens(text):
        if token.kind == "symbol":
            if token.text in "([":
                depth += 1
                if depth > nesting:
                    raise TooDeep(
                        f"the statement nests more than {nesting} deep",
                        hint="Flatten it: chains of AND and OR need no parentheses.",
                        position=token.start + 1,
                    )
            elif token.text in ")]":
                depth = max(depth - 1, 0)
            elif token.text == ";" and not depth:
                statements.append([])
                continue
        statements[-1].append(token)
    return [each for each in statements if any(token.kind != "comment" for token in each)]


def string_value(text: str) -> str | None:
    """What a string token stands for; None for the rare kinds that we do not decode."""
    if text[0] == "$":
        tag = text.index("$", 1) + 1
        return text[tag:-tag]
    if text[0] == "'":
        return _QUOTES.sub(lambda match: "'" if match[0] == "''" else "", text[1:-1])
    if text[0] not in "eE":
        return None
    try:
        value = _ESCAPE.sub(_unescape, text[2:-1]).encode(errors="surrogateescape").decode()
    except (ValueError, OverflowError):
        return None
    return None if "\0" in value else value


def identifier(token: Token) -> str:
    """Folded and cut short, as PostgreSQL does it."""
    name = token.keyword or token.text[token.text.index('"') + 1 : -1].replace('""', '"')
    if not name:
        raise BadSyntax(
            'zero-length delimited identifier at or near """"', position=token.start + 1
        )
    return name[:_NAME_BYTES].encode()[:_NAME_BYTES].decode(errors="ignore")


def _unescape(match: re.Match[str]) -> str:
    octal, hexadecimal, short, long, other = match.groups()
    if octal or hexadecimal:
        byte = int(octal, 8) & 255 if octal else int(hexadecimal, 16)
        return bytes([byte]).decode(errors="surrogateescape")
    if short or long:
        return chr(int(short or long, 16))
    return _CONTROLS.get(other, other) if other else "'" if match[0] == "''" else ""


def _comment_end(text: str, start: int) -> int:
    depth = 0
    for mark in _COMMENT_MARK.finditer(text, start):
        depth += 1 if mark[0] == "/*" else -1
        if not depth:
            return mark.end()
    raise BadSyntax("unterminated /* comment", position=start + 1)
