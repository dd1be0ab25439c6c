"""What the ledger stores besides releases."""

from dataclasses import dataclass
from typing import NamedTuple

from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import SnapshotId
from dprovdb.views.view import View


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The public facts of a frozen view."""

    id: SnapshotId
    label: str
    relation: str
    columns: tuple[str, ...]
    is_grid: bool
    footprint: int
    sensitivity: float  # in the cells' units
    scale: float


def snapshot_of(view: View, id: SnapshotId, neighbors: str) -> Snapshot:
    where = (view.table.label, view.columns, view.is_grid)
    return Snapshot(id, view.label, *where, view.footprint, view.sensitivity(neighbors), view.scale)


class NewSnapshot(NamedTuple):
    snapshot: Snapshot
    definition: str
    secret: Secret


class Event(NamedTuple):
    """One row of `dprovdb.history`."""

    at: float
    analyst: str
    query: str
    outcome: str  # charged, free or refused
    epsilon_spent: float
