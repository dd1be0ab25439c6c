"""Queries answered for one budget: the planner, beside always a grid and always a fitted view."""

import random
from dataclasses import replace

from rich.console import Console
from rich.progress import track

import dprovdb
from benchmarks.evaluation.workloads import random_range
from benchmarks.setting import (
    COLUMNS,
    adult_source,
    arguments,
    configuration,
    mean_and_spread,
    print_table,
)
from dprovdb.views.linear import LinearQuery, Weights
from dprovdb.views.planner import Holdings, Planner


class AlwaysGrid(Planner):
    """It rents only where no grid is exact."""

    def options(self, query: LinearQuery, holdings: Holdings) -> list[Weights]:
        return super().options(query, holdings)[:-1] or [query.fitted]


class AlwaysFitted(Planner):
    def options(self, query: LinearQuery, holdings: Holdings) -> list[Weights]:
        return [query.fitted]


STRATEGIES = {"planner": Planner, "always grid": AlwaysGrid, "always fitted": AlwaysFitted}
NUMBERS = [name for name, column in COLUMNS.items() if "min" in column]
LISTS = [name for name, column in COLUMNS.items() if "values" in column]
POPULAR = ["age", "sex", "education", "salary", "hours_per_week", "race"]


def condition(chance: random.Random, name: str) -> str:
    column = COLUMNS[name]
    if name in LISTS:
        return f"{name} = '{chance.choice(column['values'])}'"
    low, high = sorted(chance.randint(int(column["min"]), int(column["max"])) for _ in range(2))
    return chance.choice([f"{name} BETWEEN {low} AND {high}", f"{name} > {low}"])


def ad_hoc(chance: random.Random) -> str:
    """Up to three filters and one group. Four columns in five are among the popular ones."""

    def pick(names: list[str]) -> str:
        return chance.choice([n for n in names if n in POPULAR] if chance.random() < 0.8 else names)

    filtered = dict.fromkeys(pick(list(COLUMNS)) for _ in range(chance.choice([0, 1, 1, 2, 3])))
    where = " AND ".join(condition(chance, name) for name in filtered) or "true"
    aggregate = "count(*)" if chance.random() < 0.8 else f"avg({pick(NUMBERS)})"
    group = f" GROUP BY {pick(LISTS)}" if chance.random() < 0.5 else ""
    return f"SELECT {aggregate} FROM adult WHERE {where}{group}"


# Each with an ε that its queries use up.
WORKLOADS = {
    "Mixed ad hoc": (ad_hoc, 1.6),
    "The paper's ranges": (lambda chance: random_range(chance).sql, 0.8),
}


def answered(
    source: str,
    strategy: type[Planner],
    workload: str,
    seed: int,
    queries: int,
) -> int:
    chance, count = random.Random(seed), 0
    query, epsilon = WORKLOADS[workload]
    with (
        configuration(source, privacy={"epsilon": epsilon}) as path,
        dprovdb.open(path) as database,
    ):
        engine = database._service.engine
        planner = strategy(**vars(engine.policy.planner))
        engine.policy = replace(engine.policy, planner=planner)
        for _ in range(queries):
            try:
                database.ask("alice", query(chance), error=50)
            except dprovdb.LimitReached:
                continue
            count += 1
    return count


def main() -> None:
    options = arguments(__doc__, seeds=4, queries=1000)
    runs = [(w, s, seed) for w in WORKLOADS for s in STRATEGIES for seed in range(options.seeds)]
    counts: dict[tuple[str, str], list[int]] = {}
    with adult_source(options.data) as source:
        for name, strategy, seed in track(runs, "Planner", console=Console(stderr=True)):
            count = answered(source, STRATEGIES[strategy], name, seed, options.queries)
            counts.setdefault((name, strategy), []).append(count)

    rows = [
        [name, *(mean_and_spread(counts[name, strategy]) for strategy in STRATEGIES)]
        for name in WORKLOADS
    ]
    print_table(["Workload", *(strategy.capitalize() for strategy in STRATEGIES)], rows)


if __name__ == "__main__":
    main()
