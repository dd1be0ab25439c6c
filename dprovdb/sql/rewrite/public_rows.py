"""Writes the mirror's part of a derived table: the public rows that it joins."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.render import text_sql, to_sql
from dprovdb.sql.rewrite.blocks import Output
from dprovdb.sql.rewrite.derived.steps import Public
from dprovdb.sql.rewrite.lower import Context, sql
from dprovdb.sql.rewrite.private import read_aggregate
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.sql.rewrite.subqueries import Subqueries
from dprovdb.views.derived import MOST_PUBLIC_ROWS
from dprovdb.views.expr import Expr


class PublicRows(Subqueries):
    @abstractmethod
    def _source(self, node: Node, scope: Scope) -> str:
        """The SQL of an item of FROM."""

    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        reader = context.scope.reader if context.in_rows else None
        found = reader.in_query(node, context) if reader else None
        return super().in_query(node, context) if found is None else found

    def public_rows(self, public: Public, values: Sequence[Node]) -> Expr:
        """As JSON, which the mirror gives before the block that joins them is planned."""

        def write() -> str:
            scope, rows = self._rows_of(public)
            named = [f"{text} AS v{i}" for i, text in enumerate(self._texts(values, scope))]
            types = [self.type_of(node, scope) for node in values]
            texts = [text_sql(f"p.v{i}", type, self.catalog) for i, type in enumerate(types)]
            query = f"SELECT {'DISTINCT ' * public.is_distinct}{', '.join(named)} {rows}"
            query += f" LIMIT {MOST_PUBLIC_ROWS + 1}"
            return f"SELECT json_agg(ARRAY[{', '.join(texts)}]::text[]) FROM ({query}) AS p"

        return self.subquery("json", write)

    def _rows_of(self, public: Public) -> tuple[Scope, str]:
        """FROM and WHERE, with the scope in which to read them."""
        scope, rows = public.scope.afresh(), "FROM (SELECT) AS one"
        for item in public.items:
            source = self._source(item.node, scope)
            on = " AND ".join(["true", *self._texts(item.on or (), scope)])
            rows += f" {'JOIN' if item.on is None else 'LEFT JOIN'} {source} ON {on}"
        where = " AND ".join(["true", *self._texts(public.conditions, scope)])
        return scope, f"{rows} WHERE {where}"

    def _aggregate(self, node: Node, scope: Scope) -> Expr:
        """Where every public group is listed, many may well have no rows."""
        reader = scope.reader
        if reader is None or not reader.lists_groups or node["agglevelsup"]:
            return super()._aggregate(node, scope)
        if side := reader.side_that_decides(node, scope):
            return self._of_public_side(node, side, scope)
        adds_zero = reader.on_unmatched_rows(node, scope) is not None
        value = super()._aggregate(node, scope)
        if adds_zero or self.catalog.functions[node["aggfnoid"]].name != "sum":
            return value
        count = replace(read_aggregate(self, node, scope), name="count", type="int8")
        rows = self._output(Output(count), scope)
        return sql(value.type, "(CASE WHEN ", rows, " > 0 THEN ", value, " END)")

    def _of_public_side(self, node: Node, side: Public, scope: Scope) -> Expr:
        own, rows = self._rows_of(side)
        value = super()._aggregate(node, own)
        for number, key in enumerate(self._texts(scope.keys, own), 1):
            rows += f" AND {key} IS NOT DISTINCT FROM {to_sql(scope.group_keys[number])}"
        return sql(value.type, "(SELECT ", value, f" {rows})")
