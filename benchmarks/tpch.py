"""TPC-H with declared caps and bounds: each query's error at ε = 1, and its time."""

import statistics
import time

import psutil
import psycopg
from rich.console import Console

from benchmarks.draws import median_error
from benchmarks.setting import Rows, numbers, print_table, serving, timed
from dprovdb.cli.demo import tpch
from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.support.compare import cases
from tests.support.source import example

QUERIES = {n: sql for n, sql in enumerate(cases("tpch"), 1) if n in (1, 5, 6, 7, 8, 12, 14, 19)}
GROUP_COLUMNS = {1: 2, 5: 1, 7: 3, 8: 1, 12: 1}

# The same joins and aggregates over all rows: each filter only sorts rows, and nothing is capped.
_LINES = "lineitem JOIN orders ON o_orderkey = l_orderkey JOIN customer ON c_custkey = o_custkey"
_SUPPLIER = "JOIN supplier ON s_suppkey = l_suppkey JOIN nation s ON s.n_nationkey = s_nationkey"
_NATION = "JOIN nation c ON c.n_nationkey = c_nationkey"
_PART = "JOIN part ON p_partkey = l_partkey"
_VOLUME = "l_extendedprice * (1 - l_discount)"
UNCAPPED = {
    1: f"""SELECT sum(l_quantity), sum(l_extendedprice), sum({_VOLUME}), sum({_VOLUME} * (1 + l_tax)),
        sum(l_discount), count(*) FROM {_LINES}
        GROUP BY l_returnflag, l_linestatus, l_shipdate <= '1998-09-02'""",
    5: f"""SELECT sum({_VOLUME}) FROM {_LINES} {_SUPPLIER} JOIN region ON r_regionkey = n_regionkey
        GROUP BY n_name, c_nationkey = s_nationkey AND r_name = 'ASIA'
        AND o_orderdate BETWEEN '1994-01-01' AND '1994-12-31'""",
    6: f"""SELECT sum(l_extendedprice * l_discount) FROM {_LINES}
        GROUP BY l_shipdate BETWEEN '1994-01-01' AND '1994-12-31'
        AND l_discount BETWEEN 0.05 AND 0.07 AND l_quantity < 24""",
    7: f"""SELECT sum({_VOLUME}) FROM {_LINES} {_SUPPLIER} {_NATION}
        GROUP BY s.n_name, c.n_name, extract(year FROM l_shipdate)""",
    8: f"""SELECT sum(CASE WHEN s.n_name = 'BRAZIL' THEN {_VOLUME} ELSE 0 END), sum({_VOLUME})
        FROM {_LINES} {_SUPPLIER} {_NATION} {_PART} JOIN region ON r_regionkey = c.n_regionkey
        GROUP BY extract(year FROM o_orderdate), r_name = 'AMERICA' AND p_type = 'ECONOMY ANODIZED STEEL'""",
    12: f"""SELECT sum((o_orderpriority IN ('1-URGENT', '2-HIGH'))::int), count(*) FROM {_LINES}
        GROUP BY l_shipmode, l_commitdate < l_receiptdate AND l_shipdate < l_commitdate
        AND l_receiptdate BETWEEN '1994-01-01' AND '1994-12-31'""",
    14: f"""SELECT sum(CASE WHEN p_type LIKE 'PROMO%' THEN {_VOLUME} ELSE 0 END), sum({_VOLUME})
        FROM {_LINES} {_PART} GROUP BY l_shipdate BETWEEN '1995-09-01' AND '1995-09-30'""",
    19: f"""SELECT sum({_VOLUME}) FROM {_LINES} {_PART}
        GROUP BY {QUERIES[19].partition(" where ")[2]}""",
}  # fmt: skip


def attempt(connection: psycopg.Connection, sql: str) -> tuple[float, Rows]:
    start = time.perf_counter()
    try:
        return timed(connection, sql)
    except psycopg.errors.DivisionByZero:  # a noisy denominator came to zero
        return time.perf_counter() - start, []


def main() -> None:
    options = numbers(__doc__, scale=1.0).parse_args()
    settings, rows = example("tpch"), []
    privacy = {**settings["privacy"], "epsilon": 100}
    with EmbeddedPostgres(tpch.SERVER_SETTINGS) as source, source.connect() as plain:
        tpch.load(plain, options.scale, Console(stderr=True))
        with (
            serving(source.url(), tables=settings["tables"], privacy=privacy) as proxy,
            proxy.connect(options="-c dprovdb.epsilon=1") as ours,
        ):
            process, memory = psutil.Process(proxy.process.pid), 0
            for number, sql in QUERIES.items():
                (uncapped, _), (exact, truth) = timed(plain, UNCAPPED[number]), timed(plain, sql)
                first, answer = attempt(ours, sql)
                repeat = statistics.median(attempt(ours, sql)[0] for _ in range(9))
                memory = max(memory, process.memory_info().rss)
                error = median_error(answer, truth, GROUP_COLUMNS.get(number, 0))
                rows.append(
                    [
                        *(str(number), f"{error:.1%}"),
                        *(f"{exact:.2f} s", f"{uncapped:.1f} s", f"{first:.1f} s"),
                        *(
                            f"{first / uncapped:.1f}",
                            f"{repeat * 1000:.1f} ms",
                            f"{repeat / exact:.4f}",
                        ),
                    ]
                )
    header = [
        "Query",
        "Error",
        "Plain",
        "Uncapped join",
        "First run",
        "÷ join",
        "Repeat",
        "÷ plain",
    ]
    print_table(header, rows)
    print(f"\nThe proxy's memory: {memory / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
