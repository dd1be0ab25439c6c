"""Where a ledger is: in a folder, or in the PostgreSQL that a URL names."""

from contextlib import closing
from pathlib import Path

import psycopg
from pydantic import SecretStr

from dprovdb.errors import Unavailable
from dprovdb.state.faults import cause_of
from dprovdb.state.folder import FILE_NAME, FolderStore
from dprovdb.state.pooling import UnfitPool
from dprovdb.state.shared import SharedStore, has_tables, name_of
from dprovdb.state.shared_session import SharedSession, options_of
from dprovdb.state.store import Store

Location = Path | SecretStr


def open_store(location: Location, spending: bool) -> Store:
    if isinstance(location, Path):
        return FolderStore(location, spending)
    try:
        return SharedStore(location.get_secret_value(), spending)
    except psycopg.Error as error:
        raise unreachable(location, error) from None


def has_ledger(location: Location) -> bool:
    if isinstance(location, SecretStr):
        try:
            options = options_of(location.get_secret_value())
            with closing(SharedSession(options, checks_pool=True)) as session:
                return has_tables(session.connection)
        except psycopg.Error as error:
            raise unreachable(location, error) from None
    try:
        (location / FILE_NAME).stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        pass  # opening it will say what is wrong
    return True


def named(location: Location) -> str:
    return str(location) if isinstance(location, Path) else name_of(location.get_secret_value())


def unreachable(location: Location, error: psycopg.Error) -> Unavailable:
    hint = "Check the URL. The database must exist, and the role own it or its schema."
    return Unavailable(
        f"cannot use the ledger in {named(location)}: {cause_of(error)}",
        hint=None if isinstance(error, UnfitPool) else hint,  # it names its own cure
    )
