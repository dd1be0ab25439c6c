"""The count of each value where bounds are learned: a grouping with the value as one more key.

It serves `mode`, and the order of texts and enums. Values of too few people are hidden.
"""

from collections import defaultdict
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np

from dprovdb.errors import Unsupported
from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.ranks import Counts, Tally
from dprovdb.sql.compile.compiler import Compiler
from dprovdb.sql.compile.total.collations import is_bytewise
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.expr import Expr
from dprovdb.views.values import NUMBERS, TEXTS, interval_parts

Order = Callable[[str], Any]


def order_of(aggregate: Aggregate, compiler: Compiler) -> Order:
    """For `mode` it only breaks ties."""
    value = aggregate.value
    assert value is not None
    if value.type in NUMBERS:
        return lambda text: (text == "NaN", Decimal(text.replace("NaN", "0")))
    if value.type == "interval":
        return interval_parts
    has_own_order = value.type in TEXTS or value.type.startswith('"')
    if has_own_order and not any(each.is_open or each.from_data for each in value.columns):
        levels = compiler.table(value).levels
        ranks = {_unpadded(text, value): i for i, text in enumerate(levels) if text is not None}
        return lambda text: ranks.get(_unpadded(text, value), -1)
    if aggregate.name == "mode" or value.type == "uuid" or is_bytewise(value):
        return lambda text: _unpadded(text, value)
    raise Unsupported(
        f"{aggregate.name}() of an open column of type {value.type} is not supported",
        hint='Sort texts by code point, as in max(x COLLATE "C"), or GROUP BY the column.',
    )


def learned_tally(
    whole: LearnedPartials, by_value: LearnedPartials, order: Order
) -> Callable[[Answers], Tally]:
    """`by_value` has the keys of `whole`, and then the value."""
    count = by_value.count()

    def tally(answers: Answers) -> Tally:
        labels, (*keys, values) = whole.labels(answers), by_value.labels(answers).keys
        positions = {key: i for i, key in enumerate(zip(*labels.keys, strict=True))} or {(): 0}
        levels = sorted({text for text in values if text is not None}, key=order)
        codes = {text: i for i, text in enumerate(levels)}
        cells = defaultdict(list)
        for cell, (*key, text) in enumerate(zip(*keys, values, strict=True)):
            if text is not None and tuple(key) in positions:
                cells[positions[tuple(key)]].append((codes[text], cell))
        counts, errors = count.values(answers), np.sqrt(count.covariance(count, answers))
        # A group with no value to show may still have hidden ones.
        groups = dict.fromkeys(
            range(len(labels.has_null)), Counts(np.zeros(1, np.int64), np.zeros(1), errors[-1:])
        )
        for position, pairs in cells.items():
            own, cell_numbers = np.array(sorted(pairs)).T
            groups[position] = Counts(own, counts[cell_numbers], errors[cell_numbers])
        return Tally([*levels, None], len(groups), groups)

    return tally


def _unpadded(text: str, value: Expr) -> str:
    return text.rstrip(" ") if value.type == "bpchar" else text
