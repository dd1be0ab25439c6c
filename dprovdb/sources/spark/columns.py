"""Reads stored columns into their domains, and finds the bin of a value.

A stored value may be anything, so it is only compared, in its own type, until it has been clipped.
"""

import json
import math
import zlib
from collections.abc import Iterator
from fractions import Fraction

from dprovdb.sources.spark import floats, whole
from dprovdb.sources.spark.span import Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.times import DAYS_SINCE_1970
from dprovdb.sources.spark.values import Double, Fixed, Value, as_float, double, parts
from dprovdb.sources.spark.whole import Unlike, Whole
from dprovdb.views.domain import Listed, Ranged
from dprovdb.views.values import (
    DAY,
    ENDLESS,
    FLOATS,
    INTEGERS,
    TEXTS,
    decimal_places,
    to_text,
)

_SHORT_LIST = 32
_KEYWORDS = {"date": "DATE", "timestamp": "TIMESTAMP_NTZ", "timestamptz": "TIMESTAMP"}


def text_literal(text: str) -> str:
    """In hexadecimal, which no setting can read in another way."""
    return f"CAST(X'{text.encode().hex()}' AS STRING)"


def as_text(stored: str, type: str) -> str:
    """Compared byte for byte, whatever its collation."""
    text = f"collate({stored}, 'UTF8_BINARY')"
    return f"rtrim({text})" if type == "bpchar" else text


def beyond(stored: str, domain: Ranged) -> Iterator[tuple[str, str, str]]:
    """For each end: its name, the test that a value is past it, and the end. NaN is above all."""
    for name, symbol, end in (("min", "<", domain.low), ("max", ">", domain.high)):
        literal = _literal(domain.text(end), domain.type)
        yield name, f"{_comparable(stored, domain.type)} {symbol} {literal}", literal


def clipped(steps: Steps, stored: str, domain: Ranged) -> Value:
    type = domain.type
    arms = " ".join(f"WHEN {test} THEN {end}" for _, test, end in beyond(stored, domain))
    sql = f"(CASE {arms} ELSE {_comparable(stored, type)} END)"
    if type in FLOATS:
        return floats.made(steps.let(sql), Span(domain.low, domain.high), type)
    scale = decimal_places(domain.unit or 1)
    low, high = (parts(domain.text(end), type)[0] * 10**scale for end in (domain.low, domain.high))
    span = Span(low, high)
    if type == "date":
        sql = f"(unix_date({sql}) - {DAYS_SINCE_1970})"
    elif type in _KEYWORDS:
        sql = f"(unix_micros(CAST({sql} AS TIMESTAMP)) - {DAYS_SINCE_1970 * DAY}L)"
    elif scale and span.most < 2**49:
        # Spark's decimals are slow. A double is exact within the range, and keeps order beyond it.
        near = steps.let(f"rint(CAST({stored} AS DOUBLE) * 1e{scale}D)")
        sql = f"IF({near} IS NULL, NULL, least(greatest({near}, {low}D), {high}D))"
    elif scale and span.most < 10**32:
        sql = f"({sql} * {10**scale}BD)"
    elif scale:  # a product has room for only 32 whole digits, and text has room for all
        pattern = f"S{'0' * (38 - scale)}.{'0' * scale}"
        sql = f"replace(to_char({sql}, '{pattern}'), '.', '')"
    return Fixed(Whole.made(sql, "", span).named(steps), scale, Whole.of(scale))


def position(steps: Steps, stored: str, domain: Listed) -> str:
    """From 0, or NULL if the value is not listed."""
    if domain.type in TEXTS:
        texts, value = list(map(domain.unpadded, domain.values)), as_text(stored, domain.type)
        if len(texts) > _SHORT_LIST:
            return _hashed_position(steps, steps.let(value), texts)
        literals = list(map(text_literal, texts))
    else:
        value = _comparable(stored, domain.type)
        literals = [_literal(text, domain.type) for text in domain.values]
        if domain.type == "numeric":  # each is written at the column's scale
            scale = max(len(text.partition(".")[2]) for text in domain.values)
            value, *literals = (f"CAST({x} AS DECIMAL(38, {scale}))" for x in (value, *literals))
    return _position_in(steps, f"array({', '.join(literals)})", value)


def _position_in(steps: Steps, values: str, value: str) -> str:
    found = steps.let(f"array_position({values}, {value})")
    return f"IF({found} > 0, {found} - 1, NULL)"


def _hashed_position(steps: Steps, value: str, texts: list[str]) -> str:
    """Spark searches a map from its start, so the list is cut into short ones by a checksum."""
    buckets: list[list[int]] = [[] for _ in range(len(texts) // 2)]
    for i, text in enumerate(texts):
        buckets[zlib.crc32(text.encode()) % len(buckets)].append(i)
    bucket = steps.let(f"CAST(crc32(CAST({value} AS BINARY)) % {len(buckets)} AS INT)")

    def within(lists: object, type: str) -> str:
        table = f"from_json({text_literal(json.dumps(lists))}, 'array<array<{type}>>')"
        return f"get({table}, {bucket})"

    position = _position_in(
        steps, within([[texts[i] for i in b] for b in buckets], "string"), value
    )
    return f"get({within(buckets, 'bigint')}, CAST({position} AS INT))"


def bin_number(steps: Steps, value: Value, domain: Ranged) -> str:
    if isinstance(value, Double):
        return _float_bin(steps, steps.let(value.sql), domain)
    assert isinstance(value, Fixed)
    scale = max(value.exact().scale, decimal_places(domain.low), decimal_places(domain.step))
    low, step = (Whole.of(int(each * 10**scale)) for each in (domain.low, domain.step))
    number = whole.truncated(steps, value.at(scale) - low, step, Span(0, domain.bins))
    return number.typed("BIGINT")


def _float_bin(steps: Steps, x: str, domain: Ranged) -> str:
    """Dividing by the step is right to within one bin, and the edges then settle it exactly."""
    if domain.bins == 1:
        return f"IF({x} IS NULL, NULL, 0L)"
    if domain.step < Fraction(max(-domain.low, domain.high), 10**14):
        raise Unlike("its bins are too narrow for a float", "Use wider buckets.")
    inner = [domain.edge(i) for i in range(1, domain.bins)]
    edges = whole.array([-math.inf, *inner, math.inf], "DOUBLE")
    ratio = f"({x} - {double(float(domain.low))}) / {double(float(domain.step))}"
    guess = steps.let(f"least(greatest(CAST({ratio} AS INT), 0), {domain.bins - 1})")
    under, over = f"{x} < get({edges}, {guess})", f"{x} >= get({edges}, {guess} + 1)"
    return f"(CAST({guess} AS BIGINT) - CAST({under} AS INT) + CAST({over} AS INT))"


def _comparable(stored: str, type: str) -> str:
    """Adding zero turns -0 into 0."""
    return f"(CAST({stored} AS DOUBLE) + 0D)" if type in FLOATS else stored


def _literal(text: str, type: str) -> str:
    """In the stored column's own type."""
    if type == "bool":
        return {"t": "true", "f": "false"}[text]
    if type in FLOATS:
        return double(as_float(text, type))
    if text in ENDLESS:  # Spark stores no such value
        return "NULL"
    number = parts(text, type)[0]
    if type in _KEYWORDS:
        return f"{_KEYWORDS[type]} '{to_text(number, type)}'"
    return f"({to_text(number, type)}{'L' if type in INTEGERS else 'BD'})"
