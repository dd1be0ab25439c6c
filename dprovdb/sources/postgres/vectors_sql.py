"""Writes the scans of learned views: each person's vector, and their weights for the keys.

The filter is one opaque condition, so no index serves it and no plan depends on its constants.
The joins before it are many to one, and multiply no row.
"""

import json
from collections.abc import Mapping, Sequence

from dprovdb.privacy import clipping, selection
from dprovdb.sources.postgres.scan_sql import POSTGRES, to_sql
from dprovdb.sources.postgres.total_sql import constant
from dprovdb.sources.relation_sql import PERSON
from dprovdb.views.key_text import LONGEST, key_sql
from dprovdb.views.learned import LearnedView, Part

_EDGES = [float(edge) for edge in clipping.EDGES]
# A norm that equals an edge is in that edge's bin. `SLACK` covers this margin too.
_STARTS = f"'{{{','.join(repr(edge * (1 + 2**-40)) for edge in _EDGES)}}}'::float8[]"
# The top bin has no edge, and is always scaled down.
_FACTORS = f"'{{{','.join(repr(clipping.UNITS / edge) for edge in _EDGES)},0}}'::float8[]"


def keys_sql(view: LearnedView) -> str:
    """Each key whose weight is above 1, with that weight, in the order of their bytes."""
    rows = _rows([view], {"key": _key(view)})
    if not _has_several_rows(view):
        weighted = f"SELECT key, {selection.WHOLE} AS weight FROM ({rows}) AS rows"
    else:
        pairs = f"SELECT DISTINCT {PERSON}, key FROM ({rows}) AS rows"
        order = f"ORDER BY {POSTGRES.hash([PERSON, 'key'])}, key"
        frame = "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
        over = f"OVER (PARTITION BY {PERSON} {order} {frame})"
        ranks = f"row_number() {over} AS rank, count(*) {over} AS held"
        ranked = f"SELECT key, {ranks} FROM ({pairs}) AS pairs"
        weights = f"'{{{','.join(map(str, selection.WEIGHTS))}}}'::int4[]"
        weighted = (
            f"SELECT key, ({weights})[least(held, {selection.MOST_KEYS})] AS weight"
            f" FROM ({ranked}) AS ranked WHERE rank <= {selection.MOST_KEYS}"
        )
    return (
        f"SELECT key, sum(weight) FROM ({weighted}) AS weighted GROUP BY key"
        f" HAVING sum(weight) > {selection.WHOLE} AND octet_length(key) <= {LONGEST} ORDER BY key"
    )


def scales_sql(views: Sequence[LearnedView]) -> str:
    """A row has a bin for each view, of which just one is not NULL, and the people in it."""
    parts = [view.parts[0] for view in views]
    amounts = {f"v{i}": f"abs({_amount(part)})" for i, part in enumerate(parts)}
    people = _by_person(views[0], _rows(views, amounts), parts, [1.0] * len(parts), "")
    names = [f"b{i}" for i in range(len(parts))]
    bins = ", ".join(
        f"CASE WHEN e{i} > 0 THEN width_bucket(e{i}, {_STARTS}) ELSE -1 END AS {name}"
        for i, name in enumerate(names)
    )
    return (
        f"SELECT {', '.join(names)}, count(*) FROM (SELECT {bins} FROM ({people}) AS people) AS"
        f" binned GROUP BY GROUPING SETS ({', '.join(names)})"
    )


def norms_sql(view: LearnedView) -> str:
    """A row has a bin, a group, some of the bin's people, and two sums for each part."""
    cell = "0"
    if view.dimensions:
        numbers = json.dumps({key: i for i, key in enumerate(view.groups)}, ensure_ascii=False)
        found = f"({constant(numbers, 'text')}::jsonb ->> {_key(view)})::int4"
        cell = f"coalesce({found}, {len(view.groups)})"
    amounts = {f"v{i}": _amount(part) for i, part in enumerate(view.parts)}
    scales = [_EDGES[each] for each in view.scales]
    entries = _by_person(view, _rows([view], {"cell": cell, **amounts}), view.parts, scales, "cell")

    names = [f"e{i}" for i in range(len(view.parts))]
    square, first = " + ".join(f"{name} * {name}" for name in names), "true"
    if view.dimensions and _has_several_rows(view):
        over = f"OVER (PARTITION BY {PERSON})"
        square, first = f"sum({square}) {over}", f"(cell = min(cell) {over})"
    # OFFSET keeps the planner from working out the norm again for each use.
    norm, bin = f"sqrt({square}) AS norm, {first} AS is_first", f"width_bucket(norm, {_STARTS})"
    normed = f"SELECT *, {norm} FROM ({entries}) AS entries OFFSET 0"
    binned = f"SELECT *, {bin} AS bin FROM ({normed}) AS normed WHERE norm > 0 OFFSET 0"
    sums = ", ".join(
        f"sum(trunc({name} * ({_FACTORS})[bin + 1])::int8),"
        f" sum(trunc({name} * ({clipping.UNITS}::float8 / norm))::int8)"
        for name in names
    )
    people = "count(*) FILTER (WHERE is_first)"
    return f"SELECT bin, cell, {people}, {sums} FROM ({binned}) AS binned GROUP BY bin, cell"


def _rows(views: Sequence[LearnedView], outputs: Mapping[str, str]) -> str:
    """The views have one table and one filter."""
    passes = " AND ".join(map(to_sql, views[0].filters)) or "true"
    outputs = {**outputs, "passes": f"CASE WHEN {passes} THEN 1 ELSE 0 END"}
    columns = (column for view in views for column in view.columns_read)
    rows = POSTGRES.capped_rows(views[0].table, outputs, columns)
    return f"SELECT * FROM ({rows}) AS rows WHERE CASE WHEN passes = 1 THEN true ELSE false END"


def _by_person(
    view: LearnedView, rows: str, parts: Sequence[Part], scales: Sequence[float], by: str
) -> str:
    """Each person's entries `e0`, `e1` and so on, from their rows' `v0`, `v1` and so on."""
    groups = view.table.people is not None
    totals = [
        f"{('max' if part.kind == 'people' else 'sum') * groups}(v{i}) / {scale!r}::float8 AS e{i}"
        for i, (part, scale) in enumerate(zip(parts, scales, strict=True))
    ]
    keys = [name for name in (PERSON * groups, by) if name]
    grouping = f" GROUP BY {', '.join(keys)}" * groups
    return f"SELECT {', '.join([*keys, *totals])} FROM ({rows}) AS rows{grouping}"


def _has_several_rows(view: LearnedView) -> bool:
    return view.table.max_rows != 1


def _key(view: LearnedView) -> str:
    return key_sql([f"({to_sql(k)})" for k in view.dimensions], [k.type for k in view.dimensions])


def _amount(part: Part) -> str:
    """What one row adds: finite, never NULL, and negative only if the part is signed."""
    amount = "1::float8"
    if part.value is not None:
        amount = f"coalesce({to_sql(part.value)}, 0::float8)"
        if part.kind == "squares":
            amount = f"power({amount}, 2::float8)"
        elif not part.signed:
            amount = f"greatest({amount}, 0::float8)"
    if part.condition is None:
        return amount
    return f"CASE WHEN {to_sql(part.condition)} THEN {amount} ELSE 0::float8 END"
