"""One run: a system, a workload and a seed. Experiments that name the same run share it."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

from benchmarks.evaluation.workloads import TURNS, Range, RangeQueries, Search

DELTA = 1e-5
ANALYSTS = tuple(f"analyst{number}" for number in range(1, 7))

Result = dict[str, Any]  # plain JSON


@dataclass(frozen=True)
class Run:
    dataset: str
    system: str
    workload: RangeQueries | Search
    epsilon: float
    order: str = TURNS
    levels: tuple[int, ...] = (1, 4)  # of privilege
    limits: Literal["max", "sum", None] = None  # None leaves it to the system
    expansion: float = 1
    release_delta: float = 1e-9
    watch: Literal["counts", "answers", "time"] = "counts"
    seed: int = 0

    @property
    def privileges(self) -> dict[str, int]:
        return dict(zip(ANALYSTS, self.levels, strict=False))

    def analyst_epsilons(self, default: str) -> dict[str, float]:
        whole = {"max": max, "sum": sum}[self.limits or default](self.levels)
        return {
            name: self.epsilon * min(level / whole * self.expansion, 1)
            for name, level in self.privileges.items()
        }


class System(Protocol):
    def ask(self, analyst: str, query: Range, variance: float) -> float | None:
        """A noisy count, or None for a refusal."""

    def delivered(self, analyst: str, query: Range, variance: float) -> float:
        """The variance of the answer that `ask` has just given."""

    def spent(self) -> float:
        """The ε that all analysts together have used."""
