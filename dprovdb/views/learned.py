"""Views whose sensitivity is enforced last, on each person's vector, and so needs no domain.

A person's vector has an entry for each group and each part. A statement buys these views in turn,
and what each revealed is part of the next one's definition:

| kind | Its cells | It reveals |
| --- | --- | --- |
| keys | A weight for each key that occurs | Which groups to show |
| scale | People, by the size of one part over all groups | That part's scale |
| norms | People, by the norm of their vector, each part divided by its scale | The bound |
| clipped | The sum of the vectors, each scaled down to the bound | The answer |
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dprovdb.privacy import clipping, selection
from dprovdb.views.expr import Expr
from dprovdb.views.linear import Weights
from dprovdb.views.relation import Table
from dprovdb.views.view import View


@dataclass(frozen=True, eq=False)
class Part:
    """What a person's rows in a group add to one entry of their vector."""

    kind: Literal["count", "people", "sum", "squares"]
    condition: Expr | None = None  # on the rows that count
    value: Expr | None = None  # a finite `float8` or NULL, for the last two kinds
    signed: bool = False  # the source makes sure that it is not negative otherwise
    most: float | None = 1.0  # of one row, if that is public
    digits: int | None = 0  # the decimal places of its total, if they are fixed
    like: "Part | None" = None  # the same on all rows, whose scale it takes

    @property
    def label(self) -> str:
        if self.value is None:
            return "count of people" if self.kind == "people" else "count"
        names = ", ".join(sorted({column.field for column in self.value.columns}))
        return f"{'sum' if self.kind == 'sum' else 'sum of squares'} of {names or 'a constant'}"

    def canonical(self) -> list[object]:
        expressions = (each and each.canonical() for each in (self.condition, self.value))
        return [self.kind, self.signed, *expressions]


@dataclass(frozen=True, eq=False)
class Aggregation:
    """What one grouping set asks of the engine."""

    table: Table
    filters: tuple[Expr, ...]
    keys: tuple[Expr, ...]
    groups: tuple[str, ...] | None  # as `key_text` writes them; None if they are to be selected
    parts: tuple[Part, ...]
    derived: frozenset[Part] = frozenset()  # the sums that only feed other aggregates

    @cached_property
    def selection(self) -> "LearnedView":
        return LearnedView(self.table, self.keys, (0,), self.filters, kind="keys")

    @cached_property
    def scales(self) -> dict[Part, "LearnedView"]:
        view = LearnedView(self.table, (), (clipping.BINS,), self.filters, kind="scale")
        views = {like: replace(view, parts=(like,)) for like in {p.like or p for p in self.parts}}
        return {part: views[part.like or part] for part in self.parts}

    @cached_property
    def widest(self) -> "LearnedView":
        """A view that reads every column that any stage does."""
        return self.norms((), dict.fromkeys(self.parts, clipping.ONE))

    def first_views(self) -> Iterator["LearnedView"]:
        """Those among which its first purchase is, since no earlier stage defines them."""
        if self.groups is None:
            yield self.selection
            return
        yield from self.scales.values()
        yield (norms := self.norms(self.groups, self.declared_scales()))
        if (bound := self.declared_bound(norms)) is not None:
            yield norms.clipped(bound)

    def declared_scales(self) -> dict[Part, int]:
        """Of the parts that need not learn one. Those that all have one scale need none."""
        if len(set(self.scales.values())) == 1:
            return dict.fromkeys(self.parts, clipping.ONE)
        known = ((part, self._most(part.like or part)) for part in self.parts)
        return {part: clipping.edge_at_least(most) for part, most in known if most is not None}

    def declared_bound(self, norms: "LearnedView") -> int | None:
        entries = []
        for part, scale in zip(norms.parts, norms.scales, strict=True):
            if (most := self._most(part)) is None:
                return None
            entries.append(most / clipping.EDGES[scale])
        return clipping.edge_at_least(math.hypot(*entries))

    def _most(self, part: Part) -> float | None:
        """What one person can add to a part, if that is known and they can reach just one cell."""
        once = self.table.max_rows == 1 or (part.kind == "people" and not self.keys)
        return part.most if once and 0 < (part.most or 0) < 2**32 else None

    def norms(self, groups: tuple[str, ...], scales: dict[Part, int]) -> "LearnedView":
        return LearnedView(
            self.table,
            self.keys,
            (clipping.BINS,),
            self.filters,
            kind="norms",
            groups=groups,
            parts=tuple(scales),
            scales=tuple(scales.values()),
        )


@dataclass(frozen=True, eq=False)
class LearnedView(View):
    """Its `dimensions` are the keys. Rows whose keys are not among `groups` share one more cell."""

    kind: Literal["keys", "scale", "norms", "clipped"] = "keys"
    groups: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ()
    scales: tuple[int, ...] = ()  # like the bound, as indexes of `clipping.EDGES`
    bound: int | None = None

    is_grid = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(sorted(c.name for c in self.columns_read)))

    @property
    def scanned_as(self) -> View:
        """One scan gives the histogram of norms, and the clipped cells at any bound."""
        if self.bound is None:
            return self
        return replace(self, kind="norms", shape=(clipping.BINS,), bound=None)

    def clipped(self, bound: int) -> "LearnedView":
        shape = (len(self.groups) + 1, len(self.parts))
        return replace(self, kind="clipped", shape=shape, bound=bound)

    def weights(self, part: Part) -> Weights:
        """How to read a part from the clipped cells, for each group and then for the rest."""
        position, (groups, _) = self.parts.index(part), self.shape
        group = np.full(self.shape, -1)
        group[:, position] = np.arange(groups)
        scale = float(clipping.EDGES[self.scales[position]])
        return Weights(self, groups, group, np.full((1, 1), scale))

    @cached_property
    def definition(self) -> str:
        parts = [part.canonical() for part in self.parts]
        learned = {"groups": self.groups, "scales": self.scales, "bound": self.bound}
        summed = {"kind": self.kind, "parts": parts, **learned}
        return json.dumps(self.outline() | {"sum": summed}, separators=(",", ":"))

    @property
    def expressions(self) -> list[Expr]:
        of_parts = (each for part in self.parts for each in (part.condition, part.value) if each)
        return [*self.dimensions, *self.filters, *of_parts]

    @property
    def scale(self) -> float:
        return float({"keys": selection.WHOLE, "clipped": clipping.SCALE}.get(self.kind, 1))

    def sensitivity(self, neighbors: str) -> float:
        if self.kind == "keys":
            return selection.sensitivity(neighbors)
        if self.bound is None:
            return 1.0 if neighbors == "add_remove" else math.sqrt(2)
        return clipping.sensitivity(self.bound, neighbors, any(p.signed for p in self.parts))

    @cached_property
    def label(self) -> str:
        return f"{self.table.label}({self._short(self.columns)}) {self.kind} #{self.id[:8]}"
