"""The errors that DProvDB reports. Those that reach a client carry a SQLSTATE."""

import logging
import traceback
from collections.abc import Iterable
from dataclasses import dataclass


class Error(Exception):
    """A failure with PostgreSQL's error fields. No field may depend on private rows."""

    sqlstate = "XX000"

    def __init__(
        self,
        message: str,
        *,
        hint: str | None = None,
        detail: str | None = None,
        position: int | None = None,
        sqlstate: str | None = None,
    ) -> None:
        super().__init__(message)
        self.message = message
        self.hint = hint
        self.detail = detail
        self.position = position  # in characters, from 1
        if sqlstate is not None:
            self.sqlstate = sqlstate


class LimitReached(Error):
    """A privacy limit refuses the query."""

    sqlstate = "53400"


class Forbidden(Error):
    """The statement would return private rows, or is not this user's to run."""

    sqlstate = "42501"


class Unsupported(Error):
    """Valid SQL that DProvDB cannot answer."""

    sqlstate = "0A000"


class ReadOnly(Error):
    sqlstate = "25006"


class BadSetting(Error):
    sqlstate = "22023"


class BadSyntax(Error):
    sqlstate = "42601"


class TooLarge(Error):
    sqlstate = "54000"


class TooDeep(Error):
    sqlstate = "54001"


class Cancelled(Error):
    sqlstate = "57014"


class Unavailable(Error):
    """The source, the state or the mirror cannot be used. The cause goes to the log alone."""

    sqlstate = "58000"


class ProtocolViolation(Error):
    sqlstate = "08P01"


def reportable(failure: BaseException) -> Error:
    """What the client is told. Logs the unexpected, without text that could hold private data."""
    if isinstance(failure, Error):
        return failure
    frames = "".join(
        f'\n  File "{frame.f_code.co_filename}", line {line}, in {frame.f_code.co_name}'
        for frame, line in traceback.walk_tb(failure.__traceback__)
    )
    logging.getLogger("dprovdb").error("unexpected %s%s", type(failure).__qualname__, frames)
    return Error("internal error", hint="The server's log shows where it happened.")


@dataclass(frozen=True)
class Problem:
    """One mistake in a configuration file."""

    key: str  # dotted, as in `privacy.epsilon`; empty for the file as a whole
    message: str
    line: int | None = None


class ConfigError(Error):
    """A configuration that cannot be served, with every problem that was found."""

    sqlstate = "F0000"

    def __init__(self, path: str, problems: Iterable[Problem]) -> None:
        self.problems = sorted(problems, key=lambda problem: problem.line or 0)
        lines = []
        for problem in self.problems:
            where = path if problem.line is None else f"{path}:{problem.line}"
            lines.append(": ".join(filter(None, [where, problem.key, problem.message])))
        super().__init__("\n".join(lines))
