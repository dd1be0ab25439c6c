"""Turns the expression nodes of a query tree into `Expr`. A node not listed here is refused."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse import datums
from dprovdb.sql.analyse.collations import DEFAULT_NUMBER, collation_of
from dprovdb.sql.analyse.literals import Literals
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.render import name_sql, type_sql
from dprovdb.views.expr import Expr, cast, const
from dprovdb.views.values import NUMBERS

EXISTS, ALL, ANY, ROW_COMPARISON, SCALAR, _, ARRAY = range(7)  # the kinds of subquery
_TESTS = ("TRUE", "NOT TRUE", "FALSE", "NOT FALSE", "UNKNOWN", "NOT UNKNOWN")
_KEYWORDS = (
    *("CURRENT_DATE", "CURRENT_TIME", "CURRENT_TIME({})", "CURRENT_TIMESTAMP"),
    *("CURRENT_TIMESTAMP({})", "LOCALTIME", "LOCALTIME({})", "LOCALTIMESTAMP"),
    *("LOCALTIMESTAMP({})", "CURRENT_ROLE", "CURRENT_USER", "USER", "SESSION_USER"),
    *("CURRENT_CATALOG", "CURRENT_SCHEMA"),
)
_UNSUPPORTED = {
    "FIELDSELECT": "selecting a field of a record",
    "ROWEXPR": "a row of a named type",
    "XMLEXPR": "XML syntax",
}
_COMPARING = ("OPEXPR", "SCALARARRAYOPEXPR", "DISTINCTEXPR")
_CAST_FORMATS = (1, 2)  # explicit and implicit
_MOST_NODES = 500_000

Scope = TypeVar("Scope")


@dataclass(frozen=True)
class Context(Generic[Scope]):
    """Where an expression stands."""

    scope: Scope
    in_rows: bool = False  # it is evaluated on private rows
    in_where: bool = False
    tested: Expr | None = None  # the value that a CASE or an array's cast is working on


class Lowering(ABC, Generic[Scope]):
    def __init__(self, catalog: Catalog, literals: Literals) -> None:
        self.catalog = catalog
        self.literals = literals
        self.trials: list[Expr] = []  # as in `Rewritten`
        self._conditions = 0  # the CASEs and their like around the node at hand
        self._nodes = 0

    @abstractmethod
    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        """Lowers a node whose meaning depends on the query around it, if this is one."""

    def type(self, oid: int) -> str:
        return self.catalog.types[oid].name

    def each(self, nodes: Iterable[Node], context: Context[Scope]) -> list[Expr]:
        return [self.lower(node, context) for node in nodes]

    def lower(self, node: Node, context: Context[Scope]) -> Expr:
        self._nodes += 1
        if self._nodes > _MOST_NODES:  # a CTE is read once for each use
            raise TooLarge("the statement is too complex to plan", hint="Split it into several.")
        conditional = node.kind in ("CASEEXPR", "COALESCEEXPR", "BOOLEXPR")
        self._conditions += conditional
        try:
            expr = self._lower(node, context)
        finally:
            self._conditions -= conditional
        if not context.in_rows and not self._conditions and _divides_by_a_constant(expr):
            self.trials.append(expr.with_args([const("1", expr.args[0].type), expr.args[1]]))
        return expr

    def _lower(self, node: Node, context: Context[Scope]) -> Expr:
        kind = node.kind
        if kind == "CONST":
            return self._constant(node, context)
        if (found := self.in_query(node, context)) is not None:
            return found
        if kind == "FUNCEXPR":
            return self._function(node, context)
        if kind == "CASEEXPR":
            return self._case(node, context)
        if kind == "ARRAYCOERCEEXPR":
            return self._array_cast(node, context)
        if kind == "SUBSCRIPTINGREF":
            return self._subscript(node, context)
        if kind == "CASETESTEXPR" and context.tested is not None:
            return context.tested

        args = self.each([node["arg"]] if "arg" in node else node.get("args", ()), context)
        if context.in_rows and kind in _COMPARING:
            pairs = zip(node["args"], args, strict=True)
            args = [self._keeping_collation(*pair, node) for pair in pairs]
        match kind:
            case "PARAM":
                return Expr("param", self.type(node["paramtype"]), value=node["paramid"])
            case "OPEXPR":
                symbol = self.catalog.operators[node["opno"]]
                return Expr("operator", self.type(node["opresulttype"]), args, symbol)
            case "SCALARARRAYOPEXPR":
                symbol = self.catalog.operators[node["opno"]]
                return Expr("any" if node["useOr"] else "all", "bool", args, symbol)
            case "BOOLEXPR":
                return Expr(node["boolop"], "bool", args)
            case "NULLTEST":
                return Expr("is", "bool", args, "NOT NULL" if node["nulltesttype"] else "NULL")
            case "BOOLEANTEST":
                return Expr("is", "bool", args, _TESTS[node["booltesttype"]])
            case "DISTINCTEXPR":
                return Expr("distinct", "bool", args)
            case "NULLIFEXPR":
                return Expr("nullif", self.type(node["opresulttype"]), args)
            case "COALESCEEXPR":
                return Expr("coalesce", self.type(node["coalescetype"]), args)
            case "MINMAXEXPR":
                op = "least" if node["op"] else "greatest"
                return Expr(op, self.type(node["minmaxtype"]), args)
            case "RELABELTYPE" | "COERCEVIAIO" | "COERCETODOMAIN":
                type = self.catalog.types[node["resulttype"]]
                return args[0] if type.is_pseudo else cast(args[0], type.name)
            case "ARRAYEXPR":
                elements = self.each(node["elements"], context)
                return Expr("array", self.type(node["array_typeid"]), elements)
            case "COLLATEEXPR":
                return self._collated(args[0], node["collOid"])
            case "NAMEDARGEXPR":
                return sql(args[0].type, f"{name_sql(node['name'])} => ", args[0])
            case "ROWEXPR" if self.type(node["row_typeid"]) == "record":
                return sql("record", "ROW(", *commas(args), ")")
            case "ROWCOMPAREEXPR":
                left, right = (
                    commas(self.each(node[side], context)) for side in ("largs", "rargs")
                )
                symbol = self.catalog.operators[node["opnos"][0]]
                return sql("bool", "(ROW(", *left, f") {symbol} ROW(", *right, "))")
            case "SQLVALUEFUNCTION":
                return sql(self.type(node["type"]), _KEYWORDS[node["op"]].format(node["typmod"]))
        what = "SQL/JSON syntax" if kind.startswith("JSON") else _UNSUPPORTED.get(kind, kind)
        raise unsupported(what, self.literals.position(node))

    def _collated(self, value: Expr, collation: int) -> Expr:
        return sql(value.type, "(", value, f" COLLATE {self.catalog.collations[collation]})")

    def _keeping_collation(self, node: Node, value: Expr, test: Node) -> Expr:
        """An operand may be folded into a constant, which has no collation to give its test."""
        collation = test["inputcollid"]
        if (
            collation in (0, DEFAULT_NUMBER)
            or collation_of(test)
            or collation_of(node) != collation
        ):
            return value
        lends = any(part.kind in ("SUBLINK", "COLLATEEXPR") for part, _ in node.walk())
        return self._collated(value, collation) if lends else value

    def _constant(self, node: Node, context: Context[Scope]) -> Expr:
        type = self.type(node["consttype"])
        if node["constisnull"]:
            return const(None, type)
        text = datums.decode(node["constvalue"], type)
        if text is None and type.startswith('"'):
            text = self.catalog.enum_labels.get(int.from_bytes(node["constvalue"], sys.byteorder))
        if text is None:
            text = self.literals.string_at(node["location"])
        if text is None:
            raise unsupported(f"this constant of type {type}", self.literals.position(node))
        return self.literals.lift(const(text, type), node["location"], context.in_where)

    def _function(self, node: Node, context: Context[Scope]) -> Expr:
        function = self.catalog.functions[node["funcid"]]
        if context.in_rows and (function.volatile or node["funcretset"]):
            kind = "volatile" if function.volatile else "set-returning"
            raise Unsupported(
                f"the {kind} function {function.name}() cannot be applied to a protected table",
                hint="Filters, groups and aggregated values must depend on the row alone.",
                position=self.literals.position(node),
            )
        args, type = self.each(node["args"], context), self.type(node["funcresulttype"])
        if node["funcformat"] in _CAST_FORMATS and len(args) == 1:
            return cast(args[0], type)
        if node["funcvariadic"]:
            args[-1] = sql(args[-1].type, "VARIADIC ", args[-1])
        if function.schema != "pg_catalog":
            return sql(type, f"{name_sql(function.schema, function.name)}(", *commas(args), ")")
        return Expr("call", type, args, function.name)

    def _case(self, node: Node, context: Context[Scope]) -> Expr:
        if node["arg"] and not context.in_rows:  # the value may be volatile, so write it once
            parts: list[Expr | str] = ["(CASE ", self.lower(node["arg"], context)]
            for arm in node["args"]:
                value, result = self.each([arm["expr"]["args"][1], arm["result"]], context)
                parts += [" WHEN ", value, " THEN ", result]
            otherwise = self.lower(node["defresult"], context)
            return sql(self.type(node["casetype"]), *parts, " ELSE ", otherwise, " END)")
        testing = (
            replace(context, tested=self.lower(node["arg"], context)) if node["arg"] else context
        )
        args = []
        for arm in node["args"]:
            args += [self.lower(arm["expr"], testing), self.lower(arm["result"], context)]
        args.append(self.lower(node["defresult"], context))
        return Expr("case", self.type(node["casetype"]), args)

    def _array_cast(self, node: Node, context: Context[Scope]) -> Expr:
        array, type = self.lower(node["arg"], context), self.type(node["resulttype"])
        if array.op == "array" and not node["arg"].get("multidims", True):
            elements = [
                self.lower(node["elemexpr"], replace(context, tested=e)) for e in array.args
            ]
            return Expr("array", type, elements)
        if node["resulttypmod"] != -1:
            raise unsupported("a cast of an array to a length", self.literals.position(node))
        return sql(type, "(", array, f")::{type_sql(type)}")

    def _subscript(self, node: Node, context: Context[Scope]) -> Expr:
        def bound(index: Node) -> Expr | str:
            return self.lower(index, context) if index else ""

        parts: list[Expr | str] = ["((", self.lower(node["refexpr"], context), ")"]
        for i, upper in enumerate(node["refupperindexpr"]):
            lower = [bound(node["reflowerindexpr"][i]), ":"] if node["reflowerindexpr"] else []
            parts += ["[", *lower, bound(upper), "]"]
        return sql(self.type(node["refrestype"]), *parts, ")")


def _divides_by_a_constant(expr: Expr) -> bool:
    if expr.op not in ("operator", "call") or expr.value not in ("/", "%", "div", "mod"):
        return False
    parts = (node.op for node in expr.args[1].walk())
    return expr.args[0].type in NUMBERS and set(parts) <= {"const", "param", "cast", "operator"}


def sql(type: str, *parts: Expr | str) -> Expr:
    """An expression that only the mirror can evaluate."""
    pieces, args = [""], []
    for part in parts:
        if isinstance(part, str):
            pieces[-1] += part
        else:
            args.append(part)
            pieces.append("")
    return Expr("sql", type, args, tuple(pieces))


def commas(items: Iterable[Expr]) -> list[Expr | str]:
    return [part for item in items for part in (", ", item)][1:]


def unsupported(what: str, position: int | None = None, hint: str | None = None) -> Unsupported:
    return Unsupported(
        f"{what} is not supported in a query of a protected table",
        hint=hint or "Write it another way, or apply it to the result on your side.",
        position=position,
    )
