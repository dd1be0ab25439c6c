"""Tells whether the mirror is damaged, from evidence that no analyst's statement can forge."""

import os
import re
import time
from contextlib import closing
from pathlib import Path

from dprovdb.errors import Error, TooLarge
from dprovdb.mirror.backend import Ended
from dprovdb.mirror.catalog import Catalog, read_catalog
from dprovdb.mirror.embedded import EmbeddedPostgres

_ANSWER_SECONDS = 10
_RECOVERY_SECONDS = 30
_MOST_FAILURES = 3  # a connection that meets a crash on its way is closed without a word
_FIRST_OWN_NUMBER = 16384  # below it are the catalogs
_CORRUPT = {"XX001", "XX002"}  # PostgreSQL's own verdict on a page that it read
_BUSY = ("57P03", "53")  # recovering from one backend's crash, or short of connections or memory
_LASTING = ("data/base", "data/global", "data/pg_xact", "install")


class Health:
    """Of a server that is set up, and in which nothing will be written again."""

    def __init__(self, postgres: EmbeddedPostgres, database: str, catalog: Catalog) -> None:
        self._postgres, self._database, self._catalog = postgres, database, catalog
        self._verdict: str | None = None
        self._sizes = {
            path: os.stat(path).st_size
            for part in _LASTING
            for folder, _, names in os.walk(postgres.folder / part)
            for path in (os.path.join(folder, name) for name in names)
            if "pgsql_tmp" not in path and "pg_internal.init" not in path
        }
        self._tables = {
            path: os.stat(path).st_mtime_ns
            for path, size in self._sizes.items()
            if size and _is_own_relation(Path(path))
        }

    def require_public_rows(self) -> None:
        """Before each use, since PostgreSQL reads a shortened or zeroed file as fewer rows."""
        for path, written in self._tables.items():
            if os.stat(path).st_mtime_ns != written:
                raise OSError(f"{path} has changed")

    def weigh(self, sqlstates: set[str]) -> None:
        """Raises OSError if these internal errors come of damage, and not of their statement."""
        if sqlstates & _CORRUPT:
            self._verdict = "PostgreSQL read a corrupt page"
        if sqlstates and (fault := self.fault(thorough=True)):
            raise OSError(fault)

    def fault(self, thorough: bool = False) -> str | None:
        """Why the mirror must be rebuilt, if it must."""
        self._verdict = self._verdict or self._in_files() or self._in_server(thorough)
        return self._verdict

    def _in_files(self) -> str | None:
        try:
            self.require_public_rows()
            shorter = (path for path, size in self._sizes.items() if os.stat(path).st_size < size)
            return next((f"{path} has been cut short" for path in shorter), None)
        except OSError as error:
            return str(error)

    def _in_server(self, thorough: bool) -> str | None:
        deadline, failures = time.monotonic() + _RECOVERY_SECONDS, 0
        while True:
            try:
                with closing(self._postgres.owner(self._database, _ANSWER_SECONDS)) as owner:
                    same = not thorough or read_catalog(owner) == self._catalog
                return None if same else "its catalog has changed"
            except TooLarge:
                return f"it gave no answer in {_ANSWER_SECONDS} seconds"
            except (OSError, Error) as error:
                failures += not (isinstance(error, Ended) and error.sqlstate.startswith(_BUSY))
                if failures == _MOST_FAILURES or time.monotonic() > deadline:
                    return str(error)
            time.sleep(0.05)


def _is_own_relation(path: Path) -> bool:
    number = re.fullmatch(r"(\d+)(\.\d+)?", path.name)
    return bool(number and path.parents[1].name == "base" and int(number[1]) >= _FIRST_OWN_NUMBER)
