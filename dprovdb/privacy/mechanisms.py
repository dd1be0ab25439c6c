"""The three mechanisms: what a release costs, and which noise it carries.

Claim: for any coalition, everything that its members were given of one snapshot is at most as
revealing as `Release.pooled` says, and for one analyst at most as revealing as `Release.entry`.
Each class gives its reason. A cost is a function of the ledger alone, never of the data.

The labels in the recipes are part of the state format. They name the precision, so that a ledger
restored from a backup cannot reuse one vector of normals at two scales, which would cancel it.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from dprovdb.privacy import ladder
from dprovdb.privacy.gaussian import epsilon_at_least, precision_at_most
from dprovdb.privacy.noise import Recipe
from dprovdb.privacy.provenance import Column, Loss, Release

LEAST_PRECISION = ladder.PRECISIONS[1]
MOST_PRECISION = ladder.PRECISIONS[-1]


def decimal(number: float) -> Fraction:
    """A number as it is written, so that ten charges of 0.1 fit a limit of 1."""
    return Fraction(repr(number))


@dataclass(frozen=True, slots=True)
class Demand:
    """A synopsis to hold: at least this precise or, given an ε, the best that the ε buys."""

    precision: float
    epsilon: Fraction | None = None
    delta_rate: Fraction = Fraction(0)  # for a view of keys: see `selection`

    def is_met_by(self, held: Release | None) -> bool:
        if held is None:
            return False
        if self.epsilon is not None and held.epsilon is not None and held.epsilon >= self.epsilon:
            return True
        return held.precision >= self.precision


class Mechanism(ABC):
    name: str
    refines = True  # whether a better synopsis builds on the one held
    nested = False  # whether a better synopsis tells all that a worse one does, whoever holds it

    def __init__(self, delta: float, release_delta: float, selects_keys: bool = False) -> None:
        self.delta = delta
        self.delta_for_keys = decimal(delta) / 10 * selects_keys
        self.release_delta = release_delta

    @abstractmethod
    def limit(self, epsilon: Fraction) -> Loss:
        """The most loss that an ε limit allows."""

    @abstractmethod
    def epsilon(self, loss: Loss) -> float:
        """The ε that a loss amounts to."""

    @abstractmethod
    def share(self, epsilon: float, views: int) -> Demand:
        """What to demand of each of several views, so that together they cost ε."""

    @abstractmethod
    def release(self, column: Column, analyst: str, demand: Demand) -> Release:
        """The release that would meet a demand that the analyst's synopsis does not."""

    @abstractmethod
    def recipe(self, column: Column, release: Release) -> Recipe:
        """The noise of a recorded release."""


class Lossless(Mechanism):
    """Every synopsis of a snapshot lies on one Brownian path, and the currency is τ.

    A coalition's loss is the largest τ that it holds (see `ladder`). Across snapshots τ adds, and
    a cap on the sum holds under adaptive choice (Smith and Thakurta, arXiv 2210.17520).
    Where keys are selected, τ is converted at nine tenths of δ, and their δ′ add up to the rest.
    """

    name = "lossless"
    nested = True

    @cached_property
    def _delta(self) -> float:
        return self.delta * 0.9 * (1 - 1e-15) if self.delta_for_keys else self.delta

    def limit(self, epsilon: Fraction) -> Loss:
        return Loss(Fraction(precision_at_most(float(epsilon), self._delta)), self.delta_for_keys)

    def epsilon(self, loss: Loss) -> float:
        return epsilon_at_least(float(loss.amount), self._delta)

    def share(self, epsilon: float, views: int) -> Demand:
        rung = ladder.rung_at_most(precision_at_most(epsilon, self._delta) / views)
        return Demand(ladder.PRECISIONS[rung])

    def release(self, column: Column, analyst: str, demand: Demand) -> Release:
        precision = ladder.PRECISIONS[ladder.rung_at_least(demand.precision)]
        # The first release fixes the rate, and so the thresholds, for everyone and for good.
        rate = column.releases[0].delta_rate if column.releases else demand.delta_rate
        entry = Loss(Fraction(precision), rate and rate * Fraction(precision))
        pooled = entry if entry.exceeds(column.pooled) else column.pooled
        return Release(analyst, column.snapshot, len(column.releases), precision, entry, pooled)

    def recipe(self, column: Column, release: Release) -> Recipe:
        # The stored precision is a rung's, up to the last bit of another machine's `pow`.
        return ladder.brownian(ladder.rung_at_most(release.precision * (1 + 1e-9)))


