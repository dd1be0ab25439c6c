"""Turns an aggregate over all who share a row's keys into a GROUP BY that can be answered first.

`avg(x) OVER (PARTITION BY k)` and `(SELECT avg(x) FROM t WHERE t.k = outer.k)` both become a
`GROUPVALUE` node: one column of `SELECT k, avg(x) ... GROUP BY k`, in the row that has these keys.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

from dprovdb.errors import TooLarge
from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse.collations import DEFAULT_NUMBER, collation_of
from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.rewrite.conditions import conjuncts, is_correlated
from dprovdb.sql.rewrite.personal import personal_keys
from dprovdb.sql.rewrite.scope import Scope

_DEFAULT_FRAME, _UNBOUNDED, _EXCLUDES = 0x422, 0x120, 0x38000  # `FRAMEOPTION_*` bits
_MOST_NODES = 100_000
_NOT_ONE_ROW = ("groupClause", "groupingSets", "havingQual", "limitCount", "limitOffset")
_NOT_COPIED = ("windowClause", "distinctClause", "sortClause", "limitCount", "limitOffset")


def replace_windows(scope: Scope, catalog: Catalog) -> None:
    """Changes the query in place, and those inside it. Windows within one person stay."""
    query = scope.query
    for node in _own_nodes(query):
        if node.kind == "QUERY":
            replace_windows(scope.child(node), catalog)
    if (
        not (query["hasWindowFuncs"] and scope.gives_private_rows)
        or scope.groups
        or is_correlated(query)
    ):
        return
    if next(islice(query.walk(), _MOST_NODES, None), None):  # each level of windows doubles it
        raise TooLarge("the statement is too complex to plan", hint="Split it into several.")
    calls = [node for node in _own_nodes(query) if node.kind == "WINDOWFUNC"]
    by_ref = {target["ressortgroupref"]: target["expr"] for target in query["targetList"]}
    kept = []
    for window in query["windowClause"]:
        own = [call for call in calls if call.get("winref") == window["winref"]]
        keys = [by_ref[item["tleSortGroupRef"]] for item in window["partitionClause"]]
        if not (_is_whole(window) and all(c["winagg"] for c in own) and _are_shared(keys, scope)):
            kept.append(window)
            continue
        values = [_aggregate(call) for call in own]
        grouped = _one_level_down(_grouped(query.changed(cteList=()), keys, values))
        for column, (call, value) in enumerate(zip(own, values, strict=True), len(keys) + 1):
            found = _group_value(grouped, keys, column, _on_no_rows(value, catalog), True)
            call.clear()
            call.update(found, resultcollid=value["aggcollid"])
            call.kind = found.kind
    query.update(windowClause=kept, hasWindowFuncs=bool(kept))


def of_subquery(inner: Scope) -> Node | None:
    """For a scalar aggregate that only equalities tie to the outer row. Lower it in `inner`."""
    return inner.remembered("by group", lambda: _of_subquery(inner, inner.catalog))


def _of_subquery(inner: Scope, catalog: Catalog) -> Node | None:
    query, quals = inner.query, inner.query["jointree"]["quals"]
    if not (quals and query["hasAggs"] and inner.reads_private_rows):
        return None
    if any(query[field] for field in (*_NOT_ONE_ROW, "hasWindowFuncs", "hasTargetSRFs")):
        return None
    keys, outer, rest = [], [], []
    for condition in conjuncts(quals):
        sides = sorted(condition["args"], key=_levels) if _is_equality(condition, catalog) else []
        if sides and _levels(sides[0]) == [0] and min(_levels(sides[1]), default=0) > 0:
            keys.append(sides[0])
            outer.append(sides[1])
        else:
            rest.append(condition)
    value = inner.targets[0]["expr"]
    where = _node("BOOLEXPR", boolop="and", args=rest) if rest[1:] else rest[0] if rest else ()
    uncorrelated = query.changed(jointree=query["jointree"].changed(quals=where))
    grouped = _grouped(uncorrelated, keys, [value])
    if not keys or is_correlated(grouped) or not _are_shared(keys, inner):
        return None
    return _group_value(grouped, outer, len(keys) + 1, _on_no_rows(value, catalog), False)


def _group_value(
    grouped: Node, keys: Sequence[Node], column: int, otherwise: Node, nulls_match: bool
) -> Node:
    fields = {"column": column, "otherwise": otherwise, "nulls_match": nulls_match}
    return _node("GROUPVALUE", subselect=grouped, keys=list(keys), **fields)


def _grouped(query: Node, keys: Sequence[Node], values: Sequence[Node]) -> Node:
    """The keys and then the values, over the rows of a query."""
    targets = [
        _node(
            "TARGETENTRY", expr=expr, resno=i, ressortgroupref=i * (i <= len(keys)), resjunk=False
        )
        for i, expr in enumerate([*keys, *values], 1)
    ]
    group = [_node("RANGETBLENTRY", rtekind=Entry.GROUP, groupexprs=list(keys))] if keys else []
    return query.changed(
        targetList=targets,
        rtable=[*query["rtable"], *group],
        groupClause=[_node("SORTGROUPCLAUSE", tleSortGroupRef=i + 1) for i in range(len(keys))],
        hasAggs=True,
        **dict.fromkeys(("hasWindowFuncs", "hasDistinctOn", "hasTargetSRFs"), False),
        **dict.fromkeys(_NOT_COPIED, ()),
    )


def _aggregate(call: Node) -> Node:
    return _node(
        "AGGREF",
        aggfnoid=call["winfnoid"],
        aggtype=call["wintype"],
        aggcollid=call["wincollid"],
        aggfilter=call["aggfilter"],
        args=[_node("TARGETENTRY", expr=arg, resjunk=False) for arg in call["args"]],
        aggkind="n",
        agglevelsup=0,
        location=call["location"],
        **dict.fromkeys(("aggdistinct", "aggorder", "aggdirectargs"), ()),
    )


def _on_no_rows(value: Node, catalog: Catalog) -> Node:
    def empty(node: Node, depth: int) -> Node | None:
        if node.kind != "AGGREF" or node["agglevelsup"] != depth:
            return None
        counts = catalog.functions[node["aggfnoid"]].name in ("count", "regr_count")
        zero = {"constisnull": not counts, "constvalue": bytes(8), "location": -1}
        return _node("CONST", consttype=node["aggtype"], constcollid=node["aggcollid"], **zero)

    changed: Node = _changed(value, empty, 0)
    return changed


def _one_level_down(query: Node) -> Node:
    """The CTEs that it reads, its own too, stay where they were."""

    def shifted(node: Node, depth: int) -> Node | None:
        is_outside = node.get("rtekind") == Entry.CTE and node["ctelevelsup"] >= depth - 1
        return node.changed(ctelevelsup=node["ctelevelsup"] + 1) if is_outside else None

    changed: Node = _changed(query, shifted, 0)
    return changed


def _is_whole(window: Node) -> bool:
    """Whether its frame is all of the partition."""
    options = window["frameOptions"]
    is_unordered = not window["orderClause"] and options & _DEFAULT_FRAME == _DEFAULT_FRAME
    return not options & _EXCLUDES and (is_unordered or options & _UNBOUNDED == _UNBOUNDED)


def _is_equality(node: Node, catalog: Catalog) -> bool:
    """One under which a value equals at most one group."""
    if node.kind != "OPEXPR" or catalog.operators[node["opno"]] != "=":
        return False
    if node.has("SUBLINK"):
        return False
    # Across a change of the clocks, two local times may equal one instant.
    crosses_zones = "_eq_" in (name := catalog.functions[node["opfuncid"]].name) and "tz" in name
    return node["inputcollid"] in (0, DEFAULT_NUMBER) and not crosses_zones


def _are_shared(keys: Sequence[Node], scope: Scope) -> bool:
    """Whether no person's key is behind them, and a constant can stand for each value."""
    is_plain = all(collation_of(key) in (0, DEFAULT_NUMBER) for key in keys)
    return is_plain and not personal_keys([(key, scope) for key in keys])


def _levels(expr: Node) -> list[int]:
    return sorted({node["varlevelsup"] for node, _ in expr.walk() if node.kind == "VAR"})


def _own_nodes(root: Node) -> list[Node]:
    """Those below it, down to the queries inside it."""
    found, pending = [], list(root.values())
    while pending:
        if isinstance(item := pending.pop(), list):
            pending += item
        elif isinstance(item, Node):
            found.append(item)
            pending += item.values() if item.kind != "QUERY" else ()
    return found[::-1]


def _changed(item: Any, change: Callable[[Node, int], Node | None], depth: int) -> Any:
    """A copy of only what leads to a change, so that a query elsewhere in it stays one block."""
    if isinstance(item, list):
        items = [_changed(each, change, depth) for each in item]
        return item if all(new is old for new, old in zip(items, item, strict=True)) else items
    if not isinstance(item, Node):
        return item
    if found := change(item, depth):
        return found
    values = list(item.values())
    changed = _changed(values, change, depth + (item.kind == "QUERY"))
    return item if changed is values else _node(item.kind, **dict(zip(item, changed, strict=True)))


def _node(kind: str, /, **fields: Any) -> Node:
    (node := Node(fields)).kind = kind
    return node
