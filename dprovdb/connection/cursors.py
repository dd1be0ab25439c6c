"""DECLARE, FETCH and MOVE. A cursor's query is answered, and paid for, when it is declared."""

from collections.abc import Sequence

from dprovdb.connection.portals import Portal, Prepared
from dprovdb.connection.results import Result
from dprovdb.connection.selects import answer, query_of, rewritten
from dprovdb.connection.session_state import SessionState
from dprovdb.errors import Error
from dprovdb.sql.parse.statements import Declare, Fetch, Select


def declare(
    session: SessionState,
    statement: Declare,
    prepared: Prepared,
    parameters: Sequence[str | None],
) -> Result:
    query = query_of(session, prepared, parameters)
    fields = query.analysed.analysis.fields
    formats = [int(statement.binary)] * len(fields)
    cursor = Portal(
        prepared, parameters, fields, formats, hold=statement.hold, scroll=statement.scroll
    )
    session.open(statement.name, cursor)  # before anything is spent, since it may be refused
    try:
        session.hold_text(cursor, len(statement.select.text))
        cursor.result = answer(session, query, formats, session.settings.encoding, lasting=True)
    except BaseException:
        del session.transaction.portals[statement.name]
        raise
    return Result("DECLARE CURSOR")


def fetch(session: SessionState, statement: Fetch, formats: Sequence[int]) -> Result:
    cursor = session.portal_named(statement.name)
    runnable = cursor.fields is not None and not cursor.failed
    cursor.failed = True  # unless this gets to the end
    if runnable and cursor.result is None and isinstance(cursor.prepared.statement, Select):
        query = query_of(session, cursor.prepared, cursor.parameters)
        encoding = session.settings.encoding
        cursor.result = answer(session, query, cursor.formats, encoding, lasting=True)
    if not runnable or cursor.result is None:
        raise Error(f'portal "{statement.name}" cannot be run', sqlstate="55000")
    if not statement.move:
        cursor.result = rewritten(session, cursor.result, formats)
    rows = cursor.result.rows
    indexes = cursor.move(statement, len(rows))
    cursor.failed = False
    if statement.move:
        return Result(f"MOVE {len(indexes)}")
    result = Result(f"FETCH {len(indexes)}", cursor.fields, [rows[i] for i in indexes], formats)
    if (size := sum(map(len, result.rows))) > 4096:  # a portal can keep them past the cursor
        session.hold(result, size)
    return result
