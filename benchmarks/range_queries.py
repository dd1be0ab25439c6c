"""The paper's randomised range queries on Adult: how many each mechanism answers for a budget."""

import math
import random
import statistics
from collections.abc import Iterator

from rich.console import Console
from rich.progress import track

import dprovdb
from benchmarks.setting import COLUMNS, adult_source, arguments, configuration, print_table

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
# The means of 20 seeds from an independent model of the design, at each budget.
MODEL = {
    "vanilla": (144, 220, 440, 695, 1074),
    "additive": (256, 365, 747, 1337, 2282),
    "lossless": (653, 2543, 3453, 4992, 5730),
}


def range_query(chance: random.Random) -> str:
    [name] = chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
    low, high, step = (int(COLUMNS[name].get(key, 1)) for key in ("min", "max", "step"))
    bins = (high - low) // step + 1
    start = chance.gauss(bins / 3, bins / 15)
    end = start + abs(chance.gauss(bins / 8, bins / 40))
    first, last = low + math.floor(start) * step, low + math.ceil(end) * step
    return f"SELECT count(*) FROM adult WHERE {name} >= {first} AND {name} < {last}"


def workload(seed: int, queries: int) -> Iterator[tuple[str, str, float]]:
    """The analysts take turns, and each asks for a little more accuracy every time."""
    chance = random.Random(seed)
    for i in range(queries):
        for analyst in PRIVILEGES:
            yield analyst, range_query(chance), max(3000 - i, 1)


def answered(source: str, mechanism: str, epsilon: float, seed: int, queries: int) -> int:
    privacy = {
        "epsilon": epsilon,
        "delta": 1e-5,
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
        for analyst, sql, variance in workload(seed, queries):
            try:
                database.ask(analyst, sql, variance=variance)
            except dprovdb.LimitReached:
                continue
            count += 1
    return count


def main() -> None:
    options = arguments(__doc__, seeds=4, queries=4000)
    runs = [(m, e, seed) for m in MODEL for e in BUDGETS for seed in range(options.seeds)]
    counts: dict[tuple[str, float], list[int]] = {}
    with adult_source(options.data) as source:
        for mechanism, epsilon, seed in track(runs, "Range queries", console=Console(stderr=True)):
            count = answered(source, mechanism, epsilon, seed, options.queries)
            counts.setdefault((mechanism, epsilon), []).append(count)

    rows = []
    for mechanism, model in MODEL.items():
        each = [counts[mechanism, epsilon] for epsilon in BUDGETS]
        spreads = [statistics.stdev(c) if options.seeds > 1 else math.nan for c in each]
        cells = [
            f"{statistics.mean(c):,.0f} ± {s:,.0f}" for c, s in zip(each, spreads, strict=True)
        ]
        rows += [[f"`{mechanism}`", *cells], ["model", *(f"{count:,}" for count in model)]]
    print_table(["ε", *map(str, BUDGETS)], rows)


if __name__ == "__main__":
    main()
