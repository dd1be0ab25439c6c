"""What the report shows, from the ledger at one moment. Its size does not grow with the log."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import NamedTuple

from dprovdb.config import Config
from dprovdb.curator.report.open_columns import OpenColumn, often_asked
from dprovdb.engine.policy import Terms
from dprovdb.engine.spending import Budget, against_limit, delta_on_keys
from dprovdb.privacy.provenance import NO_LOSS, Loss, Provenance, Release
from dprovdb.state.history import read_outcomes
from dprovdb.state.log import read_log
from dprovdb.state.records import Event, News
from dprovdb.state.store import Db

_MOMENTS = 200  # on a curve
VIEWS = 15  # with a row of the matrix
_ANALYSTS = 11  # with a curve and a column of the matrix
_REFUSALS = 10

Curve = list[tuple[float, float]]  # times, each with the ε spent by then


class Analyst(NamedTuple):
    name: str
    privilege: int | None  # None if removed
    group: str
    budget: Budget
    charged: int
    free: int
    refused: int


class Row(NamedTuple):
    """Of the matrix, in ε."""

    view: str
    entries: dict[str, float]
    pooled: float


@dataclass(frozen=True)
class Facts:
    mechanism: str
    releases: int
    table: Budget  # of the group that has spent most
    groups: int
    pooled: float  # ε if all analysts shared their answers
    analysts: list[Analyst]
    featured: list[Analyst]  # those who have spent most
    matrix: list[Row]
    curves: Mapping[str | None, Curve]  # None is the table
    refreshes: list[float]
    refusals: list[Event]  # the latest
    fairness: float | None
    delta_on_keys: float | None  # None if none is set aside
    delta_for_keys: float
    open_columns: list[OpenColumn]


def gather(config: Config, terms: Terms, db: Db) -> Facts:
    log = read_log(db)
    provenance, curves = _replay(log, terms)
    outcomes = read_outcomes(db)

    def analyst(name: str) -> Analyst:
        limit = terms.analyst_epsilons.get(name, Fraction())
        return Analyst(
            name,
            config.analysts[name].privilege if name in config.analysts else None,
            terms.groups.get(name) or provenance.group_of(name),
            against_limit(terms, name, limit, provenance.spent(name)),
            *(outcomes.get((name, outcome), 0) for outcome in ("charged", "free", "refused")),
        )

    analysts = [analyst(name) for name in dict.fromkeys([*config.analysts, *provenance.by_analyst])]
    most = sorted(analysts, key=lambda each: -each.budget.epsilon_spent)[:_ANALYSTS]
    featured = [each for each in analysts if each in most]
    refused = db.execute(
        "SELECT * FROM history WHERE outcome = 'refused' ORDER BY id DESC LIMIT ?", [_REFUSALS]
    )
    refreshes = [
        at
        for at, entry in zip(log.times, log.entries, strict=True)
        if not isinstance(entry, Release) and entry.kind == "refresh"
    ]
    epsilon, drawn = terms.mechanism.epsilon, [None, *(each.name for each in featured)]
    return Facts(
        mechanism=terms.mechanism.name,
        releases=sum(len(column.releases) for column in provenance.columns.values()),
        table=against_limit(terms, None, terms.table_epsilon, _most_of_a_group(provenance)),
        groups=len({*terms.groups.values(), *provenance.groups}),
        pooled=epsilon(provenance.total),
        analysts=analysts,
        featured=featured,
        matrix=_matrix(provenance, terms, {s.id.view: s.label for s in log.snapshots}),
        curves={name: [(at, epsilon(loss)) for at, loss in curves[name]] for name in drawn},
        refreshes=refreshes[-_MOMENTS:],
        refusals=[Event(*row[1:]) for row in refused],
        fairness=fairness((a.privilege, a.charged + a.free) for a in analysts if a.privilege),
        delta_on_keys=delta_on_keys(terms, provenance),
        delta_for_keys=float(terms.mechanism.delta_for_keys),
        open_columns=often_asked(config, terms.mechanism, provenance, db),
    )


def fairness(answered: Iterable[tuple[int, int]]) -> float | None:
    """The paper's nDCFG, from each analyst's privilege and number of answers."""
    pairs = list(answered)
    total = sum(answers for _, answers in pairs)
    gain = sum(answers * weight(privilege) for privilege, answers in pairs)
    return gain / total if total else None


def weight(privilege: int) -> float:
    """The fairness score if all answers went to this privilege."""
    return 1 / math.log2(1 / privilege + 1)


def _replay(
    log: News, terms: Terms
) -> tuple[Provenance, Mapping[str | None, list[tuple[float, Loss]]]]:
    """Each curve keeps the last point in each of `_MOMENTS` equal stretches of time."""
    provenance = Provenance(terms.mechanism.nested)
    points: dict[str | None, dict[int, tuple[float, Loss]]] = defaultdict(dict)
    times = list(accumulate(log.times, max))  # the clock may have been set back
    start = next(
        (t for t, e in zip(times, log.entries, strict=True) if isinstance(e, Release)), 0.0
    )
    for at, entry in zip(times, log.entries, strict=True):
        moment = int(_MOMENTS * (at - start) / (times[-1] - start or 1))
        if isinstance(entry, Release):
            provenance.record(entry)
            points[entry.analyst][moment] = at, provenance.spent(entry.analyst)
        elif entry.kind == "group":
            provenance.move(entry.subject, entry.value)
        if provenance.columns:
            points[None][moment] = at, _most_of_a_group(provenance)
    return provenance, defaultdict(list, {name: [*each.values()] for name, each in points.items()})


def _most_of_a_group(provenance: Provenance) -> Loss:
    totals = (group.total for group in provenance.groups.values())
    return max(totals, key=lambda loss: loss.amount, default=NO_LOSS)


def _matrix(provenance: Provenance, terms: Terms, labels: dict[str, str]) -> list[Row]:
    """The views that cost most, and then all the others as one."""
    by_view = provenance.by_view
    ranked = sorted(by_view, key=lambda view: -float(by_view[view].amount))
    shown = ranked if len(ranked) <= VIEWS + 1 else ranked[:VIEWS]
    names = [terms.view_names.get(view) or labels[view] for view in shown]
    if len(ranked) > len(shown):
        names.append(f"{len(ranked) - len(shown):,} other views")

    positions = {view: position for position, view in enumerate(shown)}
    entries: list[dict[str, Loss]] = [{} for _ in names]
    pooled = [NO_LOSS] * len(names)
    for (view, _), column in provenance.columns.items():
        position = positions.get(view, -1)
        pooled[position] += column.pooled
        for name, release in column.latest.items():
            entries[position][name] = entries[position].get(name, NO_LOSS) + release.entry
    epsilon = terms.mechanism.epsilon
    return [
        Row(name, {analyst: epsilon(loss) for analyst, loss in row.items()}, epsilon(total))
        for name, row, total in zip(names, entries, pooled, strict=True)
    ]
