"""The kinds of statement that a client may send."""

from collections.abc import Sequence
from dataclasses import dataclass

from dprovdb.errors import Error
from dprovdb.sql.parse.lexer import Token

DIALECT = "dprovdb.dialect"
Hints = tuple[tuple[str, str], ...]  # settings for one statement, from its leading comment


@dataclass(frozen=True)
class Select:
    text: str
    tokens: Sequence[Token]  # their positions are in the whole message
    hints: Hints = ()
    typed: bool = True  # False if we wrote it for the client
    start: int = 0  # if it was recognised without lexing, and so has no tokens
    translated: bool = False  # from another dialect

    @property
    def offset(self) -> int | None:
        """Where it starts in the client's message."""
        if not self.typed:
            return None
        return self.tokens[0].start if self.tokens else self.start


@dataclass(frozen=True)
class Set:
    assignments: tuple[tuple[str, str | None], ...]  # None sets the default
    local: str = ""  # LOCAL or TRANSACTION, if it ends with the transaction
    tag: str = "SET"


@dataclass(frozen=True)
class Show:
    name: str


@dataclass(frozen=True)
class Transaction:
    action: str  # begin, commit, rollback, savepoint, release or rollback to
    tag: str
    savepoint: str = ""
    modes: tuple[tuple[str, str | None], ...] = ()
    chain: bool = False


@dataclass(frozen=True)
class Prepare:
    name: str
    types: tuple[str, ...]
    select: Select


@dataclass(frozen=True)
class Execute:
    name: str
    arguments: tuple[str, ...]
    hints: Hints = ()


@dataclass(frozen=True)
class Explain:
    target: Select | Execute
    as_json: bool


@dataclass(frozen=True)
class Declare:
    name: str
    select: Select
    binary: bool
    hold: bool
    scroll: bool


@dataclass(frozen=True)
class Fetch:
    name: str
    direction: str  # forward, absolute or relative
    count: int  # negative goes backward
    move: bool


@dataclass(frozen=True)
class Copy:
    select: Select
    options: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Forget:
    """CLOSE, DEALLOCATE, DISCARD and RESET ALL."""

    what: str  # cursors, statements, settings, everything or nothing
    tag: str
    name: str | None = None  # None for all of them


@dataclass(frozen=True)
class Refused:
    """A statement that is never run. If it has a syntax error, that is reported instead."""

    error: Error


Statement = (
    Select
    | Set
    | Show
    | Transaction
    | Prepare
    | Execute
    | Explain
    | Declare
    | Fetch
    | Copy
    | Forget
    | Refused
)
