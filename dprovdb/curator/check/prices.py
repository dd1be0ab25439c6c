"""What a limit buys, as priced by the planner and the mechanism that will serve it."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from dprovdb.engine.policy import Policy
from dprovdb.privacy.mechanisms import MOST_PRECISION
from dprovdb.privacy.provenance import Column, Loss, SnapshotId
from dprovdb.views.linear import LinearQuery, Weights
from dprovdb.views.planner import Accuracy, Holdings
from dprovdb.views.relation import Table
from dprovdb.views.view import grid

# Every number of two digits from 1e-6 up.
_ERRORS = [float(f"{digits}e{power}") for power in range(-7, 9) for digits in range(10, 100)]


@dataclass(frozen=True)
class Prices:
    policy: Policy

    def histograms(self, limit: Loss, error: float) -> int:
        """How many different ones fit a limit, with at most this standard error on each count."""
        if (price := self._price(error)) is None:
            return 0
        most = limit.amount // price.amount
        if price.delta:
            most = min(most, limit.delta // price.delta)
        limits = self.policy.limits
        if self.policy.planner.automatic and not price.exceeds(limits.other_views):
            return most
        declared = [limits.views.get(id, limits.other_views) for id in self.policy.view_names]
        return min(most, sum(not price.exceeds(each) for each in declared))

    def least_error(self, limit: Loss) -> float | None:
        """Of a single histogram, rounded up to two digits."""
        index = bisect_left(_ERRORS, True, key=lambda error: self.histograms(limit, error) > 0)
        return _ERRORS[index] if index < len(_ERRORS) else None

    def _price(self, error: float) -> Loss | None:
        """A histogram costs what one count does, since a row is in just one of its cells."""
        view = grid(Table("", "", {}), ())
        weights = Weights(view, 1, np.zeros((), np.int64))
        asked = [(LinearQuery(view.table, 1, None, weights, None, None), [weights])]
        [(_, demand)] = next(self.policy.planner.plans(asked, Accuracy("error", error), Holdings()))
        if demand.precision > MOST_PRECISION:
            return None
        return self.policy.mechanism.release(Column(SnapshotId(view.id, 0)), "", demand).entry
