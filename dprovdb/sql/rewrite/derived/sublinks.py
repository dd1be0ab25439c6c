"""EXISTS, IN and subqueries of one value, within one person. Each is joined to the rows."""

from dprovdb.errors import Unsupported
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.compile.constants import COMPARISONS
from dprovdb.sql.rewrite import refusals
from dprovdb.sql.rewrite.clauses import constant_integer
from dprovdb.sql.rewrite.conditions import (
    conjuncts,
    entries_read,
    is_correlated,
    reads_outside,
)
from dprovdb.sql.rewrite.derived.from_clause import Pairs
from dprovdb.sql.rewrite.derived.queries import Queries, Tie, is_one_group
from dprovdb.sql.rewrite.derived.steps import TRUE, Outputs, used
from dprovdb.sql.rewrite.lower import ALL, ANY, EXISTS, SCALAR, unsupported
from dprovdb.sql.rewrite.personal import never_null, output_keys, output_never_null, personal_keys
from dprovdb.sql.rewrite.private import private_rows_error
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import (
    Call,
    Group,
)
from dprovdb.views.expr import Expr, const, operator
from dprovdb.views.values import ORDERED

_EXTREMES = {"<": ["min"], "<=": ["min"], ">": ["max"], ">=": ["max"], "<>": ["min", "max"]}
_FALSE = const("f", "bool")


