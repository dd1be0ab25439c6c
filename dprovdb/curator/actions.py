"""The curator's commands that act on the ledger: audit, refresh and backup."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from dprovdb.config import Config
from dprovdb.config.names import qualified
from dprovdb.curator.reading import has_ledger, open_ledger
from dprovdb.errors import Unavailable
from dprovdb.state.audit import Audit, audit
from dprovdb.state.folder import FILE_NAME
from dprovdb.state.records import Change
from dprovdb.views.schema import split_name
from dprovdb.views.view import Table


def audit_ledger(config: Config) -> Audit:
    with open_ledger(config) as ledger, ledger.reading() as db:
        return audit(db)


def table_key(config: Config, name: str) -> str | None:
    return next((key for key in config.tables if qualified(key) == qualified(name)), None)


def refresh(config: Config, table: str | None) -> int:
    """Retires the snapshots of one configured table or of all, and says how many there were."""
    relation = Table(*split_name(table), {}).label if table else ""
    with open_ledger(config) as ledger:
        return ledger.change(Change("refresh", relation))


def backup(config: Config, folder: Path) -> None:
    """Copies the ledger as it is at one moment, into a folder that can serve as `state`."""
    if not has_ledger(config):
        raise Unavailable(f"there is no ledger in {config.state}", hint="Check the `state` key.")
    target, draft = folder / FILE_NAME, folder / f"{FILE_NAME}.copy"
    with open_ledger(config) as ledger, ledger.reading() as db:
        try:
            if target.exists():
                raise Unavailable(f"{target} already exists", hint="Name a new folder.")
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.close(os.open(draft, os.O_CREAT | os.O_TRUNC | os.O_WRONLY, 0o600))
            with closing(sqlite3.connect(draft)) as copy:
                db.backup(copy)
            draft.rename(target)
        except (OSError, sqlite3.Error) as error:
            raise Unavailable(
                f"cannot write the backup to {folder}: {error}",
                hint="Check its permissions and the free space.",
            ) from None
