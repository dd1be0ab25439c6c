"""Counts over a box of cells, from a held synopsis, in a few operations.

The planner's choice between held grids is the same for every box on the same columns. So it is
made once for each purchase, and the chosen grid is added up along its other columns.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dprovdb.cache import Cache
from dprovdb.privacy.provenance import Release
from dprovdb.state.accountant import Accountant
from dprovdb.views.boxed import slices_of
from dprovdb.views.linear import Box
from dprovdb.views.planner import Accuracy, Holdings, Planner
from dprovdb.views.relation import Table
from dprovdb.views.view import View

TOO_NOISY = -math.inf  # in place of a count that would have to be paid for
CELLS_AT_HAND = 100_000  # that can be added up on the event loop
_REMEMBERED_CELLS = 2_000_000
_CELLS_FOR_AN_ENTRY = 100


@dataclass(slots=True)
class _Choice:
    """The best grid that an analyst holds for counts on some columns."""

    planner: Planner
    holdings: Holdings
    version: int
    view: View
    release: Release
    unit_variance: float  # of one bin of those columns, at precision 1
    fitted: set[range]  # see `Accountant.fitted_runs`
    allows: tuple[Accuracy | None, int] = (None, 0)  # how many bins a count may add up
    # The grid, summed along its other columns. For one column, running totals from the first bin.
    sums: Any = None


class HeldCounts:
    def __init__(self, accountant: Accountant) -> None:
        self._accountant = accountant
        self._choices = Cache[_Choice](_REMEMBERED_CELLS)

    def count(
        self, planner: Planner, analyst: str, table: Table, box: Box, accuracy: Accuracy
    ) -> float | None:
        """What the engine would answer, if that is free and at hand. It never waits."""
        if self._accountant.is_behind():  # first, since catching up changes the versions
            return None
        choice = self._choices.get(key := (analyst, table, *box))
        if not choice or choice.version != choice.holdings.version or choice.planner is not planner:
            if (choice := self._choice(planner, analyst, table, tuple(sorted(box)))) is None:
                return None
            self._choices.put(key, choice, choice.view.cells + _CELLS_FOR_AN_ENTRY)
        if choice.fitted and choice.fitted.issuperset(box.values()):
            return None
        asked, most = choice.allows
        if asked is not accuracy:
            if accuracy.kind == "epsilon":
                return None
            most = planner.most_summed(choice.unit_variance, choice.release.precision, accuracy)
            choice.allows = accuracy, most
        if math.prod(map(len, box.values())) > most:
            return TOO_NOISY
        if (sums := choice.sums) is None and (sums := self._sums(choice, box)) is None:
            return None
        if len(box) > 1:
            return float(sums[slices_of(box, tuple(sorted(box)))].sum())
        [bins] = box.values()
        total: float = sums[bins.stop] - sums[bins.start]
        return total

    def _choice(
        self, planner: Planner, analyst: str, table: Table, names: tuple[str, ...]
    ) -> _Choice | None:
        holdings = self._accountant.holdings[analyst]
        version = holdings.version
        best = planner.best_grid(table, names, holdings)
        if best is None or best[0].cells > CELLS_AT_HAND:
            return None
        fitted = self._accountant.fitted_runs(holdings, (table.label, names), wait=False)
        if fitted is None or holdings is not self._accountant.holdings[analyst]:  # just refreshed
            return None
        return _Choice(planner, holdings, version, *best, fitted)

    def _sums(self, choice: _Choice, box: Box) -> Any:
        if (cells := self._accountant.cached(choice.release)) is None:
            return None
        others = tuple(i for i, name in enumerate(choice.view.columns) if name not in box)
        sums = cells.reshape(choice.view.shape).sum(others)
        # Cells are multiples of one power of two, so their sums are exact in any order.
        choice.sums = np.append(0, sums.cumsum()).data if len(box) == 1 else sums
        return choice.sums
