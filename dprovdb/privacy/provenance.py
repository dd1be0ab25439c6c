"""The provenance table: what each analyst has learned of each snapshot, and the limits on it.

Claim: if every release passes `breach` before it is recorded, no analyst, view or table total
is ever raised above its limit. Losses add over snapshots, and are exact fractions, so no rounding
error builds up and the order of adding is immaterial. What a loss means is the mechanism's affair.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple


@dataclass(frozen=True, slots=True)
class Loss:
    """Privacy loss in the mechanism's currency, which is τ or ε, and the δ spent with it."""

    amount: Fraction = Fraction(0)
    delta: Fraction = Fraction(0)

    def __add__(self, other: "Loss") -> "Loss":
        return Loss(self.amount + other.amount, self.delta + other.delta)

    def __sub__(self, other: "Loss") -> "Loss":
        return Loss(self.amount - other.amount, self.delta - other.delta)

    def __bool__(self) -> bool:
        return bool(self.amount or self.delta)

    def exceeds(self, limit: "Loss") -> bool:
        return self.amount > limit.amount or self.delta > limit.delta


NO_LOSS = Loss()


class SnapshotId(NamedTuple):
    view: str
    generation: int  # new data for a view is a new generation, charged on top of the old


@dataclass(frozen=True, slots=True)
class Release:
    """A synopsis given to one analyst, with the losses as they stand after it."""

    analyst: str
    snapshot: SnapshotId
    number: int  # among the releases of its snapshot, from 0
    precision: float
    entry: Loss  # this analyst's loss on the snapshot
    pooled: Loss  # the loss on the snapshot if all analysts pool their answers
    epsilon: Fraction | None = None  # the ε that was asked for, if one was
    fresh: float = 0.0  # the precision that it added to a global synopsis


@dataclass
class Column:
    """One snapshot's column of the table."""

    snapshot: SnapshotId
    releases: list[Release] = field(default_factory=list)
    latest: dict[str, Release] = field(default_factory=dict)  # by analyst

    @property
    def pooled(self) -> Loss:
        return self.releases[-1].pooled if self.releases else NO_LOSS

    def entry(self, analyst: str) -> Loss:
        return self.latest[analyst].entry if analyst in self.latest else NO_LOSS


@dataclass(frozen=True)
class Limits:
    table: Loss
    analysts: Mapping[str, Loss]
    views: Mapping[str, Loss]
    other_views: Loss


class Breach(NamedTuple):
    kind: Literal["analyst", "view", "table"]
    name: str
    limit: Loss
    of_delta: bool


class Provenance:
    def __init__(self) -> None:
        self.columns: dict[SnapshotId, Column] = {}
        self.by_analyst: dict[str, Loss] = {}
        self.by_view: dict[str, Loss] = {}
        self.total = NO_LOSS

    def column(self, snapshot: SnapshotId) -> Column:
        return self.columns.get(snapshot) or Column(snapshot)

    def spent(self, analyst: str) -> Loss:
        return self.by_analyst.get(analyst, NO_LOSS)

    def cost(self, release: Release) -> Loss:
        """What a release that is not yet recorded adds to its analyst's row."""
        return release.entry - self.column(release.snapshot).entry(release.analyst)

    def breach(self, releases: Iterable[Release], limits: Limits) -> Breach | None:
        """The first limit that these releases, of distinct snapshots, would together pass.

        An analyst's own limit comes first, since naming it tells them nothing of the others.
        """
        rows: dict[str, Loss] = defaultdict(Loss)
        views: dict[str, Loss] = defaultdict(Loss)
        for release in releases:
            rows[release.analyst] += self.cost(release)
            views[release.snapshot.view] += release.pooled - self.column(release.snapshot).pooled

        checks: list[tuple[Literal["analyst", "view", "table"], str, Loss, Loss, Loss]] = [
            ("analyst", name, self.spent(name), added, limits.analysts.get(name, NO_LOSS))
            for name, added in rows.items()
        ]
        checks.append(("table", "", self.total, sum(views.values(), NO_LOSS), limits.table))
        for name, added in views.items():
            limit = limits.views.get(name, limits.other_views)
            checks.append(("view", name, self.by_view.get(name, NO_LOSS), added, limit))

        for kind, name, spent, added, limit in checks:
            after = spent + added
            if added and after.exceeds(limit):
                return Breach(kind, name, limit, of_delta=after.amount <= limit.amount)
        return None

    def record(self, release: Release) -> None:
        analyst, view = release.analyst, release.snapshot.view
        column = self.columns.setdefault(release.snapshot, Column(release.snapshot))
        added = release.pooled - column.pooled
        self.by_analyst[analyst] = self.spent(analyst) + self.cost(release)
        self.by_view[view] = self.by_view.get(view, NO_LOSS) + added
        self.total += added
        column.releases.append(release)
        column.latest[analyst] = release
