"""PREPARE and EXECUTE."""

from collections.abc import Sequence

from dprovdb.connection.executor import Query
from dprovdb.connection.parameters import type_names
from dprovdb.connection.portals import Prepared
from dprovdb.connection.results import Result
from dprovdb.connection.selects import positions_from, prepare_select, query_of
from dprovdb.connection.session_state import SessionState
from dprovdb.errors import BadSyntax, Error, Unsupported
from dprovdb.sql.parse.queries import own_select
from dprovdb.sql.parse.statements import Execute, Prepare, Select
from dprovdb.sql.render import text_sql, type_sql
from dprovdb.views.values import array_text
from dprovdb.wire.replies import row_values


def prepare(session: SessionState, statement: Prepare) -> Result:
    types, select = [], statement.select
    if statement.types:
        with positions_from(None):
            types = session.mirror().value("$1::regtype[]::int8[]", [array_text(statement.types)])
    session.keep(statement.name, prepare_select(session, select, select, types), len(select.text))
    return Result("PREPARE")


def executed_query(session: SessionState, execute: Execute) -> Query:
    prepared = executable(session, execute.name)
    if len(execute.arguments) != len(prepared.types) and prepared.types:
        raise BadSyntax(
            f'wrong number of parameters for prepared statement "{execute.name}"',
            detail=f"Expected {len(prepared.types)} parameters but got {len(execute.arguments)}.",
        )
    values = _evaluate(session, execute.arguments, prepared.types) if prepared.types else []
    return query_of(session, prepared, values, execute.hints)


def executable(session: SessionState, name: str) -> Prepared:
    prepared = session.statement_named(name)
    if not isinstance(prepared.statement, Select):
        raise Unsupported(
            "EXECUTE of anything but a query is not supported", hint="Send the statement itself."
        )
    return prepared


def _evaluate(
    session: SessionState, arguments: Sequence[str], types: Sequence[int]
) -> list[str | None]:
    """The arguments are the client's own SQL, so they are analysed like any other."""
    mirror = session.mirror()
    texts = [
        text_sql(f"({argument})::{type_sql(name)}", name, mirror.catalog)
        for argument, name in zip(arguments, type_names(types, mirror.catalog), strict=True)
    ]
    select = own_select(f"SELECT {', '.join(texts)}")
    with positions_from(None):
        analysis = session.executor.analyser.analyse(select, (), mirror).analysis
        if analysis.rewritten or analysis.refusal:
            raise Unsupported("cannot use subquery in EXECUTE parameter")
        if analysis.types:
            raise Error("there is no parameter $1", sqlstate="42P02")
        rows = mirror.exact.run(select.text).rows
    if len(rows) != 1:
        raise Unsupported("set-returning functions are not allowed in EXECUTE parameters")
    return [value if value is None else value.decode() for value in row_values(rows[0])]
