"""Stops one statement's work, on a client's cancel request or at its timeout."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dprovdb.errors import Cancelled

POLL_SECONDS = 0.05


class Interrupt:
    """Whatever waits on the statement's behalf calls `check` every `POLL_SECONDS`."""

    def __init__(self, outer: "Interrupt | None" = None) -> None:
        self._outer = outer
        self._deadline: float | None = None
        self._cancelled = False

    def restart(self, timeout: float) -> None:
        """Times the next statement of the same message. 0 is no timeout."""
        self._deadline = time.monotonic() + timeout if timeout else None

    def cancel(self) -> None:
        self._cancelled = True

    def check(self) -> None:
        if self._outer is not None:
            self._outer.check()
        if self._cancelled:
            raise Cancelled("canceling statement due to user request")
        if self._deadline is not None and time.monotonic() > self._deadline:
            raise Cancelled("canceling statement due to statement timeout")

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Makes this the one that `check_statement` checks, in this thread."""
        before, _statement.interrupt = _statement.interrupt, self
        try:
            yield
        finally:
            _statement.interrupt = before

    @contextmanager
    def holding(self, slot: threading.Semaphore) -> Iterator[None]:
        while not slot.acquire(timeout=POLL_SECONDS):
            self.check()
        try:
            yield
        finally:
            slot.release()

    @contextmanager
    def watching(self, stop: Callable[[], None]) -> Iterator[None]:
        """For a wait that cannot poll: calls `stop` from another thread until the wait ends."""
        done = threading.Event()

        def watch() -> None:
            while not done.wait(POLL_SECONDS):
                try:
                    self.check()
                except Cancelled:
                    stop()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()


class _Statement(threading.local):
    interrupt: Interrupt | None = None


_statement = _Statement()


def check_statement() -> None:
    """For code that statements share with other callers: checks this thread's, if it has one."""
    if _statement.interrupt is not None:
        _statement.interrupt.check()


@contextmanager
def waiting_at_most(seconds: float) -> Iterator[None]:
    """Leaves the block if it still waits after this time. The statement then goes on."""
    interrupt = Interrupt(_statement.interrupt)
    interrupt.restart(seconds)
    try:
        with interrupt.in_force():
            yield
    except Cancelled:
        check_statement()


class InterruptibleLock:
    """A reentrant lock. A statement that is interrupted stops waiting for it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        while not self._lock.acquire(True, POLL_SECONDS):
            check_statement()

    def __exit__(self, *_: object) -> None:
        self._lock.release()
