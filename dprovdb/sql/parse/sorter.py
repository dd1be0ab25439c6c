"""Splits a message into statements, and sorts them into kinds by their first word."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import pairwise, takewhile, tee

from dprovdb.errors import BadSetting, BadSyntax, Forbidden, ReadOnly, TooDeep, Unsupported
from dprovdb.sql.parse import lexer, queries, session
from dprovdb.sql.parse.dialects import FOR_POSTGRES, MYSQL, NAMES
from dprovdb.sql.parse.hints import hints_in
from dprovdb.sql.parse.lexer import POSTGRES, Token
from dprovdb.sql.parse.reader import Reader
from dprovdb.sql.parse.statements import DIALECT, Refused, Set, Statement

_OTHER_DIALECT = re.compile(r"/\*\+[^*]*dialect\s*\((?![ ']*postgres\b)", re.IGNORECASE)


class Batch(list[Statement]):
    """The statements of one message. Unlike a plain list, it can be weakly referenced."""

    is_postgres = True  # no statement is in another dialect, or asks for one


def sort(text: str, nesting: int, dialect: str = POSTGRES) -> Batch:
    """A syntax error that we can see refuses all the statements.

    The dialect decides only where strings and comments end. Nothing is translated here.
    """
    batch, at, mistake = Batch(), 0, None
    batch.is_postgres = dialect == POSTGRES
    while at < len(text):
        tokens, at = _one_statement(_tokens(text, at, dialect), nesting, len(text))
        comments = [token for token in tokens if token.kind == "comment"]
        reader = Reader(text, [token for token in tokens if token.kind != "comment"])
        if not reader.tokens:
            continue
        batch.is_postgres &= not any(_OTHER_DIALECT.match(each.text) for each in comments)
        try:
            batch.append(statement := _statement(reader, comments, dialect))
            if isinstance(statement, Set) and DIALECT in dict(statement.assignments):
                dialect = str(statement.assignments[0][1]).lower()
                batch.is_postgres &= dialect == POSTGRES
                dialect = dialect if dialect in NAMES else POSTGRES
        except (Forbidden, ReadOnly, Unsupported, BadSetting) as error:
            batch.append(Refused(error.with_traceback(None)))
        except BadSyntax as error:
            mistake = mistake or error  # an unterminated string further on is reported first
    if mistake:
        raise mistake
    return batch


def _statement(reader: Reader, comments: list[Token], dialect: str) -> Statement:
    hints = hints_in(comments)
    dialect = dict(hints).get(DIALECT, dialect)
    if dialect in MYSQL and any(each.text.startswith(("/*!", "/*M!")) for each in comments):
        raise Unsupported(
            f"cannot translate from {dialect}: /*! comments, which it runs, are not supported",
            hint="Write the SQL without the comment's marks.",
        )
    reader.in_dialect = dialect != POSTGRES
    if (word := reader.peek()) in session.PARSERS:
        statement = session.PARSERS[word](reader, reader.next().keyword)
    else:
        statement = queries.parse(reader, hints)
    reader.finish()
    return statement


def _tokens(text: str, at: int, dialect: str) -> Iterator[Token]:
    """PostgreSQL's, until the statement turns out to be a query in another dialect."""
    is_query = None
    for token in lexer.tokens(text, at):
        if token.kind == "comment":
            with suppress(BadSetting):
                dialect = dict(hints_in([token])).get(DIALECT, dialect)
        elif is_query is None:
            is_query = token.keyword not in session.PARSERS
        if is_query and dialect != POSTGRES and token.kind != "comment":
            ahead, rest = tee(lexer.dialect_tokens(text, token.start, dialect))
            if not _names_catalog(takewhile(lambda each: each.text != ";", ahead)):
                yield from rest
                return
            is_query = False
        yield token


def _names_catalog(tokens: Iterable[Token]) -> bool:
    """Other than in a string, a comment or an alias. What could not be read is one symbol."""
    return any(
        token.keyword and before.keyword != "as" and FOR_POSTGRES.search(token.text)
        for before, token in pairwise(tokens)
    )


def _one_statement(tokens: Iterable[Token], nesting: int, end: int) -> tuple[list[Token], int]:
    """Its tokens, with the comments that lead it, and where the next statement starts."""
    found, depth = list[Token](), 0
    for token in tokens:
        if token.text == ";" and not depth:
            return found, token.end
        depth = max(depth + (token.text in ("(", "[")) - (token.text in (")", "]")), 0)
        if depth > nesting:
            raise TooDeep(
                f"the statement nests more than {nesting} deep",
                hint="Flatten it: chains of AND and OR need no parentheses.",
                position=token.start + 1,
            )
        found.append(token)
    return found, end
