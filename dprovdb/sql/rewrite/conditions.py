"""What a query tree's FROM and WHERE say: which entries they read, join, and keep from NULL."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.rewrite.lower import ANY

if TYPE_CHECKING:
    from dprovdb.sql.rewrite.scope import Scope

INNER, LEFT, FULL, RIGHT = range(4)

Placed = tuple[Node, "Scope"]  # an expression, with where it stands
EntryColumn = tuple[int, int]  # an entry's number and a column's, which is 0 for the whole entry


class Item(NamedTuple):
    """An entry of FROM, or a join that has to be made before it joins the rest."""

    node: Node
    entries: frozenset[int]
    on: tuple[Node, ...] | None = None  # if it is the optional side of an outer join

    @classmethod
    def of(cls, node: Node) -> "Item":
        return cls(node, _entries_in(node))


def flattened(
    nodes: Iterable[Node], conditions: Sequence[Node], scope: "Scope"
) -> tuple[list[Item], list[Node]]:
    """The items of a FROM, and the conditions of all its inner joins.

    An outer join is an inner one if a condition above it rejects the rows that it adds.
    """
    items, found = list[Item](), list(conditions)

    def read(node: Node, above: set[int]) -> None:
        if node.kind == "RANGETBLREF":
            items.append(Item.of(node))
            return
        sides, on, kind = [node["larg"], node["rarg"]], conjuncts(node["quals"]), node["jointype"]
        optional = [
            kind in (own, FULL) and above.isdisjoint(_entries_in(side))
            for side, own in zip(sides, (RIGHT, LEFT), strict=True)
        ]
        if all(optional):
            items.append(Item.of(node))
        elif any(optional):
            read(sides[optional[0]], above)
            items.append(Item.of(sides[optional[1]])._replace(on=tuple(on)))
        else:
            found.extend(on)
            for side in sides:
                read(side, above | {entry for entry, _ in rejected(on, scope)})

    for node in nodes:
        read(node, {entry for entry, _ in rejected(conditions, scope)})
    return items, found


def _entries_in(node: Node) -> frozenset[int]:
    if node.kind == "RANGETBLREF":
        return frozenset([node["rtindex"]])
    return _entries_in(node["larg"]) | _entries_in(node["rarg"])


def conjuncts(node: Node) -> list[Node]:
    if node and node.get("boolop") == "and":
        return [part for arg in node["args"] for part in conjuncts(arg)]
    return [node] if node else []


def stands_for(variable: Node, scope: "Scope") -> Node | None:
    """The expression behind a column of a join or of a GROUP BY. `scope` is the variable's own."""
    entry, number = scope.entry(variable["varno"]), variable["varattno"]
    field = {Entry.JOIN: "joinaliasvars", Entry.GROUP: "groupexprs"}.get(entry["rtekind"])
    return entry[field][number - 1] if field and number > 0 else None


def entries_read(node: Node, scope: "Scope") -> frozenset[int]:
    """The scope's own, by an expression, a subquery or an entry."""
    found = set[int]()
    for part, depth in node.walk():
        if part.kind == "VAR" and part["varlevelsup"] == depth:
            behind = stands_for(part, scope)
            found |= entries_read(behind, scope) if behind else {part["varno"]}
    return frozenset(found)


def reads_outside(node: Node) -> bool:
    """Whether an expression reads a query around its own."""
    return any(part.get("varlevelsup", 0) > depth for part, depth in node.walk())


def is_correlated(query: Node) -> bool:
    return any(node.get("varlevelsup", -1) >= depth for node, depth in query.walk())


def nulling(node: Node, scope: "Scope") -> set[EntryColumn]:
    """The columns that make an expression NULL where they are."""
    if node.kind == "VAR" and not node["varlevelsup"]:
        behind = stands_for(node, scope)
        own = {(node["varno"], node["varattno"]), (node["varno"], 0)}
        return nulling(behind, scope) if behind else own
    if node.kind in ("RELABELTYPE", "COERCEVIAIO", "COLLATEEXPR"):
        return nulling(node["arg"], scope)
    if node.kind == "NULLIFEXPR":
        return nulling(node["args"][0], scope)
    if node.kind in ("COALESCEEXPR", "MINMAXEXPR") or node.get("boolop") in ("and", "or"):
        return set.intersection(*(nulling(arg, scope) for arg in node["args"]))
    function = node.get("funcid") or (node.kind == "OPEXPR" and node["opfuncid"])
    if node.get("boolop") or (function and scope.catalog.functions[function].strict):
        return {column for arg in node["args"] for column in nulling(arg, scope)}
    return set()


def rejected(conditions: Iterable[Node], scope: "Scope") -> set[EntryColumn]:
    """The columns that are not NULL where these are all true."""
    found = set[EntryColumn]()
    for node in (part for each in conditions for part in conjuncts(each)):
        if node.get("boolop") == "or":
            found |= set.intersection(*(rejected([arg], scope) for arg in node["args"]))
        elif node.get("nulltesttype") == 1 and not node["argisrow"]:
            found |= nulling(node["arg"], scope)
        elif node.get("booltesttype") == 0:
            found |= rejected([node["arg"]], scope)
        elif node.kind == "SCALARARRAYOPEXPR" and (
            node["useOr"] or node["args"][1].get("elements")
        ):
            found |= nulling(node["args"][0], scope)
        elif node.get("subLinkType") == ANY:
            found |= rejected([node["testexpr"]], scope)
        else:
            found |= nulling(node, scope)
    return found


def equalities(conditions: Iterable[Node], scope: "Scope") -> Iterator[tuple[Node, Node]]:
    """The pairs that are equal where these are all true, each both ways round."""
    for node in (part for each in conditions for part in conjuncts(each)):
        if node.kind == "OPEXPR" and scope.catalog.operators[node["opno"]] == "=":
            left, right = node["args"]
            yield from ((left, right), (right, left))
        elif node.get("boolop") == "or":
            first, *others = ([*equalities([arg], scope)] for arg in node["args"])
            spellings = [{tuple(map(spelling, pair)) for pair in pairs} for pairs in others]
            yield from (p for p in first if all(tuple(map(spelling, p)) in s for s in spellings))


def spelling(node: object) -> object:
    """Equal for equal expressions, wherever they are written."""
    if isinstance(node, Node):
        return node.kind, *(spelling(node[field]) for field in node if "location" not in field)
    return tuple(map(spelling, node)) if isinstance(node, list) else node
