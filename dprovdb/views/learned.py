"""Views whose sensitivity is enforced last, on each person's vector, and so needs no domain.

A person's vector has an entry for each group and each part. A statement buys these views in turn,
and what each revealed is part of the next one's definition:

| kind | Its cells | It reveals |
| --- | --- | --- |
| keys | A weight for each key that occurs | Which groups to show |
| scale | People, by the size of one part over all groups | That part's scale |
| norms | People, by the norm of their vector, each part divided by its scale | The bound |
| clipped | The sum of the vectors, each scaled down to the bound | The answer |

A count of values that people may share is no sum over people. It has a view of its own, in
`views.distinct`, which needs only the keys.
"""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dprovdb.privacy import clipping, selection
from dprovdb.views.expr import Expr, const, operator
from dprovdb.views.linear import Weights
from dprovdb.views.relation import Table
from dprovdb.views.view import View

LEAST_CENTRE = 2.0**-80  # no offset from a centre is then so small that its powers underflow
_LABELS = {"people": "count of people", "squares": "sum of squares", "products": "sum of products"}

Centres = tuple[float, ...]  # of a value, or of each factor of a product; none if it is not centred


@dataclass(frozen=True, eq=False)
class Part:
    """What a person's rows in a group add to one entry of their vector.

    `owned` counts values that are that person's alone, and `distinct` those that people may share.
    """

    kind: Literal["count", "people", "owned", "distinct", "sum", "squares", "products"]
    condition: Expr | None = None  # on the rows that count
    value: Expr | None = None  # a finite `float8` or NULL, for the last three kinds
    signed: bool = False  # the source makes sure that it is not negative otherwise
    most: float | None = 1.0  # of one row, if that is public
    digits: int | None = 0  # the decimal places of its total, if they are fixed
    like: "Part | None" = None  # the same on all rows, whose scale it takes
    of: tuple[Expr, ...] = ()  # the value that is counted once, or the fields of that row

    @property
    def label(self) -> str:
        counted, test = self.value, self.condition
        if self.of:
            fields = sorted({column.field for each in self.of for column in each.columns})
            is_filtered = test is not None and test.args != self.of
            return f"{'filtered ' * is_filtered}count of distinct {', '.join(fields) or 'values'}"
        if self.kind == "count" and test and (test.op, test.value) == ("is", "NOT NULL"):
            counted, test = test, None
        names = counted and ", ".join(sorted({column.field for column in counted.columns}))
        what = _LABELS.get(self.kind, self.kind)
        return f"{'filtered ' * bool(test)}{what}{f' of {names}' * bool(names)}"

    def about(self, centres: Centres) -> "Part":
        if not centres:
            return self
        assert self.value is not None
        if self.kind == "products":
            value = self.value.with_args(map(_offset, self.value.args, centres))
        else:
            value = _offset(self.value, *centres)
        return replace(self, value=value, signed=self.kind != "squares", most=None, digits=None)

    def canonical(self) -> list[object]:
        expressions = (each and each.canonical() for each in (self.condition, self.value, *self.of))
        return [self.kind, self.signed, *expressions]


def _offset(value: Expr, centre: float) -> Expr:
    assert not centre or LEAST_CENTRE <= abs(centre) <= 1 / LEAST_CENTRE
    return operator("-", "float8", value, const(repr(centre), "float8")) if centre else value


