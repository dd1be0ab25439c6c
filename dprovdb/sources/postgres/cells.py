"""Runs the scan of some views of one relation, and gathers its rows into their true cells."""

from collections.abc import Sequence

from dprovdb.errors import Unsupported
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.sources.learned import read_learned
from dprovdb.sources.postgres.scan_sql import scan_for
from dprovdb.sources.postgres.transaction import Transaction
from dprovdb.sources.postgres.vectors_sql import VECTORS
from dprovdb.views.derived import Derived
from dprovdb.views.learned import LearnedView
from dprovdb.views.view import View

_ALWAYS_CONVERTED = ("UTF8", "LATIN1")  # in other encodings, one row's text could fail a scan


def read_cells(source: Transaction, views: Sequence[View]) -> list[Secret]:
    learned = [view for view in views if isinstance(view, LearnedView)]
    if not learned:
        return _declared(source, views)
    if isinstance(learned[0].table, Derived):  # its sizes are hard to estimate
        source.rows("SELECT set_config('enable_nestloop', 'off', true)")
    if learned[0].kind != "keys":
        return read_learned(learned, VECTORS, source.rows)
    _check_encoding(source)
    return read_learned(learned, VECTORS, source.stream)


def _declared(source: Transaction, views: Sequence[View]) -> list[Secret]:
    scan = scan_for(views)
    cells = [[0] * view.cells for view in views]
    for row in source.rows(scan.sql):
        for totals, (cell, total) in zip(cells, scan.positions, strict=True):
            if row[cell] is not None and 0 <= row[cell] < len(totals):
                totals[row[cell]] = int(row[total])
    return [Secret(each, new_key()) for each in cells]


def _check_encoding(source: Transaction) -> None:
    [(encoding,)] = source.rows("SELECT current_setting('server_encoding')")
    if encoding not in _ALWAYS_CONVERTED:
        raise Unsupported(
            f"grouping by an open column is not supported on a source in the encoding {encoding}",
            hint="Ask the curator to declare the column's values.",
        )
