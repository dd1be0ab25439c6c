"""The mechanisms' accounting in a few lines, with no SQL, noise or ledger.

It is held to the engine on every run of range queries. Unlike the engine, it can take the two
changes that `lossless` makes one at a time. It leaves out the cap on δ, which no run reaches.
"""

import math
from collections import defaultdict
from typing import Literal, NamedTuple

from benchmarks.evaluation.runs import DELTA, Run
from benchmarks.evaluation.workloads import Range
from dprovdb.privacy import ladder
from dprovdb.privacy.gaussian import epsilon_at_least, precision_at_most
from dprovdb.privacy.noise import GRID_OVERHEAD

_EVERYONE = ""
_ROUNDING = 1 / 12  # the variance that rounding to a whole count adds


class Design(NamedTuple):
    # Tight: precisions add, and are converted at the total δ. Otherwise ε adds, as in the paper.
    tight: bool
    # How a better synopsis is made: drawn anew, merged into a global one, or read further along
    # one Brownian path, which costs what a single release of it would.
    updates: Literal["fresh", "merged", "path"]


DESIGNS = {
    "model of vanilla": Design(False, "fresh"),
    "model of additive": Design(False, "merged"),
    "friction-free updates alone": Design(False, "path"),
    "tight accounting alone": Design(True, "merged"),
    "model of lossless": Design(True, "path"),
}


class Model:
    def __init__(self, run: Run, design: Design) -> None:
        self._design, self._release_delta = design, run.release_delta
        limits = run.analyst_epsilons("sum" if design.updates == "fresh" else "max")
        self._limits = {
            name: precision_at_most(epsilon, DELTA) if design.tight else epsilon
            for name, epsilon in (limits | {_EVERYONE: run.epsilon}).items()
        }
        # The first two go by analyst and view.
        self._held, self._loss, self._spent = (defaultdict(float) for _ in range(3))
        self._refused: dict[tuple[str, str], float] = {}  # the least, since the last charge

    def ask(self, analyst: str, query: Range, variance: float) -> float | None:
        """Zero stands for any answer."""
        own, precision = (
            (analyst, query.column),
            query.bins * GRID_OVERHEAD / (variance - _ROUNDING),
        )
        if self._held[own] >= precision:
            return 0
        if precision >= self._refused.get(own, math.inf):
            return None
        if self._buy(own, precision):
            self._refused.clear()
            return 0
        self._refused[own] = precision
        return None

    def _buy(self, own: tuple[str, str], precision: float) -> bool:
        if self._design.updates == "path":
            precision = ladder.PRECISIONS[ladder.rung_at_least(precision)]
        everyone = (_EVERYONE, own[1])
        after = dict(zip((own, everyone), self._losses(own, everyone, precision), strict=True))
        totals = {key: self._spent[key[0]] + loss - self._loss[key] for key, loss in after.items()}
        if any(total > self._limits[name] for (name, _), total in totals.items()):
            return False
        for key, loss in after.items():
            self._spent[key[0]], self._loss[key] = totals[key], loss
            self._held[key] = max(self._held[key], precision)
        return True

    def _losses(
        self, own: tuple[str, str], everyone: tuple[str, str], precision: float
    ) -> tuple[float, float]:
        """The analyst's loss on the view after a release, and the pooled loss."""
        entry, pooled, price = self._loss[own], self._loss[everyone], self._price(precision)
        if self._design.updates == "fresh":
            return entry + price, pooled + price
        if self._design.updates == "path":
            return price, max(pooled, price)
        if precision > self._held[everyone]:
            pooled += self._price(precision - self._held[everyone])
            return pooled, pooled
        return min(pooled, entry + price), pooled

    def _price(self, precision: float) -> float:
        return precision if self._design.tight else epsilon_at_least(precision, self._release_delta)
