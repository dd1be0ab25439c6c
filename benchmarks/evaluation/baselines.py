"""The paper's three baselines. They protect nothing here, so their noise is seeded."""

import math
import random
from collections import Counter

import psycopg

from benchmarks.evaluation.datasets import Dataset
from benchmarks.evaluation.runs import DELTA, Run
from benchmarks.evaluation.workloads import Range
from dprovdb.privacy.gaussian import epsilon_at_least, precision_at_most

Histograms = dict[str, dict[object, int]]  # by column, then by bin


def histograms(connection: psycopg.Connection, dataset: Dataset) -> Histograms:
    """The true cells of every column's view."""

    def cell(column: str) -> str:
        axis = dataset.axes.get(column)
        return f"(floor({column})::int - {axis.low}) / {axis.step}" if axis else column

    query = f"SELECT {{}}, count(*) FROM {dataset.table} GROUP BY 1"
    return {c: dict(connection.execute(query.format(cell(c))).fetchall()) for c in dataset.columns}


class Chorus:
    """Fresh Gaussian noise on each true answer from the database. One budget serves everyone."""

    def __init__(self, run: Run, connection: psycopg.Connection) -> None:
        self._run, self._connection = run, connection
        self._limits = self._analyst_limits()
        self._noise = random.Random(f"{run.system} {run.seed}")
        self._spent: Counter[str] = Counter()
        self._releases_left = round(DELTA / run.release_delta)

    def _analyst_limits(self) -> dict[str, float]:
        return dict.fromkeys(self._run.privileges, self._run.epsilon)

    def ask(self, analyst: str, query: Range, variance: float) -> float | None:
        room = min(self._run.epsilon - self.spent(), self._limits[analyst] - self._spent[analyst])
        affordable = precision_at_most(max(room, 0), self._run.release_delta)
        if 1 / variance > affordable or not self._releases_left:
            return None
        self._spent[analyst] += epsilon_at_least(1 / variance, self._run.release_delta)
        self._releases_left -= 1
        (true,) = self._connection.execute(query.sql).fetchone()
        return max(self._noise.gauss(true, math.sqrt(variance)), 0)

    def delivered(self, analyst: str, query: Range, variance: float) -> float:
        return variance

    def spent(self) -> float:
        return self._spent.total()


class ChorusP(Chorus):
    """Chorus with a provenance table: the budget is split between analysts by privilege."""

    def _analyst_limits(self) -> dict[str, float]:
        return self._run.analyst_epsilons("sum")


class SimulatedPrivateSQL:
    """Releases every view once, on an even split of the budget, and refuses what needs more."""

    def __init__(self, run: Run, dataset: Dataset, true: Histograms) -> None:
        self._epsilon = run.epsilon
        self._variance = 1 / precision_at_most(run.epsilon / len(true), run.release_delta)
        noise, sigma = random.Random(f"{run.system} {run.seed}"), math.sqrt(self._variance)
        # The other views take their share too, but no query reads them.
        self._synopses = {
            column: [noise.gauss(true[column].get(i, 0), sigma) for i in range(axis.bins)]
            for column, axis in dataset.axes.items()
        }

    def ask(self, analyst: str, query: Range, variance: float) -> float | None:
        if self.delivered(analyst, query, variance) > variance:
            return None
        return max(sum(self._synopses[query.column][query.first : query.end]), 0)

    def delivered(self, analyst: str, query: Range, variance: float) -> float:
        return self._variance * query.bins

    def spent(self) -> float:
        return self._epsilon
