"""A few runs on Adult and a small TPC-H. It fails if they answer other counts than those recorded.

Whether a range query is answered depends on no noise and no row, so the counts are exact. A rise
fails too, since it may mean that something is no longer charged.
"""

import argparse
import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from benchmarks.evaluation.datasets import Data
from benchmarks.evaluation.experiments import RANGES, SYSTEMS
from benchmarks.evaluation.product import MECHANISMS
from benchmarks.evaluation.runner import perform
from benchmarks.evaluation.runs import Run
from benchmarks.evaluation.workloads import RANDOM, RangeQueries

RECORDED = Path(__file__).with_name("quick_counts.json")
SCALE = 0.01

Counts = Mapping[str, list[int]]  # each analyst's answers, by the name of the run


def runs(dataset: str) -> Iterator[tuple[str, Run]]:
    for system in SYSTEMS:
        yield f"{dataset}, {system}, ε = 3.2", Run(dataset, system, RANGES, 3.2)
    for system in MECHANISMS:
        crowd = Run(dataset, system, RangeQueries(500, 5000, 10), 3.2, RANDOM, levels=(5,) * 6)
        yield f"{dataset}, {system}, six analysts", crowd


def changes(counts: Counts, recorded: Counts) -> list[str]:
    return [
        f"{name}: answered {now}, where {recorded.get(name)} is recorded"
        for name, now in counts.items()
        if now != recorded.get(name)
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.evaluation.quick", description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the UCI file adult.data")
    parser.add_argument("--record", action="store_true", help="accept the counts as they now are")
    options = parser.parse_args()
    if options.data is None:
        print("No Adult file was given, so only TPC-H runs. Set ADULT_DATA for both.")
    elif not options.data.is_file():
        parser.error(f"{options.data} is not a file; see docs/benchmarks.md#the-data")

    data = Data(options.data, SCALE)
    named = dict(each for title in data.sets for each in runs(title))
    results = perform(named.values(), data)
    counts = {name: results[run]["answered"] for name, run in named.items()}
    for name, run in named.items():
        print(f"{name}: {sum(counts[name]):,} of {results[run]['asked']:,}")

    recorded = json.loads(RECORDED.read_bytes())
    if options.record:
        lines = (f'  "{name}": {each}' for name, each in (recorded | counts).items())
        RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
    elif found := changes(counts, recorded):
        sys.exit("\n".join([*found, "If that is intended, run this again with --record."]))


if __name__ == "__main__":
    main()
