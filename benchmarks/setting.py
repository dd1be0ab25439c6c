"""What the benchmarks share: example tables in a real PostgreSQL, and a proxy in front of them."""

import argparse
import re
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psycopg

from dprovdb.cli.demo import adult
from dprovdb.mirror.embedded import EmbeddedPostgres, installed_binaries
from tests.support.proxy import Proxy, write_config
from tests.support.source import ROOT, example

Rows = list[tuple[Any, ...]]

TABLES = example("adult")["tables"]
COLUMNS = TABLES["adult"]["columns"]


def numbers(about: str | None, **defaults: float | str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=about)
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    return parser


def arguments(about: str | None, **defaults: float | str) -> argparse.Namespace:
    parser = numbers(about, **defaults)
    parser.add_argument("data", type=Path, help="the UCI file adult.data")
    return parser.parse_args()


@contextmanager
def empty_source() -> Iterator[str]:
    """Its URL. It listens on loopback TCP, as the proxy does."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with EmbeddedPostgres({"listen_addresses": "127.0.0.1", "port": str(port)}):
        yield f"postgresql://postgres@127.0.0.1:{port}/postgres"


def connect(source: str) -> psycopg.Connection:
    return psycopg.connect(source, autocommit=True, options="-c jit=off")


@contextmanager
def adult_source(data: Path) -> Iterator[str]:
    with empty_source() as source:
        with connect(source) as connection:
            adult.load(connection, adult.read(data))
        yield source


@contextmanager
def shop_source() -> Iterator[str]:
    with empty_source() as source:
        with connect(source) as connection:
            connection.execute((ROOT / "config" / "shop.sql").read_bytes())
            connection.execute("VACUUM ANALYZE")
        yield source


def enlarge(source: str, times: int) -> None:
    """Repeats every row of Adult."""
    with psycopg.connect(source, autocommit=True) as connection:
        copies = "INSERT INTO adult SELECT adult.* FROM adult, generate_series(2, %s)"
        connection.execute(copies, [times])
        connection.execute("VACUUM ANALYZE adult")
        connection.execute("CHECKPOINT")


@contextmanager
def configuration(source: str, **changes: Any) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield write_config(Path(folder), source, **{"tables": TABLES, **changes})


@contextmanager
def serving(source: str, **changes: Any) -> Iterator[Proxy]:
    with configuration(source, **changes) as path:
        proxy = Proxy(path)
        try:
            yield proxy
        finally:
            proxy.stop()


def pgbench(url: str, script: str, *options: object) -> tuple[float, int]:
    """Transactions a second, and how many failed. It raises if a client is cut off."""
    command = [installed_binaries() / "pgbench", "-n", "-f", "-", *map(str, options), url]
    report = subprocess.run(command, input=script, capture_output=True, text=True, check=True)
    [rate] = re.findall(r"tps = ([\d.]+)", report.stdout)
    [failed] = re.findall(r"number of failed transactions: (\d+)", report.stdout)
    return float(rate), int(failed)


def timed(connection: psycopg.Connection, sql: str) -> tuple[float, Rows]:
    start = time.perf_counter()
    rows = connection.execute(sql.encode()).fetchall()
    return time.perf_counter() - start, rows


def mean_and_spread(counts: list[int]) -> str:
    spread = statistics.stdev(counts) if len(counts) > 1 else 0
    return f"{statistics.mean(counts):,.0f} ± {spread:,.0f}"


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in [header, ["---"] * len(header), *rows]:
        print(f"| {' | '.join(row)} |")
