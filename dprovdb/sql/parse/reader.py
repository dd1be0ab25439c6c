"""A cursor over one statement's tokens, for the statements that the proxy parses itself."""

from collections.abc import Sequence

from dprovdb.errors import BadSyntax
from dprovdb.sql.parse.lexer import Token, identifier, string_value


class Reader:
    def __init__(self, source: str, tokens: Sequence[Token]) -> None:
        self.source = source
        self.tokens = tokens  # with no comments
        self.at = 0
        self.in_dialect = False  # other than PostgreSQL's

    @property
    def done(self) -> bool:
        return self.at >= len(self.tokens)

    def peek(self, ahead: int = 0) -> str:
        """The keyword or symbol there, if it is one."""
        index = self.at + ahead
        return self.tokens[index].keyword if index < len(self.tokens) else ""

    def next(self) -> Token:
        if self.done:
            raise self.error()
        self.at += 1
        return self.tokens[self.at - 1]

    def take(self, *phrases: str) -> str:
        """Moves past the first of these phrases that comes next, and returns it."""
        first = self.peek()
        for phrase in phrases:
            words = phrase.split()
            if first == words[0] and all(self.peek(i) == word for i, word in enumerate(words)):
                self.at += len(words)
                return phrase
        return ""

    def expect(self, *phrases: str) -> str:
        if not (phrase := self.take(*phrases)):
            raise self.error()
        return phrase

    def name(self) -> str:
        if self.done or self.tokens[self.at].kind not in ("word", "name"):
            raise self.error()
        return identifier(self.next())

    def value(self) -> str:
        """A name, a string or a signed number."""
        sign = self.take("-", "+")
        token = None if self.done else self.tokens[self.at]
        if token and token.kind == "number" and "$" not in token.text:
            return sign.strip("+") + self.next().text
        if token and token.kind == "string" and not sign:
            if (text := string_value(token.text)) is None:
                raise self.error()
            self.at += 1
            return text
        if sign:
            raise self.error()
        return self.name()

    def bracketed(self) -> list[Sequence[Token]]:
        """The comma-separated parts of the parentheses that come next."""
        self.expect("(")
        parts, start, depth = [], self.at, 0
        while depth >= 0:
            symbol = self.next().keyword
            depth += (symbol in ("(", "[")) - (symbol in (")", "]"))
            if depth < 0 or (symbol == "," and not depth):
                if start == self.at - 1 or symbol == "]":
                    self.at -= 1
                    raise self.error()
                parts.append(self.tokens[start : self.at - 1])
                start = self.at
        return parts

    def rest(self) -> Sequence[Token]:
        if self.done:
            raise self.error()
        rest, self.at = self.tokens[self.at :], len(self.tokens)
        return rest

    def text(self, tokens: Sequence[Token]) -> str:
        return self.source[tokens[0].start : tokens[-1].end]

    def finish(self) -> None:
        if not self.done:
            raise self.error()

    def error(self) -> BadSyntax:
        if self.done:
            return BadSyntax("syntax error at end of input", position=self.tokens[-1].end + 1)
        token = self.tokens[self.at]
        return BadSyntax(f'syntax error at or near "{token.text[:100]}"', position=token.start + 1)
