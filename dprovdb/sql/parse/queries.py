"""Parses queries, and the statements that hold or run one. Any other statement is refused."""

import re
from collections.abc import Callable, Sequence

from dprovdb.errors import BadSyntax, Error, Forbidden, ReadOnly, Unsupported
from dprovdb.sql.parse import lexer
from dprovdb.sql.parse.lexer import Token
from dprovdb.sql.parse.reader import Reader
from dprovdb.sql.parse.statements import (
    Copy,
    Declare,
    Execute,
    Explain,
    Fetch,
    Hints,
    Prepare,
    Select,
    Statement,
)

ALL_ROWS = 2**63
_SELECTS = {"select", "with", "values", "table", "("}
_WRITES = {
    *("insert", "update", "delete", "merge", "truncate", "create", "alter", "drop", "grant"),
    *("revoke", "comment", "vacuum", "analyze", "analyse", "reindex", "cluster", "refresh"),
    *("import", "security", "reassign", "copy from"),
}
_EXPLAIN_OPTIONS = {
    *("analyze", "analyse", "verbose", "costs", "settings", "generic_plan", "buffers"),
    *("serialize", "wal", "timing", "summary", "memory", "format"),
}


def parse(reader: Reader, hints: Hints) -> Statement:
    if _opens_query(reader, reader.peek()):
        return _select(reader, reader.rest(), hints)
    word = reader.next().keyword
    if word in ("fetch", "move"):
        return _fetch(reader, move=word == "move")
    if word not in _AROUND_SELECT:
        raise _refusal(word)
    return _AROUND_SELECT[word](reader, hints)


def own_select(text: str, hints: Hints = ()) -> Select:
    """A SELECT that stands for part of a client's statement."""
    tokens = [token for token in lexer.tokens(text) if token.kind != "comment"]
    return Select(text, tokens, hints, typed=False)


def _opens_query(reader: Reader, word: str) -> bool:
    return word in _SELECTS or (word == "from" and reader.in_dialect)


def _refusal(word: str) -> Error:
    if word in _WRITES:
        return ReadOnly(
            f"cannot execute {word.upper()} in a read-only transaction",
            hint="DProvDB answers queries only. Keep results on your side, or use WITH.",
        )
    return Unsupported(f"{word.upper()} is not supported", hint="DProvDB answers queries only.")


def _select(reader: Reader, tokens: Sequence[Token], hints: Hints) -> Select:
    if tokens[0].keyword in _WRITES:
        raise _refusal(tokens[0].keyword)
    if not _opens_query(reader, tokens[0].keyword):
        raise Reader(reader.source, tokens).error()
    return Select(reader.text(tokens), tokens, hints)


def _options(reader: Reader) -> list[tuple[str, str]]:
    """A list such as `(FORMAT csv, HEADER)`."""
    options = []
    for part in reader.bracketed():
        option = Reader(reader.source, part)
        name = option.name()
        if option.peek() in ("(", "*"):
            options.append((name, reader.text(option.rest())))
        else:
            options.append((name, "true" if option.done else option.value()))
        option.finish()
    return options


def _explain(reader: Reader, hints: Hints) -> Explain:
    options = {}
    if reader.peek() == "(" and reader.peek(1) not in _SELECTS:
        options = {name: value.lower() for name, value in _options(reader)}
    while word := reader.take("analyze", "analyse", "verbose"):
        options[word] = "true"
    if unknown := options.keys() - _EXPLAIN_OPTIONS:
        raise BadSyntax(f'unrecognized EXPLAIN option "{min(unknown)}"')
    if options.get("analyze", options.get("analyse", "off")) not in ("false", "off", "0"):
        raise Unsupported("EXPLAIN ANALYZE is not supported", hint="Plain EXPLAIN shows the cost.")
    format = options.get("format", "text")
    if format not in ("text", "json"):
        raise Unsupported(f"EXPLAIN in {format} is not supported", hint="Use text or json.")
    if reader.take("execute"):
        return Explain(_execute(reader, hints), format == "json")
    return Explain(_select(reader, reader.rest(), hints), format == "json")


