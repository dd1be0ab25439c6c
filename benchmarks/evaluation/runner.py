"""Carries out many runs, with a progress bar."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from multiprocessing.util import Finalize

from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from benchmarks.evaluation.datasets import Data
from benchmarks.evaluation.laboratory import Laboratory, laboratory
from benchmarks.evaluation.product import MECHANISMS
from benchmarks.evaluation.runs import Result, Run
from benchmarks.evaluation.store import Store
from benchmarks.evaluation.workloads import RangeQueries

_laboratory: Laboratory  # of this worker


def perform(
    runs: Iterable[Run], data: Data, workers: int = 1, store: Store | None = None
) -> dict[Run, Result]:
    """Timed runs go last and alone, on tables with no index, and are never stored."""
    wanted = list(dict.fromkeys(runs))
    results = {run: result for run in wanted if store and (result := store.get(run))}
    missing = [run for run in wanted if run not in results]
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), speed_estimate_period=300) as progress:
        bar = progress.add_task("Loading the data", total=sum(map(_effort, missing)))
        for timed in (False, True):
            batch = [run for run in missing if (run.watch == "time") == timed]
            for run, result in _finished(batch, data, 1 if timed else workers, timed):
                results[run] = result
                if store and not timed:
                    store.put(run, result)
                done = f"{len(results):,} of {len(wanted):,} runs"
                progress.update(bar, advance=_effort(run), description=done)
        progress.update(bar, visible=bool(missing))
    return results


def _effort(run: Run) -> int:
    """Roughly, in queries to the engine."""
    if run.system in MECHANISMS and isinstance(run.workload, RangeQueries):
        return run.workload.queries * len(run.levels)
    return 5000 if run.watch == "time" else 200


def _finished(
    runs: Sequence[Run], data: Data, workers: int, timed: bool
) -> Iterator[tuple[Run, Result]]:
    if not runs:
        return
    with data.source(sorted({run.dataset for run in runs}), indexed=not timed) as source:
        context = multiprocessing.get_context("spawn")
        pool = ProcessPoolExecutor(workers, context, _start_worker, (data, source, not timed))
        try:
            futures = {pool.submit(_perform, run): run for run in runs}
            for future in as_completed(futures):
                yield futures[future], future.result()
        finally:
            pool.shutdown(cancel_futures=True)


def _start_worker(data: Data, source: str, shared: bool) -> None:
    global _laboratory
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends it, after the runs in hand
    threading.Thread(target=_end_with_parent, daemon=True).start()
    stack = ExitStack()
    _laboratory = stack.enter_context(laboratory(data, source, shared))
    Finalize(None, stack.close, exitpriority=0)


def _end_with_parent() -> None:
    """A pool's workers would otherwise wait for ever if it were killed."""
    multiprocessing.parent_process().join()
    os._exit(1)


def _perform(run: Run) -> Result:
    return _laboratory.perform(run)
