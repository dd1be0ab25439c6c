"""The private keys of a view of open groups. They are written and read a chunk at a time."""

import json
from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import Any

from dprovdb.errors import Unavailable
from dprovdb.interrupt import check_statement
from dprovdb.privacy.noise import Chunk, Secret
from dprovdb.privacy.provenance import SnapshotId
from dprovdb.state.rows import Checksum, reading_rows
from dprovdb.state.store import Db, Store

NO_CELLS = "[]"  # of a snapshot that has keys instead
# For a query of `snapshots`. One statement reads the chunk and whether a refresh has erased it.
CHUNK_OF_A_SNAPSHOT = """(
    SELECT keys FROM chunks
    WHERE (view, generation) = (snapshots.view, snapshots.generation) AND number = ?)"""
ERASE_RETIRED = """
DELETE FROM chunks
WHERE (view, generation) IN (SELECT view, generation FROM snapshots WHERE key IS NULL)"""


def write_chunks(store: Store, snapshot: SnapshotId, secret: Secret) -> str:
    """Returns the snapshot's checksum."""
    checksum = Checksum(secret.key, NO_CELLS)
    for number, chunk in enumerate(secret.chunks):
        check_statement()
        checksum.add(text := json.dumps([chunk.keys, chunk.weights], separators=(",", ":")))
        store.prolong()
        store.writer.execute("INSERT INTO chunks VALUES (?, ?, ?, ?)", [*snapshot, number, text])
    return checksum.value


def chunk_rows(db: Db, snapshot: SnapshotId | None = None) -> Iterator[Sequence[Any]]:
    """Of one snapshot, or of all. A query for each, since psycopg fetches a result whole."""
    order = "view, generation, number"
    query = f"SELECT * FROM chunks WHERE ({order}) > (?, ?, ?) ORDER BY {order} LIMIT 1"
    row: Sequence[Any] = (*(snapshot or ("", 0)), -1)
    while found := db.execute(query, row[:3]).fetchall():
        row = found[0]
        if snapshot is not None and row[:2] != snapshot:
            return
        yield row


class StoredChunks:
    """Each pass ends well only if it has given the whole list that was frozen."""

    def __init__(self, fetch: Callable[[int], str | None], key: bytes, checksum: str) -> None:
        self._fetch, self._key, self._checksum = fetch, key, checksum

    def __iter__(self) -> Iterator[Chunk]:
        checksum = Checksum(self._key, NO_CELLS)
        for number in count():
            check_statement()
            if (text := self._fetch(number)) is None:
                break
            checksum.add(text)
            with reading_rows():
                chunk = Chunk(*json.loads(text))
            yield chunk
        if checksum.value != self._checksum:
            raise Unavailable(
                "the keys in the ledger are not the ones that were frozen",
                hint="Run `dprovdb audit`, and restore a backup if it fails.",
            )
