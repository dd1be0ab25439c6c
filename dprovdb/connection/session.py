"""One user's session: runs each kind of statement. It knows nothing of the protocol."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial

from dprovdb.connection import cursors
from dprovdb.connection.copy import copy_out
from dprovdb.connection.executor import Query
from dprovdb.connection.portals import Prepared
from dprovdb.connection.prepared import executable, executed_query, prepare
from dprovdb.connection.results import Result, text_fields, text_rows
from dprovdb.connection.selects import answer, positions_from, prepare_select, query_of
from dprovdb.connection.session_state import SessionState
from dprovdb.connection.settings import ISOLATION
from dprovdb.connection.show import show_fields, show_rows
from dprovdb.connection.transaction import FAILED, IDLE
from dprovdb.errors import Error, TooLarge
from dprovdb.sql.parse import statements as kinds
from dprovdb.sql.parse.sorter import Batch, sort
from dprovdb.sql.parse.statements import Statement
from dprovdb.wire.replies import Field

_JSON = 114
_SHORT_TEXT = 4096  # characters; the memory for a longer message is counted


class Session(SessionState):
    def sort(self, text: str) -> list[Statement]:
        limits = self.service.config.limits
        if len(text) * 4 > limits.statement_bytes and len(text.encode()) > limits.statement_bytes:
            raise TooLarge(
                f"the statement is longer than {limits.statement_bytes:,} bytes", hint="Shorten it."
            )
        batch = Batch()
        if len(text) > _SHORT_TEXT:
            self.hold_text(batch, len(text))
        batch += (found := sort(text, limits.nesting, self.settings.values[kinds.DIALECT]))
        # As in PostgreSQL, a syntax error in a later statement stops an earlier one from running.
        if found.is_postgres and (len(batch) > 1 or any(map(self._never_analysed, batch))):
            self._check_syntax(text)
        return batch

    def read(self, text: str, types: Sequence[int] = ()) -> Sequence[Callable[[], Prepared]]:
        """A message's statements. Each is prepared in its turn, after those before it have run."""
        batch = self.sort(text)  # its memory is counted for as long as these last
        return [partial(lambda i: self.prepare(batch[i], types), i) for i in range(len(batch))]

    def prepare(self, statement: Statement | None, types: Sequence[int] = ()) -> Prepared:
        """Spends nothing."""
        self.transaction.check_usable(statement)
        match statement:
            case kinds.Refused(error):
                raise copy(error)
            case kinds.Select():
                return prepare_select(self, statement, statement, types)
            case (
                kinds.Declare(select=select)
                | kinds.Copy(select)
                | kinds.Explain(kinds.Select() as select)
            ):
                return prepare_select(self, statement, select, types)
        return Prepared(statement, types=types)

    def fields(self, prepared: Prepared) -> Sequence[Field] | None:
        """The columns that running it would give. Never waits."""
        match prepared.statement:
            case kinds.Select() if prepared.analysed:
                return prepared.analysed.analysis.fields
            case kinds.Explain(as_json=as_json):
                return (Field("QUERY PLAN", _JSON),) if as_json else text_fields("QUERY PLAN")
            case kinds.Show(name):
                return show_fields(name)
            case kinds.Execute(name) if name in self.prepared:
                return self.fields(executable(self, name))
            case kinds.Fetch(name, move=False) if name in self.transaction.portals:
                return self.transaction.portals[name].fields
        return None

    def run(
        self,
        prepared: Prepared,
        parameters: Sequence[str | None] = (),
        formats: Sequence[int] | None = None,
        alone: bool = True,
        lasting: bool = False,
    ) -> Result:
        """`formats` is None in a simple query.

        `alone` is whether it has an implicit transaction to itself, and `lasting` whether a FETCH
        may come for the rest of its rows.
        """
        statement, fields = prepared.statement, self.fields(prepared)
        self.transaction.check_usable(statement)
        in_block = not alone or self.transaction.status != IDLE
        if formats is None:
            if prepared.types:
                raise _no_parameter(prepared)
            formats = [0] * len(fields or ())
            if isinstance(statement, kinds.Fetch) and fields:
                formats = self.portal_named(statement.name).formats
        with self.interrupt.in_force():
            return self._run(prepared, parameters, fields, formats, in_block, lasting)

    def _run(
        self,
        prepared: Prepared,
        parameters: Sequence[str | None],
        fields: Sequence[Field] | None,
        formats: Sequence[int],
        in_block: bool,
        lasting: bool,
    ) -> Result:
        statement, encoding = prepared.statement, self.settings.encoding
        match statement:
            case kinds.Select() | kinds.Execute():
                query = self._query(statement, prepared, parameters)
                return self._answer(query, formats, lasting)
            case kinds.Explain(target, as_json):
                query = self._query(target, prepared, parameters)
                with positions_from(query.analysed.select.offset):
                    lines = [[line] for line in self.executor.explain(query, as_json)]
                return Result("EXPLAIN", fields, text_rows(lines, encoding), formats)
            case kinds.Show(name):
                result = Result("SHOW", fields, text_rows(show_rows(self, name), encoding), formats)
                self.hold(result, 2 * sum(map(len, result.rows)))
                return result
            case kinds.Set():
                return self._set_all(statement, in_block)
            case kinds.Transaction():
                return self._control(statement)
            case kinds.Prepare():
                return prepare(self, statement)
            case kinds.Declare(hold=hold):
                if not hold and not in_block:
                    self.transaction.require_block("DECLARE CURSOR")
                return cursors.declare(self, statement, prepared, parameters)
            case kinds.Fetch():
                return cursors.fetch(self, statement, formats)
            case kinds.Copy(options=options):
                return copy_out(self, query_of(self, prepared, parameters), options)
            case kinds.Forget():
                return self._forget(statement, in_block)
        raise AssertionError("an empty or refused statement is never run")

    def _query(
        self,
        statement: kinds.Select | kinds.Execute,
        prepared: Prepared,
        parameters: Sequence[str | None],
    ) -> Query:
        if isinstance(statement, kinds.Execute):
            return executed_query(self, statement)
        return query_of(self, prepared, parameters)

    def _answer(self, query: Query, formats: Sequence[int], lasting: bool) -> Result:
        return answer(self, query, formats, self.settings.encoding, lasting)

    def _set_all(self, statement: kinds.Set, in_block: bool) -> Result:
        if statement.local and not in_block:
            message = f"SET {statement.local} can only be used in transaction blocks"
            self.transaction.warn(message, "25P01")
        for name, value in statement.assignments:
            self.set(name, value, bool(statement.local))
        return Result(statement.tag)

    def _control(self, statement: kinds.Transaction) -> Result:
        modes = statement.modes
        if statement.chain:
            modes = ((ISOLATION, self.settings.values[ISOLATION]),)
        tag = self.transaction.run(statement)
        for name, value in modes:
            self.set(name, value, local=True)
        return Result(tag)

    def _forget(self, forget: kinds.Forget, in_block: bool) -> Result:
        what, name = forget.what, forget.name
        if what == "everything" and in_block:
            raise Error("DISCARD ALL cannot run inside a transaction block", sqlstate="25001")
        if what == "cursors" and name is not None:
            self.portal_named(name)
            del self.transaction.portals[name]
        elif what == "statements" and name is not None:
            self.statement_named(name)
            del self.prepared[name]
        else:
            if what in ("cursors", "everything"):
                self.transaction.portals.clear()
            if what in ("statements", "everything"):
                self.prepared = {name: each for name, each in self.prepared.items() if not name}
            if what in ("settings", "everything"):
                self.transaction.settings = self.settings.reset()
            if what == "everything":
                self.transaction.end_implicit()
        return Result(forget.tag)

    def _never_analysed(self, statement: Statement) -> bool:
        if isinstance(statement, kinds.Refused):
            return True
        return self.transaction.status == FAILED and not isinstance(statement, kinds.Transaction)

    def _check_syntax(self, text: str) -> None:
        try:
            self.mirror().describe(text)
        except Error as error:
            several = error.message.startswith("cannot insert multiple commands")
            if (error.sqlstate == "42601" and not several) or error.sqlstate[:2] in ("57", "58"):
                raise


def _no_parameter(prepared: Prepared) -> Error:
    assert prepared.analysed is not None
    select = prepared.analysed.select
    first = next(token for token in select.tokens if token.kind == "parameter")
    position = first.start + 1 if select.typed else None
    return Error(f"there is no parameter {first.text}", sqlstate="42P02", position=position)
