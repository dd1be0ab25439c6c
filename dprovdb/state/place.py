"""Where a ledger is: in a folder, or in the PostgreSQL that a URL names."""

from contextlib import closing
from pathlib import Path

import psycopg
from pydantic import SecretStr

from dprovdb.errors import Unavailable
from dprovdb.state.faults import cause_of
from dprovdb.state.folder import FILE_NAME, FolderStore
from dprovdb.state.link import Link, options_of
from dprovdb.state.shared import SharedStore, has_tables, name_of
from dprovdb.state.store import Store

Place = Path | SecretStr


def open_store(place: Place, spending: bool) -> Store:
    if isinstance(place, Path):
        return FolderStore(place, spending)
    try:
        return SharedStore(place.get_secret_value(), spending)
    except psycopg.Error as error:
        raise unreachable(place, error) from None


def has_ledger(place: Place) -> bool:
    if isinstance(place, SecretStr):
        try:
            with closing(Link(options_of(place.get_secret_value()))) as link:
                return has_tables(link.connection)
        except psycopg.Error as error:
            raise unreachable(place, error) from None
    try:
        (place / FILE_NAME).stat()
    except (FileNotFoundError, NotADirectoryError):
        return False
    except OSError:
        pass  # opening it will say what is wrong
    return True


def named(place: Place) -> str:
    return str(place) if isinstance(place, Path) else name_of(place.get_secret_value())


def unreachable(place: Place, error: psycopg.Error) -> Unavailable:
    return Unavailable(
        f"cannot use the ledger in {named(place)}: {cause_of(error)}",
        hint="Check the URL. The database must exist, and the role own it or its schema.",
    )
