"""The provenance table: what each analyst has learned of each snapshot, and the limits on it.

Claim: if every release passes `breach` before it is recorded, no release raises an analyst's
loss above their limit, or their group's above a view's or the table's. All analysts are one group
unless the curator says that some will never collude. A limit that covers several views holds for
the sum of the losses on them.

Losses add over snapshots, and are exact fractions, so no rounding error builds up and the order
of adding is immaterial. What a loss means is the mechanism's affair.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple


@dataclass(frozen=True, slots=True)
class Loss:
    """Privacy loss in the mechanism's currency, which is τ or ε, and the δ spent with it."""

    amount: Fraction = Fraction(0)
    delta: Fraction = Fraction(0)

    def __add__(self, other: "Loss") -> "Loss":
        if self is NO_LOSS:  # fractions are slow, and most sums start from nothing
            return other
        return Loss(
            self.amount + other.amount, other.delta + self.delta if other.delta else self.delta
        )

    def __sub__(self, other: "Loss") -> "Loss":
        if other is NO_LOSS:
            return self
        return Loss(
            self.amount - other.amount, self.delta - other.delta if other.delta else self.delta
        )

    def __bool__(self) -> bool:
        return bool(self.amount or self.delta)

    def exceeds(self, limit: "Loss") -> bool:
        return self.amount > limit.amount or self.delta > limit.delta


NO_LOSS = Loss()
DEFAULT_GROUP = "default"


def sum_of(losses: Sequence[Loss]) -> Loss:
    """Losses have few denominators between them, so adding numerators is far quicker."""

    if len(losses) == 1:
        return losses[0]

    def add(fractions: list[Fraction]) -> Fraction:
        numerators: dict[int, int] = defaultdict(int)
        for fraction in fractions:
            numerators[fraction.denominator] += fraction.numerator
        return sum((Fraction(n, d) for d, n in numerators.items()), Fraction())

    return Loss(add([loss.amount for loss in losses]), add([loss.delta for loss in losses]))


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

    @property
    def delta_rate(self) -> Fraction:
        return self.entry.delta and self.entry.delta / self.entry.amount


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
    views: Mapping[str, Loss]  # the explicit ones
    other_views: Loss


class Breach(NamedTuple):
    kind: Literal["analyst", "view", "table", "statement"]
    name: str
    limit: Loss
    of_delta: bool = False


@dataclass
class Group:
    """What some analysts would know together: members now, and former ones up to their leaving."""

    entries: dict[tuple[SnapshotId, str], Loss] = field(default_factory=dict)
    combined: dict[SnapshotId, Loss] = field(default_factory=dict)  # of the entries alone
    by_snapshot: dict[SnapshotId, Loss] = field(default_factory=dict)
    by_view: dict[str, Loss] = field(default_factory=dict)
    total: Loss = NO_LOSS

    def on(self, views: Collection[str]) -> Loss:
        return sum_of([self.by_view.get(view, NO_LOSS) for view in views])


