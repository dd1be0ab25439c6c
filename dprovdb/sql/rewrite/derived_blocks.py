"""Blocks of derived tables, and the mirror's part in them: the public rows that they join."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse.literals import Literals
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.render import text_sql, to_sql
from dprovdb.sql.rewrite.blocks import MOMENTS, Block, Output
from dprovdb.sql.rewrite.derived.reader import Reader
from dprovdb.sql.rewrite.derived.steps import Public
from dprovdb.sql.rewrite.lower import Context, sql
from dprovdb.sql.rewrite.private import read_aggregate, sets_of
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.sql.rewrite.subqueries import Subqueries
from dprovdb.views.derived import MOST_PUBLIC_ROWS, Derived
from dprovdb.views.expr import Expr


class DerivedBlocks(Subqueries):
    def __init__(self, catalog: Catalog, literals: Literals, parameters: int) -> None:
        super().__init__(catalog, literals, parameters)
        self._readers: dict[Scope, Reader] = {}  # of each block

    @abstractmethod
    def _source(self, node: Node, scope: Scope) -> str:
        """The SQL of an item of FROM."""

    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        reader = context.scope.reader if context.in_rows else None
        found = reader(node, context) if reader else None
        return super().in_query(node, context) if found is None else found

    def _derived_block(self, scope: Scope) -> Block:
        """Its table is made once its aggregates are known."""
        reader = self._readers[scope] = Reader(self)
        outer = reader.read(scope)
        keys = [*(reader.lower(node, scope) for node in scope.keys), *(key for key, _ in outer)]
        scope.outer_keys = {len(scope.keys) + i: node for i, (_, node) in enumerate(outer, 1)}
        sets = [(*each, *range(len(scope.keys), len(keys))) for each in sets_of(scope)]
        return Block(Derived("", "", {}), [], keys, sets)

    def _finish(self, block: Block, scope: Scope) -> None:
        if reader := self._readers.get(scope):
            block.table = reader.finished(block.expressions, self._public_rows)

    def _public_rows(self, public: Public, values: Sequence[Node]) -> Expr:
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
        reader = self._readers.get(scope)
        if reader is None or not reader.lists_groups or node["agglevelsup"]:
            return super()._aggregate(node, scope)
        if side := reader.side_that_decides(node, scope):
            return self._of_public_side(node, side, scope)
        adds_zero = reader.on_unmatched_rows(node, scope) is not None
        value = super()._aggregate(node, scope)
        if adds_zero or self.catalog.functions[node["aggfnoid"]].name not in MOMENTS:
            return value
        count = replace(read_aggregate(self, node, scope), name="count", type="int8")
        rows = self._output(Output(count), scope)
        return sql(value.type, "(CASE WHEN ", rows, " > 0 THEN ", value, " END)")

    def _noise(self, node: Node, context: Context[Scope]) -> Expr:
        if reader := self._readers.get(context.scope):
            for aggregate in (part for part, _ in node.walk() if part.kind == "AGGREF"):
                reader.on_unmatched_rows(aggregate, context.scope)
        return super()._noise(node, context)

    def _of_public_side(self, node: Node, side: Public, scope: Scope) -> Expr:
        own, rows = self._rows_of(side)
        value = super()._aggregate(node, own)
        for number, key in enumerate(self._texts(scope.keys, own), 1):
            rows += f" AND {key} IS NOT DISTINCT FROM {to_sql(scope.group_keys[number])}"
        return sql(value.type, "(SELECT ", value, f" {rows})")
