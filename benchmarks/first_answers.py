"""A first answer and a repeat on the shop, at the default settings, beside PostgreSQL's time."""

import statistics
from collections import defaultdict

from benchmarks.setting import connect, numbers, print_table, serving, shop_source, timed
from benchmarks.shop import CASES, SUMS
from tests.support.source import example

_WARM_UP = "SELECT count(*) FROM shop.tickets"


def turn(source: str, statements: list[str]) -> list[tuple[float, float, float]]:
    """On a new proxy: PostgreSQL's seconds for each, and the two ratios to that."""
    shop, times = example("shop"), []
    with (
        serving(source, tables=shop["tables"], privacy=shop["privacy"]) as proxy,
        proxy.connect(prepare_threshold=None) as ours,
        connect(source) as plain,
    ):
        ours.execute(_WARM_UP)
        for sql in statements:
            before = [timed(plain, sql)[0] for _ in range(3)]
            first, _ = timed(ours, sql)
            repeat = statistics.median(timed(ours, sql)[0] for _ in range(9))
            exact = statistics.median(before + [timed(plain, sql)[0] for _ in range(2)])
            times.append((exact, first / exact, repeat / exact))
    return times


def measure(source: str, turns: int) -> list[list[str]]:
    seen = defaultdict(list)
    for _ in range(turns):
        for statements in (list(SUMS.values()), CASES):
            for sql, times in zip(statements, turn(source, statements), strict=True):
                seen[sql].append(times)
    medians = {
        sql: [*map(statistics.median, zip(*each, strict=True))] for sql, each in seen.items()
    }
    rows = {name: medians[sql] for name, sql in SUMS.items()}
    rows |= {f"Case {number}": medians[sql] for number, sql in enumerate(CASES, 1)}
    columns = list(zip(*(medians[sql] for sql in CASES), strict=True))
    rows["The median of the cases"] = [*map(statistics.median, columns)]
    return [
        [name, f"{1000 * exact:.0f} ms", f"{first:.0f}", f"{repeat:.3f}"]
        for name, (exact, first, repeat) in rows.items()
    ]


def main() -> None:
    options = numbers(__doc__, turns=3).parse_args()
    with shop_source() as source:
        header = ["", "PostgreSQL", "First answer ÷ that", "Repeat ÷ that"]
        print_table(header, measure(source, options.turns))


if __name__ == "__main__":
    main()
