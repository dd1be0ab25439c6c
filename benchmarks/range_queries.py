"""The paper's randomised range queries on Adult: how many each mechanism answers for a budget."""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from rich.console import Console
from rich.progress import Progress

import dprovdb
from benchmarks.range_model import DELTA, modelled
from benchmarks.setting import (
    COLUMNS,
    adult_source,
    arguments,
    configuration,
    mean_and_spread,
    print_table,
)

BUDGETS = (0.4, 0.8, 1.6, 3.2, 6.4)
PRIVILEGES = {"low": 1, "high": 4}
WEIGHTS = {
    "age": 1,
    "fnlwgt": 10,
    "education_num": 1,
    "capital_gain": 1,
    "capital_loss": 1,
    "hours_per_week": 1,
}
MECHANISMS = ("vanilla", "additive", "lossless")
MODEL_SEEDS = 20


class Range(NamedTuple):
    column: str
    bins: int
    sql: str


def random_range(chance: random.Random) -> Range:
    [name] = chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
    low, high, step = (int(COLUMNS[name].get(key, 1)) for key in ("min", "max", "step"))
    bins = (high - low) // step + 1
    start = chance.gauss(bins / 3, bins / 15)
    first, end = math.floor(start), math.ceil(start + abs(chance.gauss(bins / 8, bins / 40)))
    where = f"{name} >= {low + first * step} AND {name} < {low + end * step}"
    return Range(name, end - first, f"SELECT count(*) FROM adult WHERE {where}")


def workload(seed: int, queries: int) -> Iterator[tuple[str, Range, float]]:
    """The analysts take turns, and each asks for a little more accuracy every time."""
    chance = random.Random(seed)
    for i in range(queries):
        for analyst in PRIVILEGES:
            yield analyst, random_range(chance), max(3000 - i, 1)


def expected(mechanism: str, epsilon: float, seed: int, queries: int) -> int:
    asked = ((who, query.column, query.bins / v) for who, query, v in workload(seed, queries))
    return modelled(asked, mechanism, epsilon, PRIVILEGES)


def answered(source: str, mechanism: str, epsilon: float, seed: int, queries: int) -> int:
    privacy = {
        "epsilon": epsilon,
        "delta": DELTA,
        "mechanism": mechanism,
        "max_privilege": max(PRIVILEGES.values()),
        "automatic_views": False,
    }
    analysts = {name: {"privilege": level, "password": name} for name, level in PRIVILEGES.items()}
    views = {name: {"table": "adult", "columns": [name]} for name in COLUMNS}
    count = 0
    with (
        configuration(source, privacy=privacy, analysts=analysts, views=views) as path,
        dprovdb.open(path) as database,
    ):
        for analyst, query, variance in workload(seed, queries):
            try:
                database.ask(analyst, query.sql, variance=variance)
            except dprovdb.LimitReached:
                continue
            count += 1
    return count


def main() -> None:
    options = arguments(__doc__, seeds=4, queries=4000)
    rows = []
    with adult_source(options.data) as source, Progress(console=Console(stderr=True)) as progress:
        bar = progress.add_task("Range queries", total=len(MECHANISMS) * len(BUDGETS))
        for mechanism in MECHANISMS:
            columns = [[f"`{mechanism}`", "model, same seeds", f"model, {MODEL_SEEDS} seeds"]]
            for epsilon in BUDGETS:
                runs = [(mechanism, epsilon, seed, options.queries) for seed in range(MODEL_SEEDS)]
                real = [answered(source, *run) for run in runs[: options.seeds]]
                model = [expected(*run) for run in runs]
                columns.append([*map(mean_and_spread, (real, model[: options.seeds], model))])
                progress.advance(bar)
            rows += map(list, zip(*columns, strict=True))
    print_table(["ε", *map(str, BUDGETS)], rows)


if __name__ == "__main__":
    main()
