"""Subqueries that are worked out before the block that uses them, and are constants to it.

The entrance is `Subqueries.subquery(type, write)`, which gives an `Expr("subquery")` of that type:

    rows = rewriter.subquery("text", lambda: f"SELECT json_agg(t)::text FROM ({select()}) AS t")

It serves subqueries with blocks and without. `connection/rounds.py` evaluates them.
"""

import json
from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields, replace
from itertools import count

from dprovdb.errors import Unsupported
from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse.collations import DEFAULT_NUMBER, collation_of
from dprovdb.sql.analyse.literals import Literals
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.render import text_sql, to_sql
from dprovdb.sql.rewrite import by_group
from dprovdb.sql.rewrite.blocks import Block, Subquery
from dprovdb.sql.rewrite.conditions import is_correlated
from dprovdb.sql.rewrite.in_query import InQuery
from dprovdb.sql.rewrite.lower import (
    ALL,
    ANY,
    ARRAY,
    EXISTS,
    ROW_COMPARISON,
    SCALAR,
    Context,
    unsupported,
)
from dprovdb.sql.rewrite.private import private_rows_error
from dprovdb.sql.rewrite.refusals import correlated_error
from dprovdb.sql.rewrite.scope import Scope, is_self_contained
from dprovdb.views.expr import Expr, all_of, operator

_OF_A_SUBLINK = 2  # the kind of parameter that stands for a column of the subquery


@dataclass
class Draft:
    """A query for the mirror, as it is being written: the finishing query, or a subquery."""

    depth: int
    parameters: Iterator[int]  # for its arrays
    aliases: Iterator[int] = field(default_factory=lambda: count(1))
    inputs: list[Block | str] = field(default_factory=list)
    widths: list[int] = field(default_factory=list)
    cte_names: dict[int, str] = field(default_factory=dict)  # by the `id` of the CTE's query
    copied_ctes: list[str] = field(default_factory=list)  # from the queries around it


