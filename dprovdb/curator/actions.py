"""The curator's commands that act on the ledger: audit, refresh, backup and migrate."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from pydantic import SecretStr

from dprovdb.config import Config
from dprovdb.config.models import POSTGRESQL
from dprovdb.config.names import split_name
from dprovdb.curator import Misuse
from dprovdb.curator.opening import open_ledger
from dprovdb.errors import Unavailable
from dprovdb.state import moving
from dprovdb.state.audit import Audit, audit
from dprovdb.state.folder import FILE_NAME, connect, create_file
from dprovdb.state.location import has_ledger, named
from dprovdb.state.records import Change
from dprovdb.views.relation import Table


def audit_ledger(config: Config) -> Audit:
    _require_ledger(config)  # one that has gone missing must not pass
    with open_ledger(config) as ledger, ledger.reading() as db:
        return audit(db)


def refresh(config: Config, table: str | None) -> tuple[int, list[str]]:
    """Retires the snapshots that read one table, or all of them.

    Returns how many there were, and the proxies that have yet to hear of it.
    """
    if table is not None and config.table_key(table) is None:
        hint = f"The tables are: {', '.join(config.tables)}."
        raise Misuse(f"the table `{table}` is not configured", hint=hint)
    with open_ledger(config) as ledger:
        with ledger.transaction():
            change = Change("refresh", "")
            if table is not None:
                name = split_name(table)
                views = " ".join(ledger.views_that_read(*name))
                change = Change("refresh", Table(*name, {}).label, views)
            retired = ledger.change(change)
        try:
            return retired, ledger.wait_for_proxies()
        except Unavailable:  # the refresh itself is committed
            return retired, ["any proxy"]


def backup(config: Config, folder: Path) -> None:
    """Copies the ledger as it is at one moment, into a folder that can serve as `state`."""
    _require_ledger(config)
    target, draft = folder / FILE_NAME, folder / f"{FILE_NAME}.copy"
    with open_ledger(config) as ledger, ledger.reading() as db:
        try:
            if target.exists():
                raise Unavailable(f"{target} already exists", hint="Name a new folder.")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if isinstance(db, sqlite3.Connection):
                os.close(os.open(draft, os.O_CREAT | os.O_TRUNC | os.O_WRONLY, 0o600))
                with closing(sqlite3.connect(draft)) as copy:
                    db.backup(copy)
            else:
                create_file(draft)
                with closing(connect(draft.absolute())) as copy:
                    copy.execute("BEGIN")
                    moving.copy_rows(db, copy)
                    copy.execute("COMMIT")
            draft.rename(target)
        except (OSError, sqlite3.Error) as error:
            raise Unavailable(
                f"cannot write the backup to {folder}: {error}",
                hint="Check its permissions and the free space.",
            ) from None


def migrate(folder: Path, url: str) -> tuple[int, str]:
    """Returns how many releases it moved, and where to."""
    if not url.startswith(POSTGRESQL):
        raise Misuse("expected a URL like postgresql://USER@HOST/DATABASE after the folder")
    if not has_ledger(folder):
        raise Misuse(f"there is no ledger in {folder}", hint="Name the folder that `state` does.")
    return moving.migrate(folder, SecretStr(url)), named(SecretStr(url))


def _require_ledger(config: Config) -> None:
    if not has_ledger(config.state):
        where = named(config.state)
        raise Unavailable(f"there is no ledger in {where}", hint="Check the `state` key.")
