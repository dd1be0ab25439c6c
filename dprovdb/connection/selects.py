"""Takes a SELECT from its text to its rows, whichever statement holds it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from dprovdb.connection.dialect import in_postgres, translation_shown
from dprovdb.connection.executor import Query
from dprovdb.connection.portals import Prepared
from dprovdb.connection.results import Finish, Result
from dprovdb.connection.session_state import SessionState
from dprovdb.errors import Error, Unsupported
from dprovdb.mirror.session import Encoding, MirrorSession, Output
from dprovdb.sql.parse.queries import own_select
from dprovdb.sql.parse.statements import Hints, Select, Statement
from dprovdb.sql.select import Analysed
from dprovdb.wire.replies import Field

_BYTES_FOR_A_ROW = 48  # beyond its values


def prepare_select(
    session: SessionState, statement: Statement, select: Select, types: Sequence[int] = ()
) -> Prepared:
    """`select` is the statement itself, or the one that it holds. Spends nothing."""
    session.settings.asking(select.hints)
    analysed = _analyse(session, in_postgres(session, select, types), types)
    return Prepared(statement, analysed, analysed.analysis.types, basis(session))


def query_of(
    session: SessionState, prepared: Prepared, parameters: Sequence[str | None], hints: Hints = ()
) -> Query:
    assert prepared.analysed is not None
    # Under another search path, a name that meant a catalog may now mean a protected table.
    # After a reload, a column may be gone or have another domain.
    if prepared.basis != (now := basis(session)):
        if not (select := prepared.analysed.select).tokens:
            select = replace(select, tokens=own_select(" " * select.start + select.text).tokens)
        analysed = _analyse(session, select, prepared.types)
        if _shape(analysed.analysis.fields) != _shape(prepared.analysed.analysis.fields):
            raise Unsupported("cached plan must not change result type", hint="Prepare it again.")
        prepared.analysed, prepared.basis = analysed, now
    return session.query(prepared.analysed, parameters, hints)


def answer(
    session: SessionState,
    query: Query,
    formats: Sequence[int],
    encoding: Encoding,
    lasting: bool = False,
) -> Result:
    """A `lasting` result can be written again, in other formats, by `rewritten`."""
    select = query.analysed.select
    with positions_from(select.offset), translation_shown(select):
        finish = session.executor.run(query, session.notices)
    mirror = session.mirror()
    with translation_shown(select):
        output = finish(mirror, formats, encoding)
    session.notices += output.notices
    for name, value, local in output.assignments:
        session.interrupt.check()
        if name is None:
            raise Error("SET requires parameter name", sqlstate="22004")
        session.set(name.lower(), value, bool(local))

    def again(later: MirrorSession, formats: Sequence[int], encoding: Encoding) -> Output:
        return finish(replace(later, settings=mirror.settings), formats, encoding)

    fields = query.analysed.analysis.fields
    return result_of(session, fields, output, formats, encoding, again if lasting else None)


def rewritten(session: SessionState, result: Result, formats: Sequence[int]) -> Result:
    """The same noisy numbers in these formats, and in the session's present encoding."""
    encoding = session.settings.encoding
    if result.finish is None or (list(formats), encoding) == (result.formats, result.encoding):
        return result
    output = result.finish(session.mirror(), formats, encoding)
    return result_of(session, result.fields, output, formats, encoding, result.finish)


@contextmanager
def positions_from(offset: int | None) -> Iterator[None]:
    """Makes an error's position count from the start of the message. None drops the position."""
    try:
        yield
    except Error as error:
        if error.position is not None:
            error.position = None if offset is None else error.position + offset
        raise


def basis(session: SessionState) -> tuple[object, str]:
    return session.executor, session.settings.values["search_path"]


def _analyse(session: SessionState, select: Select, types: Sequence[int]) -> Analysed:
    with positions_from(select.offset), translation_shown(select):
        return session.executor.analyse(select, types, session.mirror())


def _shape(fields: Sequence[Field]) -> list[tuple[str, int, int]]:
    return [(field.name, field.type, field.modifier) for field in fields]


def result_of(
    session: SessionState,
    fields: Sequence[Field] | None,
    output: Output,
    formats: Sequence[int],
    encoding: Encoding,
    finish: Finish | None,
) -> Result:
    rows = output.rows
    result = Result(f"SELECT {len(rows)}", fields, rows, list(formats), encoding, finish)
    size = sum(map(len, rows)) + _BYTES_FOR_A_ROW * len(rows)
    if finish is not None:
        size += output.input_bytes + 2 * session.settings.size
    if size > 4096:
        session.hold(result, size)
    return result
