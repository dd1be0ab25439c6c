"""DProvDB itself as a system under test: SQL text goes in through `dprovdb.open(...).ask`."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import dprovdb
from benchmarks.evaluation.datasets import Dataset
from benchmarks.evaluation.runs import ANALYSTS, DELTA, Run
from benchmarks.evaluation.workloads import Range, range_of
from benchmarks.setting import configuration
from dprovdb.config import Config
from dprovdb.interrupt import Interrupt
from dprovdb.mirror.server import Mirror
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.server import startup
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.views.schema import Schema, SourceTypes
from dprovdb.views.view import View

MECHANISMS = ("vanilla", "additive", "lossless")
_ROUNDING = 1 / 12  # the variance that rounding to a whole count adds
_ANY_ANSWER = 1e15  # a variance that costs next to nothing


class Product:
    def __init__(self, database: dprovdb.Database) -> None:
        self._database = database

    def ask(self, analyst: str, query: Range, variance: float) -> float | None:
        try:
            return self._database.ask(analyst, query.sql, variance=variance).rows[0][0]
        except dprovdb.LimitReached:
            return None

    def delivered(self, analyst: str, query: Range, variance: float) -> float:
        sql = f"EXPLAIN (FORMAT json) {query.sql}"
        [(plans,)] = self._database.ask(analyst, sql, variance=variance).rows
        [plan] = json.loads(plans) if isinstance(plans, str) else plans
        [read] = plan["Plan"]["Reads"]
        return read["Standard Error"] ** 2 + _ROUNDING

    def spent(self) -> float:
        return self._database.budget().epsilon_spent

    def scan_views(self, dataset: Dataset) -> None:
        """The paper builds every view at set-up, where DProvDB would wait for its first use."""
        for number, column in enumerate(dataset.columns):
            sql = f"SELECT count(*) FROM {dataset.table} GROUP BY {column}"
            if column in dataset.axes:  # its values may be too many to group by
                sql = range_of(dataset, column, 0, 1).sql
            # Each asks for more, or an earlier view would answer for a column of one value.
            self._database.ask(ANALYSTS[0], sql, variance=_ANY_ANSWER / 2**number)


@contextmanager
def opened(run: Run, dataset: Dataset, source: str) -> Iterator[Product]:
    """With a new state folder, and one view for each column."""
    privacy = {
        "epsilon": run.epsilon,
        "delta": DELTA,
        "release_delta": run.release_delta,
        "mechanism": run.system,
        "max_privilege": max(run.levels),
        "expansion": run.expansion,
        "automatic_views": False,
    }
    settings = {
        "privacy": privacy | ({"analyst_limits": run.limits} if run.limits else {}),
        "analysts": {a: {"privilege": n, "password": a} for a, n in run.privileges.items()},
        # As admins, the absent analysts get roles in a mirror that a later run may share.
        "admins": {a: {"password": a} for a in ANALYSTS if a not in run.privileges},
        "tables": {dataset.table: {"columns": dataset.columns}},
        "views": {name: {"table": dataset.table, "columns": [name]} for name in dataset.columns},
    }
    with configuration(source, **settings) as path, dprovdb.open(path) as database:
        yield Product(database)


@contextmanager
def sharing_set_up() -> Iterator[None]:
    """Within it, runs on one table share a mirror and the true cells of their views.

    Each still has its own ledger, policy, engine, caches and noise keys.
    """
    start_mirror = startup.start_mirror
    mirrors: dict[tuple[str, ...], tuple[Mirror, Schema]] = {}
    cells: dict[str, list[int]] = {}

    def kept_mirror(config: Config, types: SourceTypes) -> tuple[Mirror, Schema]:
        if (tables := tuple(config.tables)) not in mirrors:
            mirror, _ = mirrors[tables] = start_mirror(config, types)
            stack.callback(mirror.close)
            stack.enter_context(patch.object(mirror, "close", lambda: None))
        return mirrors[tables]

    class ScannedOnce(PostgresSource):
        def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
            if new := [view for view in views if view.id not in cells]:
                cells.update({id: s.cells for id, s in super().scan(new, interrupt).items()})
            return {view.id: Secret(cells[view.id], new_key()) for view in views}

    with ExitStack() as stack:
        stack.enter_context(patch.object(startup, "start_mirror", kept_mirror))
        stack.enter_context(patch("dprovdb.sources.source.PostgresSource", ScannedOnce))
        yield
