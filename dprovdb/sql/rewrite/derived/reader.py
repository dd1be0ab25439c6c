"""Reads one block's rows as a derived table, with the subqueries that its expressions add to it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from dprovdb.errors import TooLarge
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite import by_group, refusals
from dprovdb.sql.rewrite.conditions import (
    entries_read,
    is_correlated,
    nulling,
    stands_for,
)
from dprovdb.sql.rewrite.derived.from_clause import is_for_the_mirror, is_public
from dprovdb.sql.rewrite.derived.public_side import PublicSide
from dprovdb.sql.rewrite.derived.queries import from_and_where
from dprovdb.sql.rewrite.derived.steps import Public, used
from dprovdb.sql.rewrite.lower import SCALAR, Context, unsupported
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import (
    Derived,
    MissingColumn,
    Scan,
    Step,
    Values,
    pruned,
    slots,
)
from dprovdb.views.expr import Expr, operator
from dprovdb.views.relation import Field, People

_MOST_STEPS = 200
_SYNTAX = ("NAMEDARGEXPR", "ARRAYEXPR", "ARRAYCOERCEEXPR", "ROWEXPR", "COLLATEEXPR")


class Reader(PublicSide):
    def read(self, scope: Scope) -> list[tuple[Expr, Node]]:
        """The FROM and WHERE of a block. A correlated one has a key for each outer column."""
        scope.reader = self.in_query
        items, conditions = from_and_where(scope)
        if is_correlated(scope.query):
            return self._from_outer_rows(items, conditions, scope)
        if all(is_public(item, scope) for item in items if item.on is None):
            self._from_the_public_side(items, conditions, scope)
        else:
            self._from(scope, items, conditions)
        return []

    def finished(
        self, expressions: Iterable[Expr], write: Callable[[Public, list[Node]], Expr]
    ) -> Derived:
        """The table that has these expressions' columns. `write` gives the query of public rows."""
        try:
            needed = pruned(self.rows, slots(expressions))
        except MissingColumn:
            hint = "Move the condition to WHERE, or join the subquery's tables."
            raise unsupported("this reference to another part of a join", hint=hint) from None
        if len(needed) > _MOST_STEPS:
            raise TooLarge("the statement has too many joins and subqueries", hint="Split it.")
        new: dict[Step, Step] = {}
        for step in needed:
            new[step] = replace(step, inputs=tuple(map(new.__getitem__, step.inputs)))
            if isinstance(step, Values) and step.query:
                public = step.query.value
                nodes = [public.nodes[name] for name in step.names]
                new[step] = replace(step, query=write(public, nodes))
        first = next(step.table for step in needed if isinstance(step, Scan))
        return Derived(
            first.schema,
            first.name,
            {},
            people=People(Field((), "person"), None),
            unit=first.unit,
            learns=first.learns,
            lists_groups=self.lists_groups,
            needed={new[step]: columns for step, columns in needed.items()},
        )

    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        scope = context.scope
        if (scope, id(node)) in self._known:
            return used(self._known[scope, id(node)])
        if node.kind == "VAR":
            return self._variable(node, scope.up(node["varlevelsup"]))
        if context.tested is None and (found := self._in_the_mirror(node, scope)) is not None:
            return found
        if node.kind == "SUBLINK":
            inner = scope.child(node["subselect"])
            is_ours = inner.gives_private_rows or is_correlated(inner.query)
            is_ours &= not (node["subLinkType"] == SCALAR and by_group.of_subquery(inner))
            return self._sublink(node, scope, inner) if is_ours else None
        if node.kind == "OPEXPR" and self._catalog.operators[node["opno"]] == "=":
            return self._between_keys(node, scope)
        if node.kind in ("AGGREF", "GROUPINGFUNC"):
            what = "an aggregate of an outer query's rows" if "aggfnoid" in node else "GROUPING()"
            raise unsupported(f"{what} within one person", self._position(node))
        return None

    def _variable(self, node: Node, scope: Scope) -> Expr:
        if scope.reader == self.in_query and (behind := stands_for(node, scope)):
            return self.lower(behind, scope)
        if (source := self._sources.get((scope, node["varno"]))) is None:
            if scope.reader == self.in_query:
                raise unsupported("a whole row", self._position(node), "Name the columns.")
            raise refusals.correlated_error(self._position(node))
        return source.gated(source.read(node.changed(varlevelsup=0, varnullingrels=())))

    def _in_the_mirror(self, node: Node, scope: Scope) -> Expr | None:
        """An expression of one public item may use any function, since it meets no private row."""
        sources = [self._sources.get((scope, number)) for number in entries_read(node, scope)]
        if not sources or (source := sources[0]) is None or source.public is None:
            return None
        if not all(s and (s.public, s.gates) == (source.public, source.gates) for s in sources):
            return None
        # A key such as unnest(tags) repeats the public rows, as it does the rows that they join.
        is_the_set = node.get("funcretset") and not source.gates and _sets(scope) == [node]
        parts = node["args"] if is_the_set else [node]
        is_plain = all(is_for_the_mirror(each, scope) for each in parts)
        if node.kind in _SYNTAX or self._may_fail(node) or not is_plain:
            return None
        is_right = not source.gates or nulling(node, scope)  # on a row that an outer join adds
        return source.gated(self._public_value(source.public, node)) if is_right else None

    def _may_fail(self, node: Node) -> bool:
        """On a public row that some other condition would have kept from it."""
        own = (part for part, depth in node.walk() if not depth)
        return any(self._catalog.operators.get(part.get("opno", 0)) in ("/", "%") for part in own)

    def _between_keys(self, node: Node, scope: Scope) -> Expr | None:
        kinds = {part.kind for arg in node["args"] for part, _ in arg.walk()}
        if not kinds <= {"VAR", "RELABELTYPE", "FUNCEXPR"}:
            return None
        return operator("=", "bool", *self._key_pair(*(self.lower(a, scope) for a in node["args"])))


def _sets(scope: Scope) -> list[Node]:
    """The keys that call a set-returning function."""
    return [key for key in scope.keys if any(part.get("funcretset") for part, _ in key.walk())]
