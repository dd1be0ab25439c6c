"""What the log and the analyst are told when a PostgreSQL source fails.

The source's own words may quote a private value. They never reach an analyst, and reach the log
only where they are known to speak of the catalog or the connection.
"""

import logging
import re

import psycopg

from dprovdb.errors import Error, Unavailable
from dprovdb.sources.scanning import LOOK_AT_THE_LOG, outage

log = logging.getLogger("dprovdb")

# By the function of PostgreSQL's that raises the error, which no translation changes.
_CURES = {
    "check_enable_rls": "Row-level security may hide rows from the source's role. Give that role"
    " BYPASSRLS, or the view's owner if a view reads the table. To serve only the rows that the"
    " policies show, set `row_security: true` on the table",
    "aclcheck_error": "Grant it to the source's role, or to the owner of the view that reads it",
    "ExecOpenScanRelation": "Run REFRESH MATERIALIZED VIEW",
    "get_relation_info": "A standby has no rows of an unlogged table, so read from the primary",
    "GetUserMapping": "Run CREATE USER MAPPING for the source's role",
}
_NO_FREE_CONNECTION = re.compile(
    r"too many (clients|connections)|connection slots|no more connections|query_wait_timeout"
)
_STATEMENT_POOL = re.compile(r"statement pooling|long transactions not allowed")


class Transient(Unavailable):
    """Another try may succeed."""


def unreadable(error: psycopg.Error) -> str | None:
    """The cause and its cure, if the catalog as it stands keeps a table from being read whole."""
    cure = _CURES.get(error.diag.source_function or "")
    if (error.sqlstate or "").startswith(("42", "3F")) and error.diag.statement_position:
        cure = cure or "Put it back, or change the configuration and reload"
    return cure and f"{error.diag.message_primary}. {cure}"


def explained(error: psycopg.Error) -> Error:
    """Logs the cause, and returns what an analyst may know of it."""
    cause, told = _cause(error)
    log.log(logging.WARNING if isinstance(told, Transient) else logging.ERROR, "%s", cause)
    return told


def _cause(error: psycopg.Error) -> tuple[str, Error]:
    code, text = error.sqlstate, _safe_text(error)
    if fault := unreadable(error):
        message = "a table can no longer be read in full from the source database"
        told = Error(message, sqlstate="55000", hint="Ask the curator to look at the server's log.")
        return f"the source refuses to be read: {fault}", told
    if _STATEMENT_POOL.search(text):
        message = "the source is behind a pool in statement mode, which allows no transaction"
        hint = "The pool needs pool_mode = transaction or session."
        return message, Error(message, sqlstate="55000", hint=hint)
    if "unsupported startup parameter" in text:
        cure = "Take `options` out of the URL and PGOPTIONS, and use ALTER ROLE ... SET instead"
        return f"the source's pool refuses the connection: {text}. {cure}", outage()
    if code == "53300" or _NO_FREE_CONNECTION.search(text):
        message = "the source database has no free connection"
        return f"{message}: {text}", Transient(message, sqlstate="53300", hint=LOOK_AT_THE_LOG)
    if code in ("57014", "25P04") or text == "query_timeout":
        message = "the source database stopped the scan, at a time limit or on request"
        setting = {"57014": "statement_timeout", "25P04": "transaction_timeout"}.get(code or "")
        cure = f"If its {setting or 'query_timeout'} did that, raise it for the source's role"
        told = Unavailable(message, sqlstate="57014", hint=LOOK_AT_THE_LOG)
        return f"the source stopped a statement: {text}. {cure}", told
    if code == "55P03":
        message = "a table is locked in the source database"
        told = Transient(message, sqlstate=code, hint=LOOK_AT_THE_LOG)
        return f"the source's lock_timeout ended a wait for a table: {text}", told
    if code in ("40001", "40P01"):
        message = "the scan conflicted with other work in the source database"
        cause = (
            f"the source gave up a statement in a conflict: {text}. Against a conflict with"
            " recovery on a standby, set hot_standby_feedback or raise max_standby_streaming_delay"
        )
        return cause, Transient(message, sqlstate="40001", hint="Run it again.")
    if code == "25P03":
        message = "the source database ended an idle transaction"
        cause = f"the source's idle_in_transaction_session_timeout is too short: {text}"
        return cause, Transient(message, sqlstate="57014", hint=LOOK_AT_THE_LOG)
    return f"the source is unavailable: {text}", outage()


def _safe_text(error: psycopg.Error) -> str:
    """The message if it cannot quote a row, and else the name and the code of its condition."""
    diag = error.diag
    from_libpq = error.sqlstate is None and isinstance(error, psycopg.OperationalError)
    from_pool = error.sqlstate == "08P01" and diag.source_function is None
    from_outside = diag.source_function in ("ProcessInterrupts", "ProcessRecoveryConflictInterrupt")
    if from_libpq or from_pool or from_outside:
        return str(error).strip().partition("\n")[0]
    return f"{type(error).__name__} (SQLSTATE {error.sqlstate})"
