"""What random ranges of dates cost together, as a multiple of one count at the same error."""

import random
import statistics
from datetime import date, timedelta

import dprovdb
from benchmarks.setting import configuration, connect, empty_source, numbers, print_table
from tests.support.source import ROOT, example

_COUNT = "SELECT count(*) FROM clinic.visits"


def random_days(chance: random.Random) -> str:
    first, last = sorted(date(2023, 1, 1) + timedelta(chance.randrange(731)) for _ in range(2))
    return f"day BETWEEN '{first}' AND '{last}'"


def cost(source: str, ranges: int, seed: int) -> float:
    chance, tables = random.Random(seed), example("visits")["tables"]
    with configuration(source, tables=tables) as path, dprovdb.open(path) as database:
        database.ask("alice", _COUNT, error=50)
        one = database.budget("alice").fraction_spent
        for _ in range(ranges):
            database.ask("alice", f"{_COUNT} WHERE {random_days(chance)}", error=50)
        return database.budget("alice").fraction_spent / one - 1


def main() -> None:
    options = numbers(__doc__, ranges=1000, seeds=5).parse_args()
    with empty_source() as source:
        with connect(source) as connection:
            connection.execute((ROOT / "config" / "visits.sql").read_bytes())
        costs = [cost(source, options.ranges, seed) for seed in range(options.seeds)]
    row = [f"{options.ranges:,}", f"{statistics.median(costs):.1f}", f"{max(costs):.1f}"]
    print_table(["Ranges", "Median cost, in counts", "The dearest seed"], [row])


if __name__ == "__main__":
    main()
