"""What the ledger needs of a database. Its SQL is what SQLite and PostgreSQL have in common."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

from dprovdb.errors import Unavailable

FORMAT_VERSION = 2  # the newest
SET_FACT = "INSERT INTO facts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET value = excluded.value"


class Rows(Protocol):
    @property
    def rowcount(self) -> int: ...
    def fetchone(self) -> Any: ...
    def fetchall(self) -> list[Any]: ...
    def __iter__(self) -> Iterator[Any]: ...


class Db(Protocol):
    def execute(self, sql: str, values: Sequence[Any] = (), /) -> Rows:
        """Parameters are written `?`, or `?1` and so on."""


class Peer(NamedTuple):
    """Another proxy that is running on the same ledger."""

    name: str
    settings: Mapping[str, str]


class PeerHolds(Protocol):
    """How proxies tell each other what they hold. The methods are for a transaction."""

    written: str | None  # ours as last committed; None if that is not known

    def write(self, text: str) -> None: ...
    def of_others(self) -> list[str]: ...


class Store(Protocol):
    """Its caller lets one thread at a time use `writer` and the methods, and one `fetcher`."""

    name: str  # for messages; it has no password
    is_shared: bool
    json_rows: str  # a query of three columns, from a JSON list of lists in parameter 2

    @property
    def writer(self) -> Db: ...

    @property
    def fetcher(self) -> Db:
        """It only reads, so that a held synopsis never waits for a writer."""

    @property
    def holds(self) -> PeerHolds | None: ...

    def begin(self) -> None:
        """Starts a transaction of `writer` that excludes every other writer, in any process."""

    def prolong(self) -> None:
        """The transaction is long but has not stalled, so its time limit starts again."""

    def commit(self, logged: bool, changed: bool) -> None:
        """Durable on return. It tells the others of new rows in the log, or of a change."""

    def rollback(self) -> None:
        """Ends the transaction, if there still is one."""

    def reading(self) -> AbstractContextManager[Db]:
        """The committed ledger at one moment. It holds up no writer."""

    def bell(self) -> int:
        """A number that is another after a change. Any thread may ask, and it never waits."""

    def wait(self, seconds: float) -> None:
        """Returns early if there may be news, or after `wake`. One thread of its own calls it."""

    def wake(self) -> None:
        """Before closing."""

    def announce(self, settings: Mapping[str, str]) -> None:
        """These are now this proxy's privacy settings."""

    def dissenters(self) -> list[Peer]:
        """Those whose privacy settings are not this proxy's."""

    def confirm(self, change: int) -> None:
        """This proxy has taken in the log's changes up to this one."""

    def unconfirmed(self, change: int) -> list[str]:
        """The running proxies that may yet answer as before this change."""

    def close(self) -> None: ...


def read_fact(db: Db, name: str) -> str | None:
    rows = db.execute("SELECT value FROM facts WHERE name = ?", [name]).fetchall()
    return str(rows[0][0]) if rows else None


def too_new(name: object, version: int) -> Unavailable:
    return Unavailable(
        f"{name} has state format {version}, and this DProvDB reads up to {FORMAT_VERSION}",
        hint="Upgrade DProvDB.",
    )