def _prepare(reader: Reader, hints: Hints) -> Prepare:
    if reader.peek() == "transaction" and reader.peek(1) not in ("as", "("):
        raise _refusal("prepare transaction")
    name = reader.name()
    types = tuple(map(reader.text, reader.bracketed())) if reader.peek() == "(" else ()
    reader.expect("as")
    return Prepare(name, types, _select(reader, reader.rest(), hints))


def _execute(reader: Reader, hints: Hints) -> Execute:
    name = reader.name()
    arguments = tuple(map(reader.text, reader.bracketed())) if reader.peek() == "(" else ()
    return Execute(name, arguments, hints)


def _declare(reader: Reader, hints: Hints) -> Declare:
    name, options = reader.name(), set()
    while option := reader.take("binary", "insensitive", "asensitive", "no scroll", "scroll"):
        options.add(option)
    reader.expect("cursor")
    hold = reader.take("with hold", "without hold") == "with hold"
    reader.expect("for")
    select = _select(reader, reader.rest(), hints)
    return Declare(name, select, "binary" in options, hold, "no scroll" not in options)


def _fetch(reader: Reader, move: bool) -> Fetch:
    def count() -> int | None:
        if reader.take("all"):
            return ALL_ROWS
        if reader.done or reader.tokens[reader.at].kind not in ("number", "symbol"):
            return None
        if not re.fullmatch(r"-?[0-9]{1,18}", text := reader.value()):
            reader.at -= 1
            raise reader.error()
        return int(text)

    fixed = {"next": 1, "prior": -1, "first": 1, "last": -1}
    word = ""
    if len(reader.tokens) > reader.at + 1:  # otherwise it is the cursor's name
        word = reader.take(*fixed, "absolute", "relative", "forward", "backward")
    number = fixed[word] if word in fixed else count()
    if number is None and word in ("absolute", "relative"):
        raise reader.error()
    number = (1 if number is None else number) * (-1 if word == "backward" else 1)
    directions = {"first": "absolute", "last": "absolute", "absolute": word, "relative": word}
    reader.take("from", "in")
    return Fetch(reader.name(), directions.get(word, "forward"), number, move)


def _copy(reader: Reader, hints: Hints) -> Copy:
    start = reader.at
    if reader.peek() == "(":
        reader.bracketed()
        select = _select(reader, reader.tokens[start + 1 : reader.at - 1], hints)
    else:
        reader.name()
        while reader.take("."):
            reader.name()
        table = reader.text(reader.tokens[start : reader.at])
        columns = _names(reader) if reader.take("(") else ""
        if columns:
            reader.expect(")")
        if reader.take("from"):
            raise _refusal("copy from")
        select = own_select(f"SELECT {columns or '*'} FROM {table}", hints)
    reader.expect("to")
    if not reader.take("stdout", "stdin"):
        raise Forbidden("COPY to a file or a program is not allowed", hint="Use TO STDOUT.")
    reader.take("with")
    options = _options(reader) if reader.peek() == "(" else []
    while not reader.done:  # the older syntax
        if format := reader.take("csv", "binary"):
            options.append(("format", format))
        elif reader.take("header"):
            options.append(("header", "true"))
        elif reader.take("force quote"):
            options.append(("force_quote", reader.take("*") or _names(reader)))
        else:
            name = reader.expect("delimiter", "null", "quote", "escape", "encoding")
            reader.take("as")
            options.append((name, reader.value()))
    return Copy(select, tuple(options))


def _names(reader: Reader) -> str:
    """The text of a list of names, with its commas."""
    start = reader.at
    reader.name()
    while reader.take(","):
        reader.name()
    return reader.text(reader.tokens[start : reader.at])


_AROUND_SELECT: dict[str, Callable[[Reader, Hints], Statement]] = {
    "explain": _explain,
    "prepare": _prepare,
    "execute": _execute,
    "declare": _declare,
    "copy": _copy,
}
