"""A cache that is bounded by the size of what it holds."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Thread-safe. It forgets whatever was used least recently."""

    def __init__(self, capacity: int) -> None:
        self._room = capacity
        self._entries: OrderedDict[Hashable, tuple[Value, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            if (entry := self._entries.get(key)) is None:
                return None
            self._entries.move_to_end(key)
        return entry[0]

    def forget(self, key: Hashable) -> None:
        with self._lock:
            if key in self._entries:
                self._room += self._entries.pop(key)[1]

    def put(self, key: Hashable, value: Value, size: int = 1) -> None:
        """The newest entry stays, even if it is too large by itself."""
        with self._lock:
            if key in self._entries:
                self._room += self._entries.pop(key)[1]
            self._room -= size
            while self._room < 0 and self._entries:
                self._room += self._entries.popitem(last=False)[1][1]
            self._entries[key] = value, size
