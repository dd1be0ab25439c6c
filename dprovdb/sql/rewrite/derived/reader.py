"""Reads one block's rows as a derived table, with the subqueries that its expressions add to it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from dprovdb.errors import TooLarge, Unsupported
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite import by_group, refusals
from dprovdb.sql.rewrite.conditions import (
    Item,
    entries_read,
    is_correlated,
    nulling,
    rejected,
    stands_for,
)
from dprovdb.sql.rewrite.derived.from_clause import Pairs, is_for_the_mirror, is_public
from dprovdb.sql.rewrite.derived.queries import Queries, Tie, from_and_where, is_one_group
from dprovdb.sql.rewrite.derived.steps import TRUE, Outputs, Public, used
from dprovdb.sql.rewrite.lower import ALL, ANY, EXISTS, SCALAR, Context, unsupported
from dprovdb.sql.rewrite.personal import never_null, output_keys, output_never_null, personal_keys
from dprovdb.sql.rewrite.private import private_rows_error
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import (
    Call,
    Derived,
    Group,
    Join,
    MissingColumn,
    Scan,
    Step,
    Values,
    pruned,
    slots,
)
from dprovdb.views.expr import Expr, const, operator
from dprovdb.views.relation import Field, People

_MOST_STEPS = 200
_SYNTAX = ("NAMEDARGEXPR", "ARRAYEXPR", "ARRAYCOERCEEXPR", "ROWEXPR", "COLLATEEXPR")
_FALSE = const("f", "bool")


class Reader(Queries):
    public_side: Public | None = None  # of an outer join, which lists the groups
    _unmatched: frozenset[int] = frozenset()  # the entries that are NULL where it finds no row

    def read(self, scope: Scope) -> None:
        """The FROM and WHERE of a block."""
        scope.reader = self
        items, conditions = from_and_where(scope)
        if all(is_public(item, scope) for item in items if item.on is None):
            self._from_the_public_side(items, conditions, scope)
        else:
            self._from(scope, items, conditions)

    def finished(self, expressions: Iterable[Expr]) -> Derived:
        """The table that has these expressions' columns."""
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
                new[step] = replace(step, query=self._rewriter.public_rows(public, nodes))
        first = next(step.table for step in needed if isinstance(step, Scan))
        return Derived(
            first.schema,
            first.name,
            {},
            people=People(Field((), "person"), None),
            unit=first.unit,
            learns=first.learns,
            lists_groups=self.public_side is not None,
            needed={new[step]: columns for step, columns in needed.items()},
        )

    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        """As in `Lowering`."""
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
        if scope.reader is self and (behind := stands_for(node, scope)):
            return self.lower(behind, scope)
        if (source := self._sources.get((scope, node["varno"]))) is None:
            if scope.reader is self:
                raise unsupported("a whole row", self._position(node), "Name the columns.")
            raise refusals.correlated_error(self._position(node))
        own = Node(node, varlevelsup=0, varnullingrels=())
        own.kind = node.kind
        return source.gated(source.read(own))

    def _in_the_mirror(self, node: Node, scope: Scope) -> Expr | None:
        """An expression of one public item may use any function, since it meets no private row."""
        sources = [self._sources.get((scope, number)) for number in entries_read(node, scope)]
        source = sources[0] if sources else None
        if (
            not source
            or not source.public
            or any(not s or s.public is not source.public for s in sources)
        ):
            return None
        if any(s and s.gates != source.gates for s in sources) or not is_for_the_mirror(
            node, scope
        ):
            return None
        if (
            (source.gates and not nulling(node, scope))
            or self._may_fail(node)
            or node.kind in _SYNTAX
        ):
            return None
        return source.gated(self._public_value(source.public, node))

    def _may_fail(self, node: Node) -> bool:
        """On a public row that some other condition would have kept from it."""
        own = (part for part, depth in node.walk() if not depth)
        return any(self._catalog.operators.get(part.get("opno", 0)) in ("/", "%") for part in own)

    def _between_keys(self, node: Node, scope: Scope) -> Expr | None:
        kinds = {part.kind for arg in node["args"] for part, _ in arg.walk()}
        if not kinds <= {"VAR", "RELABELTYPE", "FUNCEXPR"}:
            return None
        return operator("=", "bool", *self._key_pair(*(self.lower(a, scope) for a in node["args"])))

    # Subqueries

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

    # An outer join from the public side

    def _from_the_public_side(self, items: list[Item], where: list[Node], scope: Scope) -> None:
        """Whether a public row has a match is private, so this is read as an inner join."""
        side, entries = list[Item](), frozenset[int]()
        for item in items:
            needs = frozenset[int]().union(*(entries_read(each, scope) for each in item.on or ()))
            if is_public(item, scope) and needs <= entries | item.entries:
                side.append(item)
                entries |= item.entries
        if not all(
            entries_read(e, scope) <= entries and is_for_the_mirror(e, scope) for e in where
        ):
            raise refusals.unmatched_error("that WHERE reads")
        if not all(entries_read(key, scope) <= entries for key in scope.keys):
            raise refusals.unmatched_error("that GROUP BY reads")
        first, *rest = (item for item in items if item not in side)
        if is_public(first, scope):
            raise refusals.unmatched_error("in this order")
        self.public_side = self._public(scope, side, where)
        self._protected(first, first.on or (), scope)
        self._from_there(first, rest, scope)
        for key in scope.keys:
            self._known[scope, id(key)] = self._public_value(self.public_side, key)

    def _from_there(self, first: Item, rest: Sequence[Item], scope: Scope) -> None:
        assert self.public_side is not None
        on = list(first.on or ())
        plain = [each for each in on if all(part.kind != "SUBLINK" for part, _ in each.walk())]
        self.rows = Join((self.rows, self.public_side.step), self._conditions(plain, scope))
        joined = first.entries | self.public_side.entries
        later = [each for each in on if not any(each is taken for taken in plain)]
        self._from(scope, rest, later, continues=True, joined=joined)
        self._unmatched = first.entries
        for item in rest:
            if not self._unmatched.isdisjoint(e for e, _ in rejected(item.on or (), scope)):
                self._unmatched |= item.entries

    def on_unmatched_rows(self, aggregate: Node, scope: Scope) -> str | None:
        """What an aggregate takes from unmatched rows: nothing, or 0. Any other is refused."""
        name = self._catalog.functions[aggregate["aggfnoid"]].name
        if self._rejects([aggregate["aggfilter"]] if aggregate["aggfilter"] else [], scope):
            return None
        values = [self._if_unmatched(each["expr"], scope) for each in aggregate["args"]]
        if any(value and value["constisnull"] for value in values):
            return None
        if name == "sum" and values[0] and not aggregate["aggfilter"]:
            zero = self.lower(values[0], scope).value
            if not zero.strip("0."):
                return "0"
        what = "count(*)" if aggregate["aggstar"] else f"this {name}()"
        raise refusals.unmatched_error(f"that {what} reads", self._position(aggregate))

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


def _with_members(test: Expr, outputs: Outputs) -> Expr:
    def member(node: Expr) -> Expr | None:
        if node.op in ("any row", "all rows"):  # another subquery's
            return node
        return used(outputs[node.value - 1]) if node.op == "member" else None

    return test.replaced(member)
