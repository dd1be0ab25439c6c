"""The shop with nothing declared: its errors at ε = 1, and at the default settings."""

import statistics
import sys
from collections import defaultdict

from benchmarks.draws import databases, median_error, percent, relative_errors
from benchmarks.setting import connect, numbers, print_table, shop_source
from tests.support.compare import cases

AIM = 0.08
SUMS = {
    "Freight by status": "SELECT status, sum(freight) FROM shop.orders GROUP BY status",
    "Payments by method": "SELECT method, sum(amount) FROM shop.payments GROUP BY method",
}
CASES = cases("shop_open")
# How many of each case's first columns name its groups.
_KEYS = (0, 1, 0, 0, 1, 2, 1, 1, 1, 0, 0, 0, 1, 1, 1, 2, 1, 1, 2, 1)


def errors_of_sums(source: str, draws: int) -> dict[str, float]:
    with connect(source) as plain:
        truth = {name: plain.execute(sql.encode()).fetchall() for name, sql in SUMS.items()}
    errors = defaultdict(list)
    for database in databases(source, "shop", draws):
        for name, sql in SUMS.items():
            rows = database.ask("alice", sql, epsilon=1).rows
            errors[name].append(median_error(rows, truth[name], 1))
    return {name: statistics.median(each) for name, each in errors.items()}


def at_the_defaults(source: str, draws: int) -> list[list[str]]:
    """One analyst asks all the cases in turn, on one budget."""
    with connect(source) as plain:
        truths = [plain.execute(sql.encode()).fetchall() for sql in CASES]
    seen = defaultdict(list)
    for database in databases(source, "shop", draws):
        for number, (sql, truth, keys) in enumerate(zip(CASES, truths, _KEYS, strict=True), 1):
            rows = database.ask("alice", sql).rows
            error = median_error(rows, truth, keys)
            bias = statistics.median(relative_errors(rows, truth, keys))
            spent = database.budget("alice").epsilon_spent
            seen[number].append((error, bias, len(rows), spent))
    table = []
    for number, each in seen.items():
        error, bias, shown, spent = map(statistics.median, zip(*each, strict=True))
        groups = f"{shown:.0f} of {len(truths[number - 1])}"
        table.append([str(number), percent(error), percent(bias), groups, f"{spent:.2f}"])
    return table


def main() -> None:
    options = numbers(__doc__, draws=101, passes=11).parse_args()
    with shop_source() as source:
        sums = errors_of_sums(source, options.draws)
        print_table(["At ε = 1", "Error, %"], [[name, percent(e)] for name, e in sums.items()])
        if options.passes:
            print()
            header = ["Case", "Error, %", "Bias, %", "Groups shown", "ε spent so far"]
            print_table(header, at_the_defaults(source, options.passes))
    if max(sums.values()) > AIM:
        sys.exit(f"The aim is an error of at most {AIM:.0%}.")


if __name__ == "__main__":
    main()
