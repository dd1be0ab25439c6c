"""Threads for blocking work, so that no job ever waits for another.

Unlike ThreadPoolExecutor's, they are daemons: a job that ignores its cancel cannot keep the
process alive. Each connection runs one job at a time, so the connection limit bounds their number.
"""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")
_Job = tuple[Callable[[], Any], Callable[[Any], None]]


class Workers:
    """Made and used on the event loop."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        # A stack, so that the thread with the warmest cache goes next.
        self._idle: list[SimpleQueue[_Job | None]] = []
        self._stopped = False

    def run(self, work: Callable[[], T], done: Callable[[T], None]) -> None:
        """Call `work`, which must not raise, in a thread; then `done` on the loop."""
        if self._idle:
            inbox = self._idle.pop()
        else:
            inbox = SimpleQueue()
            threading.Thread(target=self._work, args=(inbox,), name="dprovdb", daemon=True).start()
        inbox.put((work, done))

    def stop(self) -> None:
        """End the idle threads now, and the others when their jobs are done."""
        self._stopped = True
        while self._idle:
            self._idle.pop().put(None)

    def _work(self, inbox: SimpleQueue[_Job | None]) -> None:
        while job := inbox.get():
            result = job[0]()
            with suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._finish, inbox, job[1], result)
            del job, result  # an idle thread keeps no connection alive

    def _finish(
        self, inbox: SimpleQueue[_Job | None], done: Callable[[T], None], result: T
    ) -> None:
        if self._stopped:
            inbox.put(None)
        else:
            self._idle.append(inbox)
        done(result)
