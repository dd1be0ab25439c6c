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
from dprovdb.connection.encodings import decode
from dprovdb.connection.portals import Prepared
from dprovdb.connection.results import Result
from dprovdb.connection.session import Session
from dprovdb.connection.shortcuts import held_rows
from dprovdb.engine.spending import Budget, analyst_budget, table_budget
from dprovdb.errors import BadSetting, Error, Unsupported
from dprovdb.mirror.session import UTF8
from dprovdb.server.startup import open_service
from dprovdb.sql.parse.statements import Explain, Hints, Select
from dprovdb.wire.replies import row_values


@dataclass(frozen=True)
class Answer:
    columns: list[str]
    rows: list[tuple[Any, ...]]
    notices: list[str]  # empty when the query was free


class Database:
    """An open configuration. It is thread-safe, and holds the state folder until it is closed."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        stack = ExitStack()
        self._service = stack.enter_context(open_service(config.load(path)))
        self._sessions: dict[str, Session] = {}  # with their starting settings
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
    ) -> Answer:
        """Runs one SELECT or EXPLAIN as an analyst or an admin, and charges as the server would."""
        settings = {"error": error, "variance": variance, "epsilon": epsilon}
        if sum(value is not None for value in settings.values()) > 1:
            raise BadSetting("give just one of error, variance and epsilon")
        settings["threshold"] = threshold
        self._check(user, list(self._service.config.passwords))
        options = tuple((f"dprovdb.{k}", str(v)) for k, v in settings.items() if v is not None)
        session, result = self._run(user, decode(sql.encode(errors="surrogatepass"), UTF8), options)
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

    def _run(self, user: str, text: str, options: Hints) -> tuple[Session, Result]:
        if user not in self._sessions:
            self._sessions[user] = Session(self._service, user)
        is_quoted = any("'" in value for _, value in options)  # which only a hint may be
        known = None if is_quoted else self._sessions[user].recognise(text)
        if known is None or known.analysis.types or not known.analysis.is_direct:
            session = Session(self._service, user, options)
            return session, session.run(_prepared(session, text))
        # It cannot read or change a setting, so the options may as well be its hints.
        session, known = self._sessions[user].fork(), known._replace(hints=options + known.hints)
        fields = known.analysis.fields
        if (rows := held_rows(session, known, (), [0] * len(fields))) is not None:
            return session, Result("SELECT", fields, rows)
        return session, session.run(session.prepared_from(known))

    def _check(self, name: str | None, known: Sequence[str | None]) -> None:
        if not self._close.alive:
            raise Error("the database is closed", sqlstate="08003", hint="Open it again.")
        if name not in known:
            hint = f"Use one of: {', '.join(filter(None, known))}."
            raise Error(f'there is no analyst "{name}"', sqlstate="42704", hint=hint)


def _prepared(session: Session, text: str) -> Prepared:
    statements = session.sort(text)
    prepared = session.prepare(statements[0]) if len(statements) == 1 else None
    if prepared is None or not isinstance(prepared.statement, Select | Explain):
        raise Unsupported("ask() takes one SELECT or EXPLAIN", hint="Pass settings by keyword.")
    session.learn(text, (), prepared)
    return prepared


def open(path: str | os.PathLike[str]) -> Database:
    """Opens a configuration file. Use it in a `with` block, or close it."""
    return Database(path)
