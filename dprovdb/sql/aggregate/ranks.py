"""MIN, MAX, mode and percentiles, from a noisy count of each value."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.confidence import CLEARLY
from dprovdb.sql.aggregate.partials import Answers, Partial, Partials
from dprovdb.sql.aggregate.ranked import Ranked, Reached
from dprovdb.sql.compile.axes import Tabulated
from dprovdb.sql.compile.ordinals import uncast
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.distribution import EXACT, INSIDE, UNSEEN, seen, sure
from dprovdb.views.expr import Expr
from dprovdb.views.linear import Errors, Ints, by_group
from dprovdb.views.search import Quantile

# Noise builds up along a histogram, so a coarse one guides one that is longer than this.
_LONG = {"percentile_disc": 256, "percentile_cont": 256, "min": 1024, "max": 1024}
_MOST_BEYOND = 0.75  # of its group's rows; a value that more may pass is no extreme
_BLOCKS = 64
_LEAST_ERROR = 0.1  # so that no fraction of a row passes for data


class Counts(NamedTuple):
    """One group's, in the order of the values."""

    codes: Ints  # positions in the list of values
    counts: Floats
    errors: Floats

    def turned(self) -> "Counts":
        return Counts(self.codes[::-1], self.counts[::-1], self.errors[::-1])

    @property
    def is_faint(self) -> bool:
        return bool(self.counts.sum() <= CLEARLY * np.linalg.norm(self.errors))


class Tally(NamedTuple):
    levels: Sequence[str | None]
    size: int  # the number of groups
    groups: Mapping[int, Counts]  # by position; one that can have no value is left out
    guides: Mapping[int, Counts] = {}  # the same, of blocks of values
    width: int = 1  # of a block


