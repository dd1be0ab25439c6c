"""Numbers from a run's result. Each takes the run, its result and the place on the x axis."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from benchmarks.evaluation.laboratory import CHECKPOINT
from benchmarks.evaluation.runs import Result, Run

Measure = Callable[[Run, Result, Any], float | None]  # None where there is nothing to measure


def ndcfg(levels: Sequence[int], answered: Sequence[int]) -> float | None:
    """The paper's fairness score. It rises as answers go to analysts of higher privilege."""
    gain = sum(n / math.log2(1 / level + 1) for level, n in zip(levels, answered, strict=True))
    return gain / sum(answered) if any(answered) else None


def answered(run: Run, result: Result, _: object) -> int:
    return sum(result["answered"])


def answered_for_the_first(run: Run, result: Result, _: object) -> int:
    return result["answered"][0]


def share_answered(run: Run, result: Result, _: object) -> float:
    return 100 * sum(result["answered"]) / result["asked"]


def answered_among(run: Run, result: Result, queries: int) -> int:
    """No system looks ahead, so a short workload is the start of a long one."""
    return result["so far"][queries // CHECKPOINT - 1]


def fairness(run: Run, result: Result, _: object) -> float | None:
    return ndcfg(run.levels, result["answered"])


def spent_after(run: Run, result: Result, queries: int) -> float:
    """A search that has ended spends no more."""
    return result["spent"][:queries][-1]


def named(fields: dict[str, tuple[str, float]]) -> Measure:
    """For a table whose columns are fields of the result, each with a factor."""

    def measure(run: Run, result: Result, column: str) -> float | None:
        field, factor = fields[column]
        return result[field] * factor if field in result else None

    return measure
