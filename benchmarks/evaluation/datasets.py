"""The two tables, their public domains, and a PostgreSQL that holds them."""

import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import psycopg

from benchmarks.setting import COLUMNS
from dprovdb.cli.demo import adult, tpch
from dprovdb.mirror.embedded import EmbeddedPostgres
from tests.support.source import example

_TPCH_BINS = 50


class Axis(NamedTuple):
    """A numeric column's bins."""

    low: int
    step: int
    bins: int


class Tree(NamedTuple):
    """The ranges that a breadth-first search walks."""

    column: str
    children: int
    threshold: float


@dataclass(frozen=True, eq=False)
class Dataset:
    title: str
    table: str
    columns: Mapping[str, Mapping[str, Any]]  # as in a configuration; each has one view
    weights: Mapping[str, int]  # of the columns that range queries pick from
    tree: Tree

    @cached_property
    def axes(self) -> dict[str, Axis]:
        def axis(column: Mapping[str, Any]) -> Axis:
            low, high, step = (int(float(column.get(key, 1))) for key in ("min", "max", "step"))
            return Axis(low, step, (high - low) // step + 1)

        return {name: axis(self.columns[name]) for name in self.weights}


ADULT = Dataset(
    "Adult",
    "adult",
    COLUMNS,
    {
        "age": 1,
        "fnlwgt": 10,
        "education_num": 1,
        "capital_gain": 1,
        "capital_loss": 1,
        "hours_per_week": 1,
    },
    Tree("age", children=5, threshold=5),
)


def orders(scale: float) -> Dataset:
    """TPC-H's `orders`, with each row as a person. The clerk and the comment have no view."""

    def key(most: int) -> dict[str, int]:
        step = max(round(most * scale / _TPCH_BINS), 1)
        return {"min": 1, "max": step * _TPCH_BINS, "step": step}

    keys = {"o_orderkey": key(6_000_000), "o_custkey": key(150_000)}
    return Dataset(
        "TPC-H",
        "orders",
        keys | example("tpch")["tables"]["orders"]["columns"],
        {"o_orderkey": 1, "o_custkey": 10, "o_totalprice": 1},
        Tree("o_totalprice", children=6, threshold=6000 * scale),
    )


@dataclass(frozen=True)
class Data:
    """Where the rows come from. With no Adult file there is only TPC-H."""

    adult_file: Path | None
    scale: float

    @cached_property
    def sets(self) -> dict[str, Dataset]:
        present = [ADULT] * (self.adult_file is not None) + [orders(self.scale)]
        return {dataset.title: dataset for dataset in present}

    @contextmanager
    def source(self, titles: Sequence[str], indexed: bool) -> Iterator[str]:
        """The URL of a PostgreSQL with these sets. Indexes only make Chorus quicker."""
        with EmbeddedPostgres(tpch.SERVER_SETTINGS) as postgres:
            with postgres.connect() as connection:
                for dataset in map(self.sets.get, titles):
                    if dataset is ADULT:
                        adult.load(connection, adult.read(self.adult_file))
                    else:
                        _load_orders(connection, self.scale)
                    for column in dataset.weights if indexed else ():
                        connection.execute(f"CREATE INDEX ON {dataset.table} ({column})")
            yield postgres.url()


def _load_orders(connection: psycopg.Connection, scale: float) -> None:
    options = ["--scale-factor", str(scale), "--tables", "orders", "--stdout", "--quiet"]
    with (
        subprocess.Popen([tpch.generator(), "csv", *options], stdout=subprocess.PIPE) as generator,
        connection.transaction(),
    ):
        connection.execute(files(tpch.__package__).joinpath("tpch.sql").read_bytes())
        with connection.cursor().copy(
            "COPY orders FROM STDIN (FORMAT csv, HEADER, FREEZE)"
        ) as copy:
            while chunk := generator.stdout.read(1 << 20):
                copy.write(chunk)
    if generator.returncode:
        raise subprocess.CalledProcessError(generator.returncode, generator.args)
    connection.execute("VACUUM ANALYZE orders")