class Provenance:
    """`nested` says that a better synopsis tells all that a worse one does, as under lossless."""

    def __init__(self, nested: bool = False) -> None:
        self.nested = nested
        self.columns: dict[SnapshotId, Column] = {}
        self.by_analyst: dict[str, Loss] = {}
        self.groups: dict[str, Group] = defaultdict(Group)
        self._membership: dict[str, str] = {}

    @property
    def total(self) -> Loss:
        """The loss if everyone pooled their answers, across groups too."""
        if len(self.groups) == 1:
            return next(iter(self.groups.values())).total
        return sum_of([column.pooled for column in self.columns.values()])

    @property
    def by_view(self) -> dict[str, Loss]:
        """The same, for each view."""
        losses: dict[str, Loss] = defaultdict(Loss)
        for (view, _), column in self.columns.items():
            losses[view] += column.pooled
        return dict(losses)

    def column(self, snapshot: SnapshotId) -> Column:
        return self.columns.get(snapshot) or Column(snapshot)

    def group_of(self, analyst: str) -> str:
        return self._membership.get(analyst, DEFAULT_GROUP)

    def spent(self, analyst: str) -> Loss:
        return self.by_analyst.get(analyst, NO_LOSS)

    def left(
        self, analyst: str, limits: Limits, covered: Mapping[str, Collection[str]]
    ) -> dict[Breach, Fraction]:
        """Of each limit that a new view comes under, by the breach that passing it would be."""
        group = self.groups.get(self.group_of(analyst)) or Group()
        spent = {
            Breach("analyst", analyst, limits.analysts.get(analyst, NO_LOSS)): self.spent(analyst),
            Breach("table", "", limits.table): group.total,
            Breach("view", "", limits.other_views): NO_LOSS,
        }
        for name, views in covered.items():
            spent[Breach("view", name, limits.views[name])] = group.on(views)
        return {breach: breach.limit.amount - loss.amount for breach, loss in spent.items()}

    def paid_by_group(self, analyst: str, snapshot: SnapshotId) -> Loss:
        group = self.groups.get(self.group_of(analyst))
        return group.by_snapshot.get(snapshot, NO_LOSS) if group else NO_LOSS

    def cost(self, release: Release) -> Loss:
        """What a release that is not yet recorded adds to its analyst's row."""
        return release.entry - self.column(release.snapshot).entry(release.analyst)

    def breach(
        self,
        releases: Sequence[Release],
        limits: Limits,
        covered: Mapping[str, Collection[str]] | None = None,
    ) -> Breach | None:
        """The first limit that one analyst's releases, of distinct views, would together pass.

        The analyst's own comes first, since naming it tells them nothing of the others. `covered`
        has all the views under each explicit limit that these releases come under.
        """
        if not releases:
            return None
        analyst = releases[0].analyst
        own, cost = limits.analysts.get(analyst, NO_LOSS), sum(map(self.cost, releases), NO_LOSS)
        if breach := _breach("analyst", analyst, self.spent(analyst), cost, own):
            return breach
        group = self.groups.get(self.group_of(analyst)) or Group()
        added = {r.snapshot.view: self._learning(group, r, r.pooled)[1] for r in releases}
        pooled = sum(added.values(), NO_LOSS)
        if breach := _breach("table", "", group.total, pooled, limits.table):
            return breach
        for view, loss in added.items():
            limit = limits.views.get(view, limits.other_views)
            if breach := _breach("view", view, group.by_view.get(view, NO_LOSS), loss, limit):
                return breach
        for name, views in (covered or {}).items():
            loss = sum_of([added[view] for view in added if view in views])
            if breach := _breach("view", name, group.on(views), loss, limits.views[name]):
                return breach
        return None

    def record(self, *releases: Release) -> None:
        """A release states the losses after it, so only the last for each entry needs adding up."""
        before: dict[tuple[SnapshotId, str], Loss] = {}  # in the order of their last releases
        for release in releases:
            if (column := self.columns.get(release.snapshot)) is None:
                column = self.columns[release.snapshot] = Column(release.snapshot)
            key = (release.snapshot, release.analyst)
            before[key] = before.pop(key) if key in before else column.entry(release.analyst)
            column.releases.append(release)
            column.latest[release.analyst] = release

        costs, learned = defaultdict(list), defaultdict(list)
        for (snapshot, analyst), entry in before.items():
            last, group = self.columns[snapshot].latest[analyst], self.group_of(analyst)
            costs[analyst].append(last.entry - entry)
            learned[group].append(self._learn(self.groups[group], last, last.pooled))
        for analyst, added in costs.items():
            self.by_analyst[analyst] = self.spent(analyst) + sum_of(added)
        for group, added in learned.items():
            self.groups[group].total += sum_of(added)

    def move(self, analyst: str, group: str) -> None:
        """The analyst takes what they know to the new group, and the old one keeps it too."""
        self._membership[analyst] = group
        if analyst in self.by_analyst:
            for column in self.columns.values():
                if analyst in column.latest:
                    joined = self.groups[group]
                    joined.total += self._learn(joined, column.latest[analyst], column.pooled)

    def _learning(self, group: Group, release: Release, pooled: Loss) -> tuple[Loss, Loss]:
        """The group's entries combined with this one, and what that adds to the group's loss."""
        snapshot, entry = release.snapshot, release.entry
        combined = group.combined.get(snapshot, NO_LOSS)
        if self.nested:
            combined = entry if combined is NO_LOSS or entry.amount > combined.amount else combined
        else:
            combined += entry - group.entries.get((snapshot, release.analyst), NO_LOSS)
        # No group knows more than everyone does.
        loss = combined if combined is pooled or combined.amount < pooled.amount else pooled
        return combined, loss - group.by_snapshot.get(snapshot, NO_LOSS)

    def _learn(self, group: Group, release: Release, pooled: Loss) -> Loss:
        """Returns what is still to be added to the group's total."""
        snapshot = release.snapshot
        group.combined[snapshot], added = self._learning(group, release, pooled)
        group.entries[snapshot, release.analyst] = release.entry
        group.by_snapshot[snapshot] = group.by_snapshot.get(snapshot, NO_LOSS) + added
        group.by_view[snapshot.view] = group.by_view.get(snapshot.view, NO_LOSS) + added
        return added


def _breach(
    kind: Literal["analyst", "view", "table"], name: str, spent: Loss, added: Loss, limit: Loss
) -> Breach | None:
    after = spent + added
    if added and after.exceeds(limit):
        return Breach(kind, name, limit, of_delta=after.amount <= limit.amount)
    return None
