"""A statement's literals, and its shape without them.

Statements that differ only in the literals of a WHERE clause are analysed once. A literal is
lifted out as a parameter only if we can tell, without PostgreSQL, the constant that it becomes.
"""

import re
from collections.abc import Sequence
from functools import cached_property

from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.parse.lexer import Token, string_value, token_at
from dprovdb.views.expr import Expr
from dprovdb.views.values import to_number, to_text

_INTEGER = re.compile(r"0|[1-9][0-9]{0,8}")
_DECIMAL = re.compile(r"(?:0|[1-9][0-9]{0,30})\.[0-9]{1,30}")
_PLAIN_STRING = re.compile(r"'(?:[^'\n\r]|'')*'")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d( [0-2]\d:[0-5]\d(:[0-5]\d)?)?", re.ASCII)
_RELATIVE = re.compile(r"now|today|tomorrow|yesterday", re.IGNORECASE)


def kind_of(token: Token) -> str | None:
    """Literals of one kind take the same type in the same place."""
    if token.kind == "number":
        return (
            "#"
            if _INTEGER.fullmatch(token.text)
            else "#.#"
            if _DECIMAL.fullmatch(token.text)
            else None
        )
    return "'" if token.kind == "string" and _PLAIN_STRING.fullmatch(token.text) else None


def constant(token: Token, type: str) -> str | None:
    """The constant of this type that PostgreSQL makes of a literal, where that is certain."""
    if token.kind == "number":
        return token.text if type == ("numeric" if "." in token.text else "int4") else None
    text = token.text[1:-1].replace("''", "'")
    if type in ("text", "varchar", "bpchar"):
        return text
    if type in ("date", "timestamp") and (match := _MOMENT.fullmatch(text)):
        number = None if type == "date" and match[1] else to_number(text, type)
        return None if number is None else to_text(number, type)
    return None


class Literals:
    def __init__(self, text: str, statement: Sequence[Token]) -> None:
        self._text = text
        self._statement = statement
        kinds = [kind_of(token) for token in statement]
        self.tokens = [token for token, kind in zip(statement, kinds, strict=True) if kind]
        # Spacing is part of the shape: `<=` and `< =` are the same tokens here.
        ends = [0, *(token.end - statement[0].start for token in self.tokens)]
        starts = [*(token.start - statement[0].start for token in self.tokens), len(text)]
        between = (text[end:start] for end, start in zip(ends, starts, strict=True))
        self.shape = (*between, *filter(None, kinds))
        self.lifted: dict[int, Expr] = {}  # by the literal's number
        self.first_parameter = 1
        self._pinned: set[int] = set()

    @property
    def reusable(self) -> bool:
        """PostgreSQL replaces 'today' and its like while it parses."""
        strings = (token.text for token in self._statement if token.kind == "string")
        consistent = not self._pinned & self.lifted.keys()
        return consistent and not any(map(_RELATIVE.search, strings))

    def lift(self, value: Expr, location: int, allowed: bool) -> Expr:
        """A parameter in place of the constant at this location, or else the constant."""
        number = self._numbers.get(location)
        if number is None:
            return value
        parameter = Expr("param", value.type, value=self.first_parameter + number)
        certain = allowed and constant(self.tokens[number], value.type) == value.value
        if certain and self.lifted.setdefault(number, parameter) == parameter:
            return parameter
        self._pinned.add(number)
        return value

    def saved(self) -> tuple[dict[int, Expr], set[int]]:
        return dict(self.lifted), set(self._pinned)

    def restore(self, saved: tuple[dict[int, Expr], set[int]]) -> None:
        self.lifted, self._pinned = saved

    def string_at(self, location: int) -> str | None:
        token = token_at(self._text, self._characters(location)) if location >= 0 else None
        return string_value(token.text) if token and token.kind == "string" else None

    def position(self, node: Node) -> int | None:
        location = node.get("location", -1)
        return self._characters(location) + 1 if location >= 0 else None

    @cached_property
    def _numbers(self) -> dict[int, int]:
        """The tree counts in bytes."""
        numbers, at, location = {}, 0, 0
        for number, token in enumerate(self.tokens):
            start = token.start - self._statement[0].start
            location += len(self._text[at:start].encode())
            numbers[location], at = number, start
        return numbers

    def _characters(self, location: int) -> int:
        return location if self._text.isascii() else len(self._text.encode()[:location].decode())
