"""Time and memory at the usual size and at ten times it: rows, analysts, views and cells."""

import itertools
import statistics
import threading
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

import psutil

from benchmarks.setting import (
    COLUMNS,
    adult_source,
    arguments,
    enlarge,
    print_table,
    serving,
    timed,
)
from benchmarks.speed import COUNT, GENEROUS, GROUPS, RANGE, Row, in_turns, rate, stock
from tests.support.proxy import Proxy

ANALYSTS, VIEWS, CELLS = 10, 15, 100_000
WIDE = "SELECT count(*) FROM adult WHERE age BETWEEN 30 AND 39 AND fnlwgt < 300000"


def megabytes(proxy: Proxy) -> float:
    return psutil.Process(proxy.process.pid).memory_info().rss / 1e6


def stocked(stack: ExitStack, source: str, analysts: int, views: int) -> Proxy:
    """Every analyst holds the views of the timed queries, and alice holds `views` more."""
    names = ["alice", *(f"analyst{i}" for i in range(1, analysts))]
    users = {name: {"privilege": 10, "password": name} for name in names}
    proxy = stack.enter_context(serving(source, privacy=GENEROUS, analysts=users))
    for name in names:
        stock(proxy, name)
    others = [
        name for name in COLUMNS if name not in ("age", "fnlwgt", "capital_gain", "capital_loss")
    ]
    choices = (each for size in (1, 2, 3) for each in itertools.combinations(others, size))
    with proxy.connect() as connection:
        for columns in itertools.islice(choices, views):
            connection.execute(f"SELECT count(*) FROM adult GROUP BY {', '.join(columns)}")
    return proxy


def held(source: str, larger_source: str, rounds: int) -> Iterator[Row]:
    with ExitStack() as stack:
        proxies = {
            "The usual": stocked(stack, source, ANALYSTS, VIEWS),
            "Rows × 10": stocked(stack, larger_source, ANALYSTS, VIEWS),
            "Analysts × 10": stocked(stack, source, 10 * ANALYSTS, VIEWS),
            "Views × 10": stocked(stack, source, ANALYSTS, 10 * VIEWS),
        }
        counts, groups = (
            in_turns(
                rounds, *(partial(rate, p.url(), RANGE + sql, "-T", 1) for p in proxies.values())
            )
            for sql in (COUNT, GROUPS)
        )
        for (name, proxy), count, group in zip(proxies.items(), counts, groups, strict=True):
            ratios = (f"{count / counts[0]:.2f}", f"{group / groups[0]:.2f}")
            yield [name, *ratios, f"{megabytes(proxy):.0f} MB"]


def wide_view(source: str, cells: int, rounds: int) -> list[float]:
    """Seconds for the first use and a refinement, another client's longest wait, and memory."""
    columns = {
        "age": {"min": 1, "max": 100},
        "fnlwgt": {"min": 0, "max": 1_499_999, "step": 150_000_000 // cells},
    }
    settings = {
        "privacy": GENEROUS | {"automatic_views": False},
        "tables": {"adult": {"columns": columns}},
        "views": {"age": {"table": "adult", "columns": ["age"]}},
    }
    settings["views"]["wide"] = {"table": "adult", "columns": list(columns)}
    waits, done = [], threading.Event()

    def keep_asking() -> None:
        while not done.wait(0.002):
            waits.append(timed(bob, "SELECT count(*) FROM adult WHERE age = 30")[0])
            peaks.append(megabytes(proxy))

    with (
        serving(source, **settings) as proxy,
        proxy.connect() as alice,
        proxy.connect("bob") as bob,
    ):
        timed(bob, "SELECT count(*) FROM adult WHERE age = 30")
        peaks = [megabytes(proxy)]
        asking = threading.Thread(target=keep_asking)
        asking.start()
        first, *later = (
            timed(alice, f"/*+ error({900 / i}) */ {WIDE}")[0] for i in range(1, rounds + 2)
        )
        done.set()
        asking.join()
    return [first, statistics.median(later), max(waits), max(peaks) - peaks[0], max(peaks)]


def main() -> None:
    options = arguments(__doc__, rounds=5)
    with adult_source(options.data) as source, adult_source(options.data) as larger:
        enlarge(larger, 10)
        rows = list(held(source, larger, options.rounds))
        sizes = [wide_view(source, cells, options.rounds) for cells in (CELLS, 10 * CELLS)]
    print_table(["", "Held count's rate", "Held GROUP BY's rate", "Memory"], rows)
    print()
    names = (
        "First use",
        "Refinement",
        "Another client's longest wait",
        "Memory added",
        "Peak memory",
    )
    forms = (*["{:.3f} s"] * 3, *["{:.0f} MB"] * 2)
    rows = [
        [name, form.format(usual), form.format(large), f"{large / usual:.1f}"]
        for name, form, usual, large in zip(names, forms, *sizes, strict=True)
    ]
    print_table(["", f"{CELLS:,} cells", f"{10 * CELLS:,} cells", "Ratio"], rows)


if __name__ == "__main__":
    main()
