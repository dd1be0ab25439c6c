"""The same engine in process, for notebooks and benchmarks."""

import os
import weakref
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

from psycopg import pq
from psycopg.adapt import Transformer

from dprovdb import config
from dprovdb.cache import Cache
from dprovdb.connection.encodings import decode
from dprovdb.engine.spending import Budget, analyst_budget, table_budget
from dprovdb.errors import BadSetting, Error, Unsupported
from dprovdb.fastpath.session import FastSession
from dprovdb.mirror.session import UTF8
from dprovdb.server.startup import open_service
from dprovdb.sql.parse.statements import Explain, Select
from dprovdb.wire.replies import row_values

_MOST_SESSIONS = 256


@dataclass(frozen=True)
class Answer:
    columns: list[str]
    rows: list[tuple[Any, ...]]
    notices: list[str]  # empty when the query was free, and there is nothing to say of it


class Database:
    """An open configuration. It is thread-safe, and holds the state folder until it is closed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        stack = ExitStack()
        self._service = stack.enter_context(open_service(config.load(path)))
        self._sessions = Cache[FastSession](_MOST_SESSIONS)  # by user and settings
        self._close = weakref.finalize(self, stack.close)

    def ask(
        self,
        user: str,
        sql: str,
        *,
        error: float | None = None,
        variance: float | None = None,
        epsilon: float | None = None,
        threshold: float | None = None,
        relative_error: float | None = None,
        max_cost: float | None = None,
        snap_time: str | None = None,
        unreliable: str | None = None,
    ) -> Answer:
        """Runs one SELECT or EXPLAIN as an analyst or an admin, and charges as the server would."""
        settings: dict[str, object] = {"error": error, "variance": variance, "epsilon": epsilon}
        settings["relative_error"] = relative_error
        if sum(value is not None for value in settings.values()) > 1:
            raise BadSetting("give just one of error, variance, epsilon and relative_error")
        settings |= {"threshold": threshold, "max_cost": max_cost, "snap_time": snap_time}
        settings["unreliable"] = unreliable
        self._check(user, list(self._service.config.passwords))
        options = tuple((f"dprovdb.{k}", str(v)) for k, v in settings.items() if v is not None)
        if (session := self._sessions.get(key := (user, options))) is None:
            self._sessions.put(key, session := FastSession(self._service, user, options))
        session = session.fork()
        statements = session.read(decode(sql.encode(errors="surrogatepass"), UTF8))
        prepared = statements[0]() if len(statements) == 1 else None
        if prepared is None or not isinstance(prepared.statement, Select | Explain):
            raise Unsupported("ask() takes one SELECT or EXPLAIN", hint="Pass settings by keyword.")
        result = session.run(prepared)
        fields = result.fields or ()
        transformer = Transformer()
        transformer.set_loader_types([field.type for field in fields], pq.Format.TEXT)
        rows = [transformer.load_sequence(row_values(row)) for row in result.rows]
        return Answer([field.name for field in fields], rows, [n.message for n in session.notices])

    def budget(self, analyst: str | None = None) -> Budget:
        """An analyst's budget, or with no name the whole table's."""
        self._check(analyst, [None, *self._service.config.analysts])
        policy, accountant = self._service.engine.policy, self._service.engine.accountant
        return (
            analyst_budget(policy, accountant, analyst)
            if analyst
            else table_budget(policy, accountant)
        )

    def close(self) -> None:
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check(self, name: str | None, known: Sequence[str | None]) -> None:
        if not self._close.alive:
            raise Error("the database is closed", sqlstate="08003", hint="Open it again.")
        if name not in known:
            hint = f"Use one of: {', '.join(filter(None, known))}."
            raise Error(f'there is no analyst "{name}"', sqlstate="42704", hint=hint)


def open(path: str | os.PathLike[str]) -> Database:
    """Opens a configuration file. Use it in a `with` block, or close it."""
    return Database(path)
