"""Gathers the rows of the scans that `vectors_sql` writes into true cells."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from dprovdb.privacy.clipping import BINS, ONE, Binned
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.sources.spool import spooled
from dprovdb.sources.vectors_sql import Vectors
from dprovdb.views.distinct import DistinctView
from dprovdb.views.learned import LearnedView


def read_learned(
    views: Sequence[LearnedView], vectors: Vectors, rows: Callable[[str], Iterable[Any]]
) -> list[Secret]:
    """The views are of one relation and one kind. For keys, `rows` should stream."""
    if views[0].kind == "scale":
        return _scales(rows(vectors.sql(views)), len(views))
    if distinct := [view for view in views if isinstance(view, DistinctView)]:
        return [_layers(rows(vectors.sql([view])), view) for view in distinct]
    if views[0].kind == "keys":
        return [_keys(rows(vectors.sql([view]))) for view in views]
    return [_norms(rows(vectors.sql([view])), len(view.parts)) for view in views]


def _keys(rows: Iterable[Any]) -> Secret:
    return Secret([], new_key(), spooled((key, int(weight)) for key, weight in rows))


def _scales(rows: Iterable[Any], views: int) -> list[Secret]:
    histograms = [[0] * BINS for _ in range(views)]
    for *bins, people in rows:
        for histogram, bin in zip(histograms, bins, strict=True):
            if bin is not None and bin >= 0:
                histogram[bin] = people
    return [Secret(each, new_key()) for each in histograms]


def _layers(rows: Iterable[Any], view: DistinctView) -> Secret:
    ends: list[list[tuple[int, int, int]]] = [[] for _ in range(view.cells // view.shape[-1])]
    for bin, group, values, height in rows:
        if 0 <= group < len(ends):
            # Every second edge of the bins is a power of 2, and so the top of a layer.
            ends[group].append((max(bin - ONE + 1, 0) // 2, values, int(height)))
    return Secret([cell for each in ends for cell in view.layers.cells(each)], new_key())


def _norms(rows: Iterable[Any], width: int) -> Binned:
    histogram, sums = [0] * BINS, []
    for bin, group, people, *totals in rows:
        histogram[bin] += people
        for part in range(width):
            sums.append(
                (bin, group * width + part, int(totals[2 * part]), int(totals[2 * part + 1]))
            )
    return Binned(histogram, new_key(), sums=sums)
