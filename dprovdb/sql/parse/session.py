"""Parses the statements that act on a session: its settings and its transaction."""

from collections.abc import Callable

from dprovdb.errors import Forbidden, Unsupported
from dprovdb.sql.parse.reader import Reader
from dprovdb.sql.parse.statements import Forget, Set, Show, Statement, Transaction

_PHRASES = {
    "time zone": "timezone",
    "transaction isolation level": "transaction_isolation",
    "session authorization": "session_authorization",
}
_LEVELS = ("serializable", "repeatable read", "read committed", "read uncommitted")


def _setting_name(reader: Reader) -> str:
    if phrase := reader.take(*_PHRASES):
        return _PHRASES[phrase]
    parts = [reader.name()]
    while reader.take("."):
        parts.append(reader.name())
    return ".".join(parts).lower()


def _modes(reader: Reader, prefix: str = "") -> tuple[tuple[str, str | None], ...]:
    modes = []
    while not reader.done:
        mode = reader.expect(
            "isolation level", "read only", "read write", "deferrable", "not deferrable"
        )
        if mode == "isolation level":
            modes.append((f"{prefix}transaction_isolation", reader.expect(*_LEVELS)))
        reader.take(",")
    return tuple(modes)


def _set(reader: Reader, _: str) -> Statement:
    if reader.take("session characteristics as transaction"):
        return Set(_modes(reader, "default_"))
    local = ""
    if reader.peek(1) not in (".", "=", "to", "authorization"):
        local = "LOCAL" if reader.take("local", "session") == "local" else ""
    if reader.peek(1) not in (".", "=", "to"):
        if reader.take("transaction snapshot", "constraints", "xml option"):
            raise Unsupported("this form of SET is not supported")
        if reader.take("transaction"):
            return Set(_modes(reader), local="TRANSACTION")
        if reader.take("session authorization default", "role none"):
            return Set(())
        if reader.take("role", "session authorization"):
            raise Forbidden("permission denied to set role", hint="Log in as that user instead.")
        if reader.take("names"):
            value = None if reader.done or reader.take("default") else reader.value()
            return Set((("client_encoding", value),), local)
        if reader.take("schema"):
            return Set((("search_path", _quoted(reader.value())),), local)
    if reader.take("time zone"):
        return Set((("timezone", _time_zone(reader)),), local)

    name = _setting_name(reader)
    if reader.take("from current"):
        return Set(())
    reader.expect("=", "to")
    if reader.take("default"):
        return Set(((name, None),), local)
    values = [reader.value()]
    while reader.take(","):
        values.append(reader.value())
    text = ", ".join(map(_quoted, values) if name == "search_path" else values)
    return Set(((name, text),), local)


def _time_zone(reader: Reader) -> str | None:
    if reader.take("local", "default"):
        return None
    if not reader.take("interval"):
        return reader.value()
    value = f"INTERVAL '{reader.value()}'"
    reader.take("hour to minute")
    return value


def _quoted(schema: str) -> str:
    if schema.isascii() and schema.isidentifier() and schema.islower():
        return schema
    return '"' + schema.replace('"', '""') + '"'


def _reset(reader: Reader, _: str) -> Statement:
    if reader.take("all"):
        return Forget("settings", "RESET")
    name = _setting_name(reader)
    return Set(() if name in ("role", "session_authorization") else ((name, None),), tag="RESET")


def _begin(reader: Reader, word: str) -> Statement:
    if word == "start":
        reader.expect("transaction")
        return Transaction("begin", "START TRANSACTION", modes=_modes(reader))
    reader.take("work", "transaction")
    return Transaction("begin", "BEGIN", modes=_modes(reader))


def _end(reader: Reader, word: str) -> Statement:
    if reader.take("prepared"):
        raise Unsupported("two-phase commit is not supported")
    reader.take("work", "transaction")
    if word == "rollback" and reader.take("to"):
        return Transaction("rollback to", "ROLLBACK", _savepoint_name(reader))
    action = "commit" if word in ("commit", "end") else "rollback"
    chain = reader.take("and chain", "and no chain") == "and chain"
    return Transaction(action, action.upper(), chain=chain)


def _savepoint_name(reader: Reader) -> str:
    if len(reader.tokens) > reader.at + 1:
        reader.take("savepoint")
    return reader.name()


def _close(reader: Reader, word: str) -> Statement:
    what, tag = ("cursors", "CLOSE CURSOR") if word == "close" else ("statements", "DEALLOCATE")
    if word == "deallocate" and len(reader.tokens) > reader.at + 1:
        reader.take("prepare")
    return Forget(what, f"{tag} ALL") if reader.take("all") else Forget(what, tag, reader.name())


def _discard(reader: Reader, _: str) -> Statement:
    what = reader.expect("all", "plans", "sequences", "temporary", "temp")
    tag = f"DISCARD {what.removesuffix('orary').upper()}"
    return Forget("everything" if what == "all" else "nothing", tag)


def _unlisten(reader: Reader, _: str) -> Statement:
    if not reader.take("*"):
        reader.name()
    return Forget("nothing", "UNLISTEN")


PARSERS: dict[str, Callable[[Reader, str], Statement]] = {
    "set": _set,
    "reset": _reset,
    "show": lambda reader, _: Show(_setting_name(reader)),
    "begin": _begin,
    "start": _begin,
    "commit": _end,
    "end": _end,
    "rollback": _end,
    "abort": _end,
    "savepoint": lambda reader, _: Transaction("savepoint", "SAVEPOINT", reader.name()),
    "release": lambda reader, _: Transaction("release", "RELEASE", _savepoint_name(reader)),
    "close": _close,
    "deallocate": _close,
    "discard": _discard,
    "unlisten": _unlisten,
}
