"""Runs the scan of some views of one relation, and gathers its rows into their true cells."""

from collections.abc import Sequence

from dprovdb.errors import Unsupported
from dprovdb.privacy.clipping import BINS, Binned
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.sources.postgres.scan_sql import scan_for
from dprovdb.sources.postgres.transaction import Transaction
from dprovdb.sources.postgres.vectors_sql import keys_sql, norms_sql, scales_sql
from dprovdb.sources.spool import spooled
from dprovdb.views.learned import LearnedView
from dprovdb.views.view import View

_ALWAYS_CONVERTED = ("UTF8", "LATIN1")  # in other encodings, one row's text could fail a scan


def read_cells(source: Transaction, views: Sequence[View]) -> list[Secret]:
    learned = [view for view in views if isinstance(view, LearnedView)]
    if not learned:
        return _declared(source, views)
    if learned[0].kind == "scale":
        return _scales(source, learned)
    return [(_keys if view.kind == "keys" else _norms)(source, view) for view in learned]


def _declared(source: Transaction, views: Sequence[View]) -> list[Secret]:
    scan = scan_for(views)
    cells = [[0] * view.cells for view in views]
    for row in source.rows(scan.sql):
        for totals, (cell, total) in zip(cells, scan.positions, strict=True):
            if row[cell] is not None and 0 <= row[cell] < len(totals):
                totals[row[cell]] = int(row[total])
    return [Secret(each, new_key()) for each in cells]


def _keys(source: Transaction, view: LearnedView) -> Secret:
    [(encoding,)] = source.rows("SELECT current_setting('server_encoding')")
    if encoding not in _ALWAYS_CONVERTED:
        raise Unsupported(
            f"grouping by an open column is not supported on a source in the encoding {encoding}",
            hint="Ask the curator to declare the column's values.",
        )
    weights = ((key, int(weight)) for key, weight in source.stream(keys_sql(view)))
    return Secret([], new_key(), spooled(weights))


def _scales(source: Transaction, views: Sequence[LearnedView]) -> list[Secret]:
    histograms = [[0] * BINS for _ in views]
    for *bins, people in source.rows(scales_sql(views)):
        for histogram, bin in zip(histograms, bins, strict=True):
            if bin is not None and bin >= 0:
                histogram[bin] = people
    return [Secret(each, new_key()) for each in histograms]


def _norms(source: Transaction, view: LearnedView) -> Binned:
    histogram, sums, width = [0] * BINS, [], len(view.parts)
    for bin, group, people, *totals in source.rows(norms_sql(view)):
        histogram[bin] += people
        for part in range(width):
            sums.append(
                (bin, group * width + part, int(totals[2 * part]), int(totals[2 * part + 1]))
            )
    return Binned(histogram, new_key(), sums=sums)
