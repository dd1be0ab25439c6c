"""Lowers the expressions that depend on their query: columns, subqueries, aggregates, windows."""

from abc import abstractmethod
from collections.abc import Sequence

from dprovdb.errors import Unsupported
from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.render import clipped_sql, name_sql, to_sql, type_sql
from dprovdb.sql.rewrite import clauses
from dprovdb.sql.rewrite.blocks import Output
from dprovdb.sql.rewrite.lower import (
    ALL,
    ANY,
    ARRAY,
    EXISTS,
    ROW_COMPARISON,
    SCALAR,
    Context,
    Lowering,
    commas,
    sql,
    unsupported,
)
from dprovdb.sql.rewrite.private import private_rows_error, read_aggregate
from dprovdb.sql.rewrite.refusals import NotOneTable, correlated_error
from dprovdb.sql.rewrite.rows import read_semijoin
from dprovdb.sql.rewrite.scope import Scope, is_self_contained
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import TEXTS

_NEED_A_QUERY = ("VAR", "SUBLINK", "AGGREF", "GROUPINGFUNC")
_TYPE_FIELDS = (
    *("vartype", "consttype", "paramtype", "aggtype", "wintype", "funcresulttype", "opresulttype"),
    *("resulttype", "casetype", "array_typeid", "coalescetype", "minmaxtype", "refrestype"),
    *("row_typeid", "type"),
)


