"""What a budget buys where bounds and groups are learned. It rests on exact counts of people."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dprovdb.config import Config
from dprovdb.connection.settings import MAX_COST, RELATIVE_ERROR, RELATIVE_MAX_COST
from dprovdb.connection.starting import starting_values
from dprovdb.curator import counted
from dprovdb.engine import learning
from dprovdb.engine.bound import BoundRule
from dprovdb.engine.policy import Policy
from dprovdb.engine.stages import power_of_2
from dprovdb.privacy import clipping, selection
from dprovdb.sources.cuts import people_by_rows
from dprovdb.sources.source import source_of
from dprovdb.views.schema import Schema

_USUAL_ERROR = 0.05  # for an analyst who starts in another mode
_USELESS = 0.2  # a count with a larger relative error says little
_OVERSHOOT = 1.4  # of refining by doubling
_TRIALS = 21
_MANY = 1000


class People(NamedTuple):
    """Those who have rows in a table."""

    by_rows: Mapping[int, int]  # how many have each number of rows
    max_rows: int | None

    @property
    def number(self) -> int:
        return sum(self.by_rows.values())

    @property
    def rows(self) -> int:
        return sum(rows * people for rows, people in self.by_rows.items())


@dataclass(frozen=True)
class Outlook:
    """For an analyst who has spent nothing."""

    limit: float  # as a precision
    delta_rate: float
    neighbors: str
    relative_error: float
    max_cost: float

    @property
    def smallest_group(self) -> float:
        """A group of this many people, who are in no other, is shown half of the time."""
        precision = power_of_2(learning.KEYS * self.max_cost * self.limit)
        return selection.threshold(precision, self.delta_rate, self.neighbors)

    def count(self, people: People) -> tuple[float, float]:
        """The share of the limit that counting a table's rows takes, and the error that it has.

        Both vary with the noise, so this is the median of some imagined statements.
        """
        chance = np.random.default_rng(0)
        cost, error = np.median([self._trial(people, chance) for _ in range(_TRIALS)], axis=0)
        return float(cost), float(error)

    def _trial(self, people: People, chance: np.random.Generator) -> tuple[float, float]:
        budget = self.max_cost * self.limit
        bound, looked = (1, 0) if people.max_rows == 1 else self._bound(people, budget, chance)
        if not bound or not people.rows:
            return self.max_cost, math.inf
        noise = self._sensitivity * bound / people.rows
        cells = min(_OVERSHOOT * (noise / self.relative_error) ** 2, budget - looked)
        return (looked + cells) / self.limit, noise / math.sqrt(cells)

    def _bound(
        self, people: People, budget: float, chance: np.random.Generator
    ) -> tuple[float, float]:
        """It is 0 if none is found, and comes with the precision that it takes."""
        norms = np.zeros(clipping.BINS)
        for rows, each in people.by_rows.items():
            norms[clipping.edge_at_least(rows)] += each
        rule = BoundRule(budget, budget, target=self.relative_error)
        bound, looked = rule.imagined(norms, learning.FIRST_LOOK, self._sensitivity, chance)
        return float(clipping.EDGES[bound.edge]) if bound else 0.0, looked

    @property
    def _sensitivity(self) -> float:
        return selection.sensitivity(self.neighbors) / selection.WHOLE


def outlooks(config: Config, policy: Policy, schema: Schema) -> dict[str, list[str]]:
    """Each heading with its lines. Analysts who have the same outlook share one."""
    if not (schema.learns and policy.mechanism.nested and policy.planner.automatic):
        return {}
    source, starting = source_of(config), starting_values(config, learns=True)
    tables = {
        key: People(people_by_rows(source, table), table.max_rows)
        for key, table in schema.tables.items()
        if not table.public and not table.chainless
    }
    whole = policy.limits.table
    analysts: dict[tuple[Outlook, float], list[str]] = {}
    for name, limit in policy.limits.analysts.items():
        outlook = Outlook(
            float(min(limit.amount, whole.amount)),
            float(policy.mechanism.delta_for_keys / whole.amount),
            config.privacy.neighbors,
            float(starting[name].get(RELATIVE_ERROR, _USUAL_ERROR)),
            float(starting[name].get(MAX_COST, RELATIVE_MAX_COST)),
        )
        analysts.setdefault((outlook, float(policy.analyst_epsilons[name])), []).append(name)
    return {
        f"{' and '.join(names)} may {'each ' * (len(names) > 1)}spend ε {epsilon:.4g}": list(
            _in_words(outlook, tables)
        )
        for (outlook, epsilon), names in analysts.items()
    }


def _in_words(outlook: Outlook, tables: Mapping[str, People]) -> Iterator[str]:
    counts = {key: outlook.count(people) for key, people in tables.items()}
    most = max(people.number for people in tables.values())
    group = outlook.smallest_group if outlook.delta_rate else 0
    groups = [f"A group needs about {_about(group):,} people to be shown."] * bool(group)
    can_count = any(error <= _USELESS for _, error in counts.values())
    if not can_count or most < 2 * group:
        exception = " but a rough count" * can_count
        yield f"There are too few people for any useful answer{exception}: only {most:,}."
        yield from groups
        yield "A larger epsilon would help, but protect them less. So would a larger max_cost, but"
        yield "for fewer statements. Declared domains need fewer people than open columns do."
        return

    yield (
        f"At least {counted(math.floor(1 / outlook.max_cost + 1e-9), 'statement')}, since each"
        f" aims for an error of {_percent(outlook.relative_error)} and stops at"
        f" {_percent(outlook.max_cost)} of the budget."
    )
    yield "Where people have many rows, sums and GROUP BYs often stop there, with a larger error."
    yield from groups
    yield "To count all the rows of a table:"
    for key, (cost, error) in counts.items():
        people = tables[key].number
        if error > _USELESS:
            verdict = "too few for a useful answer"
        elif error > outlook.relative_error:
            verdict = f"the error stays at about {_percent(error)}"
        elif cost * _MANY < 1:
            verdict = f"the budget buys over {_MANY:,} such counts"
        else:
            verdict = f"the budget buys about {counted(_about(1 / cost), 'such count')}"
        yield f"  {key} has {people:,} {'person' if people == 1 else 'people'}: {verdict}"


def _about(number: float) -> int:
    return round(float(f"{number:.2g}"))


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
