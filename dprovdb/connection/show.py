"""SHOW. The session knows the settings that it has set or reports, and the mirror the rest."""

from dprovdb.connection.results import text_fields
from dprovdb.connection.session_state import SessionState
from dprovdb.connection.settings import REPORTED
from dprovdb.wire.replies import Field

_ALL = "(SELECT json_agg(ARRAY[name, current_setting(name), short_desc]) FROM pg_settings)"


def show_fields(name: str) -> tuple[Field, ...]:
    if name == "all":
        return text_fields("name", "setting", "description")
    return text_fields(REPORTED.get(name, name))


def show_rows(session: SessionState, name: str) -> list[list[str]]:
    values = session.settings.values
    if name == "all":
        own = [[name, value, ""] for name, value in values.items() if name.startswith("dprovdb.")]
        return sorted(session.mirror().value(_ALL) + own, key=lambda row: row[0].lower())
    if name in values:
        return [[values[name]]]
    return [[session.mirror().value("current_setting($1)", [name])]]
