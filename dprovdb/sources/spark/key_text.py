"""Writes a group's keys on Spark, byte for byte as `views.key_text` has PostgreSQL write them."""

import json
from collections.abc import Sequence

from dprovdb.sources.spark import texts, times
from dprovdb.sources.spark.columns import text_literal
from dprovdb.sources.spark.moments import Moment
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Double, Fixed, Text, Value
from dprovdb.views.key_text import LONGEST
from dprovdb.views.values import TIMES

_ESCAPED = ["\\", '"', *map(chr, range(1, 32))]


def key_sql(steps: Steps, values: Sequence[Value], types: Sequence[str]) -> str:
    spelt = (_spelt(steps, value, type) for value, type in zip(values, types, strict=True))
    items = ", ', ', ".join(f"coalesce({each}, 'null')" for each in spelt)
    return f"concat('[', {items}, ']')"


def _spelt(steps: Steps, value: Value, type: str) -> str:
    if isinstance(value, Text):
        text = f"rtrim({value.sql})" if type == "bpchar" else value.sql
        text = _escaped(steps.let(f"substr({text}, 1, {LONGEST})"))
    elif isinstance(value, Double):
        text = _in_hex(steps, steps.let(value.sql))
    elif not isinstance(value, Fixed):
        return f"CAST({value.sql} AS STRING)"
    elif type in TIMES:
        text = Moment(steps, times.microseconds(value, type)).iso(type != "date")
    else:
        return texts.of_number(steps, value)
    return f"""concat('"', {text}, '"')"""


def _escaped(text: str) -> str:
    escaped = text
    for each in _ESCAPED:
        escaped = (
            f"replace({escaped}, {text_literal(each)}, {text_literal(json.dumps(each)[1:-1])})"
        )
    any_of_them = text_literal(r'[\x01-\x1f"\\]')
    return f"IF({text} RLIKE {any_of_them}, {escaped}, {text})"


def _in_hex(steps: Steps, x: str) -> str:
    """Spark does not show a double's bits, but dividing by a power of 2 is exact."""
    guess = steps.let(f"least(greatest(rint(log2(abs({x}))), -1022D), 1023D)")
    power = steps.let(f"greatest({guess} - IF(abs({x}) < pow(2D, {guess}), 1D, 0D), -1022D)")
    # An infinity has the bits that 2 · 2^1023 would.
    fraction = f"CAST(least(abs({x}) / pow(2D, {power}), 2D) * {2**52}D AS BIGINT)"
    size = f"shiftleft(CAST({power} AS BIGINT) + 1022, 52) + {fraction}"
    digits = f"lpad(lower(hex(({size}) | shiftleft(IF({x} < 0, 1L, 0L), 63))), 16, '0')"
    return f"CASE WHEN isnan({x}) THEN 'NaN' WHEN {x} IS NOT NULL THEN {digits} END"
