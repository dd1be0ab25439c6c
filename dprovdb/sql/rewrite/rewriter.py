"""Writes a query tree back as SQL, with each aggregation of a protected table replaced by arrays.

No protected table is left in the result, so it can run in the mirror over the noisy groups.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count

from dprovdb.errors import Unsupported
from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse.collations import DEFAULT_NUMBER, collation_of
from dprovdb.sql.analyse.literals import Literals
from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.render import name_sql, to_sql
from dprovdb.sql.rewrite import clauses
from dprovdb.sql.rewrite.blocks import Block, Rewritten
from dprovdb.sql.rewrite.by_group import replace_windows
from dprovdb.sql.rewrite.derived_blocks import DerivedBlocks
from dprovdb.sql.rewrite.key_filters import KeyFilters
from dprovdb.sql.rewrite.lower import Context, unsupported
from dprovdb.sql.rewrite.private import private_rows_error, read_block
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Table

_JOINS = ("JOIN", "LEFT JOIN", "FULL JOIN", "RIGHT JOIN")
_MATERIALIZED = ("", "MATERIALIZED", "NOT MATERIALIZED")


class Rewriter(DerivedBlocks):
    def __init__(
        self,
        catalog: Catalog,
        literals: Literals,
        tables: Mapping[int, Table],
        own_tables: Mapping[int, tuple[str, Sequence[str]]],  # `dprovdb.*`: name, column types
        parameters: int,
    ) -> None:
        super().__init__(catalog, literals, parameters)
        self._tables = tables
        self._own_tables = own_tables
        self._key_filters = KeyFilters()

    def rewrite(self, query: Node) -> Rewritten:
        replace_windows(scope := Scope(query, None, self._tables, self.catalog), self.catalog)
        text = self._select(scope)
        trials = dict.fromkeys(map(to_sql, self.trials))
        return Rewritten(text, self._draft.inputs, self._draft.widths, list(trials))

    # Queries

    def _select(self, scope: Scope) -> str:
        query = scope.query
        if scope.gives_private_rows:
            raise private_rows_error(scope)
        prefix = self._with(scope)
        if query["setOperations"]:
            body = self._set_operation(query["setOperations"], scope)
        elif scope.reads_private_rows:
            scope, body = self._aggregation(scope)
        else:
            body = self._from_public(scope)
        self._key_filters.add_targets(scope)
        order = clauses.ordering(
            query["sortClause"], lambda ref: self._sort_key(scope, ref), self.catalog.operators
        )
        self._try_count(query["limitOffset"], scope, "1 OFFSET (", ")")
        self._try_count(query["limitCount"], scope, "1 LIMIT (", ")")
        if query["limitOffset"]:
            order += f" OFFSET ({self._text(query['limitOffset'], scope)}) ROWS"
        if query["limitCount"]:
            limit = self._text(query["limitCount"], scope)
            ties = f" FETCH FIRST ({limit}) ROWS WITH TIES"
            order += ties if query["limitOption"] else f" LIMIT ({limit})"
        return prefix + body + order

    def _with(self, scope: Scope) -> str:
        """A CTE of private rows is left out here, and followed from wherever it is aggregated."""
        ctes = [
            cte
            for cte in scope.query["cteList"]
            if cte["cterefcount"] and not scope.child(cte["ctequery"]).gives_private_rows
        ]
        self._draft.cte_names |= {id(cte["ctequery"]): self._alias() for cte in ctes}
        parts = [self._cte(cte, scope) for cte in ctes]
        return f"WITH RECURSIVE {', '.join(parts)} " if parts else ""

    def _cte(self, cte: Node, scope: Scope) -> str:
        if cte["search_clause"] or cte["cycle_clause"]:
            raise unsupported("SEARCH or CYCLE", self.literals.position(cte))
        name = self._draft.cte_names[id(cte["ctequery"])]
        body = self._select(scope.child(cte["ctequery"]))
        return f"{name} AS {_MATERIALIZED[cte['ctematerialized']]} ({body})"

    def _set_operation(self, node: Node, scope: Scope) -> str:
        if node.kind == "RANGETBLREF":
            return self._select(scope.child(scope.entry(node["rtindex"])["subquery"]))
        left, right = (self._set_operation(node[side], scope) for side in ("larg", "rarg"))
        return f"({left}) {clauses.SET_OPERATIONS[node['op']]} {'ALL ' * node['all']}({right})"

    def _aggregation(self, scope: Scope) -> tuple[Scope, str]:
        """Of one table and its references if it can be, since those views serve more queries."""
        draft, lifted, trials = self._draft, self.literals.saved(), list(self.trials)
        inputs, names, copied = len(draft.inputs), dict(draft.cte_names), len(draft.copied_ctes)
        first = next(draft.parameters)
        draft.parameters = count(first)
        with suppress(Unsupported):
            return scope, self._from_block(scope, read_block(self, scope))
        del draft.inputs[inputs:], draft.widths[inputs:], draft.copied_ctes[copied:]
        draft.parameters, draft.cte_names = count(first), names
        self.literals.restore(lifted)
        self.trials, scope = trials, scope.afresh()
        return scope, self._from_block(scope, self._derived_block(scope))

    def _from_block(self, scope: Scope, block: Block) -> str:
        query, scope.block = scope.query, block
        scope.block_alias = self._alias()
        for number, key in enumerate(block.keys, 1):
            scope.group_keys[number] = self._block_column(scope, number, key.type, key)
        scope.block_collations = dict(enumerate(map(collation_of, scope.keys), 1))
        head = self._select_list(scope)
        tests = [
            f"{to_sql(scope.group_keys[number])} IS NOT DISTINCT FROM {self._text(outer, scope)}"
            for number, outer in scope.outer_keys.items()
        ]
        own = self.each([query["havingQual"]] if query["havingQual"] else [], Context(scope))
        tests += map(to_sql, own)
        having = f" WHERE {' AND '.join(tests)}" if tests else ""
        for target in query["targetList"]:  # finds the aggregates that only ORDER BY uses
            self._target(scope, target)
        if clauses.constant_integer(query["limitCount"]) == 0:
            block.sets = []
        self._finish(block, scope)
        block = self._shared(block, query)
        self._key_filters.add_block(scope, block)
        for test in own:
            self._note(query["havingQual"], test)
        rows = self._arrays(block, 1 + len(block.keys) + len(block.outputs), scope.block_collations)
        return f"{head} FROM {rows} AS {scope.block_alias}{having}"

    def _from_public(self, scope: Scope) -> str:
        query, tree = scope.query, scope.query["jointree"]
        sources = ", ".join(self._source(node, scope) for node in tree["fromlist"])
        text = self._select_list(scope) + (f" FROM {sources}" if sources else "")
        if tree["quals"]:
            text += f" WHERE {self._filter(tree['quals'], scope)}"
        if query["groupClause"] or query["groupingSets"]:
            sets = [
                ", ".join(to_sql(self._group_key(scope, i + 1)) for i in positions)
                for positions in clauses.grouping_sets(query)
            ]
            text += f" GROUP BY GROUPING SETS ({', '.join(f'({keys})' for keys in sets)})"
        if query["havingQual"]:
            text += f" HAVING {self._filter(query['havingQual'], scope)}"
        return text

    def _filter(self, node: Node, scope: Scope) -> str:
        self._note(node, test := self.lower(node, Context(scope)))
        return to_sql(test)

    def _note(self, node: Node, test: Expr) -> None:
        if not any(self._is_volatile(part) for part, _ in node.walk()):
            self._key_filters.note(test)

    def _select_list(self, scope: Scope) -> str:
        distinct = "DISTINCT " if scope.query["distinctClause"] else ""
        if scope.query["hasDistinctOn"]:
            refs = (item["tleSortGroupRef"] for item in scope.query["distinctClause"])
            distinct += f"ON ({', '.join(self._sort_key(scope, ref) for ref in refs)}) "
        columns = [f"{self._target(scope, each)} AS c{each['resno']}" for each in scope.targets]
        return f"SELECT {distinct}{', '.join(columns)}"

    # FROM

    def _source(self, node: Node, scope: Scope) -> str:
        if node.kind == "JOINEXPR":
            left, right = self._source(node["larg"], scope), self._source(node["rarg"], scope)
            condition = self._filter(node["quals"], scope) if node["quals"] else "true"
            return f"({left} {_JOINS[node['jointype']]} {right} ON {condition})"
        entry = scope.entry(node["rtindex"])
        text = self._entry(entry, scope)
        alias = scope.aliases[node["rtindex"]] = self._alias()
        self._key_filters.add_source(alias, scope.inner(entry))
        names = ", ".join(f"c{i + 1}" for i in range(len(entry["eref"]["colnames"])))
        lateral = "LATERAL " if entry["lateral"] else ""
        return f"{lateral}{text} AS {alias}{f'({names})' if names else ''}"

    def _entry(self, entry: Node, scope: Scope) -> str:
        match entry["rtekind"]:
            case Entry.RELATION if entry["tablesample"]:
                raise unsupported("TABLESAMPLE")
            case Entry.RELATION if entry["relid"] in self._own_tables:
                name, types = self._own_tables[entry["relid"]]
                columns = ", ".join(f"c{i}::{type}" for i, type in enumerate(types))
                return f"(SELECT {columns} FROM {self._arrays(name, len(types), {})} AS rows)"
            case Entry.RELATION:
                return name_sql(*self.catalog.relations[entry["relid"]])
            case Entry.SUBQUERY:
                return f"({self._select(scope.child(entry['subquery']))})"
            case Entry.CTE:
                return self._cte_name(entry, scope)
            case Entry.VALUES:
                rows = (", ".join(self._texts(row, scope)) for row in entry["values_lists"])
                return f"(VALUES {', '.join(f'({row})' for row in rows)})"
            case Entry.FUNCTION if all(
                each["funcexpr"].get("funcformat") == 0 and not each["funccolnames"]
                for each in entry["functions"]
            ):
                calls = self._texts([each["funcexpr"] for each in entry["functions"]], scope)
                ordinality = " WITH ORDINALITY" if entry["funcordinality"] else ""
                return f"ROWS FROM ({', '.join(calls)}){ordinality}"
        raise unsupported(f"the FROM item {entry['eref']['aliasname']}")

    def _arrays(self, source: Block | str, width: int, collations: Mapping[int, int]) -> str:
        self._draft.inputs.append(source)
        self._draft.widths.append(width)
        arrays = [f"${next(self._draft.parameters)}::text[]" for _ in range(width)]
        for number, collation in collations.items():
            if collation not in (0, DEFAULT_NUMBER):
                arrays[number] += f" COLLATE {self.catalog.collations[collation]}"
        names = ", ".join(f"c{i}" for i in range(width))
        return f"(SELECT * FROM unnest({', '.join(arrays)}) AS arrays({names}))"
