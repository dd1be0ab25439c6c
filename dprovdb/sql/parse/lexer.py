"""Tokens with their exact text and position, from sqlglot's tokenizers.

sqlglot drops comments, miscounts nested ones such as `/*/**/*/`, and does not continue a string on
the next line. So it is given PostgreSQL's text a line at a time, and without the comments.

Nothing private rests on this: whatever is taken for a SELECT is parsed again by the mirror.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from threading import get_ident
from typing import NamedTuple, cast

from sqlglot import Dialect, TokenError, Tokenizer, TokenType

from dprovdb.errors import BadSyntax

POSTGRES = "postgres"
_KIND = re.compile(
    r"""(?P<string>(?:[eEbBxXnN]|[uU]&)?'|\$[^0-9]) | (?P<name>(?:[uU]&)?") | (?P<number>\.?[0-9])
    | (?P<parameter>\$[0-9]) | (?P<word>[A-Za-z_\x80-\U0010ffff])""",
    re.VERBOSE,
)
# Pairs that sqlglot leaves apart, as in `.5`, `$1`, `0x1F` and `U&"a""b"`.
_JOINED = {(".", "number"), ("$", "number"), ("number", "word"), ("name", "name")}
# sqlglot takes `{#` for a comment and more characters for spaces than PostgreSQL does. It sees
# stand-ins for them: a symbol, or a surrogate, which passes for a letter and is in no valid text.
_SPACES = [code for code in range(0x80, 0x3001) if chr(code).isspace()]
_STAND_INS = dict.fromkeys(b"{\x1c\x1d\x1e\x1f", ord("?"))
_STAND_INS |= {code: 0xD800 + i for i, code in enumerate(_SPACES)}
_NOT_SPACE = re.compile(r"--[^\n\r]*|[^ \t\n\r\f\v]")
# sqlglot compares a dollar quote's whole tag at each character, so it is left only the short ones.
_LETTER = r"A-Za-z_\x80-\U0010ffff"
_SHORT_TAG = re.compile(rf"[{_LETTER}][{_LETTER}0-9]{{0,62}}")
_LONG_TAG = re.compile(rf"(?<![{_LETTER}0-9$])\$[{_LETTER}][{_LETTER}0-9]{{63,}}+\$")
_LINE_END = re.compile(rf"--|/\*|[\n\r]|(?<=;)|{_LONG_TAG.pattern}|\Z")
_OTHER_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|\S[^\n]*", re.DOTALL)
# Groups are atomic, not possessive: early releases of Python 3.11 get possessive groups wrong.
_CONTINUED = r"'[ \t\f]*+(?:--[^\n\r]*+)?[\n\r](?>(?:\s|--[^\n\r]*+)*)'"
_CONTINUATION = re.compile(_CONTINUED)
_OPENING = re.compile(r"""[eE]?'|["$]""")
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
    """As PostgreSQL reads them."""
    while ahead := _NOT_SPACE.search(text, at):
        at = ahead.start()
        if text.startswith(("--", "/*"), at):
            end = ahead.end() if text[at] == "-" else _comment_end(text, at)
            last = Token("comment", text[at:end], at)
        else:
            line = text[at : next(_LINE_END.finditer(text, at + 1)).start()]
            found = [] if _LONG_TAG.match(text, at) else _scan(line, at)
            *others, last = found or [token_at(text, at)]
            yield from others
            if last.kind == "string" and _CONTINUATION.match(text, last.end - 1):
                last = token_at(text, last.start)
        yield last
        at = last.end


def token_at(text: str, start: int) -> Token:
    """The one that starts here, however many lines it takes."""
    first = last = _first(text, start, "")
    while last and last.kind == "string" and (more := _CONTINUATION.match(text, last.end - 1)):
        last = _first(text, more.end() - 1, "E" if text[start] in "eE" else "")
    if first and last:
        return Token(first.kind, text[start : last.end], start)
    quote = next(_OPENING.finditer(text, start))
    what = {"$": "dollar-quoted string", '"': "quoted identifier"}.get(quote[0], "quoted string")
    raise BadSyntax(f"unterminated {what}", position=quote.start() + 1)


def dialect_tokens(text: str, at: int, dialect: str) -> Iterator[Token]:
    """As another dialect reads them. What it cannot read comes last, as one token."""
    size = text.find(";", at) % (len(text) + 1) + 1 - at
    while at < len(text):
        found, is_last = _scan(text[at : at + size], at, dialect), at + size >= len(text)
        while found and not is_last and found[-1].text != ";":
            found.pop()
        for token in [*found, Token("symbol", "", len(text))] if is_last else found:
            for comment in _OTHER_COMMENT.finditer(text, at, token.start):
                is_comment = comment[0].startswith(("/*", "--", "#", "//"))
                if not is_comment and not token.text:
                    yield Token("symbol", text[comment.start() :], comment.start())
                    return
                yield Token("comment", comment[0], comment.start())
            if token.text:
                yield token
            at = token.end
        size *= 2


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


@lru_cache(256)
def _tokenizer(dialect: str, thread: int) -> Tokenizer:
    """With no keywords, it gives each word and symbol by itself, and leaves no command opaque."""
    changes: dict[str, object] = {"KEYWORDS": {}}
    changes |= {
        "HEREDOC_TAG_PATTERN": _SHORT_TAG,
        "HEREDOC_STRING_ALTERNATIVE": TokenType.PARAMETER,
    }
    if dialect == POSTGRES:  # what is inside these is for PostgreSQL to judge
        changes |= {"BIT_STRINGS": [], "HEX_STRINGS": [], "UNICODE_IDENTIFIERS": []}
        openings = ("b'", "B'", "x'", "X'", "u&'", "U&'", 'u&"', 'U&"')
        changes["UNICODE_STRINGS"] = [(each, each[-1]) for each in openings]
    base = Dialect.get_or_raise("trino" if dialect == "athena" else dialect)  # which it hands on to
    return cast(Tokenizer, type("Words", (base.tokenizer_class,), changes)())


def _scan(part: str, offset: int, dialect: str = POSTGRES) -> list[Token]:
    """Its tokens, up to any that does not end within it."""
    tokenizer, found = _tokenizer(dialect, get_ident()), list[Token]()
    with suppress(TokenError):
        tokenizer.tokenize(part.translate(_STAND_INS) if dialect == POSTGRES else part)
    for each in tokenizer.tokens:
        text, start = part[each.start : each.end + 1], offset + each.start
        kind = _kind(text)
        if found and (last := found[-1]).end == start:
            before = last.text if last.kind == "symbol" else last.kind
            if (before, kind) in _JOINED:
                text, start = found.pop().text + text, last.start
                kind = _kind(text)
        found.append(Token(kind, text, start))
    tokenizer.tokens.clear()
    return found


def _kind(text: str) -> str:
    return str(match.lastgroup) if (match := _KIND.match(text)) else "symbol"


def _first(text: str, at: int, prefix: str) -> Token | None:
    """Reads twice as far each time, so that the work is in proportion to the token."""
    if tag := _LONG_TAG.match(text, at):
        end = text.find(tag[0], tag.end())
        return Token("string", text[at : end + len(tag[0])], at) if end >= 0 else None
    size = 8
    while True:
        found = _scan(prefix + text[at : at + size], at - len(prefix))
        if found and found[0].end < at + size and found[0].text != "$":
            return found[0]
        if at + size > len(text):
            return found[0] if found else None
        size *= 2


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
