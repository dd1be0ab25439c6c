"""What the analysts ask: randomised range queries, and a breadth-first search."""

import math
import random
from collections import deque
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, pairwise
from typing import NamedTuple

from benchmarks.evaluation.datasets import ADULT, Dataset

TURNS, RANDOM = "taking turns", "in random order"


class Range(NamedTuple):
    """A count over the bins from `first` up to, but not including, `end`."""

    column: str
    first: int
    end: int
    sql: str

    @property
    def bins(self) -> int:
        return self.end - self.first


# One analyst. It yields a range and a variance, and is sent the answer, or None for a refusal.
Questions = Generator[tuple[Range, float], float | None, None]


@lru_cache(maxsize=8192)
def range_of(dataset: Dataset, column: str, first: int, end: int) -> Range:
    low, step, _ = dataset.axes[column]
    where = f"{column} >= {low + first * step} AND {column} < {low + end * step}"
    return Range(column, first, end, f"SELECT count(*) FROM {dataset.table} WHERE {where}")


def random_range(chance: random.Random, dataset: Dataset = ADULT) -> Range:
    [column] = chance.choices(list(dataset.weights), list(dataset.weights.values()))
    bins = dataset.axes[column].bins
    start = min(max(chance.gauss(bins / 3, bins / 15), 0), bins - 1)
    end = math.ceil(start + abs(chance.gauss(bins / 8, bins / 40)))
    return range_of(dataset, column, math.floor(start), min(end, bins))


@dataclass(frozen=True)
class RangeQueries:
    """Each analyst draws their own ranges, and asks for a little more accuracy every time."""

    queries: int  # for each analyst
    start: float
    step: float

    def questions(self, dataset: Dataset, seed: str) -> Questions:
        variances = _falling(self.start, self.step)
        for query in _random_ranges(dataset, seed, self.queries):
            yield query, next(variances)


@dataclass(frozen=True)
class Search:
    """Each analyst walks a tree of ranges, and opens a node if its noisy count is large."""

    start: float = 25_000
    step: float = 100

    def questions(self, dataset: Dataset, seed: str) -> Questions:
        column, children, threshold = dataset.tree
        nodes, variances = deque([(0, dataset.axes[column].bins)]), _falling(self.start, self.step)
        while nodes:
            query = range_of(dataset, column, *nodes.popleft())
            answer = yield query, next(variances)
            if answer is not None and answer > threshold and query.bins > 1:
                edges = {query.first + query.bins * i // children for i in range(children + 1)}
                nodes += pairwise(sorted(edges))


def play(
    analysts: dict[str, Questions],
    ask: Callable[[str, Range, float], float | None],
    order: str,
    seed: int,
) -> None:
    """Puts every analyst's questions to `ask`, until none has any left."""
    chance, waiting = random.Random(seed), deque(analysts)
    answers: dict[str, float | None] = dict.fromkeys(analysts)
    while waiting:
        if order == RANDOM:
            waiting.rotate(chance.randrange(len(waiting)))
        analyst = waiting.popleft()
        try:
            question = analysts[analyst].send(answers[analyst])
        except StopIteration:
            continue
        answers[analyst] = ask(analyst, *question)
        waiting.append(analyst)


@lru_cache(maxsize=256)
def _random_ranges(dataset: Dataset, seed: str, queries: int) -> list[Range]:
    chance = random.Random(seed)
    return [random_range(chance, dataset) for _ in range(queries)]


def _falling(start: float, step: float) -> Iterator[float]:
    return (max(start - step * i, 1) for i in count())
