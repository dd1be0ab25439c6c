"""What a budget buys where bounds and groups are learned. It rests on exact counts of people."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dprovdb.config import Config
from dprovdb.connection.settings import MAX_COST, RELATIVE_ERROR, RELATIVE_MAX_COST
from dprovdb.connection.starting import starting_values
from dprovdb.curator import counted
from dprovdb.engine import learning
from dprovdb.engine.policy import Policy
from dprovdb.engine.stages import power_of_2
from dprovdb.privacy import clipping, selection
from dprovdb.sources.cuts import people_by_rows
from dprovdb.sources.source import source_of
from dprovdb.views.schema import Schema

People = Mapping[int, int]  # how many have each number of rows

_USUAL_ERROR = 0.05  # for an analyst who starts in another mode
_USELESS = 0.2  # a count with a larger relative error says little
_OVERSHOOT = 1.4  # of refining by doubling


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
        """The share of the limit that counting a table's rows takes, and the error that it has."""
        rows, budget = sum(n * each for n, each in people.items()), self.max_cost * self.limit
        bound, looked = (1.0, 0.0) if people.keys() == {1} else self._bound(people, rows, budget)
        if not bound:
            return self.max_cost, math.inf
        noise = self._sensitivity * bound / rows
        cells = min(_OVERSHOOT * (noise / self.relative_error) ** 2, budget - looked)
        return (looked + cells) / self.limit, noise / math.sqrt(cells)

    def _bound(self, people: People, rows: int, budget: float) -> tuple[float, float]:
        """What `Learning` would choose if its noise came out as 0, and the precision it takes."""
        norms = np.zeros(clipping.BINS)
        for n, each in people.items():
            norms[clipping.edge_at_least(n)] += each
        usual = power_of_2(learning.NORMS * budget)
        precision = min(learning.FIRST_LOOK, usual)
        while precision < budget:
            sigma = self._sensitivity / math.sqrt(precision)
            if (edge := clipping.choose_bound(norms, sigma)) is not None:
                bound = float(clipping.EDGES[edge])
                if 2 * sigma * bound <= self.relative_error * rows or precision >= usual:
                    return bound, precision
            precision *= 2
        return 0.0, budget

    @property
    def _sensitivity(self) -> float:
        return selection.sensitivity(self.neighbors) / selection.WHOLE


def outlooks(config: Config, policy: Policy, schema: Schema) -> dict[str, list[str]]:
    """Each heading with its lines. Analysts who have the same outlook share one."""
    if not (schema.learns and policy.mechanism.nested and policy.planner.automatic):
        return {}
    source, starting = source_of(config), starting_values(config, learns=True)
    tables = {
        key: people_by_rows(source, table)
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
    if all(error > _USELESS for _, error in counts.values()):
        most = max((sum(people.values()) for people in tables.values()), default=0)
        needed = _about(outlook.count({1: 1})[1] / outlook.relative_error)
        yield f"There are too few people for any useful answer: no table has more than {most:,}."
        yield f"A count needs about {needed:,} of them to be within {_percent(outlook.relative_error)}."
        yield "A larger epsilon or max_cost would help, and would protect less or buy fewer answers."
        return

    yield (
        f"At least {counted(math.floor(1 / outlook.max_cost + 1e-9), 'statement')}, since each"
        f" aims for an error of {_percent(outlook.relative_error)} and stops at"
        f" {_percent(outlook.max_cost)} of the budget."
    )
    yield "Most sums and GROUP BYs cost that much, unless each group has thousands of people."
    if outlook.delta_rate:
        yield f"A group needs about {_about(outlook.smallest_group):,} people to be shown."
    yield "To count all the rows of a table:"
    for key, (cost, error) in counts.items():
        people = sum(tables[key].values())
        if error > _USELESS:
            verdict = "too few for a useful answer"
        elif error > outlook.relative_error:
            verdict = f"the error stays at about {_percent(error)}"
        else:
            verdict = f"the budget buys about {counted(_about(1 / cost), 'such count')}"
        yield f"  {key} has {people:,} {'person' if people == 1 else 'people'}: {verdict}"


def _about(number: float) -> int:
    return round(float(f"{number:.2g}"))


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
