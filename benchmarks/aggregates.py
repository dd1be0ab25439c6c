"""Every aggregate's error at ε = 0.1 and 1, on Adult and the shop, beside SmartNoise SQL's."""

import json
import statistics
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import psycopg

import dprovdb
from benchmarks import aggregates_peer, peer
from benchmarks.draws import median_error, percent, sharing_set_up
from benchmarks.setting import (
    Rows,
    adult_source,
    arguments,
    configuration,
    connect,
    print_table,
    shop_source,
)
from tests.support.source import example

EPSILONS = (0.1, 1)


class Case(NamedTuple):
    call: str
    table: str
    key: str = ""
    has_peer: bool = False
    rank: tuple[str, float] | None = None  # a value, and the share of the rows due below the answer

    @property
    def sql(self) -> str:
        if not self.key:
            return f"SELECT {self.call} FROM {self.table}"
        return f"SELECT {self.key}, {self.call} FROM {self.table} GROUP BY {self.key}"

    @property
    def label(self) -> str:
        call = self.call.replace(" WITHIN GROUP (ORDER BY ", "` of `").removesuffix(
            ")" * ("WITHIN" in self.call)
        )
        return f"`{call}`" + f" by `{self.key}`" * bool(self.key)


Asked = tuple[Case, float]  # with its ε


def _cases(table: str, x: str, y: str, key: str, person: str, fine: str) -> Iterator[Case]:
    for call in ("count(*)", f"sum({x})", f"avg({x})", f"variance({x})", f"stddev({x})"):
        yield Case(call, table, has_peer=True)
    yield Case(f"avg({x})", table, key, has_peer=True)
    if person:
        yield Case(f"count(DISTINCT {person})", table, has_peer=True)
    yield Case(f"count(DISTINCT {fine})", table)
    yield Case(f"corr({x}, {y})", table)
    yield Case(f"mode() WITHIN GROUP (ORDER BY {key})", table)
    yield Case(f"bool_or({x} > 80)", table)
    for value, share in ((fine, 0), (x, 1)):
        yield Case(f"{'max' if share else 'min'}({value})", table, rank=(value, share))
    for value, share, by in ((fine, 0.5, ""), (x, 0.9, ""), (x, 0.5, key)):
        call = f"percentile_disc({share}) WITHIN GROUP (ORDER BY {value})"
        yield Case(call, table, by, rank=(value, share))


CASES = {
    "adult": list(_cases("adult", "age", "hours_per_week", "race", "", "fnlwgt")),
    "shop": list(
        _cases("shop.payments", "amount", "ln(amount::float8)", "method", "customer_id", "paid")
    ),
}


def error(case: Case, rows: Rows, plain: psycopg.Connection[Any]) -> float:
    """The median over the true groups. One that is hidden or NULL is wholly wrong."""
    truth, keys = plain.execute(case.sql.encode()).fetchall(), int(bool(case.key))
    if case.rank is None:
        if isinstance(truth[0][-1], str | bool):
            return float(rows != truth)
        return median_error(rows, truth, keys)
    (value, share), ours, misses = case.rank, {row[:keys]: row[-1] for row in rows}, []
    shares = (
        f"SELECT avg(({value} < %s)::int)::float8, avg(({value} <= %s)::int)::float8"
        f" FROM {case.table}" + f" WHERE {case.key} IS NOT DISTINCT FROM %s" * keys
    )
    for row in truth:
        answer = ours.get(row[:keys])
        [(below, up_to)] = plain.execute(shares.encode(), [answer, answer, *row[:keys]])
        misses.append(1.0 if answer is None else max(below - share, share - up_to, 0))
    return statistics.median(misses)


def theirs(python: Path, source: str, case: Case, epsilon: float, draws: int) -> list[Rows]:
    sql = case.sql.replace("variance(", "var(")
    command = [python, "-I", aggregates_peer.__file__, source, sql, str(epsilon), str(draws)]
    answers = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return [list(map(tuple, rows)) for rows in answers]


def ours(source: str, name: str, cases: Sequence[Case], draws: int) -> dict[Asked, list[Rows]]:
    """Each draw has new noise. Each statement has an analyst of its own, who holds nothing."""
    users = {asked: f"analyst{i}" for i, asked in enumerate(product(cases, EPSILONS))}
    analysts = {u: {"privilege": 10, "password": u, "group": u} for u in users.values()}
    settings, answers = (
        {key: example(name)[key] for key in ("tables", "privacy")},
        defaultdict(list),
    )
    with sharing_set_up():
        for _ in range(draws):
            with (
                configuration(source, analysts=analysts, **settings) as path,
                dprovdb.open(path) as database,
            ):
                for (case, epsilon), user in users.items():
                    answers[case, epsilon].append(
                        database.ask(user, case.sql, epsilon=epsilon).rows
                    )
    return answers


def measure(
    source: str, name: str, cases: Sequence[Case], draws: int, python: Path | None
) -> Iterator[list[str]]:
    def cell(case: Case, answers: list[Rows]) -> str:
        errors = [error(case, rows, plain) for rows in answers]
        return percent(statistics.median(errors)) if errors else "refused"

    found = ours(source, name, cases, draws)
    with connect(source) as plain:
        for case in cases:
            row = [case.label]
            for epsilon in EPSILONS:
                row += [cell(case, found[case, epsilon]), ""]
                if python and case.has_peer:
                    row[-1] = cell(case, theirs(python, source, case, epsilon, draws))
            yield row


def main() -> None:
    options, python = arguments(__doc__, draws=7), peer.installed()
    header = [
        f"{who}, ε = {epsilon:g}" for epsilon in EPSILONS for who in ("DProvDB", "SmartNoise")
    ]
    for name, start in (("adult", adult_source(options.data)), ("shop", shop_source())):
        with start as source:
            print_table(
                [name, *header], list(measure(source, name, CASES[name], options.draws, python))
            )
            print()


if __name__ == "__main__":
    main()
