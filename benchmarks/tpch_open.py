"""TPC-H with no cap or bound declared: each query's median error at ε = 1."""

import statistics
from collections import defaultdict

from rich.console import Console

from benchmarks.draws import databases, median_error, percent
from benchmarks.setting import connect, numbers, print_table
from benchmarks.tpch import GROUP_COLUMNS, QUERIES
from dprovdb.cli.demo import tpch
from dprovdb.mirror.embedded import EmbeddedPostgres

# Each query is asked in one of so many draws. Query 1's learned scales differ between draws, and
# each needs a scan. Query 8's error varies so much that its median needs more draws than the rest.
_EVERY = {1: 75, 8: 1}
_OTHERS_EVERY = 3


def errors(source: str, draws: int) -> dict[int, list[float]]:
    with connect(source) as plain:
        truths = {number: plain.execute(sql.encode()).fetchall() for number, sql in QUERIES.items()}
    found = defaultdict(list)
    for draw, database in enumerate(databases(source, "tpch_open", draws)):
        for number, sql in QUERIES.items():
            if draw % _EVERY.get(number, _OTHERS_EVERY) == 0:
                rows = database.ask("alice", sql, epsilon=1).rows
                found[number].append(
                    median_error(rows, truths[number], GROUP_COLUMNS.get(number, 0))
                )
    return found


def report(found: dict[int, list[float]]) -> None:
    print_table(
        ["Query", *map(str, found)],
        [
            [name, *(percent(statistic(each)) for each in found.values())]
            for name, statistic in {"Median, %": statistics.median, "Worst draw, %": max}.items()
        ],
    )


def main() -> None:
    options = numbers(__doc__, scale=1.0, draws=301).parse_args()
    with EmbeddedPostgres(tpch.SERVER_SETTINGS) as source:
        with source.connect() as connection:
            tpch.load(connection, options.scale, Console(stderr=True))
        report(errors(source.url(), options.draws))


if __name__ == "__main__":
    main()