class Subqueries(InQuery):
    def __init__(self, catalog: Catalog, literals: Literals, parameters: int) -> None:
        super().__init__(catalog, literals)
        self._first_array = parameters + 1
        self._draft = Draft(0, count(self._first_array))
        self._subqueries: dict[object, Subquery] = {}
        self._blocks: dict[object, Block] = {}

    def subquery(self, type: str, write: Callable[[], str], like: str | None = None) -> Expr:
        """The value of a SELECT of one column and at most one row, whose SQL `write` returns.

        `write` uses `_select`, `_source` and `_text` as usual. What it writes may read the client's
        parameters, public tables, the CTEs around it and blocks, but no column of an outer query.

        The result has no columns. If `Block.expressions` leads to it, it is evaluated in the mirror
        before that block is planned, and `constants.fold` makes a constant of it. If it reads
        blocks, the block is first planned for the value `like`, or else for its value on no groups,
        to meet any refusal.
        """
        outer, outer_trials = self._draft, self.trials
        draft = self._draft = Draft(outer.depth + 1, count(self._first_array))
        self.trials = []
        try:
            text = f"SELECT {text_sql(f'({write()})', type, self.catalog)}"
            trials = list(dict.fromkeys(map(to_sql, self.trials)))
        finally:
            self._draft, self.trials = outer, outer_trials
        if draft.copied_ctes:
            text = f"WITH RECURSIVE {', '.join(draft.copied_ctes)} {text}"
        if own := [each for each in draft.inputs if isinstance(each, str)]:
            raise unsupported(f"dprovdb.{own[0]} in a filter, group or aggregate")
        number = self._first_array + len(self.literals.tokens) + len(self._subqueries)
        new = Subquery(text, draft.inputs, draft.widths, trials, type, number, like)
        return Expr("subquery", type, value=self._subqueries.setdefault((text, *new.inputs), new))

    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        if node.get("paramkind") == _OF_A_SUBLINK:
            return Expr("member", self.type(node["paramtype"]), value=node["paramid"])
        if node.kind == "GROUPVALUE":
            return self._group_value(node, context.scope, context)
        if self._draft.depth and self._is_volatile(node):
            name = self.catalog.functions[node["funcid"]].name
            raise Unsupported(
                f"the volatile function {name}() cannot be applied to a protected table",
                hint="Run the subquery first, and write its result as a constant.",
                position=self.literals.position(node),
            )
        return super().in_query(node, context)

    def _sublink(self, node: Node, context: Context[Scope]) -> Expr:
        inner = context.scope.child(node["subselect"])
        kind = node["subLinkType"]
        if context.in_rows and kind == SCALAR:
            if found := by_group.of_subquery(inner):
                inner.reader = context.scope.reader
                return self._group_value(found, context.scope, replace(context, scope=inner))
            if inner.gives_private_rows and not is_correlated(inner.query):
                raise private_rows_error(inner, self.literals.position(node))
        if not (context.in_rows and self._comes_first(node, inner, context)):
            return super()._sublink(node, context)
        if kind not in (ALL, ANY, ROW_COMPARISON):
            type = self.type_of(node, context.scope)
            around = {EXISTS: "EXISTS ", ARRAY: "ARRAY"}.get(kind, "")
            return self.subquery(type, lambda: f"SELECT {around}({self._select(inner)})")

        def one(member: Expr) -> Expr | None:
            if member.op != "member":
                return member if member.op in ("any row", "all rows", "first row") else None
            return self.subquery(member.type, lambda: self._rows(inner, _member_sql(member)))

        test = self._test(node, context)
        if kind == ROW_COMPARISON:
            return test.replaced(one)
        # In a fixed order, so that the order of a top-N list makes no new view.
        if test.op == "operator" and (array := self._array_type(test.args[1].type)):
            value = _member_sql(test.args[1])
            listed = self.subquery(
                array, lambda: f"SELECT ARRAY({self._rows(inner, value)} ORDER BY 1)", "{NULL}"
            )
            return Expr("any" if kind == ANY else "all", "bool", [test.args[0], listed], test.value)
        return Expr("any row" if kind == ANY else "all rows", "bool", [test, self._json(inner)])

    def _group_value(self, node: Node, around: Scope, context: Context[Scope]) -> Expr:
        inner = around.child(node["subselect"])
        members = [
            Expr("member", self.type_of(target["expr"], inner), value=target["resno"])
            for target in inner.targets
        ]
        value = members[node["column"] - 1]
        if not node["keys"]:
            return self.subquery(value.type, lambda: self._rows(inner, _member_sql(value)))
        tests = [
            Expr("not", "bool", [Expr("distinct", "bool", pair)])
            if node["nulls_match"]
            else operator("=", "bool", *pair)
            for pair in zip(self.each(node["keys"], context), members, strict=False)
        ]
        otherwise = self.lower(node["otherwise"], context)
        return Expr("first row", value.type, [all_of(tests), self._json(inner), value, otherwise])

    def _rows(self, inner: Scope, value: str) -> str:
        return f"SELECT {value} FROM ({self._select(inner)}) AS member"

    def _json(self, inner: Scope) -> Expr:
        members = [
            text_sql(f"member.c{i}", self.type_of(target["expr"], inner), self.catalog)
            for i, target in enumerate(inner.targets, 1)
        ]
        row, nulls = f"ARRAY[{', '.join(members)}]", json.dumps([[None] * len(members)])
        return self.subquery(
            "json", lambda: f"SELECT to_json(ARRAY({self._rows(inner, row)} ORDER BY 1))", nulls
        )

    def _comes_first(self, node: Node, inner: Scope, context: Context[Scope]) -> bool:
        """The others are semi-joins, or read so little that they are compiled like a function."""
        query = inner.query
        if inner.gives_private_rows or is_correlated(query):
            return False
        if context.scope.reader:
            return True
        if inner.reads_private_rows:
            return inner.groups or bool(query["limitCount"]) or node["subLinkType"] != ANY
        if not is_self_contained(query, lambda part: self._is_not_constant(part, inner)):
            return True
        test = node["testexpr"]
        return bool(test) and any(map(_is_open, self.lower(test, context).walk()))

    def _test(self, node: Node, context: Context[Scope]) -> Expr:
        """The comparison with one row of the subquery, whose columns are `member` nodes."""
        test = node["testexpr"]
        for each in test["args"] if test.kind == "BOOLEXPR" else [test]:
            collation = each.get("inputcollid", 0)
            if collation not in (0, DEFAULT_NUMBER) and collation != collation_of(each["args"][0]):
                raise unsupported(
                    "a comparison that takes its collation from a subquery",
                    self.literals.position(node),
                    "Write the COLLATE on its left side.",
                )
        return self.lower(test, context)

    def _shared(self, block: Block, query: Node) -> Block:
        """The same aggregation is one block wherever it is read, and so has one value."""
        parts = (getattr(block, each.name) for each in fields(block) if each.compare)
        alike = self._blocks.setdefault(
            tuple(tuple(p) if isinstance(p, list) else p for p in parts), block
        )
        block = self._blocks.setdefault(id(query), alike)
        if self._draft.depth and block.keys and not (query["havingQual"] or query["limitCount"]):
            block.is_looked_up = True  # else the analyst has chosen among the groups
        return block

    def _cte_name(self, entry: Node, scope: Scope) -> str:
        """A subquery is sent to the mirror alone, so it takes a copy of each CTE that it reads."""
        owner, draft = scope.up(entry["ctelevelsup"]), self._draft
        [cte] = [cte for cte in owner.query["cteList"] if cte["ctename"] == entry["ctename"]]
        if id(query := cte["ctequery"]) not in draft.cte_names:
            if is_correlated(query):
                raise correlated_error(self.literals.position(cte))
            draft.cte_names[id(query)] = self._alias()
            draft.copied_ctes.append(self._cte(cte, owner))
        return draft.cte_names[id(query)]

    @abstractmethod
    def _cte(self, cte: Node, scope: Scope) -> str:
        """Its entry in a WITH clause."""

    def _alias(self) -> str:
        """Each depth has its own, so a subquery cannot mistake an outer column for one of its."""
        return f"{'s' * self._draft.depth}t{next(self._draft.aliases)}"


def _is_open(node: Expr) -> bool:
    column = node.op == "field" and node.value.use.table.columns.get(node.value.name)
    return bool(column and column.is_open)


def _member_sql(expr: Expr) -> str:
    return to_sql(expr, lambda node: f"member.c{node.value}" if node.op == "member" else None)