def listed_tally(
    aggregate: Aggregate, partials: Partials, conditions: tuple[Expr, ...], table: Tabulated
) -> Callable[[Answers], Tally]:
    """From declared views."""
    partial, codes = partials.histogram(table, conditions)
    width, guide = math.ceil(len(table.levels) / _BLOCKS), None
    if len(table.levels) > _LONG.get(aggregate.name, math.inf) and partials.automatic:
        known = len(table.levels) - (table.levels[-1] is None)
        blocks = np.where(table.codes < known, table.codes // width, _BLOCKS)
        coarse = replace(table, codes=blocks, levels=[*map(str, range(_BLOCKS)), None])
        guide = partials.histogram(coarse, conditions)

    def tally(answers: Answers) -> Tally:
        guides = _groups(*guide, answers) if guide else {}
        return Tally(table.levels, partial.size, _groups(partial, codes, answers), guides, width)

    return tally


def listed_errors(
    aggregate: Aggregate, partials: Partials, conditions: tuple[Expr, ...], table: Tabulated
) -> Callable[[Answers], Errors]:
    """These have no standard error, so that of the counts behind them stands for it.

    A percentile depends on running totals, and the others on each cell alone.
    """
    partial, _ = partials.histogram(table, conditions)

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


class Counted:
    """One grouping set's."""

    def __init__(self) -> None:
        self._ranks: dict[object, list[Callable[[Answers, float], list[Reached]]]] = {}

    def plan(
        self,
        aggregate: Aggregate,
        conditions: tuple[Expr, ...],
        tally: Callable[[Answers], Tally],
        quantiles: Sequence[Quantile | None],
    ) -> Ranked:
        assert aggregate.value is not None
        is_turned = aggregate.descending or aggregate.name == "min"

        def reach(answers: Answers, errors: float) -> list[Reached]:
            found = tally(answers)
            results = [Reached(None, 0.0)] * found.size
            for i, own in found.groups.items():
                guide = found.guides.get(i)
                if aggregate.name.startswith("percentile"):
                    results[i] = _percentiles(found, own, guide, is_turned, quantiles, errors)
                elif aggregate.name == "mode":
                    results[i] = _mode(found, own.turned() if is_turned else own)
                elif is_turned:
                    results[i] = _extreme(found, own.turned(), guide and guide.turned())
                else:
                    results[i] = _extreme(found, own, guide)
            return results

        def uncrossed(answers: Answers, errors: float) -> list[Reached]:
            results = reach(answers, errors)
            if others := [each(answers, errors) for each in ranks if each is not reach]:
                levels = [text for text in tally(answers).levels if text is not None]
                places = {text: i for i, text in enumerate(levels)}
                for i, own in enumerate(results):
                    results[i] = _outermost(own, [o[i] for o in others], levels, places, is_turned)
            return results

        ranks = self._ranks.setdefault((uncast(aggregate.value), conditions), [])
        ranks += [reach] * (aggregate.name != "mode")
        return Ranked(aggregate, uncrossed if aggregate.name in ("min", "max") else reach)


def _outermost(
    extreme: Reached,
    others: Sequence[Reached],
    levels: Sequence[str],
    places: Mapping[str, int],
    is_least: bool,
) -> Reached:
    """No other rank of the same values lies beyond it."""
    if not extreme.values or extreme.sigma <= EXACT:
        return extreme

    def place(text: str) -> int:
        if text in places:
            return places[text]
        if is_least:  # it lies between two numbers
            return max(bisect_right(levels, float(text), key=float) - 1, 0)
        return min(bisect_left(levels, float(text), key=float), len(levels) - 1)

    ranks = [(place(t), each) for each in (extreme, *others) for t in each.values or () if t]
    last, source = (min if is_least else max)(ranks, key=lambda rank: rank[0])
    if source is extreme:
        return extreme
    beyond = extreme.beyond * (last != (0 if is_least else len(levels) - 1))
    return Reached([levels[last]], extreme.sigma, beyond, extreme.is_faint or source.is_faint)


def _mode(tally: Tally, own: Counts) -> Reached:
    counts = np.rint(own.counts)
    counts[own.counts <= sure(len(counts)) * np.maximum(own.errors, _LEAST_ERROR)] = 0
    value = tally.levels[own.codes[counts.argmax()]]
    return Reached([value] if counts.any() else None, float(own.errors.max()))


def _extreme(tally: Tally, own: Counts, guide: Counts | None) -> Reached:
    """The last value. With a guide, it is in the last block, unless a later one stands out."""
    sigma, counts = float(own.errors.max()), guide or own
    last = _last(own, len(tally.groups))
    beyond = 0.0 if last is None else _beyond(own, last)
    if guide and sigma > _LEAST_ERROR and (block := _last(guide, len(tally.groups))) is not None:
        cells = np.flatnonzero(own.codes // tally.width == guide.codes[block])
        rows, error = guide.counts[block], guide.errors[block]
        # The block's rows are taken to be spread evenly, unless its own cells account for them.
        shown = own.counts[cells][own.counts[cells] > sure(len(own.counts)) * sigma].sum()
        even = cells[-1 - int(min(INSIDE * error / max(rows, error), 0.5) * len(cells))]
        if last is None or last < cells[0] or (last < even and rows - shown > UNSEEN * error):
            last, beyond = int(even), math.inf
        beyond = min(beyond, _beyond(guide, block) + INSIDE * error)
    if last is None:
        return Reached(None, sigma)
    stands_out = own.counts > sure(len(own.counts)) * np.maximum(own.errors, _LEAST_ERROR)
    total = max(counts.counts.sum(), own.counts[stands_out].sum())
    if sigma > EXACT and beyond > _MOST_BEYOND * max(total, 0):
        return Reached(None, sigma)
    is_faint = counts.is_faint and not stands_out.any()
    return Reached([tally.levels[own.codes[last]]], sigma, beyond, is_faint)


def _last(own: Counts, groups: int) -> int | None:
    """The last cell with enough rows from it on. Thin counts are seen together."""
    errors = np.maximum(own.errors, _LEAST_ERROR)
    none, least = np.zeros(len(errors)), sure(len(errors) * groups)
    if not len(found := np.flatnonzero(seen(own.counts / errors, 1.0, least, none > 0, none))):
        return None
    from_each_on = own.counts[: found[-1] + 1][::-1].cumsum()[::-1]
    return int(found[from_each_on[found] > INSIDE * errors[found]].max(initial=found[0]))


def _beyond(own: Counts, last: int) -> float:
    counts, errors = own.counts[last + 1 :], own.errors[last + 1 :]
    return float(max(counts.sum(), 0) + INSIDE * np.linalg.norm(errors))


def _percentiles(
    tally: Tally,
    own: Counts,
    guide: Counts | None,
    is_turned: bool,
    quantiles: Sequence[Quantile | None],
    errors: float,
) -> Reached:
    codes, counts, noise = own.codes, np.rint(own.counts), own.errors**2
    if guide:
        counts = _matched(counts, codes // tally.width, guide.codes, np.rint(guide.counts))
        noise = np.full(len(codes), guide.errors.max() ** 2 / tally.width)
    if is_turned:
        codes, counts, noise, errors = codes[::-1], counts[::-1], noise[::-1], -errors
    running = np.rint(np.maximum(isotonic_regression(np.cumsum(counts)).x, 0))
    total, noise = running[-1], noise.cumsum()

    def at(rank: float) -> str | None:
        share, below = rank / total, noise[np.searchsorted(running, rank)]
        rank += errors * math.sqrt((1 - share) ** 2 * below + share**2 * (noise[-1] - below))
        if errors and not 0 < rank < total:  # the noise may hide rows as far as the domain goes
            return tally.levels[int(codes[0 if rank <= 0 else -1])]
        return tally.levels[int(codes[np.searchsorted(running, min(max(rank, 0.5), total - 0.5))])]

    def value(quantile: Quantile) -> str | None:
        *ranks, share = quantile.ranks(total)
        if not quantile.is_continuous:
            return at(ranks[0])
        low, high = (float(at(rank) or 0) for rank in ranks)
        return repr(float(low + (high - low) * share))

    values = [each and value(each) for each in quantiles] if total >= 1 else None
    return Reached(values, float(own.errors.max()), is_faint=(guide or own).is_faint)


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


def _groups(partial: Partial, codes: Ints, answers: Answers) -> dict[int, Counts]:
    if partial.query is None:
        return {}
    reading = answers[partial.query]
    starts = np.flatnonzero(np.diff(partial.positions, prepend=-2))
    pieces = (
        np.split(each, starts[1:]) for each in (codes, reading.values, reading.variances**0.5)
    )
    groups = zip(partial.positions[starts].tolist(), map(Counts, *pieces), strict=True)
    return {position: counts for position, counts in groups if position >= 0}
