"""Blocks that have a group for each public row: outer joins, and correlated aggregates.

Whether a public row has a match is private. So each is read as an inner join, whose groups are all
listed, and whose aggregates must take nothing from the rows that an outer join would add.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite import refusals
from dprovdb.sql.rewrite.conditions import (
    Item,
    entries_read,
    nulling,
    reads_outside,
    rejected,
)
from dprovdb.sql.rewrite.derived.from_clause import (
    is_chainless,
    is_for_the_mirror,
    is_lateral,
    is_public,
)
from dprovdb.sql.rewrite.derived.queries import from_and_where, is_one_group
from dprovdb.sql.rewrite.derived.steps import Public, Source
from dprovdb.sql.rewrite.derived.sublinks import Sublinks
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import (
    Join,
)
from dprovdb.views.expr import Expr


class PublicSide(Sublinks):
    lists_groups = False
    _side: Public | None = None  # of an outer join
    _unmatched: frozenset[int] = frozenset()  # the entries that are NULL where it finds no row

    def _from_outer_rows(
        self, items: list[Item], where: list[Node], scope: Scope
    ) -> list[tuple[Expr, Node]]:
        """Returns more keys, each with the outer column whose values it lists."""
        found = [
            (n, n["varlevelsup"] - depth + 1)
            for n, depth in scope.query.walk()
            if n.get("varlevelsup", -1) >= depth
        ]
        outer = scope.up(found[0][1])
        is_alone = all(levels == found[0][1] for _, levels in found)
        if not is_alone or outer.reads_private_rows or outer.query["groupingSets"]:
            raise refusals.correlated_error(self._position(found[0][0]))
        around, conditions = from_and_where(outer)
        side, entries = _leading([item for item in around if not is_lateral(item, outer)], outer)
        public = Public(
            outer, side, [c for c in conditions if _is_decided(c, entries, outer)], is_distinct=True
        )
        keys = {}
        for node, levels in found:
            own = node.changed(varlevelsup=0, varnullingrels=())
            if not entries_read(own, outer) <= entries:
                raise refusals.correlated_error(self._position(node))
            self._sources[outer, node["varno"]] = Source(partial(self._public_value, public))
            keys[self._public_value(public, own)] = node.changed(varlevelsup=levels)
        self._from(scope, items, [each for each in where if not reads_outside(each)])
        self._meet(public, [each for each in where if reads_outside(each)], scope)
        self.lists_groups = is_one_group(scope)
        return list(keys.items())

    def _from_the_public_side(self, items: list[Item], where: list[Node], scope: Scope) -> None:
        side, entries = _leading([item for item in items if is_public(item, scope)], scope)
        if not all(
            entries_read(e, scope) <= entries and is_for_the_mirror(e, scope) for e in where
        ):
            raise refusals.unmatched_error("a WHERE on the optional side of this outer join")
        if not all(entries_read(key, scope) <= entries for key in scope.keys):
            raise refusals.unmatched_error("a GROUP BY on the optional side of this outer join")
        rest = [item for item in items if item not in side]
        # A table with no chain matters only where the first protected one points at it.
        count = next((i for i, item in enumerate(rest) if not is_chainless(item, scope)), 0) + 1
        leading, first, rest = rest[:count], rest[count - 1], rest[count:]
        is_path = all(
            one.entries <= {entry for entry, _ in rejected(following.on or (), scope)}
            for one, following in pairwise(leading)
        )
        if is_public(first, scope) or not is_path:
            raise refusals.unmatched_error("this order of outer joins")
        public = self._side = self._public(scope, side, where)
        on = [each for item in leading for each in item.on or ()]
        if count > 1 or is_chainless(first, scope):
            own = [each for each in on if entries_read(each, scope).isdisjoint(entries)]
            on = [each for each in on if each not in own]
            self._from(scope, [item._replace(on=None) for item in leading], own)
        else:
            self._protected(first, on, scope)
        self._meet(public, on, scope)
        joined = entries.union(*(item.entries for item in leading))
        self._from(scope, rest, [], continues=True, joined=joined)
        for key in scope.keys:
            self._known[scope, id(key)] = self._public_value(public, key)
        self.lists_groups, self._unmatched = True, first.entries
        for item in rest:
            if self._rejects(item.on or (), scope):
                self._unmatched |= item.entries

    def _meet(self, public: Public, on: Sequence[Node], scope: Scope) -> None:
        plain = [each for each in on if not each.has("SUBLINK")]
        self.rows = Join((self.rows, public.step), self._conditions(plain, scope))
        self._filter(self._conditions((each for each in on if each.has("SUBLINK")), scope))

    def side_that_decides(self, aggregate: Node, scope: Scope) -> Public | None:
        """The public side, for an aggregate of its columns that does not mind a repeated row."""
        name = self._catalog.functions[aggregate["aggfnoid"]].name
        read = entries_read(aggregate, scope)
        is_public = self._side and read and read <= self._side.entries
        is_alike = aggregate["aggdistinct"] or name in ("min", "max", "bool_and", "bool_or")
        is_plain = not (scope.query["groupingSets"] or aggregate.has("SUBLINK"))
        return self._side if is_public and is_alike and is_plain else None

    def on_unmatched_rows(self, aggregate: Node, scope: Scope) -> str | None:
        """What an aggregate takes from unmatched rows: nothing, or 0. Any other is refused."""
        name = self._catalog.functions[aggregate["aggfnoid"]].name
        if not self._unmatched or self._rejects(
            [aggregate["aggfilter"]] if aggregate["aggfilter"] else [], scope
        ):
            return None
        values = [self._if_unmatched(each["expr"], scope) for each in aggregate["args"]]
        if any(value and value["constisnull"] for value in values):
            return None
        if name == "sum" and values[0] and not aggregate["aggfilter"]:
            zero = self.lower(values[0], scope).value
            if not zero.strip("0."):
                return "0"
        what = "count(*)" if aggregate["aggstar"] else f"this {name}()"
        raise refusals.unmatched_error(f"{what} over this outer join", self._position(aggregate))

    def _rejects(self, conditions: Sequence[Node], scope: Scope) -> bool:
        return not self._unmatched.isdisjoint(entry for entry, _ in rejected(conditions, scope))

    def _if_unmatched(self, node: Node, scope: Scope) -> Node | None:
        """The constant that an expression then is, if that is plain to see."""
        if not self._unmatched.isdisjoint(entry for entry, _ in nulling(node, scope)):
            return Node(constisnull=True)
        if node.kind == "CONST":
            return node
        if node.get("funcformat") in (1, 2) and not node["args"][1:]:  # a cast
            return self._if_unmatched(node["args"][0], scope)
        if node.kind == "CASEEXPR":
            subject = node["arg"] and self._if_unmatched(node["arg"], scope)
            is_null = bool(subject and subject["constisnull"])
            if is_null or all(self._rejects([arm["expr"]], scope) for arm in node["args"]):
                return self._if_unmatched(node["defresult"], scope)
        if node.kind == "COALESCEEXPR":
            values = (self._if_unmatched(arg, scope) for arg in node["args"])
            return next((v for v in values if not (v and v["constisnull"])), Node(constisnull=True))
        return None


def _leading(items: Sequence[Item], scope: Scope) -> tuple[list[Item], frozenset[int]]:
    """Those that can be joined without any other, and their entries."""
    side, entries = list[Item](), frozenset[int]()
    for item in items:
        if all(entries_read(each, scope) <= entries | item.entries for each in item.on or ()):
            side.append(item)
            entries |= item.entries
    return side, entries


def _is_decided(condition: Node, entries: frozenset[int], scope: Scope) -> bool:
    is_plain = not condition.has("SUBLINK") and not reads_outside(condition)
    return is_plain and entries_read(condition, scope) <= entries
