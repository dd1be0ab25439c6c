"""DProvDB itself as a system under test: SQL text goes in through `dprovdb.open(...).ask`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager

import dprovdb
from benchmarks.evaluation.datasets import Dataset
from benchmarks.evaluation.runs import ANALYSTS, DELTA, Run
from benchmarks.evaluation.workloads import Range, range_of
from benchmarks.setting import configuration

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
