"""A connection to the mirror as its owner, to set it up and to look at its health.

It does without libpq, which reads the PG* variables and service files that are meant for the
source. No argument keeps libpq from some of those, such as PGSERVICE and PGTZ.
"""

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

from dprovdb.interrupt import Interrupt
from dprovdb.mirror.backend import Allowance, Backend, Size, query
from dprovdb.wire.replies import frame, row_values

_ANY_SIZE = Size(sys.maxsize, sys.maxsize)
_BOOL, _INT8, _INT4, _OID = 16, 20, 23, 26
_READERS: dict[int, Callable[[str], object]] = {
    _BOOL: "t".__eq__,
    **dict.fromkeys((_INT8, _INT4, _OID), int),
}


class Owner:
    def __init__(self, socket: str, user: str, database: str, seconds: float = math.inf) -> None:
        self._allowance = Allowance(Interrupt(), seconds)
        self._backend = Backend(socket, user, database, self._allowance)

    def ask(self, sql: str) -> list[Any]:
        """The rows, with booleans and whole numbers as Python's, and other values as text."""
        reply = self._backend.exchange(query(sql), 1, self._allowance, _ANY_SIZE)[0].check()
        readers = [_READERS.get(field.type, str) for field in reply.fields]
        return [
            tuple(
                None if value is None else read(value.decode())
                for read, value in zip(readers, row_values(row), strict=True)
            )
            for row in reply.rows
        ]

    def copy(self, table: str, chunks: Iterable[bytes]) -> None:
        """Fills a table from data as COPY writes it."""
        self._backend.exchange(query(f"COPY {table} FROM STDIN"), 0, self._allowance)
        for chunk in chunks:
            self._backend.exchange(frame(b"d", chunk), 0, self._allowance)
        self._backend.exchange(frame(b"c", b""), 1, self._allowance)[0].check()

    def close(self) -> None:
        self._backend.close()
