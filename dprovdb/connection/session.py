"""One user's session: sends each statement to its place. It knows nothing of the protocol."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from dprovdb.connection.copy import CopyFormat
from dprovdb.connection.cursors import Portal, Prepared
from dprovdb.connection.explain import explain
from dprovdb.connection.query import Query
from dprovdb.connection.results import Finish, Result, text_fields, text_rows
from dprovdb.connection.service import Service
from dprovdb.connection.settings import ERROR, REPORTED, Settings, number_text
from dprovdb.connection.transaction import IDLE, TransactionState
from dprovdb.errors import BadSyntax, Error, Forbidden, TooLarge, Unsupported
from dprovdb.interrupt import Interrupt
from dprovdb.mirror.link import Allowance
from dprovdb.mirror.visit import UTF8, Encoding, Notice, Visit
from dprovdb.sql.render import text_sql, type_sql
from dprovdb.sql.select import Analysed
from dprovdb.sql.text import statements as kinds
from dprovdb.sql.text.sorter import sort
from dprovdb.sql.text.statements import Hints, Statement
from dprovdb.views.values import array_text
from dprovdb.wire.replies import Field, row_values

_JSON = 114
_BYTES_FOR_A_CHARACTER = 64  # of a statement, once it is tokens and a tree
_BYTES_FOR_A_ROW = 48  # beyond its values


class Session:
    def __init__(
        self, service: Service, user: str, options: Iterable[tuple[str, str]] = ()
    ) -> None:
        self.service = service
        self.user = user
        self.notices: list[Notice] = []  # not yet sent
        self.prepared: dict[str, Prepared] = {}
        self.interrupt = Interrupt()
        error = number_text(service.config.privacy.default_error)
        settings = Settings({**service.defaults, "session_authorization": user, ERROR: error})
        self.transaction = TransactionState(settings, self.notices)
        self.begin_statement()
        for name, value in options:
            self._set(name, value, local=False)
        self.transaction.settings = Settings(settings.defaults, start=self.settings.changed)
        self.transaction.end_implicit()

    @property
    def settings(self) -> Settings:
        return self.transaction.settings

    def begin_statement(self) -> None:
        """Starts the clocks."""
        self.interrupt.restart(self.settings.timeout)
        self._allowance = Allowance(self.interrupt, self.service.config.limits.mirror_seconds)

    def visit(self) -> Visit:
        settings = {ERROR: self.settings.defaults[ERROR], **self.settings.for_mirror}
        return Visit(self.service.mirror, self.user, settings, self._allowance)

    def sort(self, text: str) -> list[Statement]:
        limits = self.service.config.limits
        if len(text) * 4 > limits.statement_bytes and len(text.encode()) > limits.statement_bytes:
            raise TooLarge(
                f"the statement is longer than {limits.statement_bytes:,} bytes", hint="Shorten it."
            )
        statements = sort(text, limits.nesting)
        # As in PostgreSQL, a syntax error in a later statement stops an earlier one from running.
        if not all(isinstance(each, kinds.Set | kinds.Transaction) for each in statements[:-1]):
            self._check_syntax(text, 0)
        return statements

    def prepare(self, statement: Statement | None, types: Sequence[int] = ()) -> Prepared:
        """Spends nothing."""
        self.transaction.check_usable(statement)
        if isinstance(statement, kinds.Refused):
            self._check_syntax(statement.text, statement.offset)
            raise statement.error
        select = statement
        if isinstance(select, kinds.Declare | kinds.Copy):
            select = select.select
        elif isinstance(select, kinds.Explain):
            select = select.target
        if not isinstance(select, kinds.Select):
            return Prepared(statement, types=types)
        self.settings.asking(select.hints)
        try:
            with _positions_from(select.offset):
                analysed = self.service.analyser.analyse(select, types, self.visit())
        except (Forbidden, Unsupported):
            self.service.engine.books.ledger.note(self.user, select.text, "refused")
            raise
        return Prepared(statement, analysed, analysed.analysis.types)

    def keep(self, name: str, prepared: Prepared) -> None:
        if name and name in self.prepared:
            raise Error(f'prepared statement "{name}" already exists', sqlstate="42P05")
        length = len(prepared.analysed.select.text) if prepared.analysed else 0
        self.service.hold(self.user, prepared, (length + len(name) + 64) * _BYTES_FOR_A_CHARACTER)
        self.prepared[name] = prepared

    def open(self, name: str, portal: Portal) -> None:
        portals = self.transaction.portals
        if name and name in portals:
            raise Error(f'cursor "{name}" already exists', sqlstate="42P03")
        if name:
            size = sum(len(value or "") + 64 for value in (name, *portal.parameters))
            self.service.hold(self.user, portal, size + 4096)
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

    def fields(self, prepared: Prepared) -> Sequence[Field] | None:
        """The columns that running it would give."""
        match prepared.statement:
            case kinds.Select() if prepared.analysed:
                return prepared.analysed.analysis.fields
            case kinds.Explain(as_json=as_json):
                return (Field("QUERY PLAN", _JSON),) if as_json else text_fields("QUERY PLAN")
            case kinds.Show("all"):
                return text_fields("name", "setting", "description")
            case kinds.Show(name):
                return text_fields(REPORTED.get(name, name))
            case kinds.Execute(name) if name in self.prepared:
                return self._executable(name).analysis.fields
            case kinds.Fetch(name, move=False) if name in self.transaction.portals:
                return self.transaction.portals[name].fields
        return None

    def run(
        self,
        prepared: Prepared,
        parameters: Sequence[str | None] = (),
        formats: Sequence[int] | None = None,
        alone: bool = True,
    ) -> Result:
        """`formats` is None in a simple query. `alone` is whether it has a message to itself."""
        statement, fields = prepared.statement, self.fields(prepared)
        self.transaction.check_usable(statement)
        if formats is None:
            if prepared.types:
                raise Error("there is no parameter $1", sqlstate="42P02")
            formats = [0] * len(fields or ())
            if isinstance(statement, kinds.Fetch) and fields:
                formats = self.portal_named(statement.name).formats

        match statement:
            case kinds.Select() | kinds.Execute():
                finish = self._answer(self._query(statement, prepared.analysed, parameters))
                return self._result("SELECT", fields, finish, formats)
            case kinds.Explain(target, as_json):
                query = self._query(target, prepared.analysed, parameters)
                with _positions_from(query.analysed.select.offset):
                    planned = query.plan()
                lines = explain(planned and planned[1], as_json)
                return self._text("EXPLAIN", fields, [[line] for line in lines], formats)
            case kinds.Show(name):
                return self._text("SHOW", fields, self._show(name), formats)
            case kinds.Set(assignments, local, tag):
                if local and alone and self.transaction.status == IDLE:
                    message = "SET LOCAL can only be used in transaction blocks"
                    self.notices.append(Notice(message, "WARNING", "25P01"))
                for name, value in assignments:
                    self._set(name, value, local)
                return Result(tag)
            case kinds.Transaction(modes=modes):
                tag = self.transaction.run(statement)
                for name, value in modes:
                    self._set(name, value, local=True)
                return Result(tag)
            case kinds.Prepare(name, types, select):
                self.keep(name, self.prepare(select, self._types(types)))
                return Result("PREPARE")
            case kinds.Declare():
                return self._declare(statement, prepared, parameters, alone)
            case kinds.Fetch():
                return self._fetch(statement, formats)
            case kinds.Copy():
                return self._copy(statement, prepared, parameters)
            case kinds.Forget():
                return self._forget(statement, alone)
        raise AssertionError("an empty or refused statement is never run")

    # Queries

    def _query(
        self,
        statement: kinds.Select | kinds.Execute,
        analysed: Analysed | None,
        parameters: Sequence[str | None],
    ) -> Query:
        hints: Hints = statement.hints
        if isinstance(statement, kinds.Execute):
            analysed = self._executable(statement.name)
            hints = analysed.select.hints + hints
            parameters = self._arguments(statement, analysed.analysis.types)
        assert analysed is not None
        return Query(self.service, self.visit(), analysed, parameters, *self.settings.asking(hints))

    def _answer(self, query: Query) -> Finish:
        with _positions_from(query.analysed.select.offset):
            return query.run(self.notices)

    def _result(
        self,
        tag: str,
        fields: Sequence[Field] | None,
        finish: Finish,
        formats: Sequence[int],
        encoding: Encoding | None = None,
    ) -> Result:
        output = finish(self.visit(), formats, encoding or self.settings.encoding)
        self.notices += output.notices
        for name, value, local in output.assignments:
            if name is None:
                raise Error("SET requires parameter name", sqlstate="22004")
            self._set(name.lower(), value, bool(local))
        result = Result(f"{tag} {len(output.rows)}", fields, output.rows, formats)
        if (size := sum(map(len, output.rows)) + _BYTES_FOR_A_ROW * len(output.rows)) > 4096:
            self.service.hold(self.user, result, size)
        return result

    def _text(
        self,
        tag: str,
        fields: Sequence[Field] | None,
        rows: list[list[str]],
        formats: Sequence[int],
    ) -> Result:
        return Result(tag, fields, text_rows(rows, self.settings.encoding), formats)

    def _copy(
        self, copy: kinds.Copy, prepared: Prepared, parameters: Sequence[str | None]
    ) -> Result:
        query = self._query(copy.select, prepared.analysed, parameters)
        fields, encoding = query.analysed.analysis.fields, self.settings.encoding
        format = CopyFormat(copy.options, [field.name for field in fields], encoding)
        formats = [int(format.binary)] * len(fields)
        encoding = encoding if format.binary else UTF8
        result = self._result("COPY", None, self._answer(query), formats, encoding)
        result.rows, result.copy = list(format.messages(result.rows)), True
        return result

    # PREPARE and EXECUTE

    def _executable(self, name: str) -> Analysed:
        prepared = self.statement_named(name)
        if not isinstance(prepared.statement, kinds.Select) or prepared.analysed is None:
            raise Unsupported("EXECUTE of anything but a query is not supported")
        return prepared.analysed

    def _types(self, names: Sequence[str]) -> list[int]:
        if not names:
            return []
        return [int(oid) for oid in self.visit().value("$1::regtype[]::oid[]", [array_text(names)])]

    def _arguments(self, execute: kinds.Execute, types: Sequence[int]) -> list[str | None]:
        if len(execute.arguments) != len(types):
            raise BadSyntax(
                f'wrong number of parameters for prepared statement "{execute.name}"',
                detail=f"Expected {len(types)} parameters but got {len(execute.arguments)}.",
            )
        if not types:
            return []
        catalog = self.service.mirror.catalog
        names = [catalog.types[oid].name for oid in types]
        texts = [
            text_sql(f"({argument})::{type_sql(name)}", name, catalog)
            for argument, name in zip(execute.arguments, names, strict=True)
        ]
        try:
            [statement] = sort(f"SELECT {', '.join(texts)}", self.service.config.limits.nesting + 8)
            analysed = self.prepare(statement).analysed
            if analysed is None or analysed.analysis.rewritten or analysed.analysis.refusal:
                raise Unsupported("cannot use subquery in EXECUTE parameter")
            [row] = self.visit().run(analysed.select.text).rows
        except Error as error:
            error.position = None
            raise
        return [value if value is None else value.decode() for value in row_values(row)]

    # Cursors

    def _declare(
        self,
        declare: kinds.Declare,
        prepared: Prepared,
        parameters: Sequence[str | None],
        alone: bool,
    ) -> Result:
        if alone and not declare.hold:
            self.transaction.require_block("DECLARE CURSOR")
        query = self._query(declare.select, prepared.analysed, parameters)
        fields = query.analysed.analysis.fields
        formats = [int(declare.binary)] * len(fields)
        cursor = Portal(
            prepared, parameters, fields, formats, hold=declare.hold, scroll=declare.scroll
        )
        self.open(declare.name, cursor)
        try:
            cursor.finish = self._answer(query)
            cursor.result = self._result("SELECT", fields, cursor.finish, formats)
        except Error:
            del self.transaction.portals[declare.name]
            raise
        return Result("DECLARE CURSOR")

    def _fetch(self, fetch: kinds.Fetch, formats: Sequence[int]) -> Result:
        cursor = self.portal_named(fetch.name)
        if cursor.result is None and isinstance(cursor.prepared.statement, kinds.Select):
            cursor.result = self.run(cursor.prepared, cursor.parameters, cursor.formats)
        if cursor.result is None or cursor.fields is None:
            raise Error(f'portal "{fetch.name}" cannot be run', sqlstate="55000")
        if not fetch.move and list(formats) != list(cursor.result.formats):
            if cursor.finish is None:
                raise Unsupported("FETCH from a portal in another format is not supported")
            cursor.result = self._result("SELECT", cursor.fields, cursor.finish, formats)
        rows = cursor.result.rows
        indexes = cursor.move(fetch, len(rows))
        if fetch.move:
            return Result(f"MOVE {len(indexes)}")
        return Result(f"FETCH {len(indexes)}", cursor.fields, [rows[i] for i in indexes], formats)

    # The session itself

    def _set(self, name: str, value: str | None, local: bool) -> None:
        self.transaction.settings = self.settings.with_value(name, value, local, self.visit())

    def _show(self, name: str) -> list[list[str]]:
        values = self.settings.values
        if name != "all":
            return [
                [
                    values[name]
                    if name in values
                    else self.visit().value("current_setting($1)", [name])
                ]
            ]
        query = "(SELECT json_agg(ARRAY[name, current_setting(name), short_desc]) FROM pg_settings)"
        rows = [[n, values.get(n.lower(), v), about] for n, v, about in self.visit().value(query)]
        own = [[name, value, ""] for name, value in values.items() if name.startswith("dprovdb.")]
        return sorted(rows + own, key=lambda row: row[0].lower())

    def _forget(self, forget: kinds.Forget, alone: bool) -> Result:
        what, name = forget.what, forget.name
        if what == "everything" and not (alone and self.transaction.status == IDLE):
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
        return Result(forget.tag)

    def _check_syntax(self, text: str, offset: int) -> None:
        try:
            with _positions_from(offset):
                self.visit().describe(text)
        except Error as error:
            if error.message.startswith("syntax error") or error.sqlstate[:2] in ("57", "58"):
                raise


@contextmanager
def _positions_from(offset: int) -> Iterator[None]:
    """Makes an error's position count from the start of the message, not of the statement."""
    try:
        yield
    except Error as error:
        if error.position is not None:
            error.position += offset
        raise
