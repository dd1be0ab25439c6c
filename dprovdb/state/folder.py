"""A ledger's tables in a folder: its lock, and the SQLite file in it."""

import fcntl
import json
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

from dprovdb.errors import Unavailable
from dprovdb.interrupt import POLL_SECONDS, check_statement
from dprovdb.state.store import FORMAT_VERSION, Db, Peer, read_fact, too_new

_APPLICATION_ID = int.from_bytes(b"DPrv")
FILE_NAME = "ledger.sqlite"
MOVED_TO = "moved to"  # a fact, which retires the folder
_BUSY_SECONDS = 5

T = TypeVar("T")


class FolderStore:
    """A `Store`. Only one process may be `spending`."""

    is_shared = False
    holds = None
    json_rows = (
        "SELECT json_extract(value, '$[0]'), json_extract(value, '$[1]'),"
        " json_extract(value, '$[2]') FROM json_each(?2)"
    )

    def __init__(self, folder: Path, spending: bool, moving: bool = False) -> None:
        self.name, self._path = str(folder), folder.absolute() / FILE_NAME
        self._woken = threading.Event()
        with ExitStack() as stack:
            if spending:
                stack.callback(os.close, lock_folder(folder))
            self.writer = stack.enter_context(closing(open_file(self._path.parent, spending)))
            if not moving and (moved := read_fact(self.writer, MOVED_TO)):
                raise Unavailable(
                    f"the state in {folder} has been moved into {json.loads(moved)['name']}",
                    hint="Set `state` to that database's URL. Keep the folder, or a new one would"
                    " start here with nothing spent.",
                )
            self.fetcher = stack.enter_context(closing(_connect_reader(self._path)))
            self._write_lock = stack.enter_context(closing(_WriteLock(self._path)))
            self._file = self._path.stat()
            self._folder = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, self._folder)
            self._resources = stack.pop_all()

    def begin(self) -> None:
        self._write_lock.acquire()
        self.writer.execute("BEGIN IMMEDIATE")

    def prolong(self) -> None:
        """It has no time limit."""

    def commit(self, logged: bool, changed: bool) -> None:
        # SQLite would go on writing to a file that has been deleted or replaced.
        if not os.path.samestat(self._file, self._path.stat()):
            raise OSError("the ledger's file has been replaced")
        self.writer.execute("COMMIT")  # and a checkpoint, if the write-ahead log is long
        self._write_lock.release()
        if changed:
            with suppress(OSError):
                os.utime(self._folder, ns=(time.time_ns(),) * 2)

    def rollback(self) -> None:
        try:
            if self.writer.in_transaction:
                self.writer.execute("ROLLBACK")
        finally:
            self._write_lock.release()

    @contextmanager
    def reading(self) -> Iterator[Db]:
        with closing(_connect_reader(self._path)) as reader:
            reader.execute("BEGIN")
            yield reader

    def bell(self) -> int:
        """Whoever commits a change touches the folder. If they die first, polling finds it."""
        return os.fstat(self._folder).st_mtime_ns

    def wait(self, seconds: float) -> None:
        self._woken.wait(seconds)

    def wake(self) -> None:
        self._woken.set()

    def announce(self, settings: Mapping[str, str]) -> None:
        """There is nobody to tell."""

    def dissenters(self) -> list[Peer]:
        return []

    def confirm(self, change: int) -> None:
        """There is no need: the proxy listens for the bell before every answer."""

    def unconfirmed(self, change: int) -> list[str]:
        return []

    def close(self) -> None:
        self._resources.close()


class _WriteLock:
    """Keeps every other writer out until a commit's checkpoint has ended.

    SQLite's own lock ends before that checkpoint starts. Before 3.51.3, a checkpoint that starts
    as another connection resets the write-ahead log can lose later commits: the "WAL-reset bug".
    Readers never checkpoint, but for the last connection as it closes, when it is alone.

    The lock is on the log's file, which lasts while any connection is open. SQLite's locks are on
    the other two files, and this process would lose them if it closed a descriptor of either.
    """

    def __init__(self, path: Path) -> None:
        self._file: int | None = None
        self._is_held = False
        with suppress(FileNotFoundError):  # someone has taken the ledger out of WAL mode
            self._file = os.open(f"{path.resolve()}-wal", os.O_RDONLY)

    def acquire(self) -> None:
        if self._file is not None:
            _when_free(fcntl.flock, self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._is_held = True

    def release(self) -> None:
        if self._file is not None and self._is_held:
            self._is_held = False
            fcntl.flock(self._file, fcntl.LOCK_UN)

    def close(self) -> None:
        if self._file is not None:
            os.close(self._file)


class _Connection(sqlite3.Connection):
    """Waits for a lock in short steps, since nothing interrupts SQLite's own wait."""

    def execute(self, sql: str, values: Any = (), /) -> sqlite3.Cursor:
        return _when_free(super().execute, sql, values)


def _when_free(attempt: Callable[..., T], *arguments: object) -> T:
    """Tries again while another connection has the lock that it needs."""
    deadline = None
    while True:
        try:
            return attempt(*arguments)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
        except BlockingIOError:
            pass
        check_statement()
        deadline = deadline or time.monotonic() + _BUSY_SECONDS
        if time.monotonic() > deadline:
            raise sqlite3.OperationalError("database is locked")
        time.sleep(0.001)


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
        f"{path.as_uri()}?mode=rw",
        uri=True,
        isolation_level=None,
        check_same_thread=False,
        factory=_Connection,
    )
    try:
        connection.executescript(
            "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA foreign_keys = ON;"
            f"PRAGMA secure_delete = ON; PRAGMA busy_timeout = {POLL_SECONDS * 1000:.0f}"
        )
    except sqlite3.Error:
        connection.close()
        raise
    return connection


def _connect_reader(path: Path) -> sqlite3.Connection:
    connection = connect(path)
    connection.execute("PRAGMA query_only = ON")  # since it does not take the `_WriteLock`
    return connection


def open_file(folder: Path, create: bool) -> sqlite3.Connection:
    """Opens a folder's ledger. Only the holder of the folder's lock may create one."""
    path = folder / FILE_NAME
    try:
        if create and not path.exists():
            create_file(path)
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
    raise too_new(path, version)


def create_file(path: Path) -> None:
    """The file appears whole or not at all, so a truncated ledger never passes for a new one."""
    draft = path.absolute().with_suffix(".new")
    for leftover in path.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    draft.touch(mode=0o600)
    connection = connect(draft)
    try:
        connection.executescript(
            f"PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = 1;"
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
