"""Who has spent what, in ε: the rows behind the `dprovdb.*` tables and the curator's commands."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from dprovdb.engine.policy import Terms
from dprovdb.privacy.noise import variance_of
from dprovdb.privacy.provenance import NO_LOSS, Loss, Provenance, SnapshotId
from dprovdb.state.accountant import Accountant


class Budget(NamedTuple):
    """A row of `dprovdb.budget`."""

    analyst: str | None  # None for the whole table
    epsilon_limit: float
    epsilon_spent: float
    delta: float
    fraction_spent: float


class Entry(NamedTuple):
    """A row of `dprovdb.provenance`."""

    analyst: str
    view: str
    epsilon: float
    variance: float | None  # of one cell; None if a refresh has retired what they held


def against_limit(terms: Terms, name: str | None, epsilon: Fraction, spent: Loss) -> Budget:
    """The fraction is of the mechanism's currency, so that it grows as answers are bought."""
    mechanism = terms.mechanism
    limit = mechanism.limit(epsilon).amount if epsilon else 0
    fraction = float(spent.amount / limit) if limit else 1.0
    return Budget(name, float(epsilon), mechanism.epsilon(spent), mechanism.delta, fraction)


def analyst_budget(terms: Terms, accountant: Accountant, analyst: str) -> Budget:
    epsilon = terms.analyst_epsilons.get(analyst, Fraction())
    return against_limit(terms, analyst, epsilon, accountant.provenance.spent(analyst))


def table_budget(terms: Terms, accountant: Accountant) -> Budget:
    """With several groups, that of the one which has spent most."""
    with accountant.lock:
        totals = [group.total for group in accountant.provenance.groups.values()]
    most = max(totals, key=lambda loss: loss.amount, default=NO_LOSS)
    return against_limit(terms, None, terms.table_epsilon, most)


def delta_on_keys(terms: Terms, provenance: Provenance) -> float | None:
    """Of the group that has spent most of it. None if no δ is set aside for keys."""
    if not terms.mechanism.delta_for_keys:
        return None
    return float(max((group.total.delta for group in provenance.groups.values()), default=0))


def analyst_budgets(terms: Terms, accountant: Accountant) -> list[Budget]:
    """An analyst who was removed from the configuration keeps a row, with no limit left."""
    with accountant.lock:
        names = dict.fromkeys([*terms.analyst_epsilons, *accountant.provenance.by_analyst])
    return [analyst_budget(terms, accountant, name) for name in names]


def entries(terms: Terms, accountant: Accountant, analyst: str | None = None) -> list[Entry]:
    """One analyst's row of the provenance table, or all of it. A view's generations add up."""
    losses: dict[tuple[str, str], Loss] = defaultdict(lambda: NO_LOSS)
    variances = {}
    with accountant.lock:
        columns = [(id, list(c.latest.values())) for id, c in accountant.provenance.columns.items()]
    for id, releases in columns:
        snapshot = accountant.snapshots[id]
        for release in releases:
            if analyst in (None, release.analyst):
                losses[release.analyst, id.view] += release.entry
                if id == accountant.current(id.view):
                    variance = variance_of(snapshot.sensitivity, release.precision)
                    variances[release.analyst, id.view] = variance / snapshot.scale**2
    rows = [
        Entry(
            name,
            view_name(terms, accountant, view),
            terms.mechanism.epsilon(loss),
            variances.get((name, view)),
        )
        for (name, view), loss in losses.items()
    ]
    # Sorted, since the order in which views were first bought shows what others asked.
    return sorted(rows, key=lambda row: row[:3])


def view_name(terms: Terms, accountant: Accountant, view: str) -> str:
    """The curator's name for a view, or else its label."""
    return terms.view_names.get(view) or accountant.snapshots[SnapshotId(view, 0)].label
