"""The state folder: its lock, and the SQLite file in it."""

import fcntl
import os
import sqlite3
from importlib.resources import files
from pathlib import Path

from dprovdb.errors import Unavailable

FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"DPrv")
FILE_NAME = "ledger.sqlite"


def lock_folder(folder: Path) -> int:
    """Makes the folder and takes it for this process, until the descriptor is closed."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise Unavailable(
            f"cannot open the state folder {folder}: {error.strerror}",
            hint="Set `state` to a folder that this user can write.",
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        os.close(lock)
        raise Unavailable(
            f"another DProvDB is already using the state folder {folder}",
            hint="Stop it first: two of them would each spend the whole budget.",
        ) from None
    return lock


def connect(path: Path) -> sqlite3.Connection:
    """A connection to a ledger that exists."""
    connection = sqlite3.connect(
        f"{path.as_uri()}?mode=rw", uri=True, isolation_level=None, check_same_thread=False
    )
    try:
        connection.executescript(
            "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON;"
            "PRAGMA secure_delete = ON"
        )
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def open_file(folder: Path, create: bool) -> sqlite3.Connection:
    """Opens a folder's ledger. Only the holder of the folder's lock may create one."""
    path = folder / FILE_NAME
    try:
        if create and not path.exists():
            _create(path)
        connection = connect(path)
        (application,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
    except (OSError, sqlite3.Error) as error:
        raise Unavailable(
            f"cannot open the ledger {path}: {error}",
            hint="Check its permissions and the free space, or restore it from a backup.",
        ) from None
    if application == _APPLICATION_ID and version <= FORMAT_VERSION:
        return connection
    connection.close()
    if application != _APPLICATION_ID:
        raise Unavailable(
            f"{path} is empty or is not a DProvDB ledger", hint="Restore it from a backup."
        )
    raise Unavailable(
        f"{path} has state format {version}, and this DProvDB reads up to {FORMAT_VERSION}",
        hint="Upgrade DProvDB.",
    )


def _create(path: Path) -> None:
    """The file appears whole or not at all, so a truncated ledger never passes for a new one."""
    draft = path.with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    draft.touch(mode=0o600)
    connection = connect(draft)
    try:
        connection.executescript(
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {FORMAT_VERSION};"
            f"{files(__package__).joinpath('format.sql').read_text()} PRAGMA journal_mode = WAL"
        )
    finally:
        connection.close()
    draft.rename(path)
    for folder in (path.parent, path.parent.parent):
        if os.access(folder, os.R_OK):
            descriptor = os.open(folder, os.O_RDONLY)
            os.fsync(descriptor)
            os.close(descriptor)
