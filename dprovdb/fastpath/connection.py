"""A connection that answers on the event loop, where that needs no wait for anything."""

from collections.abc import Sequence

from dprovdb.connection.parameters import for_each, plain_parameters, type_names
from dprovdb.connection.portals import Portal, Prepared
from dprovdb.connection.protocol import Connection
from dprovdb.connection.results import Result
from dprovdb.connection.selects import basis
from dprovdb.connection.transaction import FAILED, IDLE
from dprovdb.errors import Error
from dprovdb.fastpath.session import FastSession
from dprovdb.fastpath.shapes import LONGEST
from dprovdb.sql.parse.statements import Select
from dprovdb.sql.select import Analysed
from dprovdb.wire import messages, replies
from dprovdb.wire.replies import Field

_ONE_ROW = replies.command_complete("SELECT 1")

Parameters = Sequence[str | None]


class FastConnection(Connection):
    """A mistake changes nothing here, so the general path meets it again and reports it."""

    _new_session = FastSession
    _session: FastSession
    _described: tuple[object, object, object, bytes] = (None, None, None, b"")

    def reply_now(self, message: messages.Message) -> bytes | None:
        if self._skipping or self._session.service.successor is not None:
            return super().reply_now(message)
        try:
            if type(message) is messages.Query:
                return self._simple_query(message.text)
            if type(message) is messages.Parse:
                return self._parse(message)
            needs_no_wait = self._needs_no_wait(message)
        except Error:
            return None
        return b"".join(self.reply(message)) if needs_no_wait else super().reply_now(message)

    def call_now(self, bind: messages.Bind, described: bool) -> bytes | None:
        if not self._is_settled() or self._session.service.successor is not None:
            return None
        try:
            return self._call(bind, described)
        except Error:
            return None

    def _is_settled(self) -> bool:
        """Whether the client has been told everything, and no statement awaits its Sync."""
        session = self._session
        told = session.transaction.settings is self._reported and not session.notices
        return told and not self._skipping and not self._pipelined

    def _simple_query(self, data: bytes) -> bytes | None:
        if len(data) > LONGEST or not self._is_settled():
            return None
        if (analysed := self._session.recognise(self._text(data))) is None:
            return None
        fields = analysed.analysis.fields
        formats = [0] * len(fields)
        if analysed.analysis.types or (rows := self._held_rows(analysed, (), formats)) is None:
            return None
        self._session.prepared.pop("", None)
        return self._notices() + self._same_description(fields, formats) + self._ending(rows, None)

    def _parse(self, parse: messages.Parse) -> bytes | None:
        session, size = self._session, len(parse.text)
        if size > LONGEST or not (known := session.recognise(self._text(parse.text), parse.types)):
            return None
        session.keep(self._text(parse.name), session.prepare_known(known), size)
        return replies.PARSE_COMPLETE

    def _call(self, bind: messages.Bind, described: bool) -> bytes | None:
        """The whole reply to a Bind of the unnamed portal, perhaps a Describe, Execute and Sync."""
        prepared = self._session.statement_named(self._text(bind.statement))
        analysed, parameters = self._analysed(prepared), self._parameters(prepared, bind)
        if analysed is None or parameters is None:
            return None
        fields = analysed.analysis.fields
        if len(formats := for_each(bind.result_formats, len(fields))) != len(fields):
            return None
        if (rows := self._held_rows(analysed, parameters, formats)) is None:
            return None
        portal = None
        if self._session.transaction.status != IDLE:  # it outlives the Sync, with no rows left
            result = Result("SELECT 0", fields, [], formats)
            portal = Portal(prepared, parameters, fields, formats, result)
        head = self._same_description(fields, formats) if described else b""
        return replies.BIND_COMPLETE + head + self._notices() + self._ending(rows, portal)

    def _needs_no_wait(self, message: messages.Message) -> bool:
        """For the parts of a call that come one by one. An Execute's portal gets its result."""
        if type(message) is messages.Bind:
            prepared = self._session.statement_named(self._text(message.statement))
            return self._parameters(prepared, message) is not None
        if type(message) is not messages.Execute or message.portal:
            return False
        portal = self._session.portal_named("")
        if portal.result is not None or portal.failed:
            return False
        analysed = self._analysed(portal.prepared)
        rows = analysed and self._held_rows(analysed, portal.parameters, portal.formats)
        if rows is not None:
            portal.result = Result(f"SELECT {len(rows)}", portal.fields, rows, portal.formats)
            self._pipelined = True
        return rows is not None

    def _held_rows(
        self, analysed: Analysed, parameters: Parameters, formats: Sequence[int]
    ) -> list[bytes] | None:
        session = self._session
        query = session.query(analysed, parameters)
        output = session.fast_path.answer(query, formats, session.settings.encoding)
        if output is None:
            return None
        session.notices += output.notices
        return output.rows

    def _analysed(self, prepared: Prepared) -> Analysed | None:
        session, analysed = self._session, prepared.analysed
        is_current = prepared.basis == basis(session) and session.transaction.status != FAILED
        if analysed is None or type(prepared.statement) is not Select or not is_current:
            return None
        return analysed if analysed.analysis.reusable else None  # otherwise it may be very long

    def _parameters(self, prepared: Prepared, bind: messages.Bind) -> Parameters | None:
        session, values = self._session, bind.values
        size = 8 * len(values) + sum(map(len, filter(None, values)))
        if len(values) != len(prepared.types) or size > LONGEST:
            return None
        names = type_names(prepared.types, session.service.mirror.catalog)
        formats = for_each(bind.formats, len(values))
        return plain_parameters(values, names, formats, session.settings.encoding)

    def _same_description(self, fields: Sequence[Field], formats: list[int]) -> bytes:
        encoding, last = self._session.settings.encoding, self._described
        if last[0] is not fields or last[1] != formats or last[2] is not encoding:
            last = self._described = fields, formats, encoding, self._description(fields, formats)
        return last[3]

    def _ending(self, rows: list[bytes], unnamed: Portal | None) -> bytes:
        transaction = self._session.transaction
        if unnamed is not None:
            self._session.open("", unnamed)
        elif transaction.portals:
            transaction.portals.pop("", None)
            transaction.end_implicit()
        tag = _ONE_ROW if len(rows) == 1 else replies.command_complete(f"SELECT {len(rows)}")
        return b"".join(rows) + tag + replies.ready_for_query(transaction.status)
