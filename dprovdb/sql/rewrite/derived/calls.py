"""Aggregates and window functions within one person's rows.

Their results must not depend on the order in which rows arrive, and must take bounded work. So
floats are added as `numeric`, intervals part by part, and collections have a limit on their size.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce

from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.rewrite import clauses
from dprovdb.sql.rewrite.clauses import constant_integer, is_whole_row, sorted_by
from dprovdb.sql.rewrite.derived.steps import Steps
from dprovdb.sql.rewrite.lower import unsupported
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import (
    COLLECTING,
    MOMENTS,
    OF_PAIRS,
    ORDERED_SETS,
    PICKING,
    RANKING,
    SETTINGS,
    SIMPLE,
    Call,
    Group,
    Sort,
    Window,
)
from dprovdb.views.expr import Expr, all_of, cast, column, const, operator
from dprovdb.views.values import FLOATS, TEXTS

_SYNONYMS = {"variance": "var_samp", "stddev": "stddev_samp", "every": "bool_and"}
_MOST_BYTES = {"string_agg": 10_000, "array_agg": 100_000}  # a larger result is NULL
_MOST_OFFSET = 1000  # rows, of a frame
_WHOLE_FRAME = "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING"
# The parts of an interval, each as the fields that make it up.
_PARTS = {
    "1 mon": {"year": 12, "month": 1},
    "1 day": {"day": 1},
    "1 second": {"hour": 3600, "minute": 60, "second": 1},
}

Adding = Callable[..., Expr]  # takes a function's name, its type and its arguments


class Calls(Steps):
    def _group(self, scope: Scope, keys: Sequence[Expr]) -> None:
        """With each aggregate that the query has."""
        calls: list[Call] = []
        for node in _of_this_query("AGGREF", scope):
            read = partial(self._aggregate, node, scope, keys, calls)
            self._known[scope, id(node)] = self._attempt(read)
        self.rows = Group((self.rows,), tuple(keys), tuple(calls))

    def _windows(self, scope: Scope, partition: Callable[[Node], Sequence[Expr]]) -> None:
        calls: list[Call] = []
        for node in _of_this_query("WINDOWFUNC", scope):
            read = partial(self._window, node, scope, partition, calls)
            self._known[scope, id(node)] = self._attempt(read)
        if calls:
            self.rows = Window((self.rows,), tuple(calls))

    def _over(self, name: str, type: str, *args: Expr, **how: object) -> Expr:
        """A window function, in a step of its own."""
        calls: list[Call] = []
        result = self._adding(calls, **how)(name, type, *args)
        self.rows = Window((self.rows,), tuple(calls))
        return result

    def _adding(self, calls: list[Call], **how: object) -> Adding:
        def add(name: str, type: str, *args: Expr, **more: object) -> Expr:
            call = Call(self._column(name, type, args), name, args)
            call = replace(call, **(how | more))  # type: ignore[arg-type]
            if name in ORDERED_SETS:
                call = replace(call, result=self._column(name, type, [call.order[0].value]))
            settings = [*call.offsets, *call.args[SETTINGS.get(name, len(args)) :][:1]]
            if any(
                part.op == "subquery" and part.value.blocks for e in settings for part in e.walk()
            ):
                hint = "Run the subquery first, and write its result as a constant."
                raise unsupported(f"a noisy result as a setting of {name}()", hint=hint)
            alike = (each for each in calls if replace(each, result=call.result) == call)
            if (found := next(alike, call)) is call:
                calls.append(call)
            return column(found.result)

        return add

    def _order(self, items: Sequence[Node], targets: Sequence[Node], scope: Scope) -> list[Sort]:
        order = []
        for item in items:
            node = sorted_by(item, targets)
            if (symbol := self._catalog.operators.get(item["sortop"])) not in ("<", ">"):
                raise unsupported(f"ORDER BY ... USING {symbol}", self._position(node))
            order.append(Sort(self.lower(node, scope), symbol == ">", item["nulls_first"]))
        return order

    def _aggregate(self, node: Node, scope: Scope, keys: Sequence[Expr], calls: list[Call]) -> Expr:
        name, type = self._name(node["aggfnoid"]), self._rewriter.type(node["aggtype"])
        nodes = [each["expr"] for each in node["args"] if not each["resjunk"]]
        if name == "count" and nodes and is_whole_row(nodes[0]) and not node["aggdistinct"]:
            nodes = []
        tests = [self._conditions([node["aggfilter"]], scope)] if node["aggfilter"] else []
        order = tuple(self._order(node["aggorder"], node["args"], scope))
        args = [self.lower(each, scope) for each in node["aggdirectargs"] or nodes]
        distinct = bool(node["aggdistinct"])
        if name in COLLECTING:
            if not order and not distinct and _reads_sorted_rows(scope):
                hint = f"Write the order inside it, as in {name}(x ORDER BY t)."
                raise unsupported(f"{name}() in a subquery's order", self._position(node), hint)
            size = self._size(args, keys, all_of(tests))
            tests.append(operator("<=", "bool", size, const(str(_MOST_BYTES[name]), "int8")))
        add = self._adding(calls, condition=all_of(tests) if tests else None, distinct=distinct)
        if name in ORDERED_SETS:
            return add(name, type, *([] if name == "mode" else args), order=order)
        if name in (*COLLECTING, *OF_PAIRS):
            return _or_zero(
                add(name, type, *args, order=order, breaks_ties=not distinct), name, scope
            )
        if distinct and name in MOMENTS and args[0].type == "interval":
            raise unsupported(f"{name}(DISTINCT ...) of intervals", self._position(node))
        result = self._in_any_order(add, name, type, args, node)
        return _or_zero(result, name, scope)

    def _size(self, args: Sequence[Expr], keys: Sequence[Expr], condition: Expr) -> Expr:
        """About how many bytes a group's collection would take."""
        lengths = (Expr("call", "int4", [a], "octet_length") for a in args if a.type in TEXTS)
        sizes = [cast(Expr("coalesce", "int4", [n, const("0", "int4")]), "int8") for n in lengths]
        least = const("1" if args[1:] else "8", "int8")
        size = reduce(partial(operator, "+", "int8"), sizes, least)
        over = {"condition": condition, "partition": tuple(keys), "frame": _WHOLE_FRAME}
        return cast(self._over("sum", "numeric", size, **over), "int8")

    def _in_any_order(
        self, add: Adding, name: str, type: str, args: Sequence[Expr], node: Node
    ) -> Expr:
        if name == "any_value":
            name = "bool_and" if type == "bool" else "min"
        if name not in (*SIMPLE, *MOMENTS):
            where = "a window" if node.kind == "WINDOWFUNC" else "a group"
            hint = "The SQL reference lists those that are."
            raise unsupported(
                f"{name}() in {where} of one person's rows", self._position(node), hint
            )
        if name in MOMENTS and type in FLOATS:
            return cast(add(name, "numeric", cast(cast(args[0], "float8"), "numeric")), type)
        if name not in MOMENTS or type != "interval":
            return add(name, type, *args)
        parts = (
            operator("*", type, cast(const(unit, "text"), type), cast(total, "float8"))
            for unit, fields in _PARTS.items()
            for total in [add("sum", "numeric", _part(args[0], fields))]
        )
        total = reduce(partial(operator, "+", type), parts)
        if name == "sum":
            return total
        return operator("/", type, total, cast(add("count", "int8", args[0]), "float8"))

    def _window(
        self,
        node: Node,
        scope: Scope,
        partition: Callable[[Node], Sequence[Expr]],
        calls: list[Call],
    ) -> Expr:
        name, type = self._name(node["winfnoid"]), self._rewriter.type(node["wintype"])
        [window] = [w for w in scope.query["windowClause"] if w["winref"] == node["winref"]]
        keys = tuple(partition(window))
        order = tuple(self._order(window["orderClause"], scope.query["targetList"], scope))
        condition = self._conditions([node["aggfilter"]], scope) if node["aggfilter"] else None
        args = [self.lower(each, scope) for each in node["args"]]
        add = self._adding(calls, condition=condition, partition=keys, order=order)
        if name in (*RANKING, "lag", "lead"):
            return add(
                name, type, *args, breaks_ties=name in ("row_number", "ntile", "lag", "lead")
            )

        mode, start, end, exclusion = clauses.frame_words(window["frameOptions"])
        given = [window[each] for each in _OFFSETS]
        if mode != "ROWS" and any(given) and not exclusion and name in ("count", *MOMENTS):
            # PostgreSQL takes the rows that leave such a frame out of these, and does not restart.
            frame = clauses.frame(window["frameOptions"], *("{}" * bool(each) for each in given))
            sizes = tuple(self.lower(each, scope) for each in given if each)
            add = partial(add, frame=" ".join(frame.split()), offsets=sizes)
            return self._in_any_order(add, name, type, args, node)
        offsets = [constant_integer(window[f]) if window[f] else "" for f in _OFFSETS]
        ends = [f"{n} {words}".strip() for n, words in zip(offsets, (start, end), strict=True)]
        refusal = unsupported(
            f"{name}() over this frame of one person's rows",
            self._position(node),
            f"Use a ROWS frame, with no EXCLUDE and offsets of at most {_MOST_OFFSET:,}. For a"
            " range of values, use a count, a sum or a correlated subquery.",
        )
        is_near = all(n == "" or n in range(_MOST_OFFSET + 1) for n in offsets)
        if exclusion or not is_near or (mode != "ROWS" and offsets != ["", ""]):
            raise refusal
        if ends == ["UNBOUNDED PRECEDING", "UNBOUNDED FOLLOWING"]:
            mode = "ROWS"
        if name in PICKING and mode != "ROWS":
            peers = (*keys, *(each.value for each in order))
            if (end if name == "last_value" else start) != "CURRENT ROW" and name != "nth_value":
                return add(name, type, *args, frame=_WHOLE_FRAME, breaks_ties=True)
            if name == "nth_value":
                if start != "UNBOUNDED PRECEDING":
                    raise refusal
                is_reached = operator(">=", "bool", add("count", "int8"), args[1])
                value = add(name, type, *args, frame=_WHOLE_FRAME, breaks_ties=True)
                return Expr("case", type, [is_reached, value, const(None, type)])
            return add(name, type, *args, partition=peers, frame=_WHOLE_FRAME, breaks_ties=True)
        if name not in PICKING and end == "UNBOUNDED FOLLOWING" and start != "UNBOUNDED PRECEDING":
            # PostgreSQL could add up such a frame anew for each row, so it is read backwards.
            order = tuple(Sort(value, not down, not first) for value, down, first in order)
            turned = {"PRECEDING": "FOLLOWING", "FOLLOWING": "PRECEDING"}.get(start, start)
            ends = ["UNBOUNDED PRECEDING", f"{offsets[0]} {turned}".strip()]
            add = partial(add, is_backwards=mode == "ROWS")
        frame = f"{mode} BETWEEN {ends[0]} AND {ends[1]}"
        add = partial(add, order=order, frame=frame, breaks_ties=mode == "ROWS")
        if name in PICKING:
            return add(name, type, *args)
        return self._in_any_order(add, name, type, args, node)

    def _name(self, function: int) -> str:
        name = self._catalog.functions[function].name
        return _SYNONYMS.get(name, name)


