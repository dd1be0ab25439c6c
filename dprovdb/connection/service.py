"""What all connections share."""

import threading
import weakref
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from dprovdb.cache import Cache
from dprovdb.config import Config
from dprovdb.connection.executor import Executor
from dprovdb.engine.answer import Engine
from dprovdb.errors import TooLarge
from dprovdb.mirror.server import Mirror
from dprovdb.sql.parse.statements import Select
from dprovdb.state.ledger import Ledger
from dprovdb.views.schema import Schema

_RESULTS_FOR_EACH_USER = 4  # of the largest size
_CACHED_TRANSLATIONS = 500_000  # characters


class Memory:
    """Counts the bytes that each user's open results and statements hold, over all connections."""

    def __init__(self) -> None:
        self._held: Counter[str] = Counter()
        self._lock = threading.RLock()

    def hold(self, user: str, owner: object, size: int, most: int) -> None:
        """The bytes count until `owner` is collected."""
        with self._lock:
            if self._held[user] + size > most:
                raise TooLarge(
                    "your connections hold too many unread results, cursors or prepared statements",
                    hint="Read or close some of them.",
                )
            self._held[user] += size
        weakref.finalize(owner, self._release, user, size).atexit = False

    def _release(self, user: str, size: int) -> None:
        with self._lock:
            self._held[user] -= size


@dataclass(eq=False)
class Service:
    """One configuration, as it is served."""

    config: Config
    schema: Schema
    mirror: Mirror
    executor: Executor
    engine: Engine
    ledger: Ledger
    defaults: Mapping[str, str]  # of the settings that clients are told about
    starting: Mapping[str, Mapping[str, str]]  # each user's values of the `dprovdb.*` settings
    memory: Memory
    successor: "Service | None" = None
    translations: Cache[Select] = field(default_factory=lambda: Cache(_CACHED_TRANSLATIONS))
    _statements: int = 0  # under way
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def current(self) -> "Service":
        """The one that the last reload made."""
        service = self
        while service.successor is not None:
            service = service.successor
        return service

    def acquire(self) -> "Service":
        """The current service, whose mirror stays up until `release`."""
        while True:
            service = self.current
            with service._lock:
                if service.successor is None:
                    service._statements += 1
                    return service

    def release(self) -> None:
        with self._lock:
            self._statements -= 1
            done = self.successor is not None and not self._statements
        if done:
            threading.Thread(target=self.mirror.close).start()

    def hand_over(self, successor: "Service") -> None:
        """Statements under way finish here, and later ones go to the successor."""
        self.acquire().successor = successor
        self.release()

    def close(self) -> None:
        service: Service | None = self
        while service is not None:
            service.mirror.close()
            service = service.successor

    def hold(self, user: str, owner: object, size: int) -> None:
        most = _RESULTS_FOR_EACH_USER * max(self.config.limits.result_bytes, 16 << 20)
        self.memory.hold(user, owner, size, most)
