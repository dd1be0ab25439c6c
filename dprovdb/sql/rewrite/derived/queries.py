"""Subqueries whose rows are each one person's: their groups, windows, limits and set operations.

A correlated one is read for all outer rows at once. Each of its groups, windows and limits is then
also `within` some keys that stand for the outer row, and by which the result is joined back.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from dprovdb.errors import Error
from dprovdb.sql.analyse.collations import DEFAULT_NUMBER, collation_of
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite import refusals
from dprovdb.sql.rewrite.clauses import SET_OPERATIONS, constant_integer, sorted_by
from dprovdb.sql.rewrite.conditions import (
    Item,
    conjuncts,
    entries_read,
    equalities,
    flattened,
    reads_outside,
)
from dprovdb.sql.rewrite.derived.from_clause import FromClause, Keys, Pairs, is_by_number
from dprovdb.sql.rewrite.derived.steps import TRUE, Outputs, used
from dprovdb.sql.rewrite.lower import unsupported
from dprovdb.sql.rewrite.personal import (
    PersonalKey,
    never_null,
    origin_spelling,
    output_keys,
    output_never_null,
    personal_keys,
    same_person,
)
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import Call, Group, Join, Step, Union
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr, all_of, cast, column, const, operator
from dprovdb.views.values import INTEGERS, TEXTS

_ZERO = const("0", "int8")


@dataclass(frozen=True)
class Tie:
    """How a correlated subquery's rows are joined back."""

    outer: Step
    keys: Keys  # each of the outer rows, and of its own

    @property
    def within(self) -> tuple[Expr, ...]:
        return tuple(own for _, own in self.keys)


