"""Views over generated Parquet rows, in turns with Spark's own GROUP BY, and the proxy's memory."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow import compute

from benchmarks.setting import numbers, print_table, serving
from dprovdb import config
from dprovdb.curator.actions import refresh
from dprovdb.sources.source import open_source
from dprovdb.sources.spark.client import connect
from tests.sources.spark.server import SparkServer
from tests.sources.spark.tables import Warehouse

ROWS_IN_A_FILE = 1_000_000
REGIONS = [f"region {i:02}" for i in range(16)]
DECLARED = "age int, region string, day date, amount decimal(8, 2)"
COLUMNS = {
    "age": {"min": 17, "max": 90},
    "region": {"values": REGIONS},
    "day": {"min": "2023-01-01", "max": "2024-12-31"},
    "amount": {"min": 0, "max": 500, "step": 10},
}
# Each is valid in both systems.
QUERIES = {
    "Counts by age and region": "SELECT age, region, count(*) FROM {} GROUP BY age, region",
    "Sums of a decimal by day": "SELECT day, sum(amount) FROM {} GROUP BY day",
}


def generate(warehouse: Warehouse, table: str, millions: int) -> None:
    """Some values are outside their domains."""
    draw = partial(np.random.default_rng(0).integers, size=ROWS_IN_A_FILE, dtype=np.int32)
    for i in range(millions):
        cents = np.stack([draw(0, 55_000), np.zeros(ROWS_IN_A_FILE, np.int64)], axis=1)
        amounts = [None, pa.py_buffer(cents)]
        columns = {
            "age": draw(15, 95),
            "region": compute.take([*REGIONS, "unlisted"], draw(0, len(REGIONS) + 1)),
            "day": pa.array(draw(19_350, 20_095)).cast(pa.date32()),
            "amount": pa.Array.from_buffers(pa.decimal128(8, 2), ROWS_IN_A_FILE, amounts),
        }
        folder = warehouse.write(table, columns, file=f"part{i}")
    warehouse.run(f"CREATE TABLE {table} ({DECLARED}) USING parquet LOCATION '{folder}'")


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_mebibytes(pid: int) -> float:
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1024


def measure(server: SparkServer, millions: int, runs: int) -> list[list[str]]:
    table, rows = f"rows{millions}", []
    generate(Warehouse(server.url, server.folder), table, millions)
    settings = {"tables": {table: {"columns": COLUMNS}}, "privacy": {"epsilon": 1e6}}
    with (
        serving(server.url, **settings) as proxy,
        proxy.connect() as alice,
        connect(server.url) as direct,
    ):
        for name, query in QUERIES.items():
            sql, turns = query.format(table), []
            ways = (alice.execute, open_source(server.url).rows, direct.rows)
            for _ in range(runs + 1):  # the first turn warms the JVM up
                refresh(config.load(proxy.config_path), None)
                spent = proxy.spent()
                turns.append([timed(partial(run, sql)) for run in ways])
                assert proxy.spent() > spent, "the view was not scanned again"
            ours, *theirs = map(statistics.median, zip(*turns[1:], strict=True))
            times = [f"{ours:.2f} s", *(f"{each:.2f} s ({ours / each:.2f}×)" for each in theirs)]
            memory = f"{peak_mebibytes(proxy.process.pid):.0f} MiB"
            rows.append([f"{millions} million", name, *times, memory])
    return rows


def main() -> None:
    options = numbers(__doc__, millions="10,100", runs=3).parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        SparkServer(folder, {"spark.driver.memory": "4g"}) as server,
    ):
        server.wait()
        sizes = map(int, options.millions.split(","))
        rows = [row for millions in sizes for row in measure(server, millions, options.runs)]
    header = ["Rows", "View", "DProvDB", "Spark, new session", "Spark, repeated", "Proxy's peak"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
