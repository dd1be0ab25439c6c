"""Clauses of a query tree that are plain syntax: grouping sets, ordering and window frames."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import combinations, product

from dprovdb.errors import TooLarge
from dprovdb.sql.analyse import datums
from dprovdb.sql.analyse.tree import Node

_SIMPLE, _ROLLUP, _CUBE, _SETS = range(1, 5)
_INTEGERS = {20: "int8", 21: "int2", 23: "int4"}
_MOST_SETS = 4096  # as in PostgreSQL

SET_OPERATIONS = ("", "UNION", "INTERSECT", "EXCEPT")

RANGE = 0x2
_FRAME_MODES = {RANGE: "RANGE", 0x4: "ROWS", 0x8: "GROUPS"}
_FRAME_STARTS = {
    0x20: "UNBOUNDED PRECEDING",
    0x200: "CURRENT ROW",
    0x800: "PRECEDING",
    0x2000: "FOLLOWING",
}
_FRAME_ENDS = {
    0x100: "UNBOUNDED FOLLOWING",
    0x400: "CURRENT ROW",
    0x1000: "PRECEDING",
    0x4000: "FOLLOWING",
}
_FRAME_EXCLUSIONS = {
    0x8000: "EXCLUDE CURRENT ROW",
    0x10000: "EXCLUDE GROUP",
    0x20000: "EXCLUDE TIES",
}


def grouping_sets(query: Node) -> list[tuple[int, ...]]:
    """Every grouping set, as positions in the GROUP BY clause."""
    positions = {item["tleSortGroupRef"]: i for i, item in enumerate(query["groupClause"])}
    if not query["groupingSets"]:
        return [tuple(positions.values())]
    sets = []
    for choice in product(*map(_expand, query["groupingSets"])):
        sets.append(tuple(sorted({positions[ref] for refs in choice for ref in refs})))
        if len(sets) > _MOST_SETS:
            raise TooLarge("too many grouping sets", hint="Use fewer.")
    return list(dict.fromkeys(sets)) if query["groupDistinct"] else sets


def _expand(node: Node) -> list[list[int]]:
    kind, content = node["kind"], node["content"]
    if kind == _SETS:
        return [refs for child in content for refs in _expand(child)]
    if kind not in (_ROLLUP, _CUBE):
        return [list(content)]
    parts = [child["content"] for child in content]
    sizes = range(len(parts), -1, -1)
    if kind == _ROLLUP:
        return [[ref for part in parts[:size] for ref in part] for size in sizes]
    choices = (choice for size in sizes for choice in combinations(parts, size))
    return [[ref for part in choice for ref in part] for choice in choices]


def ordering(items: Iterable[Node], key: Callable[[int], str], operators: Mapping[int, str]) -> str:
    """An ORDER BY clause, or nothing. `key` gives the SQL behind a sort reference."""
    parts = []
    for item in items:
        symbol = operators[item["sortop"]]
        direction = {"<": "ASC", ">": "DESC"}.get(symbol, f"USING {symbol}")
        nulls = "FIRST" if item["nulls_first"] else "LAST"
        parts.append(f"{key(item['tleSortGroupRef'])} {direction} NULLS {nulls}")
    return f" ORDER BY {', '.join(parts)}" if parts else ""


def frame_words(options: int) -> list[str]:
    """A window's mode, start, end and exclusion, from its `FRAMEOPTION_*` bits."""
    choices = (_FRAME_MODES, _FRAME_STARTS, _FRAME_ENDS, _FRAME_EXCLUSIONS)
    return ["".join(text for bit, text in each.items() if options & bit) for each in choices]


def frame(options: int, start: str, end: str) -> str:
    """Its frame clause, with the SQL of its offsets."""
    mode, first, last, exclusion = frame_words(options)
    return f" {mode} BETWEEN {start} {first} AND {end} {last} {exclusion}"


def sorted_by(item: Node, targets: Sequence[Node]) -> Node:
    """The expression behind an item of ORDER BY, PARTITION BY or DISTINCT."""
    [target] = [each for each in targets if each["ressortgroupref"] == item["tleSortGroupRef"]]
    node: Node = target["expr"]
    return node


def constant_integer(node: Node) -> int | None:
    while node and node.kind == "FUNCEXPR" and node["funcformat"] == 2:  # an implicit cast
        node = node["args"][0]
    if not node or node.get("consttype") not in _INTEGERS or node["constisnull"]:
        return None
    return int(datums.decode(node["constvalue"], _INTEGERS[node["consttype"]]) or 0)


def is_whole_row(node: Node) -> bool:
    """Of a table that no outer join can leave out."""
    return node.get("varattno") == 0 and not node["varnullingrels"]