class _PaperAccounting(Mechanism):
    """Basic composition, as in the paper: ε adds, and each release adds `release_delta`."""

    def limit(self, epsilon: Fraction) -> Loss:
        return Loss(epsilon, decimal(self.delta))

    def epsilon(self, loss: Loss) -> float:
        return float(loss.amount)

    def share(self, epsilon: float, views: int) -> Demand:
        each = decimal(epsilon) / views
        return Demand(min(self._precision(each), MOST_PRECISION), each)

    def _precision(self, epsilon: Fraction) -> float:
        return precision_at_most(float(epsilon), self.release_delta)

    def _price(self, demand: Demand) -> Loss:
        epsilon = demand.epsilon or decimal(epsilon_at_least(demand.precision, self.release_delta))
        return Loss(epsilon, decimal(self.release_delta))


class Vanilla(_PaperAccounting):
    """The paper's Algorithm 2. Every release has independent noise, so all their prices add."""

    name = "vanilla"
    refines = False

    def release(self, column: Column, analyst: str, demand: Demand) -> Release:
        price = self._price(demand)
        entry, pooled = column.entry(analyst) + price, column.pooled + price
        number = len(column.releases)
        return Release(
            analyst, column.snapshot, number, demand.precision, entry, pooled, demand.epsilon
        )

    def recipe(self, column: Column, release: Release) -> Recipe:
        return {f"fresh {release.number} {release.precision.hex()}": release.precision**-0.5}


class Additive(_PaperAccounting):
    """The paper's Algorithm 4. Every release is a hidden global synopsis, with or without noise.

    So no coalition learns more than the fresh draws merged into the global synopsis, whose prices
    add. One analyst also learns no more than the sum of the prices of their own releases.
    """

    name = "additive"

    def release(self, column: Column, analyst: str, demand: Demand) -> Release:
        merged = max((each.precision for each in column.releases if each.fresh), default=0.0)
        pooled, precision, fresh = column.pooled, demand.precision, 0.0
        if demand.epsilon is not None and demand.epsilon > pooled.amount:
            # Merging has friction: this leaves less precision than one draw at the whole ε.
            extra = demand.epsilon - pooled.amount
            fresh = self._precision(extra)
            pooled += self._price(Demand(fresh, extra))
            precision = merged + fresh
        elif demand.epsilon is None and demand.precision > merged:
            fresh = demand.precision - merged
            pooled += self._price(Demand(fresh))
        else:
            precision = min(precision, merged)

        own = column.entry(analyst) + self._price(demand)
        entry = pooled if fresh or own.amount >= pooled.amount else own
        number = len(column.releases)
        return Release(
            analyst, column.snapshot, number, precision, entry, pooled, demand.epsilon, fresh
        )

    def recipe(self, column: Column, release: Release) -> Recipe:
        draws = [earlier for earlier in column.releases[: release.number + 1] if earlier.fresh]
        merged = math.fsum(draw.fresh for draw in draws)
        # Weighted by inverse variance: (fresh / merged) times noise of variance 1 / fresh.
        recipe = {f"fresh {d.number} {d.fresh.hex()}": math.sqrt(d.fresh) / merged for d in draws}
        if not release.fresh and release.precision < merged:
            label = f"local {release.number} {release.precision.hex()} {merged.hex()}"
            recipe[label] = math.sqrt(1 / release.precision - 1 / merged)
        return recipe


MECHANISMS: dict[str, type[Mechanism]] = {
    "lossless": Lossless,
    "additive": Additive,
    "vanilla": Vanilla,
}
