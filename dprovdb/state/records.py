"""What the ledger stores besides releases."""

from dataclasses import dataclass
from typing import NamedTuple

from dprovdb.privacy.noise import Secret
from dprovdb.privacy.provenance import Release, SnapshotId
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


class NewSnapshot(NamedTuple):
    snapshot: Snapshot
    definition: str
    secret: Secret


def new_snapshot(view: View, id: SnapshotId, neighbors: str, secret: Secret) -> NewSnapshot:
    where = (view.table.label, view.columns, view.is_grid)
    size = (view.footprint, view.sensitivity(neighbors), view.scale)
    return NewSnapshot(Snapshot(id, view.label, *where, *size), view.definition, secret)


class Change(NamedTuple):
    """An act of the curator's that bears on the accounting.

    `group` moves the analyst `subject` to the group `value`. `refresh` retires the snapshots of
    the table `subject`, or of every table if that is empty, and of the views in `value`.
    """

    kind: str
    subject: str
    value: str = ""


class News(NamedTuple):
    """A stretch of the log, in order, and the snapshots that began in it."""

    snapshots: list[Snapshot]
    entries: list[Release | Change]
    times: list[float]  # of the entries


class Event(NamedTuple):
    """One row of `dprovdb.history`."""

    at: float
    analyst: str
    query: str
    outcome: str  # charged, free or refused
    epsilon_spent: float
