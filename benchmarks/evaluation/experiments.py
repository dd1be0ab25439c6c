"""The experiments. Each takes a data set's title and a number of seeds, and returns its panels."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from benchmarks.evaluation import measures
from benchmarks.evaluation.model import DESIGNS
from benchmarks.evaluation.panels import Panel, setting, unchanged
from benchmarks.evaluation.product import MECHANISMS
from benchmarks.evaluation.runs import Run
from benchmarks.evaluation.workloads import RANDOM, TURNS, RangeQueries, Search

SYSTEMS = ("Chorus", "ChorusP", "sPrivateSQL", *MECHANISMS)
BUDGETS = (0.4, 0.8, 1.6, 3.2, 6.4)
RANGES = RangeQueries(queries=4000, start=3000, step=1)
MORE_SEEDS = 5  # times as many, where runs are cheap

_ANSWERED = "Queries answered"


def _each(systems: Iterable[str], dataset: str, *arguments: Any, **options: Any) -> dict[str, Run]:
    return {system: Run(dataset, system, *arguments, **options) for system in systems}


def _by_budget(title: str, series: dict[str, Run], seeds: int, **options: Any) -> Panel:
    varied = setting("epsilon")
    return Panel(
        title, "ε", _ANSWERED, BUDGETS, series, varied, measures.answered, seeds, **options
    )


def budget(dataset: str, seeds: int, order: str = TURNS) -> Iterator[Panel]:
    ratios = [("lossless", "additive"), ("additive", "vanilla")]
    series = _each(SYSTEMS, dataset, RANGES, 0, order)
    yield _by_budget(f"{dataset}, {order}", series, seeds, ratios=ratios)


def shuffled(dataset: str, seeds: int) -> Iterator[Panel]:
    return budget(dataset, seeds, RANDOM)


def fairness(dataset: str, seeds: int) -> Iterator[Panel]:
    for counts in (*budget(dataset, seeds), *shuffled(dataset, seeds)):
        panel = replace(counts, ratios=())
        yield replace(panel, y_label="nDCFG", measure=measures.fairness, digits=2)
        first = measures.answered_for_the_first
        yield replace(panel, y_label="Answers at privilege 1", measure=first, charted=False)


def ablation(dataset: str, seeds: int) -> Iterator[Panel]:
    base, both = "model of additive", "model of lossless"
    updates, accounting = "friction-free updates alone", "tight accounting alone"
    ratios = [
        (both, base),
        (accounting, base),
        (both, accounting),
        (updates, base),
        (both, updates),
    ]
    series = _each(DESIGNS, dataset, RANGES, 0)
    yield _by_budget(dataset, series, seeds * MORE_SEEDS, ratios=ratios)


def search(dataset: str, seeds: int) -> Iterator[Panel]:
    systems = (name for name in SYSTEMS if name != "sPrivateSQL")  # which spends all at set-up
    yield Panel(
        title=dataset,
        x_label="Queries asked",
        y_label="Cumulative ε",
        xs=(1, 2, 4, 8, 12, 16, *range(20, 221 if dataset == "Adult" else 121, 20)),
        series=_each(systems, dataset, Search(), 200, watch="answers"),
        varied=unchanged,
        measure=measures.spent_after,
        seeds=seeds * MORE_SEEDS,
        digits=3,
    )


def size(dataset: str, seeds: int) -> Iterator[Panel]:
    xs = (50, 200, 500, 1000, 2000, 3000, 4000, 5000, 6000, 7000)
    for epsilon in BUDGETS[::2]:
        yield Panel(
            title=f"{dataset}, ε = {epsilon}",
            x_label="Queries for each analyst",
            y_label=_ANSWERED,
            xs=xs,
            series=_each(SYSTEMS, dataset, RangeQueries(xs[-1], 15_000, 2), epsilon),
            varied=unchanged,
            measure=measures.answered_among,
            seeds=seeds,
        )


def analysts(dataset: str, seeds: int) -> Iterator[Panel]:
    workload = RangeQueries(queries=2500, start=5000, step=2)
    choices = [("vanilla", "sum"), *((m, rule) for m in MECHANISMS[1:] for rule in ("sum", "max"))]
    panel = Panel(
        title=dataset,
        x_label="Analysts",
        y_label=_ANSWERED,
        xs=(2, 4, 6),
        series={f"{m}, {rule}": Run(dataset, m, workload, 3.2, limits=rule) for m, rule in choices},
        varied=lambda run, count: replace(run, levels=(5,) * count),
        measure=measures.answered,
        seeds=seeds,
        ratios=[(f"additive, {rule}", "vanilla, sum") for rule in ("sum", "max")],
    )
    yield panel
    yield replace(
        panel,
        title=f"{dataset}, in the model, with privileges 1, 2, 3 and so on",
        series={n: replace(r, system=f"model of {r.system}") for n, r in panel.series.items()},
        varied=lambda run, count: replace(run, levels=tuple(range(1, count + 1))),
        charted=False,
    )


def expansion(dataset: str, seeds: int) -> Iterator[Panel]:
    workload = RangeQueries(4000, 15_000, 2)
    panel = Panel(
        title=dataset,
        x_label="Expansion",
        y_label=_ANSWERED,
        xs=(1, 1.3, 1.6, 1.9),
        series={
            "additive, ε = 3.2": Run(dataset, "additive", workload, 3.2),
            "lossless, ε = 3.2": Run(dataset, "lossless", workload, 3.2),
            "lossless, ε = 0.8": Run(dataset, "lossless", workload, 0.8),
        },
        varied=setting("expansion"),
        measure=measures.answered,
        seeds=seeds,
    )
    yield panel
    yield replace(panel, y_label="nDCFG", measure=measures.fairness, digits=2)
    first = measures.answered_for_the_first
    yield replace(panel, y_label="Answers at privilege 1", measure=first, charted=False)


def delta(dataset: str, seeds: int) -> Iterator[Panel]:
    panel = Panel(
        title=f"{dataset}, range queries",
        x_label="release_delta",
        y_label=_ANSWERED,
        xs=(1e-13, 1e-11, 1e-9),
        series=_each(SYSTEMS, dataset, RANGES, 6.4),
        varied=setting("release_delta"),
        measure=measures.answered,
        seeds=seeds,
    )
    yield panel
    yield replace(
        panel,
        title=f"{dataset}, search",
        y_label="Percent answered",
        series=_each(SYSTEMS, dataset, Search(), 6.4),
        measure=measures.share_answered,
        charted=False,
    )


def error(dataset: str, seeds: int) -> Iterator[Panel]:
    fields = {
        "Delivered − asked variance, largest": ("largest gap", 1),
        "Delivered − asked variance, mean": ("mean gap", 1),
        "Squared error ÷ asked variance": ("squared error", 1),
        "Relative error, %": ("relative error", 100),
    }
    for name, workload, epsilon, many in (
        ("search", Search(), 200, seeds * MORE_SEEDS),
        ("range queries", RANGES, 3.2, seeds),
    ):
        series = _each(SYSTEMS, dataset, workload, epsilon, watch="answers")
        yield _figures(f"{dataset}, {name}", "Error", series, fields, many)


def time(dataset: str, seeds: int) -> Iterator[Panel]:
    fields = {"Set-up, s": ("set-up", 1), "A query, ms": ("query", 1000)}
    yield _figures(
        dataset, "Time", _each(SYSTEMS, dataset, Search(), 200, watch="time"), fields, seeds
    )


def _figures(
    title: str, about: str, series: dict[str, Run], fields: dict[str, tuple[str, float]], seeds: int
) -> Panel:
    measure = measures.named(fields)
    return Panel(
        title, "", about, list(fields), series, unchanged, measure, seeds, 3, charted=False
    )


EXPERIMENTS = {
    each.__name__: each
    for each in (
        budget, shuffled, fairness, ablation, search, size, analysts, expansion, delta, error, time,
    )
}  # fmt: skip