@dataclass(frozen=True, eq=False)
class Aggregation:
    """What one grouping set asks of the engine."""

    table: Table
    filters: tuple[Expr, ...]
    keys: tuple[Expr, ...]
    groups: tuple[str, ...] | None  # as `key_text` writes them; None if they are to be selected
    parts: tuple[Part, ...]
    derived: frozenset[Part] = frozenset()  # the sums that only feed other aggregates
    # For squares and products, the sum of each factor and then their count.
    means: Mapping[Part, tuple[Part, ...]] = field(default_factory=dict)
    centres: Mapping[Part, Centres] = field(default_factory=dict)  # once they are learned
    is_coarse: bool = False
    distinct: tuple[Part, ...] = ()  # those that are no part of the vector

    @cached_property
    def coarse(self) -> "Aggregation":
        """The means, over all groups, that its variances are best taken about.

        Its views are its own. If a later stage refined one, a repeat would find other centres.
        """
        parts = tuple(p for p in self.parts if any(p in pair for pair in self.means.values()))
        return Aggregation(
            self.table, self.filters, (), (), parts, frozenset(parts), is_coarse=True
        )

    @cached_property
    def selection(self) -> "LearnedView":
        return LearnedView(self.table, self.keys, (0,), self.filters, kind="keys")

    @cached_property
    def scales(self) -> dict[Part, "LearnedView"]:
        view = LearnedView(
            self.table, (), (clipping.BINS,), self.filters, kind="scale", is_coarse=self.is_coarse
        )
        alike = {part: (part.like or part, self.centres.get(part, ())) for part in self.parts}
        views = {each: replace(view, parts=(Part.about(*each),)) for each in alike.values()}
        return {part: views[each] for part, each in alike.items()}

    @cached_property
    def widest(self) -> "LearnedView":
        """A view that reads every column that any stage does."""
        return self.norms((), dict.fromkeys((*self.parts, *self.distinct), clipping.ONE))

    def first_views(self) -> Iterator["LearnedView"]:
        """Those among which its first purchase is, since no earlier stage defines them."""
        if self.groups is None:
            yield self.selection
            return
        if self.means:
            yield from self.coarse.first_views()
            return
        yield from self.scales.values()
        yield (norms := self.norms(self.groups, self.declared_scales()))
        if (bound := self.declared_bound(norms)) is not None:
            yield norms.clipped(bound)

    def declared_scales(self) -> dict[Part, int]:
        """Of the parts that need not learn one. Those that all have one scale need none."""
        if len(set(self.scales.values())) == 1:
            return dict.fromkeys(self.parts, clipping.ONE)
        known = ((p, self._most(p.like or p)) for p in self.parts if p not in self.centres)
        return {part: clipping.edge_at_least(most) for part, most in known if most is not None}

    def declared_bound(self, norms: "LearnedView") -> int | None:
        entries = []
        for part, scale in zip(norms.asked, norms.scales, strict=True):
            if (most := self._most(part)) is None or part in self.centres:
                return None
            entries.append(most / clipping.EDGES[scale])
        return clipping.edge_at_least(math.hypot(*entries))

    def _most(self, part: Part) -> float | None:
        """What one person can add to a part, if that is known and they can reach just one cell."""
        once = self.table.max_rows == 1 or (part.kind == "people" and not self.keys)
        return part.most if once and 0 < (part.most or 0) < 2**32 else None

    def norms(self, groups: tuple[str, ...], scales: dict[Part, int]) -> "LearnedView":
        centres = {part: self.centres.get(part, ()) for part in scales}
        return LearnedView(
            self.table,
            self.keys,
            (clipping.BINS,),
            self.filters,
            kind="norms",
            is_coarse=self.is_coarse,
            groups=groups,
            parts=tuple(map(Part.about, centres, centres.values())),
            asked=centres,
            scales=tuple(scales.values()),
        )


@dataclass(frozen=True, eq=False)
class LearnedView(View):
    """Its `dimensions` are the keys. Rows whose keys are not among `groups` share one more cell."""

    kind: Literal["keys", "scale", "norms", "clipped", "distinct", "distinct fitted"] = "keys"
    groups: tuple[str, ...] = ()
    parts: tuple[Part, ...] = ()
    asked: Mapping[Part, Centres] = field(default_factory=dict)  # the parts before centring
    scales: tuple[int, ...] = ()  # like the bound, as indexes of `clipping.EDGES`
    bound: int | None = None
    is_coarse: bool = False  # it only finds centres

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

    def scale_of(self, part: Part) -> float:
        return float(clipping.EDGES[self.scales[list(self.asked).index(part)]])

    def weights(self, part: Part) -> Weights:
        """How to read a part from the clipped cells, for each group and then for the rest."""
        position, (groups, _) = list(self.asked).index(part), self.shape
        group = np.full(self.shape, -1)
        group[:, position] = np.arange(groups)
        return Weights(self, groups, group, np.full((1, 1), self.scale_of(part)))

    @cached_property
    def definition(self) -> str:
        parts = [part.canonical() for part in self.parts]
        learned = {"groups": self.groups, "scales": self.scales, "bound": self.bound}
        summed = {"kind": self.kind, "parts": parts, "coarse": self.is_coarse, **learned}
        return json.dumps(self.outline() | {"sum": summed}, separators=(",", ":"))

    @property
    def expressions(self) -> list[Expr]:
        of_parts = (e for part in self.parts for e in (part.condition, part.value, *part.of) if e)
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
