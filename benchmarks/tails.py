"""One sum at ε = 1, from light to heavy tails: the learned bound against the best in hindsight."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import ndtr

from benchmarks.setting import numbers, print_table
from dprovdb.engine.bound import BoundRule
from dprovdb.engine.stages import rung_at_most
from dprovdb.privacy.clipping import BINS, EDGES
from dprovdb.privacy.mechanisms import Lossless
from dprovdb.privacy.noise import Floats

PEOPLE = (600, 2_000, 10_000, 100_000)
TOTALS: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "Uniform, 0 to 100": lambda random, n: random.uniform(0, 100, n),
    "Poisson, mean 10": lambda random, n: random.poisson(10, n),
    "Geometric, mean 5": lambda random, n: random.geometric(0.2, n),
    "Log-normal, σ = 1": lambda random, n: random.lognormal(3, 1, n),
    "Log-normal, σ = 2": lambda random, n: random.lognormal(3, 2, n),
    "Pareto, α = 2.5": lambda random, n: 1 + random.pareto(2.5, n),
    "Pareto, α = 1.5": lambda random, n: 1 + random.pareto(1.5, n),
}
DRAWS_FOR_A_TABLE = 50
AIM, RUINED = 3, 30  # times the median error in hindsight

_BUDGET = Lossless(1e-6, 0, selects_keys=True).share(1, 1).precision
_EDGES = np.array([float(edge) for edge in EDGES])


class Result(NamedTuple):
    error: float  # the median, relative to the true sum
    ratio: float  # the median, relative to the median error in hindsight
    ruined: int


def learned_error(random: Generator, totals: Floats, counts: Floats) -> float:
    """The stages of `Learning`, for one sum with no groups. Infinite if it finds no bound."""
    bound, precision = BoundRule(_BUDGET, _BUDGET).imagined(counts, math.inf, 1, random)
    if bound is None:
        return math.inf
    edge = _EDGES[bound.edge]
    noise = random.normal(0, edge / math.sqrt(rung_at_most(_BUDGET - precision)))
    return abs(noise - np.maximum(totals - edge, 0).sum())


def best_error(totals: Floats) -> float:
    """The least median error of any bound, which costs nothing to find and need not be an edge."""

    def median(bound: float) -> float:
        bias, sigma = np.maximum(totals - bound, 0).sum(), bound / math.sqrt(_BUDGET)

        def excess(error: float) -> float:
            return ndtr((error - bias) / sigma) - ndtr((-error - bias) / sigma) - 0.5

        return brentq(excess, 0, bias + sigma)

    return min(map(median, np.geomspace(np.median(totals), totals.max(), 200)))


def measure(name: str, people: int, draws: int, seed: int = 0) -> Result:
    random, errors, ratios = np.random.default_rng(seed), [], []
    for draw in range(draws):
        if draw % DRAWS_FOR_A_TABLE == 0:
            totals = TOTALS[name](random, people).astype(float)
            counts = np.bincount(np.searchsorted(_EDGES, totals[totals > 0]), minlength=BINS)
            best, whole = best_error(totals), totals.sum()
        error = learned_error(random, totals, counts.astype(float))
        errors.append(error / whole)
        ratios.append(error / best)
    ruined = sum(ratio > RUINED for ratio in ratios)
    return Result(float(np.median(errors)), float(np.median(ratios)), ruined)


def main() -> None:
    options = numbers(__doc__, draws=1000, seed=0).parse_args()
    results = {
        name: [measure(name, people, options.draws, options.seed) for people in PEOPLE]
        for name in TOTALS
    }
    rows = [
        [
            name,
            *(f"{r.ratio:.1f} ({100 * r.error:.2g}%)" for r in row),
            str(sum(r.ruined for r in row)),
        ]
        for name, row in results.items()
    ]
    print_table(["People's totals", *(f"{n:,} people" for n in PEOPLE), "Ruined"], rows)
    if any(r.ratio > AIM or r.ruined for row in results.values() for r in row):
        sys.exit(f"The aim is a ratio of at most {AIM}, and no ruined answer.")


if __name__ == "__main__":
    main()
