"""What one session remembers between statements, and its share of time and memory."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Self

from dprovdb.connection.executor import Executor, Query
from dprovdb.connection.portals import Portal, Prepared
from dprovdb.connection.service import Service
from dprovdb.connection.settings import Settings
from dprovdb.connection.transaction import TransactionState
from dprovdb.errors import Error, TooLarge
from dprovdb.interrupt import Interrupt
from dprovdb.mirror.backend import Allowance
from dprovdb.mirror.session import MirrorSession, Notice
from dprovdb.sql.parse.statements import Hints
from dprovdb.sql.select import Analysed

_MOST_PORTALS = 10_000  # each end of a transaction goes through them all
_BYTES_FOR_A_CHARACTER = 64  # of a statement, once it is tokens and a tree
_BYTES_FOR_A_SETTING = 256  # beyond its text


class SessionState:
    def __init__(
        self, service: Service, user: str, options: Iterable[tuple[str, str]] = ()
    ) -> None:
        self.service = service
        self.user = user
        self.is_admin = user in service.config.admins
        self.notices: list[Notice] = []  # not yet sent
        self.prepared: dict[str, Prepared] = {}
        self.interrupt = Interrupt()
        own = {"session_authorization": user, **service.starting[user]}
        settings = Settings({**service.defaults, **own})
        self.transaction = TransactionState(settings, self.notices)
        self.begin_statement()
        for name, value in options:
            self.set(name, value, local=False)
        self.transaction.settings = Settings(settings.defaults, start=self.settings.changed)
        self.transaction.end_implicit()

    def fork(self) -> Self:
        """Another with the same settings, for one statement. It is quicker than a new one."""
        other = copy(self)
        other.notices, other.interrupt = [], Interrupt()
        other.transaction = TransactionState(self.settings, other.notices)
        other.begin_statement()
        return other

    @property
    def settings(self) -> Settings:
        return self.transaction.settings

    @property
    def executor(self) -> Executor:
        return self.service.executor

    def query(
        self, analysed: Analysed, parameters: Sequence[str | None], hints: Hints = ()
    ) -> Query:
        settings = self.transaction.settings
        accuracy, threshold, unreliable = settings.asking(analysed.select.hints + hints)
        return Query(
            analysed,
            parameters,
            accuracy,
            threshold,
            settings.meaning,
            self.mirror(),
            self.is_admin,
            settings.snap_time(analysed.select.hints + hints),
            unreliable,
        )

    def begin_statement(self) -> None:
        """Starts the clocks."""
        self.interrupt.restart(self.settings.timeout)
        self._allowance = Allowance(self.interrupt, self.service.config.limits.mirror_seconds)

    def mirror(self) -> MirrorSession:
        return MirrorSession(
            self.service.mirror, self.user, self.settings.for_mirror, self._allowance
        )

    def set(self, name: str, value: str | None, local: bool) -> None:
        settings = self.settings.with_value(name, value, local, self.mirror())
        if self.transaction.depth:  # each savepoint may keep a version of its own
            self.hold(settings, 3 * settings.size + _BYTES_FOR_A_SETTING * len(settings.values))
        self.transaction.settings = settings

    def hold(self, owner: object, size: int) -> None:
        """Counts bytes against the user's memory, for as long as `owner` lives."""
        self.service.hold(self.user, owner, size)

    def hold_text(self, owner: object, length: int) -> None:
        """The same for a statement. Like a result, one alone never takes all there is."""
        most = max(self.service.config.limits.result_bytes, 16 << 20)
        self.hold(owner, min((length + 64) * _BYTES_FOR_A_CHARACTER, most))

    def keep(self, name: str, prepared: Prepared, length: int) -> None:
        if name and name in self.prepared:
            raise Error(f'prepared statement "{name}" already exists', sqlstate="42P05")
        self.hold_text(prepared, length + len(name) + len(prepared.types))
        self.prepared[name] = prepared

    def open(self, name: str, portal: Portal) -> None:
        portals = self.transaction.portals
        if name:
            if name in portals:
                raise Error(f'cursor "{name}" already exists', sqlstate="42P03")
            if len(portals) >= _MOST_PORTALS:
                raise TooLarge("too many cursors are open", hint="Close some of them.")
            size = sum(len(value or "") + 64 for value in (name, *portal.parameters))
            self.hold(portal, size + 4096 + 8 * len(portal.formats))
        portal.depth, portals[name] = self.transaction.depth, portal

    def statement_named(self, name: str) -> Prepared:
        if name not in self.prepared:
            what = f'prepared statement "{name}"' if name else "unnamed prepared statement"
            raise Error(f"{what} does not exist", sqlstate="26000")
        return self.prepared[name]

    def portal_named(self, name: str, kind: str = "cursor") -> Portal:
        if name not in self.transaction.portals:
            raise Error(f'{kind} "{name}" does not exist', sqlstate="34000")
        return self.transaction.portals[name]
