"""A first answer's time and the proxy's memory, with ten times the keys or the people."""

import threading
from typing import NamedTuple

import psutil

from benchmarks.setting import connect, empty_source, numbers, print_table, serving, timed

_SQL = "SELECT label, sum(amount) FROM events GROUP BY label"
_TABLES = {"events": {"columns": ["label", "amount"]}}
_COMMON_KEYS = 10


class Cost(NamedTuple):
    seconds: float
    plain_seconds: float
    megabytes: float  # at the peak
    groups: int


def first_answer(source: str, people: int, keys: int) -> Cost:
    """Beside the common keys, two people have each of `keys`, so that it is stored and hidden."""
    with connect(source) as plain:
        plain.execute("DROP TABLE IF EXISTS events")
        plain.execute(
            f"""CREATE TABLE events AS SELECT i AS who, i % 100 AS amount,
                md5((CASE WHEN i < {2 * keys} THEN {_COMMON_KEYS} + i / 2
                     ELSE i % {_COMMON_KEYS} END)::text) AS label
                FROM generate_series(0, {2 * keys + people - 1}) AS i""".encode()
        )
        plain.execute("VACUUM ANALYZE events")
        plain_seconds, _ = timed(plain, f"SELECT count(sum) FROM ({_SQL}) AS groups")
    with (
        serving(source, tables=_TABLES, privacy={"unit": "events.who"}) as proxy,
        proxy.connect(options="-c dprovdb.epsilon=1") as ours,
    ):
        process, done = psutil.Process(proxy.process.pid), threading.Event()
        sizes = [process.memory_info().rss]

        def watch() -> None:
            while not done.wait(0.005):
                sizes.append(process.memory_info().rss)

        watching = threading.Thread(target=watch)
        watching.start()
        try:
            seconds, rows = timed(ours, _SQL)
        finally:
            done.set()
            watching.join()
    return Cost(seconds, plain_seconds, max(sizes) / 1e6, len(rows))


def main() -> None:
    size = numbers(__doc__, size=100_000).parse_args().size
    sizes = {
        **{f"{n:,} keys": (10_000, n) for n in (size, 10 * size)},
        **{f"{n:,} people": (n, 0) for n in (2 * size, 20 * size)},
    }
    with empty_source() as source:
        costs = {name: first_answer(source, *each) for name, each in sizes.items()}
    rows = [
        [name, f"{c.seconds:.1f} s", f"{c.plain_seconds:.2f} s", f"{c.megabytes:.0f} MB"]
        for name, c in costs.items()
    ]
    print_table(["", "First answer", "PostgreSQL", "Peak memory"], rows)


if __name__ == "__main__":
    main()
