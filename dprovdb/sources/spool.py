"""Keeps a scan's private keys, of which there may be too many for memory, until they are stored."""

import json
import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice

from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from dprovdb.errors import Error
from dprovdb.privacy.noise import Chunk

CHUNK_KEYS = 4096  # part of the noise derivation
_IN_MEMORY = 4  # chunks


def spooled(rows: Iterable[tuple[str, int]]) -> Iterable[Chunk]:
    """Reads all the keys with their weights now. The result gives them in order, many times."""
    chunks = _cut(iter(rows))
    first = tuple(islice(chunks, _IN_MEMORY + 1))
    return first if len(first) <= _IN_MEMORY else _Spool(chain(first, chunks))


def _cut(rows: Iterator[tuple[str, int]]) -> Iterator[Chunk]:
    while some := list(islice(rows, CHUNK_KEYS)):
        yield Chunk([key for key, _ in some], [weight for _, weight in some])


class _Spool:
    """A file with no name. It is encrypted, since its blocks stay on the disk once it is closed."""

    def __init__(self, chunks: Iterable[Chunk]) -> None:
        self._cipher = AESGCM(AESGCM.generate_key(256))
        self._ends = [0]
        with _reporting():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for chunk in chunks:
            self._append(json.dumps([chunk.keys, chunk.weights]).encode())

    def __iter__(self) -> Iterator[Chunk]:
        for start, end in zip(self._ends, self._ends[1:], strict=False):
            with _reporting():
                data = os.pread(self._file.fileno(), end - start, start)
            yield Chunk(*json.loads(self._cipher.decrypt(start.to_bytes(12), data, None)))

    def _append(self, text: bytes) -> None:
        start = self._ends[-1]  # which no other chunk has, so it serves as the nonce
        data = self._cipher.encrypt(start.to_bytes(12), text, None)
        self._ends.append(start + len(data))
        with _reporting():
            while data:
                data = data[self._file.write(data) :]


@contextmanager
def _reporting() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Error(
            f"cannot use a temporary file: {error.strerror}",
            sqlstate="58030",
            hint="Ask the curator to free some space in the proxy's TMPDIR.",
        ) from None
