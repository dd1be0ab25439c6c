"""Answers from held synopses without waiting for anything, so that the event loop can do it.

Each method gives what the general path would, or gives up with None. It may raise the `Error` of a
mistake, having changed nothing, and the general path then meets that again.
"""

from collections.abc import Sequence

from dprovdb.connection.encodings import decode
from dprovdb.connection.parameters import for_each, plain_parameters, type_names
from dprovdb.connection.portals import Portal, Prepared
from dprovdb.connection.query import Query
from dprovdb.connection.results import Result
from dprovdb.connection.selects import basis
from dprovdb.connection.session import Session
from dprovdb.connection.transaction import FAILED, IDLE
from dprovdb.engine.held import TOO_NOISY
from dprovdb.sql.aggregate.moments import LARGEST_BIGINT
from dprovdb.sql.parse.statements import Select
from dprovdb.sql.shapes import LONGEST, Recognised
from dprovdb.wire import messages, replies
from dprovdb.wire.replies import Field

_LARGEST = int(LARGEST_BIGINT)
_ONE_VALUE = [replies.data_row([bytes(size)])[: -size or None] for size in range(20)]
_ONE_ROW = replies.command_complete("SELECT 1")

Parameters = Sequence[str | None]


class Shortcuts:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._described: tuple[object, object, object, bytes] = (None, None, None, b"")

    def query(self, data: bytes) -> bytes | None:
        """The whole reply to a simple query."""
        session = self._session
        if len(data) > LONGEST or (statement := session.recognise(self._text(data))) is None:
            return None
        analysis = statement.analysis
        formats = [0] * len(analysis.fields)
        if analysis.types or (rows := held_rows(session, statement, (), formats)) is None:
            return None
        session.prepared.pop("", None)
        return self._description(analysis.fields, formats) + self._ending(rows, None)

    def call(self, bind: messages.Bind, described: bool) -> bytes | None:
        """The whole reply to a Bind of the unnamed portal, perhaps a Describe, Execute and Sync."""
        session = self._session
        prepared = session.statement_named(self._text(bind.statement))
        statement, parameters = self._statement(prepared), self._parameters(prepared, bind)
        if statement is None or parameters is None:
            return None
        fields = statement.analysis.fields
        if len(formats := for_each(bind.result_formats, len(fields))) != len(fields):
            return None
        if (rows := held_rows(session, statement, parameters, formats)) is None:
            return None
        portal = None
        if session.transaction.status != IDLE:  # it outlives the Sync, with no rows left
            result = Result("SELECT 0", fields, [], formats)
            portal = Portal(prepared, parameters, fields, formats, result)
        head = self._description(fields, formats) if described else b""
        return replies.BIND_COMPLETE + head + self._ending(rows, portal)

    def parse(self, parse: messages.Parse) -> bytes | None:
        session = self._session
        if len(parse.text) > LONGEST or session.service.successor is not None:
            return None
        if (prepared := session.recognised(self._text(parse.text), parse.types)) is None:
            return None
        session.keep(self._text(parse.name), prepared, len(parse.text))
        return replies.PARSE_COMPLETE

    def can_bind(self, bind: messages.Bind) -> bool:
        """Whether the general path can do it without the mirror."""
        prepared = self._session.statement_named(self._text(bind.statement))
        return self._parameters(prepared, bind) is not None

    def fill(self, portal: Portal) -> bool:
        """Gives its result to a portal that has yet to run."""
        statement = self._statement(portal.prepared)
        if statement is None or portal.result is not None or portal.failed:
            return False
        if (rows := held_rows(self._session, statement, portal.parameters, portal.formats)) is None:
            return False
        portal.result = Result(f"SELECT {len(rows)}", portal.fields, rows, portal.formats)
        return True

    def _text(self, data: bytes) -> str:
        return decode(data, self._session.transaction.settings.encoding)

    def _statement(self, prepared: Prepared) -> Recognised | None:
        analysed, is_select = prepared.analysed, type(prepared.statement) is Select
        if analysed is None or not is_select or prepared.basis != basis(self._session):
            return None
        if not analysed.analysis.reusable:  # it may be very long
            return None
        select = analysed.select
        return Recognised(analysed.analysis, analysed.literals, select.text, select.hints)

    def _parameters(self, prepared: Prepared, bind: messages.Bind) -> Parameters | None:
        session, values = self._session, bind.values
        size = 8 * len(values) + sum(map(len, filter(None, values)))
        if len(values) != len(prepared.types) or size > LONGEST:
            return None
        names = type_names(prepared.types, session.service.mirror.catalog)
        formats = for_each(bind.formats, len(values))
        return plain_parameters(values, names, formats, session.transaction.settings.encoding)

    def _description(self, fields: Sequence[Field], formats: list[int]) -> bytes:
        encoding = self._session.transaction.settings.encoding
        last = self._described
        if last[0] is not fields or last[1] != formats or last[2] is not encoding:
            description = replies.row_description(fields, formats, encoding.codec)
            last = self._described = fields, formats, encoding, description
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


def held_rows(
    session: Session, statement: Recognised, parameters: Parameters, formats: Sequence[int]
) -> list[bytes] | None:
    analysis, literals, text, hints, _ = statement
    service, transaction = session.service, session.transaction
    if transaction.status == FAILED or service.successor is not None or session.is_admin:
        return None
    settings, engine = transaction.settings, service.engine
    accuracy, threshold = settings.asking(hints)
    if (split := analysis.box_count) and (box := split.box([*parameters, *literals])):
        planner, table = engine.policy.planner, split.rest.table
        noisy = engine.held.count(planner, session.user, table, box, accuracy)
        if noisy is TOO_NOISY:
            return None
        if noisy is not None:
            engine.accountant.ledger.note(session.user, text, "free")
            count = 0 if noisy < 0 else round(noisy) if noisy < _LARGEST else _LARGEST
            value = count.to_bytes(8) if formats[0] else b"%d" % count
            return [_ONE_VALUE[len(value)] + value]
    if not analysis.is_direct:
        return None
    query = Query(service, session.mirror(), statement.analysed(), parameters, accuracy, threshold)
    return query.held_rows(formats, settings.encoding)