class Queries(FromClause):
    def _query(self, scope: Scope, known: frozenset[int] = frozenset()) -> Outputs:
        scope.reader = self.in_query
        if scope.query["setOperations"]:
            self._combine(scope, None, known)
        else:
            self._from(scope, *from_and_where(scope))
        return self._rest(scope, None, known)

    def _lateral(self, scope: Scope) -> tuple[Step, Keys, Expr, Outputs]:
        tie = self._tie(scope)
        if is_one_group(scope):
            condition, outputs = self._one_group(scope, tie)
            return self.rows, (), condition, outputs
        outputs = self._rest(scope, tie.within)
        right, self.rows = self.rows, tie.outer
        return right, tie.keys, TRUE, outputs

    def _tie(self, scope: Scope, implied: Pairs = (), may_group_first: bool = True) -> Tie:
        """Replaces the rows with those of a correlated subquery's FROM and WHERE."""
        with self._optionally():
            return self._tied(scope, implied, may_group_first)

    def _tied(self, scope: Scope, implied: Pairs, may_group_first: bool) -> Tie:
        scope.reader = self.in_query
        if may_group_first and (links := self._links_alone(scope)):
            return self._by_links(scope, links)
        number = self._over("number", "int8")
        outer = self.rows
        if scope.query["setOperations"]:
            self._combine(scope, (number,))
        else:
            self._from(scope, *from_and_where(scope), continues=True, implied=implied)
        return Tie(outer, ((number, number),))

    def _by_links(self, scope: Scope, links: Sequence[tuple[Node, Node]]) -> Tie:
        scope.reader = self.in_query
        outer, (items, conditions) = self.rows, from_and_where(scope)
        self._from(scope, items, [each for each in conditions if not reads_outside(each)])
        keys = tuple(self._key_pair(*(self.lower(e, scope) for e in link)) for link in links)
        return Tie(outer, keys)

    def _links_alone(self, scope: Scope, besides: Sequence[Node] = ()) -> list[tuple[Node, Node]]:
        """If only some equalities of WHERE read the outer row, their outer and inner sides.

        The subquery can then be grouped first, and nothing is multiplied.
        """
        links = []
        for node in conjuncts(scope.query["jointree"]["quals"]):
            for own, other in equalities([node] if node.kind == "OPEXPR" else [], scope):
                is_link = reads_outside(other) and not entries_read(other, scope)
                if is_link and not reads_outside(own) and self._groups_alike(node, own, scope):
                    links.append((other, own))
        inside = {
            id(part)
            for node in (*(outer for outer, _ in links), *besides)
            for part, _ in node.walk()
        }
        outward = (p for p, depth in scope.query.walk() if p.get("varlevelsup", -1) >= depth)
        is_all = all(id(part) in inside for part in outward)
        return links if is_all and same_person(((a, scope), (b, scope)) for a, b in links) else []

    def _groups_alike(self, test: Node, own: Node, scope: Scope) -> bool:
        """Whether a value can pass an equality with only one group of its operand."""
        types = {self._rewriter.type_of(each, scope) for each in test["args"]}
        is_plain = not test.has("SUBLINK")
        is_alike = len(types) == 1 or types <= INTEGERS.keys() or types <= set(TEXTS[:2])
        return (
            is_plain and is_alike and test["inputcollid"] in (0, DEFAULT_NUMBER, collation_of(own))
        )

    def _join_back(self, tie: Tie) -> Expr:
        """The rows are one at most for each outer row. Returns whether there is one."""
        found = self._column("matched", "bool")
        sides, is_back = (tie.outer, self.rows), is_by_number(tie.keys)
        self.rows = Join(sides, TRUE, tie.keys, found, is_single=True, is_back=is_back)
        return column(found)

    def _one_group(self, scope: Scope, tie: Tie) -> tuple[Expr, Outputs]:
        """An aggregate with no GROUP BY has its row even where no row matches, but for HAVING."""
        query = scope.query
        if query["hasWindowFuncs"] or query["limitOffset"] or query["groupingSets"]:
            raise unsupported("a window, OFFSET or grouping set over a correlated aggregate")
        if query["limitCount"] and (constant_integer(query["limitCount"]) or 0) < 1:
            raise unsupported("this LIMIT on a correlated aggregate", hint="Leave it out.")
        self._group(scope, tie.within)
        self._join_back(tie)
        return self._conditions(conjuncts(query["havingQual"]), scope), self._outputs(scope)

    def _rest(
        self, scope: Scope, within: tuple[Expr, ...] | None, known: frozenset[int] = frozenset()
    ) -> Outputs:
        """All that follows FROM and WHERE."""
        query, targets = scope.query, scope.query["targetList"]

        def keys(nodes: Sequence[Node], what: str, may_pass: bool = False) -> tuple[Expr, ...]:
            if within is None:
                unused = [t["expr"] for t in scope.targets if t["resno"] in known and may_pass]
                self._check_personal(nodes, unused, what, scope)
            values = tuple(self.lower(node, scope) for node in nodes)
            self._known.update(zip(((scope, id(n)) for n in nodes), values, strict=True))
            return (*(within or ()), *values)

        def partition(window: Node) -> tuple[Expr, ...]:
            nodes = [sorted_by(item, targets) for item in window["partitionClause"]]
            return keys(nodes, "a window function", not (query["windowClause"][1:] or is_distinct))

        if query["groupingSets"]:
            raise unsupported("a grouping set of one person's rows", hint="Use UNION ALL.")
        if query["hasTargetSRFs"]:
            raise unsupported("a set-returning function in a select list", hint="Move it to FROM.")
        is_distinct = bool(query["distinctClause"])
        if scope.groups:
            is_last = not (query["hasWindowFuncs"] or query["hasDistinctOn"])
            self._group(scope, keys(scope.keys, "GROUP BY", is_last))
            self._filter(self._conditions(conjuncts(query["havingQual"]), scope))
        self._windows(scope, partition)
        outputs = self._outputs(scope)
        if is_distinct:
            nodes = [sorted_by(item, targets) for item in query["distinctClause"]]
            values = keys(nodes, "DISTINCT" + " ON" * query["hasDistinctOn"], True)
            order = (
                self._order(query["sortClause"], targets, scope) if query["hasDistinctOn"] else []
            )
            self.rows = Group((self.rows,), values, (), tuple(order))
        if query["limitCount"] or query["limitOffset"]:
            self._limit(scope, within)
        return outputs

    def _outputs(self, scope: Scope) -> Outputs:
        outputs = []
        for node in (target["expr"] for target in scope.targets):
            outputs.append(self._attempt(partial(self.lower, node, scope)))
            self._known[scope, id(node)] = outputs[-1]
        return outputs

    def _check_personal(
        self, nodes: Sequence[Node], unused: Sequence[Node], what: str, scope: Scope
    ) -> None:
        """The rows with a NULL key are many people's, which is harmless only if they are unused."""
        found = personal_keys([(node, scope) for node in nodes])
        passing = {origin_spelling(node, scope) for node in unused}
        known = {
            i
            for i, node in enumerate(nodes)
            if never_null(node, scope) or origin_spelling(node, scope) in passing
        }
        _check_known(found, known, what, scope)

    def _limit(self, scope: Scope, within: tuple[Expr, ...] | None) -> None:
        query = scope.query
        if within is None:
            raise refusals.limit_error("LIMIT" if query["limitCount"] else "OFFSET")
        order = tuple(self._order(query["sortClause"], query["targetList"], scope))
        is_plain = not (query["limitOffset"] or query["limitOption"])
        if is_plain and constant_integer(query["limitCount"]) == 1:
            self.rows = Group((self.rows,), within, (), order)
            return
        over = partial(self._over, partition=within, order=order)
        skipped, most = (
            self.lower(query[field], scope) if query[field] else const(None, "int8")
            for field in ("limitOffset", "limitCount")
        )
        skipped = Expr("coalesce", "int8", [skipped, _ZERO])
        number = over("row_number", "int8", breaks_ties=True)
        rank = over("rank", "int8") if query["limitOption"] else number
        beyond = operator(">", "bool", operator("-", "int8", rank, skipped), most)
        tests = [operator(">", "bool", number, skipped), Expr("is", "bool", [beyond], "NOT TRUE")]
        self._filter(all_of(tests))

    def _combine(
        self, scope: Scope, within: tuple[Expr, ...] | None, known: frozenset[int] = frozenset()
    ) -> None:
        """A set operation. Its select list reads the result as if that were its first branch."""
        outer = None if within is None else self.rows

        def read(node: Node) -> Outputs:
            if node.kind == "RANGETBLREF":
                return self._branch(scope.child(scope.entry(node["rtindex"])["subquery"]), outer)
            sides = [(read(node[side]), self.rows) for side in ("larg", "rarg")]
            made: dict[Column, tuple[Expr, ...]] = {}
            outputs: list[Expr | Error] = []
            for i, type in enumerate(map(self._rewriter.type, node["colTypes"])):
                try:
                    values = tuple(cast(used(side[i]), type) for side, _ in sides)
                except Error as error:
                    outputs.append(error)
                    continue
                made[new := self._column("union", type, values)] = values
                outputs.append(column(new))
            made[is_first := self._column("first", "bool")] = (TRUE, const("f", "bool"))
            self.rows = Union(tuple(rows for _, rows in sides), made)
            name = SET_OPERATIONS[node["op"]]
            if name != "UNION" or not node["all"]:
                if within is None:
                    numbers = tuple(range(1, len(outputs) + 1))
                    present = {n - 1 for n in numbers if n in known or output_never_null(scope, n)}
                    _check_known(output_keys(scope, numbers), present, name, scope)
                keys = (*(within or ()), *map(used, outputs))
                if node["all"]:  # a row's copies are numbered, and each meets its like
                    copies = (*keys, column(is_first))
                    keys += (self._over("row_number", "int8", partition=copies, breaks_ties=True),)
                self._distinct(name, keys, column(is_first))
            return outputs

        outputs = read(scope.query["setOperations"])
        first = scope.query["targetList"][0]["expr"]["varno"] if outputs else 0
        self._sources[scope, first] = self._outputs_source(outputs)

    def _branch(self, scope: Scope, outer: Step | None) -> Outputs:
        if outer is None:
            if not scope.gives_private_rows:
                hint = "Aggregate each branch, and combine the results."
                raise unsupported("a set operation of people's rows with other rows", hint=hint)
            return self._query(scope)
        self.rows = outer
        right, keys, condition, outputs = self._lateral(scope)
        if right is self.rows:
            self._filter(condition)
        else:
            self.rows = Join((self.rows, right), condition, keys)
        return outputs

    def _distinct(self, name: str, keys: tuple[Expr, ...], is_first: Expr) -> None:
        calls: list[Call] = []
        add = self._adding(calls)
        in_first, only_there = (add(each, "bool", is_first) for each in ("bool_or", "bool_and"))
        self.rows = Group((self.rows,), keys, tuple(calls))
        if name == "INTERSECT":
            self._filter(all_of([in_first, Expr("not", "bool", [only_there])]))
        elif name == "EXCEPT":
            self._filter(only_there)


def from_and_where(scope: Scope) -> tuple[list[Item], list[Node]]:
    tree = scope.query["jointree"]
    return flattened(tree["fromlist"], conjuncts(tree["quals"]), scope)


def is_one_group(scope: Scope) -> bool:
    return scope.groups and not scope.query["groupClause"]


def _check_known(found: Sequence[PersonalKey], known: set[int], what: str, scope: Scope) -> None:
    if not found:
        raise refusals.across_people_error(what, scope.tables.values())
    if not any(known.issuperset(key.positions) for key in found):
        raise refusals.null_key_error(what, found[0].name)