class Sublinks(Queries):
    def _sublink(self, node: Node, scope: Scope, inner: Scope) -> Expr:
        kind = node["subLinkType"]
        if kind not in (EXISTS, SCALAR, ANY, ALL):
            hint = "Use EXISTS, IN or a subquery of one value."
            raise unsupported("this kind of subquery within one person", self._position(node), hint)
        test = self.lower(node["testexpr"], scope) if node["testexpr"] else TRUE
        if not is_correlated(inner.query):
            if kind == SCALAR:
                raise private_rows_error(inner, self._position(node))
            return self._among(node, test, scope, inner)
        if kind == EXISTS and (found := self._by_extremes(inner)) is not None:
            return found
        implied = self._implied(node, scope, inner)
        tie = self._tie(inner, implied, may_group_first=test == TRUE or is_one_group(inner))
        if is_one_group(inner):
            found, outputs = self._one_group(inner, tie)
            if kind == EXISTS:
                return Expr("is", "bool", [found], "TRUE")
            value = used(outputs[0]) if kind == SCALAR else _with_members(test, outputs)
            otherwise = const({SCALAR: None, ANY: "f", ALL: "t"}[kind], value.type)
            return value if found == TRUE else Expr("case", value.type, [found, value, otherwise])

        outputs = self._rest(inner, tie.within)
        calls: list[Call] = []
        add = self._adding(calls)
        if kind in (EXISTS, SCALAR):
            is_one = operator("=", "bool", add("count", "int8"), const("1", "int8"))
            self.rows = Group((self.rows,), tie.within, tuple(calls))
            found = self._join_back(tie)
            if kind == EXISTS:
                return found
            value = used(outputs[0])  # NULL where PostgreSQL would fail on a second row
            return Expr("case", value.type, [is_one, value, const(None, value.type)])
        test = _with_members(test, outputs)
        deciding, otherwise = (TRUE, _FALSE) if kind == ANY else (_FALSE, TRUE)
        decided, unknown = (
            add("bool_or", "bool", Expr("is", "bool", [test], what))
            for what in ("TRUE" if kind == ANY else "FALSE", "NULL")
        )
        self.rows = Group((self.rows,), tie.within, tuple(calls))
        self._join_back(tie)
        return Expr("case", "bool", [decided, deciding, unknown, const(None, "bool"), otherwise])

    def _by_extremes(self, inner: Scope) -> Expr | None:
        """An EXISTS with one inequality beside its links needs only the least or greatest value."""
        query = inner.query
        is_limited = query["limitCount"] and (constant_integer(query["limitCount"]) or 0) < 1
        if inner.groups or query["limitOffset"] or is_limited:
            return None
        for test in conjuncts(query["jointree"]["quals"]):
            symbol = self._catalog.operators.get(test.get("opno", 0))
            if test.kind != "OPEXPR" or symbol not in _EXTREMES or test.has("SUBLINK"):
                continue
            own, other = test["args"]
            if reads_outside(own):
                own, other, symbol = other, own, COMPARISONS[symbol]
            is_across = reads_outside(other) and not (
                reads_outside(own) or entries_read(other, inner)
            )
            is_ordered = self._rewriter.type_of(own, inner) in ORDERED
            if is_across and is_ordered and (links := self._links_alone(inner, [other])):
                with self._optionally():
                    tie = self._by_links(inner, links)
                value, calls = self.lower(own, inner), list[Call]()
                ends = [self._adding(calls)(name, value.type, value) for name in _EXTREMES[symbol]]
                self.rows = Group((self.rows,), tie.within, tuple(calls))
                self._join_back(tie)
                tests = [operator(symbol, "bool", end, self.lower(other, inner)) for end in ends]
                return Expr("is", "bool", [Expr("or", "bool", [*tests, _FALSE])], "TRUE")
        return None

    def _among(self, node: Node, test: Expr, scope: Scope, inner: Scope) -> Expr:
        """IN, of a subquery that does not read the outer row."""
        tests = self._tests(node)
        numbers = tuple(range(1, len(tests) + 1))
        ours = {
            (k.target, k.positions) for k in personal_keys([(t["args"][0], scope) for t in tests])
        }
        if not any((key.target, key.positions) in ours for key in output_keys(inner, numbers)):
            for table in (scope.tables.get(e.get("relid", 0)) for e in inner.query["rtable"]):
                if table and table.chainless:
                    raise refusals.chainless_error(table, scope.tables.values())
            raise refusals.unlinked_subquery_error(self._position(node))
        if not all(self._groups_alike(each, each["args"][1], scope) for each in tests):
            raise unsupported("IN between these types", self._position(node), "Use EXISTS.")
        self._check_nulls(node, scope, inner)
        outer = self.rows
        with self._optionally():
            outputs = self._query(inner, frozenset(numbers if id(node) in self._filtering else ()))
        test = _with_members(test, outputs)
        parts = test.args if test.op == "and" else [test]
        tie = Tie(outer, tuple(self._key_pair(*part.args) for part in parts))
        self.rows = Group((self.rows,), tie.within)
        return self._join_back(tie)

    def _tests(self, node: Node) -> list[Node]:
        """The equalities of an IN, or none for any other subquery."""
        if node["subLinkType"] != ANY or node["operName"] not in (["="], ()):
            return []
        test = node["testexpr"]
        return list(test["args"]) if test.kind == "BOOLEXPR" else [test]

    def _implied(self, node: Node, scope: Scope, inner: Scope) -> Pairs:
        """An IN is as good as a condition in a subquery that neither combines nor limits rows."""
        clauses = ("hasWindowFuncs", "hasDistinctOn", "limitCount", "limitOffset", "setOperations")
        if inner.groups or any(inner.query[each] for each in clauses):
            return []
        if id(node) not in self._filtering and self._may_be_null(node, scope, inner):
            return []
        pairs = zip(inner.targets, self._tests(node), strict=False)
        return [((target["expr"], inner), (test["args"][0], scope)) for target, test in pairs]

    def _check_nulls(self, node: Node, scope: Scope, inner: Scope) -> None:
        """Whether IN is NULL or false would depend on other people's rows."""
        if id(node) not in self._filtering and self._may_be_null(node, scope, inner):
            raise Unsupported(
                "NOT IN, or IN as a value, is not supported on a key that may be NULL",
                hint="Use EXISTS or NOT EXISTS.",
                position=self._position(node),
            )

    def _may_be_null(self, node: Node, scope: Scope, inner: Scope) -> bool:
        tests = enumerate(self._tests(node), 1)
        return not all(
            never_null(t["args"][0], scope) and output_never_null(inner, n) for n, t in tests
        )


def _with_members(test: Expr, outputs: Outputs) -> Expr:
    def member(node: Expr) -> Expr | None:
        if node.op in ("any row", "all rows"):  # another subquery's
            return node
        return used(outputs[node.value - 1]) if node.op == "member" else None

    return test.replaced(member)
