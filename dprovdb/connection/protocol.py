"""Answers a client's protocol messages, simple and extended, from its session."""

from collections.abc import Iterator, Mapping, Sequence

from dprovdb.connection.encodings import decode
from dprovdb.connection.parameters import for_each, read_parameters
from dprovdb.connection.portals import Portal
from dprovdb.connection.results import Result
from dprovdb.connection.selects import rewritten
from dprovdb.connection.service import Service
from dprovdb.connection.session import Session
from dprovdb.connection.settings import REPORTED, Settings, startup_settings
from dprovdb.errors import BadSyntax, Error, ProtocolViolation, reportable
from dprovdb.interrupt import Interrupt
from dprovdb.sql.parse.statements import Transaction
from dprovdb.wire import messages, replies
from dprovdb.wire.listener import shutting_down
from dprovdb.wire.messages import Message
from dprovdb.wire.replies import Field

# Answered on the event loop, so their handlers may touch only the session's own memory.
_NEVER_WAIT = (messages.Sync, messages.Flush, messages.Close, messages.Describe)
_LEVELS = {"NOTICE": 1, "notice": 1, "WARNING": 2, "warning": 2, "error": 3, "INFO": 3}
_CHUNK_BYTES = 64 << 10


class Connection:
    """The `Session` that `wire.listener` expects."""

    _new_session = Session

    def __init__(self, service: Service, user: str, parameters: Mapping[str, str]) -> None:
        self._is_admin = user in service.config.admins
        service = service.acquire()
        try:
            self._require_user(service, user)
            self._session = self._new_session(service, user, startup_settings(parameters))
        finally:
            service.release()
        self._reported: Settings | None = None
        self._skipping = False  # after an error in the extended protocol, until Sync
        self._pipelined = False  # a statement has run since the last Sync

    def greeting(self) -> bytes:
        return self._changed_settings()

    def reply_now(self, message: Message) -> bytes | None:
        never_waits = self._skipping or isinstance(message, _NEVER_WAIT)
        return b"".join(self.reply(message)) if never_waits else None

    def call_now(self, bind: messages.Bind, described: bool) -> bytes | None:
        return None

    def reply(self, message: Message) -> Iterator[bytes]:
        if self._skipping and not isinstance(message, messages.Sync):
            return
        service = self._session.service = self._session.service.acquire()
        try:
            self._require_user(service, self._session.user)
            yield from self._reply(message)
        finally:
            service.release()

    def _reply(self, message: Message) -> Iterator[bytes]:
        session = self._session
        ready = isinstance(message, messages.Query | messages.Sync) or (
            isinstance(message, messages.Rejected) and message.simple
        )
        session.interrupt = Interrupt()
        session.begin_statement()
        self._skipping = False
        try:
            yield from self._handle(message)
        except Exception as failure:
            report = self._notices() + replies.error_response(reportable(failure), self._codec)
            failure.__traceback__ = None  # so that what the statement held is released at once
            session.transaction.fail()
            self._skipping = not ready
        else:
            report = b""
        if ready:
            self._pipelined = False
            session.transaction.end_implicit()
            report += self._changed_settings() + replies.ready_for_query(session.transaction.status)
        yield report

    def _require_user(self, service: Service, user: str) -> None:
        """A reload may have removed the user, or given the name another role."""
        if user not in (service.config.admins if self._is_admin else service.config.analysts):
            raise shutting_down()

    def cancel(self) -> None:
        self._session.interrupt.cancel()

    def close(self) -> None:
        self._session.prepared.clear()
        self._session.transaction.portals.clear()

    @property
    def _codec(self) -> str:
        return self._session.settings.encoding.codec

    def _text(self, data: bytes) -> str:
        return decode(data, self._session.settings.encoding)

    def _handle(self, message: Message) -> Iterator[bytes]:
        session = self._session
        match message:
            case messages.Query(text):
                yield from self._query(self._text(text))
            case messages.Parse(name, text, types):
                if not name:
                    session.prepared.pop("", None)
                statements = session.read(self._text(text), types)
                if len(statements) > 1:
                    raise BadSyntax("cannot insert multiple commands into a prepared statement")
                prepared = statements[0]() if statements else session.prepare(None, types)
                session.keep(self._text(name), prepared, len(text))
                yield replies.PARSE_COMPLETE
            case messages.Bind():
                self._bind(message)
                yield replies.BIND_COMPLETE
            case messages.Describe(b"S", name):
                prepared = session.statement_named(self._text(name))
                if (fields := session.fields(prepared)) is not None:
                    session.transaction.check_usable(prepared.statement)
                yield replies.parameter_description(prepared.types)
                yield self._description(fields, [0] * len(fields or ()))
            case messages.Describe(_, name):
                portal = session.portal_named(self._text(name), "portal")
                if portal.fields is not None:
                    session.transaction.check_usable(portal.prepared.statement)
                yield self._description(portal.fields, portal.formats)
            case messages.Execute(name, max_rows):
                yield from self._execute(self._text(name), max_rows)
            case messages.Close(kind, name):
                named = session.prepared if kind == b"S" else session.transaction.portals
                named.pop(self._text(name), None)
                yield replies.CLOSE_COMPLETE
            case messages.Rejected(error):
                raise error

    def _query(self, text: str) -> Iterator[bytes]:
        session = self._session
        session.prepared.pop("", None)
        session.transaction.portals.pop("", None)
        if not (statements := session.read(text)):
            yield replies.EMPTY_QUERY
        for prepare in statements:
            session.begin_statement()
            session.interrupt.check()
            alone = len(statements) == 1 and not self._pipelined
            yield from self._simple_result(session.run(prepare(), alone=alone))

    def _simple_result(self, result: Result) -> Iterator[bytes]:
        yield self._notices()
        if result.fields is not None:
            yield self._description(result.fields, result.formats)
        yield from self._rows(result, result.rows)
        yield replies.command_complete(result.tag)

    def _bind(self, bind: messages.Bind) -> None:
        session, name = self._session, self._text(bind.statement)
        prepared = session.statement_named(name)
        session.transaction.check_usable(prepared.statement)
        if len(bind.values) != len(prepared.types):
            raise ProtocolViolation(
                f"bind message supplies {len(bind.values)} parameters, "
                f'but prepared statement "{name}" requires {len(prepared.types)}'
            )
        fields = session.fields(prepared)
        if fields is not None and len(bind.result_formats) not in (0, 1, len(fields)):
            raise ProtocolViolation(
                f"bind message has {len(bind.result_formats)} result formats "
                f"but query has {len(fields)} columns"
            )
        parameters: Sequence[str | None] = ()
        if prepared.analysed is not None:
            formats = for_each(bind.formats, len(bind.values))
            encoding = session.settings.encoding
            parameters = read_parameters(
                bind.values, prepared.types, formats, encoding, session.mirror()
            )
        result_formats = for_each(bind.result_formats, len(fields)) if fields else ()
        session.open(self._text(bind.portal), Portal(prepared, parameters, fields, result_formats))

    def _execute(self, name: str, max_rows: int) -> Iterator[bytes]:
        portal = self._session.portal_named(name, "portal")
        if portal.prepared.statement is None:
            yield replies.EMPTY_QUERY
            return
        result = self._portal_result(name, portal)
        yield self._notices()
        if result.fields is None:
            yield from self._rows(result, result.rows)
            yield replies.command_complete(result.tag)
            portal.result, portal.failed = None, True  # it runs only once
            return
        rows = result.rows[portal.advance(max_rows, len(result.rows))]
        yield from self._rows(result, rows)
        if max_rows and len(rows) == max_rows:
            yield replies.PORTAL_SUSPENDED
        else:
            command, space, _ = result.tag.partition(" ")
            yield replies.command_complete(f"{command} {len(rows)}" if space else command)

    def _portal_result(self, name: str, portal: Portal) -> Result:
        session, prepared = self._session, portal.prepared
        session.transaction.check_usable(prepared.statement)
        if portal.failed:
            raise Error(f'portal "{name}" cannot be run', sqlstate="55000")
        portal.failed = True  # unless this gets to the end
        if portal.result is not None:
            portal.result = rewritten(session, portal.result, portal.formats)
        elif session.fields(prepared) != portal.fields:
            raise Error("the result's columns have changed since Bind", sqlstate="0A000")
        else:
            portal.result = session.run(
                prepared, portal.parameters, portal.formats, not self._pipelined, lasting=bool(name)
            )
            self._pipelined = not isinstance(prepared.statement, Transaction)
        portal.failed = False
        return portal.result

    def _rows(self, result: Result, rows: Sequence[bytes]) -> Iterator[bytes]:
        if result.copy:
            yield replies.copy_out_response(any(result.formats), len(result.formats))
        chunk = bytearray()
        for message in result.copy(rows) if result.copy else rows:
            chunk += message
            if len(chunk) >= _CHUNK_BYTES:
                yield bytes(chunk)
                chunk.clear()
                self._session.interrupt.check()
        yield bytes(chunk) + (replies.COPY_DONE if result.copy else b"")

    def _description(self, fields: Sequence[Field] | None, formats: Sequence[int]) -> bytes:
        if fields is None:
            return replies.NO_DATA
        return replies.row_description(fields, formats, self._codec)

    def _notices(self) -> bytes:
        if not (notices := self._session.notices):
            return b""
        least = _LEVELS.get(self._session.settings.values["client_min_messages"], 0)
        sent = b"".join(
            replies.notice_response(message, severity=severity, sqlstate=code, codec=self._codec)
            for message, severity, code in notices
            if _LEVELS.get(severity, 0) >= least
        )
        notices.clear()
        return sent

    def _changed_settings(self) -> bytes:
        before, now = self._reported, self._session.settings
        if now is before:
            return b""
        self._reported = now
        return b"".join(
            replies.parameter_status(spelling, now.values[name], self._codec)
            for name, spelling in REPORTED.items()
            if before is None or before.values[name] != now.values[name]
        )
