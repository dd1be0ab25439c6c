"""Records as rows of the ledger's tables, and the seals that chain those rows together."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache
from typing import Any

from dprovdb.errors import Unavailable
from dprovdb.privacy.provenance import Loss, Release, SnapshotId
from dprovdb.state.records import NewSnapshot, Snapshot

SNAPSHOT_FACTS = (
    "view, generation, label, relation, columns, is_grid, footprint, sensitivity, scale"
)
RELEASE_FACTS = (
    "at, analyst, view, generation, number, precision,"
    " entry, entry_delta, pooled, pooled_delta, epsilon, fresh"
)
SEALED_OF_A_SNAPSHOT = SNAPSHOT_FACTS.replace("label", "at, label") + ", checksum"
UNREADABLE = (ValueError, TypeError, LookupError, ArithmeticError)  # what a damaged row raises


@contextmanager
def reading_rows() -> Iterator[None]:
    try:
        yield
    except UNREADABLE as error:
        raise Unavailable(
            f"a row of the ledger cannot be read ({type(error).__name__})",
            hint="Run `dprovdb audit`, and restore a backup if it fails.",
        ) from None


def seal(before: str, *values: object) -> str:
    """Shows an accident or a careless edit. Anyone who can write the ledger can also reseal it."""
    return hashlib.sha256(json.dumps([before, *values]).encode()).hexdigest()[:32]


class Checksum:
    """Of a snapshot's key, its cells, and then any chunks."""

    def __init__(self, key: bytes, cells: str) -> None:
        self._hash = hashlib.sha256(key + cells.encode())

    def add(self, chunk: str) -> None:
        self._hash.update(chunk.encode())

    @property
    def value(self) -> str:
        return self._hash.hexdigest()[:32]


def snapshot_row(new: NewSnapshot, at: float, checksum: str | None = None) -> list[Any]:
    """The last three values, which are large or secret, are not under a release's seal.

    One with chunks comes with its `checksum`.
    """
    snapshot, definition, secret = new
    cells = json.dumps(secret.cells, separators=(",", ":"))
    return [
        *(*snapshot.id, at, snapshot.label, snapshot.relation, json.dumps(snapshot.columns)),
        *(int(snapshot.is_grid), snapshot.footprint),
        *map(float, (snapshot.sensitivity, snapshot.scale)),  # sealed as they will be read back
        *(checksum or Checksum(secret.key, cells).value, secret.key, definition, cells),
    ]


def snapshot_from(row: Sequence[Any]) -> Snapshot:
    """The row has `SNAPSHOT_FACTS`."""
    view, generation, label, relation, columns, *rest = row
    return Snapshot(SnapshotId(view, generation), label, relation, _columns(columns), *rest)


def release_row(release: Release, at: float, release_delta: float) -> list[Any]:
    losses = (
        release.entry.amount,
        release.entry.delta,
        release.pooled.amount,
        release.pooled.delta,
    )
    return [
        *(at, release.analyst, *release.snapshot, release.number, release.precision),
        *map(str, losses),
        *(release.epsilon and str(release.epsilon), release.fresh, release_delta),
    ]


def release_from(row: Sequence[Any]) -> Release:
    """The inverse of `release_row`."""
    _, analyst, view, generation, number, precision = row[:6]
    losses, epsilon = (_loss(*row[6:8]), _loss(*row[8:10])), row[10] and Fraction(row[10])
    return Release(
        analyst, SnapshotId(view, generation), number, precision, *losses, epsilon, row[11]
    )


@lru_cache(maxsize=4096)
def _loss(amount: str, delta: str) -> Loss:
    return Loss(*(Fraction(*map(int, text.split("/"))) for text in (amount, delta)))


@lru_cache(maxsize=256)
def _columns(text: str) -> tuple[str, ...]:
    return tuple(json.loads(text))