class InQuery(Lowering[Scope]):
    @abstractmethod
    def _select(self, scope: Scope) -> str:
        """The SQL of a subquery."""

    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        match node.kind:
            case "VAR":
                return self._variable(node, context)
            case "SUBLINK":
                return self._sublink(node, context)
            case "AGGREF" | "GROUPINGFUNC" if context.in_rows:
                raise correlated_error(self.literals.position(node))
            case "AGGREF":
                return self._aggregate(node, context.scope)
            case "GROUPINGFUNC":
                return self._grouping(node, context.scope)
            case "WINDOWFUNC":
                return self._window(node, context.scope)
            case "FUNCEXPR" if self.catalog.functions[node["funcid"]].schema == "dprovdb":
                return self._noise(node, context)
        return None

    def _target(self, scope: Scope, target: Node) -> str:
        """Written once: a second reading of a subquery in it would be another block."""
        if (number := target["resno"]) not in scope.written:
            refs = [item["tleSortGroupRef"] for item in scope.query["groupClause"]]
            if scope.block and not scope.groups:
                scope.written[number] = to_sql(scope.group_keys[number])
            elif scope.block and target["ressortgroupref"] in refs:  # two keys may be alike
                key = scope.group_keys[refs.index(target["ressortgroupref"]) + 1]
                scope.written[number] = to_sql(key)
            else:
                scope.written[number] = self._text(target["expr"], scope)
        return scope.written[number]

    def _sort_key(self, scope: Scope, ref: int, by_number: bool = True) -> str:
        [target] = [each for each in scope.query["targetList"] if each["ressortgroupref"] == ref]
        if by_number and not target["resjunk"]:
            return str(target["resno"])
        return self._target(scope, target)

    def _variable(self, node: Node, context: Context[Scope]) -> Expr:
        scope, number = context.scope.up(node["varlevelsup"]), node["varattno"]
        entry, type = scope.entry(node["varno"]), self.type(node["vartype"])
        if context.in_rows:
            if entry["rtekind"] == Entry.JOIN and number > 0:
                return self.lower(entry["joinaliasvars"][number - 1], Context(scope, True))
            if node["varno"] not in scope.readers and entry["rtekind"] != Entry.JOIN:
                raise correlated_error(self.literals.position(node))
            if number <= 0:
                what = "a system column" if number else "a whole row"
                raise unsupported(what, self.literals.position(node), "Name the columns.")
            return scope.readers[node["varno"]](number)
        if entry["rtekind"] == Entry.GROUP and number > 0:
            return self._group_key(scope, number)
        if entry["rtekind"] == Entry.JOIN and number > 0:
            return self.lower(entry["joinaliasvars"][number - 1], Context(scope))
        if scope.block and scope.query["constraintDeps"] and entry.get("relid") in scope.tables:
            return self._dependent(node, scope)
        if scope.readers or scope.reader:
            raise private_rows_error(scope, self.literals.position(node))
        alias = scope.aliases.get(node["varno"])
        if alias is None or number < 0 or (number == 0 and node["varnullingrels"]):
            raise unsupported("this use of a whole row", self.literals.position(node))
        if number:
            return sql(type, f"{alias}.c{number}")
        names = enumerate(entry["eref"]["colnames"], 1)
        columns = ", ".join(f"{alias}.c{i} AS {name_sql(name)}" for i, name in names)
        return sql(type, f'(SELECT "whole row" FROM (SELECT {columns}) AS "whole row")')

    def _dependent(self, node: Node, scope: Scope) -> Expr:
        """A column outside GROUP BY, which PostgreSQL allows since its table's primary key is in.

        It is looked up in the public table by the group's key, and so costs nothing.
        """
        table = scope.tables[scope.entry(node["varno"])["relid"]]
        names = list(table.fields)
        grouped = {
            names[key["varattno"] - 1]: number
            for number, key in enumerate(scope.keys, 1)
            if key.kind == "VAR" and not key["varlevelsup"] and key["varno"] == node["varno"]
        }
        is_key = set(table.primary_key) <= grouped.keys() - table.clipped
        if node["varattno"] < 0:
            raise unsupported("a system column", self.literals.position(node))
        name = names[node["varattno"] - 1] if node["varattno"] else "*"
        if not (table.public and table.primary_key and is_key):
            why = "its primary key is clipped" if table.public else "it is protected"
            raise Unsupported(
                f"{table.label}.{name} must be in GROUP BY, since {why}",
                hint="Add the column to GROUP BY.",
                position=self.literals.position(node),
            )
        same = [
            f"own.{name_sql(key)} = {to_sql(scope.group_keys[grouped[key]])}"
            for key in table.primary_key
        ]
        rows = f"{name_sql(table.schema, table.name)} AS own WHERE {' AND '.join(same)}"

        def read(name: str) -> str:
            value = f"own.{name_sql(name)}"
            clipped = name in table.clipped
            return clipped_sql(value, table.columns[name].declared) if clipped else value

        if node["varattno"]:
            value = read(name)
        else:
            value = f"ROW({', '.join(map(read, names))})::{name_sql(table.schema, table.name)}"
        return sql(self.type(node["vartype"]), f"(SELECT {value} FROM {rows})")

    def _group_key(self, scope: Scope, number: int) -> Expr:
        if number not in scope.group_keys:
            scope.group_keys[number] = self.lower(scope.keys[number - 1], Context(scope))
        return scope.group_keys[number]

    def _sublink(self, node: Node, context: Context[Scope]) -> Expr:
        if context.in_rows and (inner := context.scope.child(node["subselect"])).reads_private_rows:
            if node["subLinkType"] == EXISTS:
                return read_semijoin(self, inner, [])
            test = node["testexpr"]
            if node["subLinkType"] == ANY and node["operName"] == ["="]:
                tests = test["args"] if test.kind == "BOOLEXPR" else [test]
                return read_semijoin(self, inner, self.each((t["args"][0] for t in tests), context))
        if context.in_rows and not is_self_contained(
            node["subselect"], lambda part: self._is_not_constant(part, context.scope)
        ):
            raise NotOneTable
        kind, query = node["subLinkType"], node["subselect"]
        text = self._select(context.scope.child(query))
        if kind == EXISTS:
            return sql("bool", f"(EXISTS ({text}))")
        if kind in (SCALAR, ARRAY):
            return sql(self.type_of(node, context.scope), f"{'ARRAY' * (kind == ARRAY)}({text})")
        test = node["testexpr"]
        tests = test["args"] if test.kind == "BOOLEXPR" else [test]
        left = self.each(test.get("largs") or [each["args"][0] for each in tests], context)
        symbol = self.catalog.operators[test["opnos"][0] if "opnos" in test else tests[0]["opno"]]
        quantifier = {ALL: "ALL", ANY: "ANY", ROW_COMPARISON: ""}[kind]
        return sql("bool", "((", *commas(left), f") {symbol} {quantifier} ({text}))")

    def _is_not_constant(self, node: Node, scope: Scope) -> bool:
        if relation := node.get("relid"):
            return relation not in scope.tables or not scope.tables[relation].public
        return self._is_volatile(node) or node.get("paramkind") == 0

    def _is_volatile(self, node: Node) -> bool:
        return node.kind == "FUNCEXPR" and self.catalog.functions[node["funcid"]].volatile

    def _array_type(self, element: str) -> str | None:
        oid = self.catalog.types_by_name[element].oid
        arrays = (each for each in self.catalog.types.values() if each.element == oid)
        return next((each.name for each in arrays if "vector" not in each.name), None)

    def type_of(self, node: Node, scope: Scope) -> str:
        while node.kind == "COLLATEEXPR":
            node = node["arg"]
        if node.kind == "SUBLINK" and node["subLinkType"] in (SCALAR, ARRAY):
            inner = scope.child(node["subselect"])
            type = self.type_of(inner.targets[0]["expr"], inner)
            return (node["subLinkType"] == ARRAY and self._array_type(type)) or type
        if node.kind == "GROUPVALUE":
            return self.type_of(node["otherwise"], scope)
        field = next((field for field in _TYPE_FIELDS if field in node), None)
        return self.type(node[field]) if field else "int4" if "refs" in node else "bool"

    def _aggregate(self, node: Node, scope: Scope) -> Expr:
        if scope.up(node["agglevelsup"]).block:
            return self._output(Output(read_aggregate(self, node, scope)), scope, node["aggcollid"])

        def key(ref: int) -> str:
            [target] = [each for each in node["args"] if each["ressortgroupref"] == ref]
            return self._text(target["expr"], scope)

        order = clauses.ordering(node["aggorder"], key, self.catalog.operators)
        if node["aggkind"] == "n":
            args = self._texts([t["expr"] for t in node["args"] if not t["resjunk"]], scope)
            inside = f"({'DISTINCT ' * bool(node['aggdistinct'])}{', '.join(args) or '*'}{order})"
        else:
            direct = ", ".join(self._texts(node["aggdirectargs"], scope))
            inside = f"({direct}) WITHIN GROUP ({order})"
        return sql(self.type(node["aggtype"]), self._call(node["aggfnoid"], inside, node, scope))

    def _output(self, output: Output, scope: Scope, collation: int = 0) -> Expr:
        assert scope.block is not None
        outputs = scope.block.outputs
        if output not in outputs:
            outputs.append(output)
        number = 1 + len(scope.block.keys) + outputs.index(output)
        if output.stderr:
            return self._block_column(scope, number, "float8")
        scope.block_collations[number] = collation
        return self._block_column(scope, number, output.aggregate.type, output.aggregate.value)

    def _noise(self, node: Node, context: Context[Scope]) -> Expr:
        """`dprovdb.stderr`, `low` or `high`."""
        name, scope = self.catalog.functions[node["funcid"]].name, context.scope
        by_position = sorted(node["args"], key=lambda arg: arg.get("argnumber", -1))
        argument, *levels = (arg["arg"] if "argnumber" in arg else arg for arg in by_position)
        if context.in_rows or argument.kind != "AGGREF" or not scope.block:
            raise Unsupported(
                f"dprovdb.{name}() takes one aggregate of a protected table",
                hint=f"Write it next to the aggregate: SELECT avg(x), dprovdb.{name}(avg(x)) ...",
                position=self.literals.position(node),
            )
        aggregate = read_aggregate(self, argument, scope)
        if name == "stderr":
            return self._output(Output(aggregate, stderr=True), scope)
        level = self.constant(levels[0], scope) if levels else const("0.95", "float8")
        if level is None:
            raise unsupported("a level that is not a constant", self.literals.position(node))
        output = Output(aggregate, end=-1 if name == "low" else 1, level=level)
        return self._output(output, scope, argument["aggcollid"])

    def _grouping(self, node: Node, scope: Scope) -> Expr:
        scope = scope.up(node["agglevelsup"])
        refs = [item["tleSortGroupRef"] for item in scope.query["groupClause"]]
        positions = [refs.index(ref) for ref in node["refs"]]
        if not scope.block:
            keys = (self._group_key(scope, position + 1) for position in positions)
            return sql("int4", "GROUPING(", *commas(keys), ")")
        masks = [
            str(sum((position not in keys) << i for i, position in enumerate(positions[::-1])))
            for keys in scope.block.sets
        ]
        return sql("int4", f"('{{{','.join(masks)}}}'::int4[])[{scope.block_alias}.c0::int4 + 1]")

    def _window(self, node: Node, scope: Scope) -> Expr:
        def key(ref: int) -> str:
            return self._sort_key(scope, ref, by_number=False)

        [window] = [w for w in scope.query["windowClause"] if w["winref"] == node["winref"]]
        partition = ", ".join(key(item["tleSortGroupRef"]) for item in window["partitionClause"])
        over = f"PARTITION BY {partition}" if partition else ""
        over += clauses.ordering(window["orderClause"], key, self.catalog.operators)
        offsets = [window["startOffset"], window["endOffset"]]
        for offset in offsets if not window["frameOptions"] & clauses.RANGE else ():
            self._try_count(offset, scope, "count(*) OVER (ROWS (", ") PRECEDING)")
        over += clauses.frame(
            window["frameOptions"], *(self._text(o, scope) if o else "" for o in offsets)
        )
        args = "*" if node["winstar"] else ", ".join(self._texts(node["args"], scope))
        call = self._call(node["winfnoid"], f"({args})", node, scope)
        return sql(self.type(node["wintype"]), f"({call} OVER ({over}))")

    def constant(self, node: Node, scope: Scope) -> Expr | None:
        """The expression, if only parameters can change its value."""
        if any(part.kind in _NEED_A_QUERY or self._is_volatile(part) for part, _ in node.walk()):
            return None
        return self.lower(node, Context(scope))

    def _try_count(self, node: Node, scope: Scope, before: str, after: str) -> None:
        """PostgreSQL checks a LIMIT or a frame's offset only when it runs the query."""
        if node and (number := self.constant(node, scope)) is not None:
            self.trials.append(sql("int8", f"(SELECT {before}", number, f"{after})"))

    def _call(self, function: int, arguments: str, node: Node, scope: Scope) -> str:
        text = name_sql(*self.catalog.functions[function][:2]) + arguments
        if node["aggfilter"]:
            text += f" FILTER (WHERE {self._text(node['aggfilter'], scope)})"
        return text

    def _block_column(self, scope: Scope, number: int, type: str, of: Expr | None = None) -> Expr:
        """Text keeps the collation that `of`, the expression behind it, names."""
        text = f"{scope.block_alias}.c{number}::{type_sql(type)}"
        collation = _collation(of) if of is not None else None
        return sql(type, f"({text}{collation}" if collation and type in TEXTS else text)

    def _text(self, node: Node, scope: Scope) -> str:
        return to_sql(self.lower(node, Context(scope)))

    def _texts(self, nodes: Sequence[Node], scope: Scope) -> list[str]:
        return [self._text(node, scope) for node in nodes]


def _collation(expr: Expr) -> str | None:
    """The end of the COLLATE that decides an expression's collation, with its parenthesis."""
    if expr.type not in TEXTS:
        return None
    if expr.op == "sql" and expr.value[-1].startswith(" COLLATE "):
        return str(expr.value[-1])
    return next(filter(None, map(_collation, expr.args)), None)