_OFFSETS = ("startOffset", "endOffset")


def _or_zero(result: Expr, name: str, scope: Scope) -> Expr:
    """A count with no GROUP BY is of a group that may have no row."""
    if name in ("count", "regr_count") and not scope.query["groupClause"]:
        return Expr("coalesce", result.type, [result, const("0", result.type)])
    return result


def _of_this_query(kind: str, scope: Scope) -> Iterator[Node]:
    roots = [*(each["expr"] for each in scope.query["targetList"]), scope.query["havingQual"]]
    for node, depth in (pair for root in roots if root for pair in root.walk()):
        if node.kind == kind and node.get("agglevelsup", 0) == depth == 0:
            yield node


def _reads_sorted_rows(scope: Scope) -> bool:
    inside = (scope.inner(e) for e in scope.query["rtable"] if e["rtekind"] != Entry.RELATION)
    return any(each.query["sortClause"] or _reads_sorted_rows(each) for each in inside if each)


def _part(interval: Expr, fields: dict[str, int]) -> Expr:
    terms = (
        operator("*", "numeric", value, const(str(factor), "numeric"))
        for name, factor in fields.items()
        for value in [Expr("call", "numeric", [const(name, "text"), interval], "extract")]
    )
    return reduce(partial(operator, "+", "numeric"), terms)
