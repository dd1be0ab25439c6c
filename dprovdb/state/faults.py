"""Turns a database's failures into ours. No message holds a cell, a key or a password."""

import logging
import sqlite3
import time
from typing import Self

import psycopg

from dprovdb.errors import Unavailable

log = logging.getLogger("dprovdb")

FAILURES = (sqlite3.Error, psycopg.Error, OSError)
_QUIET_SECONDS = 30


def cause_of(error: Exception) -> str:
    """PostgreSQL's messages about data may quote it."""
    if isinstance(error, psycopg.Error) and (error.sqlstate or "")[:2] in ("22", "23", "XX"):
        return f"SQLSTATE {error.sqlstate}"
    return str(error).strip().partition("\n")[0]


class Faults:
    """Analysts are told only that the ledger is unavailable. The cause goes to the log."""

    def __init__(self) -> None:
        self._last = "", 0.0

    def log(self, message: str) -> None:
        """A fault that lasts is met every second, and is logged less often."""
        if message != self._last[0] or time.monotonic() > self._last[1] + _QUIET_SECONDS:
            self._last = message, time.monotonic()
            log.error("%s", message)

    def unavailable(self, cause: str) -> Unavailable:
        self.log(f"the state is unavailable: {cause}")
        return Unavailable(
            "the privacy ledger is unavailable, so nothing new can be released",
            hint="Try again later, or ask the curator to look at the server's log.",
        )

    def reporting(self) -> Self:
        """For a `with` block. It is not a generator, since each charge goes through several."""
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, FAILURES):
            raise self.unavailable(cause_of(error)) from None
