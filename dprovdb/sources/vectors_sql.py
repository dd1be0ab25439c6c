"""Writes the scans of learned views: each person's vector, and their weights for the keys.

The filter is one opaque condition, so no index serves it and no plan depends on its constants.
The joins before it are many to one, and multiply no row.

Doubles are added in an order of their own. The order in which rows arrive depends on other people's
rows, so one person could otherwise move everyone's vector.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

from dprovdb.privacy import clipping, selection
from dprovdb.privacy.layers import GROUND
from dprovdb.sources.relation_sql import PERSON, Relations
from dprovdb.views.distinct import DistinctView
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr
from dprovdb.views.key_text import LONGEST
from dprovdb.views.learned import LearnedView, Part
from dprovdb.views.relation import Table
from dprovdb.views.search import Histogram

_EDGES = [float(edge) for edge in clipping.EDGES]
# A norm that equals an edge is in that edge's bin. `SLACK` covers this margin too.
STARTS = [edge * (1 + 2**-40) for edge in _EDGES]
# The top bin has no edge, and is always scaled down.
_FACTORS = [*(clipping.UNITS / edge for edge in _EDGES), 0]
WHOLE_FRAME = "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"


class Vectors(ABC):
    """What every source's SQL has in common. A subclass supplies its dialect."""

    def __init__(self, relations: Relations) -> None:
        self._relations = relations

    @abstractmethod
    def condition(self, expr: Expr) -> str: ...

    @abstractmethod
    def summand(self, expr: Expr) -> str:
        """A finite double, or NULL."""

    @abstractmethod
    def key(self, keys: Sequence[Expr]) -> str:
        """As `views.key_text` defines it, and ordered by its bytes."""

    @abstractmethod
    def position(self, keys: Sequence[Expr], groups: Sequence[str]) -> str:
        """Of their `key`, from 0, or NULL if it is not among them."""

    @abstractmethod
    def double(self, number: float) -> str: ...

    @abstractmethod
    def element(self, numbers: Sequence[float], index: str) -> str:
        """A double. The index counts from 0."""

    @abstractmethod
    def bin(self, size: str) -> str:
        """How many of `STARTS` are at most this positive double."""

    @abstractmethod
    def rank(self, double: str, edges: Sequence[float]) -> str:
        """How many of these edges, which are in order, are at most this double."""

    @abstractmethod
    def whole(self, double: str) -> str:
        """Truncated towards zero, in a type whose sum is exact."""

    @abstractmethod
    def ordered_sum(self, column: str, rows: str, by: str) -> tuple[str, str]:
        """An aggregate that adds each group's doubles from the least up, and the rows for it."""

    @abstractmethod
    def passing(self, rows: str) -> str:
        """Those whose `passes` is 1 and not 0, by a test that the planner cannot see through."""

    @abstractmethod
    def once(self, query: str) -> str:
        """Keeps the planner from working out a query's columns again for each use."""

    def sql(self, views: Sequence[LearnedView]) -> str:
        """Of several scales, or of one view of another kind."""
        if views[0].kind == "scale":
            return self.scales_sql(views)
        [view] = views
        if isinstance(view, DistinctView):
            return self.layers_sql(view)
        return self.keys_sql(view) if view.kind == "keys" else self.norms_sql(view)

    def key_columns(self, keys: Sequence[Expr]) -> tuple[dict[str, str], str]:
        """Named values that are equal just where `key` is, and `key` over those names."""
        return {"k0": self.key(keys)}, "k0"

    def keys_sql(self, view: LearnedView) -> str:
        """Each key whose weight is above 1, with that weight, in the order of their bytes."""
        columns, text = self.key_columns(view.dimensions)
        rows, key = self._rows([view], columns), ", ".join(columns)
        if not _has_several_rows(view):
            weighted = f"SELECT {key}, {selection.WHOLE} AS weight FROM ({rows}) AS rows"
        else:
            pairs = f"SELECT DISTINCT {PERSON}, {key} FROM ({rows}) AS rows"
            order = f"ORDER BY {self._relations.hash([PERSON, *columns])}, {key}"
            over = f"OVER (PARTITION BY {PERSON} {order}"
            ranks = f"row_number() {over}) AS rank, count(*) {over} {WHOLE_FRAME}) AS held"
            ranked = f"SELECT {key}, {ranks} FROM ({pairs}) AS pairs"
            weight = self.element(selection.WEIGHTS, f"least(held, {selection.MOST_KEYS}) - 1")
            weighted = (
                f"SELECT {key}, CAST({weight} AS integer) AS weight"
                f" FROM ({ranked}) AS ranked WHERE rank <= {selection.MOST_KEYS}"
            )
        heavy = (
            f"SELECT {text} AS key, sum(weight) AS total FROM ({weighted}) AS weighted"
            f" GROUP BY {key} HAVING sum(weight) > {selection.WHOLE}"
        )
        return (
            f"SELECT key, total FROM ({self.once(heavy)}) AS heavy"
            f" WHERE octet_length(key) <= {LONGEST} ORDER BY key"
        )

    def scales_sql(self, views: Sequence[LearnedView]) -> str:
        """A row has a bin for each view, of which just one is not NULL, and the people in it."""
        parts = [view.parts[0] for view in views]
        amounts = {f"m{i}": self._amount(part) for i, part in enumerate(parts)}
        amounts |= {
            f"m{i}": f"abs({amounts[f'm{i}']})" for i, part in enumerate(parts) if part.signed
        }
        rows = self._rows(views, amounts)
        people = self._by_person(views[0], rows, parts, [1.0] * len(parts), "")
        names = [f"b{i}" for i in range(len(parts))]
        bins = ", ".join(
            f"CASE WHEN e{i} > 0 THEN {self.bin(f'e{i}')} ELSE -1 END AS {name}"
            for i, name in enumerate(names)
        )
        return (
            f"SELECT {', '.join(names)}, count(*) FROM (SELECT {bins} FROM ({people}) AS people)"
            f" AS binned GROUP BY GROUPING SETS ({', '.join(names)})"
        )

    def norms_sql(self, view: LearnedView) -> str:
        """A row has a bin, a group, some of the bin's people, and two sums for each part."""
        if isinstance(view, Histogram):
            rows = self._in_cells(view)
        else:
            amounts = {f"m{i}": self._amount(part) for i, part in enumerate(view.parts)}
            rows = self._rows([view], {"cell": self._cell(view), **amounts})
        entries = self._by_person(view, rows, view.parts, [_EDGES[i] for i in view.scales], "cell")

        names = [f"e{i}" for i in range(len(view.parts))]
        square, first = " + ".join(f"{name} * {name}" for name in names), "true"
        if view.dimensions and _has_several_rows(view):
            over = f"OVER (PARTITION BY {PERSON} ORDER BY cell {WHOLE_FRAME})"
            square, first = f"sum({square}) {over}", f"(cell = min(cell) {over})"
        norm = f"sqrt({square}) AS norm, {first} AS is_first"
        normed = self.once(f"SELECT *, {norm} FROM ({entries}) AS entries")
        binned = self.once(
            f"SELECT *, {self.bin('norm')} AS bin FROM ({normed}) AS normed WHERE norm > 0"
        )
        factors = self.element(_FACTORS, "bin"), f"({self.double(clipping.UNITS)} / norm)"
        sums = ", ".join(
            f"sum({self.whole(f'{name} * {factor}')})" for name in names for factor in factors
        )
        people = "count(*) FILTER (WHERE is_first)"
        return f"SELECT bin, cell, {people}, {sums} FROM ({binned}) AS binned GROUP BY bin, cell"

    def layers_sql(self, view: DistinctView) -> str:
        """A row has a bin of heights, a group, how many values end there, and their total."""
        [part], whole = view.parts, view.layers.whole
        rows = self._rows([view], {"cell": self._cell(view), "m0": self._amount(part)})
        counted = f"FROM ({rows}) AS rows WHERE m0 IS NOT NULL AND cell IS NOT NULL"
        weighted = f"SELECT cell, m0, {whole} AS weight {counted}"
        if _has_several_rows(view):
            pairs = f"SELECT DISTINCT {PERSON}, cell, m0 {counted}"
            norm = f"count(*) OVER (PARTITION BY {PERSON})"
            if view.dimensions:
                held = f"count(*) OVER (PARTITION BY {PERSON}, cell) AS held"
                pairs = f"SELECT *, {held} FROM ({pairs}) AS pairs"
                norm = f"sqrt({self.double(1)} * sum(held) OVER (PARTITION BY {PERSON}))"
            weight = self.whole(f"{self.double(whole)} / {norm}")
            weighted = f"SELECT cell, m0, {weight} AS weight FROM ({pairs}) AS pairs"
        heights = (
            f"SELECT cell, sum(weight) AS height FROM ({weighted}) AS weighted GROUP BY cell, m0"
        )
        bin = self.bin(f"(height / {self.double(GROUND)})")
        binned = f"SELECT *, {bin} AS bin FROM ({heights}) AS heights WHERE height > 0"
        return (
            f"SELECT bin, cell, count(*), sum(height) FROM ({binned}) AS binned GROUP BY bin, cell"
        )

    def _in_cells(self, view: Histogram) -> str:
        """The rows that it counts. For people, those are each one's largest value in a group."""
        *keys, value = view.dimensions
        group = self.position(keys, view.groups) if keys else "0"
        rows = self.once(self._rows([view], {"cell": group, "x": self.summand(value)}))
        person, x, by = f"{PERSON}, " * (view.table.people is not None), "x", ""
        if person and view.parts[0].kind == "people":
            x, by = "max(x)", f" GROUP BY {PERSON}, cell"
        kept = "cell IS NOT NULL AND x IS NOT NULL"
        rows = f"SELECT {person}cell, {x} AS x FROM ({rows}) AS rows WHERE {kept}{by}"
        # The rank among all groups' edges, and then that of the pair among the cells' first pairs.
        edges = sorted({edge for each in view.edges for edge in each}) or [0.0]
        ranks, size = {edge: i for i, edge in enumerate(edges, 1)}, len(edges) + 1
        firsts = [[0, *map(ranks.__getitem__, each)] for each in view.edges]
        pairs = [group * size + rank for group, i in enumerate(view.edges_of) for rank in firsts[i]]
        of_all = self.rank("x", edges)
        cell = f"{self.rank(f'(cell * {self.double(size)} + {of_all})', pairs)} - 1"
        return f"SELECT {person}{cell} AS cell, {self.double(1)} AS m0 FROM ({rows}) AS rows"

    def _cell(self, view: LearnedView) -> str:
        if not view.dimensions:
            return "0"
        if view.kind == "distinct fitted":
            return " + ".join(
                f"CAST({self.condition(each)} AS integer) * {math.prod(view.shape[i + 1 : -1])}"
                for i, each in enumerate(view.dimensions)
            )
        return f"coalesce({self.position(view.dimensions, view.groups)}, {len(view.groups)})"

    def _rows(self, views: Sequence[LearnedView], outputs: Mapping[str, str]) -> str:
        """The views have one table and one filter."""
        passes = " AND ".join(map(self.condition, views[0].filters)) or "true"
        outputs = {**outputs, "passes": f"CASE WHEN {passes} THEN 1 ELSE 0 END"}
        columns = (column for view in views for column in view.columns_read)
        return self.passing(self.rows_of(views[0].table, outputs, columns))

    def rows_of(self, table: Table, outputs: Mapping[str, str], columns: Iterable[Column]) -> str:
        """As `Relations.capped_rows`. A source that can read a derived table does so here."""
        return self._relations.capped_rows(table, outputs, columns)

    def _by_person(
        self, view: LearnedView, rows: str, parts: Sequence[Part], scales: Sequence[float], by: str
    ) -> str:
        """Each person's entries `e0`, `e1` and so on, from their rows' `m0`, `m1` and so on."""
        groups = view.table.people is not None
        keys, totals = [name for name in (PERSON * groups, by) if name], []
        for i, (part, scale) in enumerate(zip(parts, scales, strict=True)):
            total = f"{('max' if part.kind == 'people' else 'sum') * groups}(m{i})"
            if part.of:
                total = f"count(DISTINCT m{i})"
            elif groups and part.value is not None and _has_several_rows(view):
                total, rows = self.ordered_sum(f"m{i}", rows, ", ".join(keys))
            totals.append(f"{total} / {self.double(scale)} AS e{i}")
        grouping = f" GROUP BY {', '.join(keys)}" * groups
        return f"SELECT {', '.join([*keys, *totals])} FROM ({rows}) AS rows{grouping}"

    def _amount(self, part: Part) -> str:
        """What one row adds: finite, never NULL, and negative only if the part is signed.

        Where values are counted once, it is the row's value instead, or NULL if it has none.
        """
        amount, zero = self.double(1), self.double(0)
        if part.of:
            [column, *others] = self.key_columns(part.of)[0].values()
            amount, zero = self.key(part.of) if others else column, "NULL"
        elif part.value is not None:
            amount = f"coalesce({self.summand(part.value)}, {zero})"
            if part.kind == "squares":
                amount = f"power({amount}, {self.double(2)})"
            elif not part.signed:
                amount = f"greatest({amount}, {zero})"
        if part.condition is None:
            return amount
        return f"CASE WHEN {self.condition(part.condition)} THEN {amount} ELSE {zero} END"


def _has_several_rows(view: LearnedView) -> bool:
    return view.table.max_rows != 1
