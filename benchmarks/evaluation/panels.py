"""A panel is one table of an experiment, and one chart of its plot."""

import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from benchmarks.evaluation.measures import Measure
from benchmarks.evaluation.runs import Result, Run


class Cell(NamedTuple):
    """One value for each seed that has one."""

    values: list[float]

    @property
    def mean(self) -> float:
        return statistics.fmean(self.values)

    @property
    def spread(self) -> float:
        return statistics.stdev(self.values) if len(self.values) > 1 else 0.0


Table = dict[str, list[Cell]]  # by series, then along the x axis


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    xs: Sequence[Any]
    series: Mapping[str, Run]
    varied: Callable[[Run, Any], Run]  # a series' run, at a place on the x axis
    measure: Measure
    seeds: int
    digits: int = 0
    ratios: Sequence[tuple[str, str]] = ()  # of two series' means, as further rows of the table
    charted: bool = True

    def runs(self) -> Iterator[Run]:
        return (run for each in self.series.values() for x in self.xs for run in self._at(each, x))

    def table(self, results: Mapping[Run, Result]) -> Table:
        def cell(series: Run, x: object) -> Cell:
            values = (self.measure(run, results[run], x) for run in self._at(series, x))
            return Cell([value for value in values if value is not None])

        return {name: [cell(each, x) for x in self.xs] for name, each in self.series.items()}

    def _at(self, series: Run, x: object) -> list[Run]:
        return [replace(self.varied(series, x), seed=seed) for seed in range(self.seeds)]


def setting(field: str) -> Callable[[Run, Any], Run]:
    return lambda run, x: replace(run, **{field: x})


def unchanged(run: Run, x: object) -> Run:
    return run
