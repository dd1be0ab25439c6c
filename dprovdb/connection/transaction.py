"""A session's transaction. It scopes settings and cursors, and nothing else: charges are final."""

from dprovdb.connection.portals import Portal
from dprovdb.connection.settings import Settings
from dprovdb.errors import Error, TooLarge
from dprovdb.mirror.session import Notice
from dprovdb.sql.parse.statements import Statement, Transaction

IDLE, OPEN, FAILED = b"I", b"T", b"E"
_MOST_SAVEPOINTS = 10_000


class TransactionState:
    def __init__(self, settings: Settings, notices: list[Notice]) -> None:
        self.status = IDLE
        self.settings = settings
        self.portals: dict[str, Portal] = {}
        self._notices = notices
        self._at_start = settings
        self._savepoints: list[tuple[str, Settings]] = []

    @property
    def depth(self) -> int:
        return len(self._savepoints)

    def check_usable(self, statement: Statement | None) -> None:
        ends = ("commit", "rollback", "rollback to")
        recovers = isinstance(statement, Transaction) and statement.action in ends
        if self.status == FAILED and statement is not None and not recovers:
            raise Error(
                "current transaction is aborted, commands ignored until end of transaction block",
                sqlstate="25P02",
            )

    def require_block(self, what: str) -> None:
        if self.status == IDLE:
            raise Error(f"{what} can only be used in transaction blocks", sqlstate="25P01")

    def run(self, statement: Transaction) -> str:
        """Returns the command tag."""
        if statement.action == "begin":
            if self.status != IDLE:
                self.warn("there is already a transaction in progress", "25001")
            self.status = OPEN
        elif statement.action in ("commit", "rollback"):
            if statement.chain:
                self.require_block(f"{statement.tag} AND CHAIN")
            elif self.status == IDLE:
                self.warn("there is no transaction in progress", "25P01")
            commits = statement.action == "commit" and self.status != FAILED
            self._end(commits)
            self.status = OPEN if statement.chain else IDLE
            return "COMMIT" if commits else "ROLLBACK"
        else:
            self._savepoint(statement.action, statement.savepoint)
        return statement.tag

    def fail(self) -> None:
        if self.status == IDLE:
            self._end(commits=False)
        else:
            self.status = FAILED
            self.settings = self._savepoints[-1][1] if self._savepoints else self._at_start

    def end_implicit(self) -> None:
        """At the end of a simple query, or at Sync."""
        if self.status == IDLE:
            self._end(commits=True)

    def warn(self, message: str, sqlstate: str) -> None:
        self._notices.append(Notice(message, "WARNING", sqlstate))

    def _savepoint(self, action: str, name: str) -> None:
        self.require_block(f"{action.upper()} SAVEPOINT".removeprefix("SAVEPOINT "))
        if action == "savepoint":
            if self.depth >= _MOST_SAVEPOINTS:
                raise TooLarge("too many savepoints", hint="Release some of them.")
            self._savepoints.append((name, self.settings))
            return
        latest_first = reversed(range(self.depth))
        index = next((i for i in latest_first if self._savepoints[i][0] == name), None)
        if index is None:
            raise Error(f'savepoint "{name}" does not exist', sqlstate="3B001")
        if action == "release":
            del self._savepoints[index:]
            for portal in self.portals.values():
                portal.depth = min(portal.depth, index)
        else:
            del self._savepoints[index + 1 :]
            self.settings, self.status = self._savepoints[index][1], OPEN
            self.portals = {name: p for name, p in self.portals.items() if p.depth <= index}

    def _end(self, commits: bool) -> None:
        self.settings = self.settings.after_transaction() if commits else self._at_start
        self._at_start = self.settings
        self._savepoints.clear()
        if self.portals:
            self.portals = {
                name: p for name, p in self.portals.items() if p.hold and (commits or p.depth < 0)
            }
            for portal in self.portals.values():
                portal.depth = -1
