"""Bounds the time and the memory that planning one statement takes."""

import time

from dprovdb.errors import TooLarge
from dprovdb.mirror.backend import Allowance

_MOST_NODES = 1_000_000
_CELLS_FOR_A_NODE = 50
_MOST_VIEWS = 20  # of the largest size


class Effort:
    def __init__(self, allowance: Allowance, most_cells: int) -> None:
        self._interrupt = allowance.interrupt
        self._deadline = time.monotonic() + allowance.seconds
        self._most_cells = _MOST_VIEWS * max(most_cells, 1_000_000)
        self._nodes = self._cells = 0

    @property
    def kept(self) -> int:
        """Roughly the memory that the plan holds, in array cells."""
        return self._cells + _CELLS_FOR_A_NODE * self._nodes

    def spend(self, nodes: int = 0, cells: int = 0) -> None:
        """Counts expression nodes to read and array cells to keep, and looks at the clocks."""
        self._interrupt.check()
        self._nodes += nodes
        self._cells += cells
        too_much = self._nodes > _MOST_NODES or self._cells > self._most_cells
        if too_much or time.monotonic() > self._deadline:
            raise TooLarge(
                "the statement is too complex to plan",
                hint="Use fewer aggregates and grouping sets, or split it into several.",
            )
