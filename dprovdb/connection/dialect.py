"""Decides which of a session's queries are translated, and remembers the translations."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

from dprovdb.connection.session_state import SessionState
from dprovdb.errors import Error, Unsupported
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.analyse import tree
from dprovdb.sql.parse.dialects import FOR_POSTGRES
from dprovdb.sql.parse.lexer import POSTGRES
from dprovdb.sql.parse.queries import own_select
from dprovdb.sql.parse.statements import DIALECT, Select
from dprovdb.sql.parse.translate import HINT, translate

_FIRST_NORMAL_OID = 16384  # the system catalogs are below it


def in_postgres(session: SessionState, select: Select, types: Sequence[int]) -> Select:
    dialect = dict(select.hints).get(DIALECT, session.settings.values[DIALECT])
    if dialect == POSTGRES or not select.typed:
        return select
    if FOR_POSTGRES.search(select.text) and _is_of_catalog(select, types, session.mirror()):
        return select
    service, key = session.service, (session.user, dialect, select.text)
    if (known := service.translations.get(key)) is None:
        text = translate(select.text, dialect, service.schema.tables.values(), session.interrupt)
        known = replace(own_select(text), translated=True)
        service.translations.put(key, known, len(select.text) + len(text))
    return replace(known, hints=select.hints)


def _is_of_catalog(select: Select, types: Sequence[int], mirror: MirrorSession) -> bool:
    """Whether it is valid as it is, and uses a system table or function and no other table."""
    try:
        analysed = mirror.describe(select.text, types).tree
    except Error:
        return False
    if relations := tree.numbers(analysed, "relid") - {0}:
        return max(relations) < _FIRST_NORMAL_OID
    called = (mirror.catalog.functions[oid].name for oid in tree.numbers(analysed, "funcid"))
    words = {token.keyword for token in select.tokens}
    return any(map(FOR_POSTGRES.match, called)) or bool(words & {"pg_catalog", "current_schema"})


@contextmanager
def translation_shown(select: Select) -> Iterator[None]:
    """Gives errors the translation as their detail. Its bad syntax is not the analyst's mistake."""
    try:
        yield
    except Error as error:
        if not select.translated or error.detail:
            raise
        if error.message.startswith("syntax error at "):
            where = error.message.removeprefix("syntax error ")
            error = Unsupported(f"cannot translate the syntax {where}", hint=HINT)
        error.detail = f"The translation was: {select.text[:1000]}"
        raise error from None
