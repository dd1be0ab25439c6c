"""What each proxy of a shared ledger holds, as a fact that counts while that proxy is connected.

The fact is named for a number, whose advisory lock the proxy takes on each connection. The lock is
a shared one, since the server may not yet know that the last connection died.
"""

import secrets

from dprovdb.state.shared_session import Connection, SharedSession
from dprovdb.state.store import SET_FACT

_PREFIX = "holds of "
ARE_HOLDS = f"name LIKE '{_PREFIX}%'"
READ_HOLDS = f"SELECT name, value FROM facts WHERE {ARE_HOLDS}"
_DELETE_THOSE_GONE = f"""
DELETE FROM facts
WHERE CASE WHEN {ARE_HOLDS} AND name <> ?
    THEN pg_try_advisory_xact_lock(substr(name, {len(_PREFIX) + 1})::int8) END
RETURNING name
"""


class SharedHolds:
    """`write` and `of_others` are for a transaction of `writer`. No holds are the empty text."""

    def __init__(self, writer: SharedSession) -> None:
        self.written: str | None = ""  # as last committed; None if that is not known
        self._writer, self._number = writer, secrets.randbits(63)
        self._name = f"{_PREFIX}{self._number}"
        self._ours = ""  # in the transaction under way, as are the others
        self._others: dict[str, str] = {}

    def connected(self, connection: Connection) -> None:
        connection.execute("SELECT pg_advisory_lock_shared($1::int8)", [self._number])
        if self.written:
            self.written = None  # another proxy may have taken us for gone

    def begun(self, facts: dict[str, str]) -> None:
        """With the rows of `READ_HOLDS`."""
        self.written = self._ours = facts.pop(self._name, "")
        self._others = facts

    def committed(self) -> None:
        self.written = self._ours

    def write(self, text: str) -> None:
        if text == self._ours:
            return
        self.written, self._ours = None, text
        if text:
            self._writer.execute(SET_FACT, [self._name, text])
        else:
            self._writer.execute("DELETE FROM facts WHERE name = ?", [self._name])

    def of_others(self) -> list[str]:
        if self._others:
            for (name,) in self._writer.execute(_DELETE_THOSE_GONE, [self._name]):
                self._others.pop(name, None)
        return list(self._others.values())
