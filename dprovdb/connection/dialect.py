"""Decides which of a session's queries are translated."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from dprovdb.connection.session_state import SessionState
from dprovdb.connection.settings import Settings
from dprovdb.errors import Error
from dprovdb.sql.analyse import tree
from dprovdb.sql.parse.dialects import FOR_POSTGRES
from dprovdb.sql.parse.lexer import POSTGRES
from dprovdb.sql.parse.sorter import own_select
from dprovdb.sql.parse.statements import DIALECT, Select
from dprovdb.sql.parse.translate import translate

_NAMES_DIALECT = re.compile(r"dprovdb\W+dialect|/\*\+[^*]*dialect", re.IGNORECASE)
_FIRST_NORMAL_OID = 16384  # the system catalogs are below it


def in_postgres(session: SessionState, select: Select, types: Sequence[int]) -> Select:
    dialect = dict(select.hints).get(DIALECT, session.settings.values[DIALECT])
    if dialect == POSTGRES or not select.typed:
        return select
    if FOR_POSTGRES.search(select.text):
        with suppress(Error):
            analysed = session.mirror().describe(select.text, types).tree
            if all(oid < _FIRST_NORMAL_OID for oid in tree.numbers(analysed, "relid")):
                return select
    tables = session.service.schema.tables.values()
    text = translate(select.text, dialect, tables, session.interrupt)
    return replace(own_select(text, select.hints), translated=True)


def is_all_postgres(settings: Settings, message: str) -> bool:
    return settings.values[DIALECT] == POSTGRES and not _NAMES_DIALECT.search(message)
