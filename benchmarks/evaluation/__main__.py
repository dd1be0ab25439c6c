"""Runs the paper's experiments on Adult and TPC-H, and writes their tables and plots."""

import argparse
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from benchmarks.evaluation import plots, report
from benchmarks.evaluation.datasets import Data
from benchmarks.evaluation.experiments import EXPERIMENTS
from benchmarks.evaluation.panels import Panel
from benchmarks.evaluation.runner import perform
from benchmarks.evaluation.runs import Result, Run
from benchmarks.evaluation.store import Store, code_hash


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks.evaluation", description=__doc__)
    add = parser.add_argument
    add("data", type=Path, nargs="?", help="the UCI file adult.data; without it, only TPC-H runs")
    add("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    add("--seeds", type=int, default=4)
    add("--scale", type=float, default=1.0, help="of TPC-H")
    add("--workers", type=int, default=min(os.cpu_count() or 1, 8))
    add("--output", type=Path, default=Path("bench-results"))
    options = parser.parse_args()
    if options.data and not options.data.is_file():
        parser.error(f"{options.data} is not a file; see docs/benchmarks.md#the-data")
    if min(options.seeds, options.scale, options.workers) <= 0:
        parser.error("--seeds, --scale and --workers must be positive")
    return options


def _write(
    stem: Path, heading: str, panels: Sequence[Panel], results: Mapping[Run, Result], datasets: int
) -> None:
    tables = [(panel, panel.table(results)) for panel in panels]
    text = "\n".join([heading, *(report.markdown(*each) for each in tables)])
    print(text)
    stem.with_suffix(".md").write_text(text, encoding="utf-8")
    report.write_csv(stem.with_suffix(".csv"), tables)
    if charted := [(panel, table) for panel, table in tables if panel.charted]:
        plots.draw(stem.with_suffix(".png"), charted, datasets)


def main() -> None:
    options = _options()
    data, code = Data(options.data, options.scale), code_hash()
    if data.adult_file is None:
        print("No Adult file was given, so only TPC-H runs.", file=sys.stderr)
    chosen = {
        name: [panel for title in data.sets for panel in EXPERIMENTS[name](title, options.seeds)]
        for name in options.only
    }
    runs = [run for panels in chosen.values() for panel in panels for run in panel.runs()]
    results = perform(runs, data, options.workers, Store(options.output / "runs", code, data))
    for name, panels in chosen.items():
        heading = f"# {name} (code {code}, TPC-H scale {data.scale:g})\n"
        _write(options.output / name, heading, panels, results, len(data.sets))

    checked = {run: r["model agrees"] for run, r in results.items() if "model agrees" in r}
    if checked:
        print(f"The model equals the engine in {sum(checked.values())} of {len(checked)} runs.")
    print(f"The tables and plots are in {options.output}.")
    if differing := [repr(run) for run, agrees in checked.items() if not agrees]:
        sys.exit("\n".join(["They differ in:", *differing]))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. The same command takes up from here.")
