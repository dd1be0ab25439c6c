"""MIN, MAX, mode, COUNT(DISTINCT) and percentiles, from a noisy histogram of the value."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from dprovdb.errors import Error
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers, Partial, Partials
from dprovdb.sql.compile.axes import Tabulated
from dprovdb.sql.compile.refusals import require_known_order
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.expr import Expr
from dprovdb.views.linear import Errors, Ints, by_group
from dprovdb.views.values import TEXTS, array_text

# The chance that some empty cell of a group passes for data.
FALSE_ALARMS = 1e-4
# Noise builds up along a histogram, so a longer one than this gets a coarse one to guide it.
_LONG = 256
_BLOCKS = 64


def plan_ranked(
    aggregate: Aggregate, partials: Partials, conditions: tuple[Expr, ...], fractions: Texts
) -> Callable[[Answers], Texts]:
    assert aggregate.value is not None
    if aggregate.value.type in TEXTS and aggregate.name not in ("count", "mode"):
        require_known_order(aggregate.value)
    table = partials.levels(aggregate.value, conditions)
    if aggregate.name.startswith("percentile"):
        return _plan_percentile(aggregate, partials, conditions, table, fractions)
    partial, codes = partials.histogram(table, conditions)

    def estimate(answers: Answers) -> Texts:
        results: Texts = ["0" if aggregate.name == "count" else None] * partial.size
        for position, cells, counts, errors in _groups(partial, answers):
            filled = (counts > 0) & (counts > -ndtri(FALSE_ALARMS / len(counts)) * errors)
            found, counts = codes[cells][filled], counts[filled]
            if aggregate.name == "count":
                results[position] = str(len(found))
            elif len(found):
                if aggregate.name == "mode":
                    found = found[counts == counts.max()]
                last = aggregate.name == "max" or aggregate.descending
                results[position] = table.levels[found[-1 if last else 0]]
        return results

    return estimate


def ranked_errors(
    aggregate: Aggregate, partials: Partials, conditions: tuple[Expr, ...]
) -> Callable[[Answers], Errors]:
    """These have no standard error, so that of the counts behind them stands for it.

    A percentile depends on running totals, and the others on each cell alone.
    """
    assert aggregate.value is not None
    partial, _ = partials.histogram(partials.levels(aggregate.value, conditions), conditions)

    def errors(answers: Answers) -> Errors:
        counts = variances = np.zeros(0)
        if partial.query is not None:
            reading = answers[partial.query]
            counts, variances = reading.values, reading.variances
        if is_by_group := aggregate.name.startswith("percentile") and len(counts) > 0:
            counts, variances = (
                by_group(partial.positions, x, partial.size) for x in (counts, variances)
            )
        return Errors(counts, np.sqrt(variances), counts, np.sqrt(variances), is_by_group)

    return errors


def _plan_percentile(
    aggregate: Aggregate,
    partials: Partials,
    conditions: tuple[Expr, ...],
    table: Tabulated,
    fractions: Texts,
) -> Callable[[Answers], Texts]:
    if any(text is not None and not 0 <= float(text) <= 1 for text in fractions):
        raise Error(
            "a percentile value is not between 0 and 1", sqlstate="22003", hint="The median is 0.5."
        )
    partial, codes = partials.histogram(table, conditions)
    width = math.ceil(len(table.levels) / _BLOCKS)
    guide = None
    if len(table.levels) > _LONG and partials.automatic:
        known = len(table.levels) - (table.levels[-1] is None)
        blocks = np.where(table.codes < known, table.codes // width, _BLOCKS)
        coarse = replace(table, codes=blocks, levels=[*map(str, range(_BLOCKS)), None])
        guide = partials.histogram(coarse, conditions)

    def value(found: Ints, running: Floats, fraction: float) -> str | None:
        def at(rank: int) -> str | None:
            return table.levels[int(found[np.searchsorted(running, rank, side="right")])]

        if aggregate.name == "percentile_disc":
            return at(max(math.ceil(fraction * running[-1]), 1) - 1)
        position = fraction * (running[-1] - 1)
        low, high = (float(at(rank) or 0) for rank in (math.floor(position), math.ceil(position)))
        return repr(float(low + (high - low) * (position % 1)))

    def estimate(answers: Answers) -> Texts:
        results: Texts = [None] * partial.size
        totals = {g[0]: (guide[1][g[1]], g[2]) for g in _groups(guide[0], answers)} if guide else {}
        for position, cells, counts, _ in _groups(partial, answers):
            found = codes[cells]
            if position in totals:
                counts = _matched(counts, found // width, *totals[position])
            if aggregate.descending:
                found, counts = found[::-1], counts[::-1]
            running = np.rint(np.maximum(isotonic_regression(np.cumsum(counts)).x, 0))
            if running[-1] >= 1 and fractions:
                values = [f and value(found, running, float(f)) for f in fractions]
                results[position] = array_text(values) if aggregate.type[0] == "_" else values[0]
        return results

    return estimate


def _matched(counts: Floats, blocks: Ints, known_blocks: Ints, totals: Floats) -> Floats:
    """Counts that add up, in each block, to that block's far less noisy total."""
    wanted = np.zeros(_BLOCKS)
    wanted[known_blocks] = totals
    matched = np.zeros(len(counts))
    for block in np.unique(blocks):
        inside = blocks == block
        own, total = counts[inside], wanted[block]
        if total <= 0:
            matched[inside] = total / len(own)
            continue
        # The nearest counts that are not negative: all come down by one amount, and stop at 0.
        ordered = np.sort(own)[::-1]
        cuts = (np.cumsum(ordered) - total) / np.arange(1, len(own) + 1)
        matched[inside] = np.maximum(own - cuts[ordered > cuts][-1], 0)
    return matched


def _groups(partial: Partial, answers: Answers) -> Iterator[tuple[int, slice, Floats, Floats]]:
    """Each group's position, its part of the histogram, and the counts and errors there."""
    if partial.query is None:
        return
    reading = answers[partial.query]
    counts, errors = np.rint(reading.values), np.sqrt(reading.variances)
    starts = np.flatnonzero(np.diff(partial.positions, prepend=-2)).tolist()
    for start, end in zip(starts, [*starts[1:], len(counts)], strict=True):
        if partial.positions[start] >= 0:
            yield (
                int(partial.positions[start]),
                slice(start, end),
                counts[start:end],
                errors[start:end],
            )
