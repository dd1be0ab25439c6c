"""Carries out one run, and records what it was asked to watch."""

import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import psycopg

from benchmarks.draws import sharing_set_up
from benchmarks.evaluation import baselines, product
from benchmarks.evaluation.datasets import Data
from benchmarks.evaluation.model import DESIGNS, Model
from benchmarks.evaluation.runs import Result, Run, System
from benchmarks.evaluation.workloads import Range, RangeQueries, play

CHECKPOINT = 50  # queries for each analyst
_ERROR_FLOOR = 0.001  # of the rows: a relative error's denominator is at least this


class Laboratory:
    def __init__(self, data: Data, source: str, connection: psycopg.Connection) -> None:
        self._sets, self._source, self._connection = data.sets, source, connection
        self._true: dict[str, baselines.Histograms] = {}

    def perform(self, run: Run) -> Result:
        watchers = {"counts": self._counts, "answers": self._answers, "time": self._time}
        return watchers[run.watch](run)

    def _counts(self, run: Run) -> Result:
        with self._system(run) as system:
            result = self._count(run, system)
        if run.system in product.MECHANISMS and isinstance(run.workload, RangeQueries):
            model = Model(run, DESIGNS[f"model of {run.system}"])
            result["model agrees"] = self._count(run, model) == result
        return result

    def _count(self, run: Run, system: System | Model) -> Result:
        """The answers of each analyst, and of all of them up to each checkpoint."""
        answered, so_far = dict.fromkeys(run.privileges, 0), []
        asked, stride = 0, CHECKPOINT * len(run.levels)

        def ask(analyst: str, query: Range, variance: float) -> float | None:
            nonlocal asked
            answer = system.ask(analyst, query, variance)
            answered[analyst] += answer is not None
            asked += 1
            if asked % stride == 0:
                so_far.append(sum(answered.values()))
            return answer

        self._play(run, ask)
        return {"asked": asked, "answered": list(answered.values()), "so far": so_far}

    def _answers(self, run: Run) -> Result:
        """The spending after each answer, and how good the answers are."""
        true, spent, gaps, relative, squared = self._histograms(run), [], [], [], []
        floor = _ERROR_FLOOR * sum(next(iter(true.values())).values())

        def ask(analyst: str, query: Range, variance: float) -> float | None:
            if (answer := system.ask(analyst, query, variance)) is not None:
                exact = sum(true[query.column].get(i, 0) for i in range(query.first, query.end))
                gaps.append(system.delivered(analyst, query, variance) - variance)
                relative.append(abs(answer - exact) / max(exact, floor))
                squared.append((answer - exact) ** 2 / variance)
                spent.append(system.spent())
            return answer

        with self._system(run) as system:
            self._play(run, ask)
        if not spent:
            return {"spent": []}
        return {
            "spent": spent,
            "largest gap": max(gaps),
            "mean gap": statistics.fmean(gaps),
            "relative error": statistics.fmean(relative),
            "squared error": statistics.fmean(squared),
        }

    def _time(self, run: Run) -> Result:
        self._true.clear()
        start = time.perf_counter()
        with self._system(run) as system:
            if isinstance(system, product.Product):
                system.scan_views(self._sets[run.dataset])
            ready = time.perf_counter()
            asked = self._count(run, system)["asked"]
            return {"set-up": ready - start, "query": (time.perf_counter() - ready) / asked}

    def _play(self, run: Run, ask: Callable[[str, Range, float], float | None]) -> None:
        dataset = self._sets[run.dataset]
        analysts = {a: run.workload.questions(dataset, f"{a} {run.seed}") for a in run.privileges}
        play(analysts, ask, run.order, run.seed)

    @contextmanager
    def _system(self, run: Run) -> Iterator[System | Model]:
        dataset = self._sets[run.dataset]
        if run.system in product.MECHANISMS:
            with product.opened(run, dataset, self._source) as system:
                yield system
        elif run.system in DESIGNS:
            yield Model(run, DESIGNS[run.system])
        elif run.system == "sPrivateSQL":
            yield baselines.SimulatedPrivateSQL(run, dataset, self._histograms(run))
        else:
            chorus = {"Chorus": baselines.Chorus, "ChorusP": baselines.ChorusP}[run.system]
            yield chorus(run, self._connection)

    def _histograms(self, run: Run) -> baselines.Histograms:
        if run.dataset not in self._true:
            self._true[run.dataset] = baselines.histograms(
                self._connection, self._sets[run.dataset]
            )
        return self._true[run.dataset]


@contextmanager
def laboratory(data: Data, source: str, shared: bool) -> Iterator[Laboratory]:
    """`shared` lets runs share their set-up, which is of no use for timing it."""
    with ExitStack() as stack:
        connection = stack.enter_context(psycopg.connect(source, autocommit=True))
        if shared:
            stack.enter_context(sharing_set_up())
        yield Laboratory(data, source, connection)
