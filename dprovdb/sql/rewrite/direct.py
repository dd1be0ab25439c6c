"""Recognises a finishing step so plain that it needs no trip to the mirror."""

from collections.abc import Callable

from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse import datums
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.blocks import Block, Direct, Ordering, Shown
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.values import INTEGERS

_NOT_PLAIN = ("havingQual", "distinctClause", "groupingSets", "limitOption", "cteList")
_KEY_TYPES = (*INTEGERS, "numeric", "bool", "text", "varchar", "bpchar")
_NUMBERS = ("count", "people", "sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop")
_MOST_PLACES = 30


def read_direct(
    scope: Scope, catalog: Catalog, output_of: Callable[[Node], int | None]
) -> Direct | None:
    """For a statement that is one block: its keys and aggregates, rounded, sorted and cut short.

    `output_of` gives the place of an aggregate among the block's outputs.
    """
    block, query = scope.block, scope.query
    if block is None or not scope.groups or len(block.sets) != 1:
        return None
    counts = [_number(query[f], catalog) if query[f] else -1 for f in ("limitOffset", "limitCount")]
    offset, limit = counts
    if offset is None or limit is None or any(query[f] for f in _NOT_PLAIN):
        return None

    keys = [item["tleSortGroupRef"] for item in query["groupClause"]]
    columns, by_ref = [], {}
    for target in query["targetList"]:
        if (ref := target["ressortgroupref"]) in keys:
            shown = _key(block, keys.index(ref), catalog)
        else:
            shown = _aggregate(block, target["expr"], catalog, output_of)
        if shown is None:
            return None
        by_ref[ref] = shown
        columns += [] if target["resjunk"] else [shown]

    order = []
    for item in query["sortClause"]:
        if (symbol := catalog.operators[item["sortop"]]) not in ("<", ">"):
            return None
        order.append(Ordering(by_ref[item["tleSortGroupRef"]], symbol == ">", item["nulls_first"]))
    start = max(offset, 0)
    return Direct(columns, order, slice(start, None if limit < 0 else start + limit))


def _key(block: Block, position: int, catalog: Catalog) -> Shown | None:
    key = block.keys[position]
    has_collation = any(node.op == "sql" for node in key.walk())
    is_enum = catalog.types_by_name[key.type].output == "enum_out"
    is_date = (key.op, key.type) == ("column", "date")  # and so in the years 1 to 9999
    if has_collation or not (key.type in _KEY_TYPES or is_enum or is_date):
        return None
    return Shown(1 + position, key.type, key=position)


def _aggregate(
    block: Block, node: Node, catalog: Catalog, output_of: Callable[[Node], int | None]
) -> Shown | None:
    places = None
    if node.kind == "FUNCEXPR" and catalog.functions[node["funcid"]][:2] == ("pg_catalog", "round"):
        node, *rest = node["args"]
        places = _number(rest[0], catalog) if rest else 0
        if places is None or places > _MOST_PLACES:
            return None
    if node.kind != "AGGREF" or (place := output_of(node)) is None:
        return None
    aggregate = block.outputs[place].aggregate
    types = ("int8", "numeric", "float8") if places is None else ("numeric",)
    if aggregate.name not in _NUMBERS or aggregate.distinct or aggregate.type not in types:
        return None
    return Shown(1 + len(block.keys) + place, aggregate.type, places)


def _number(node: Node, catalog: Catalog) -> int | None:
    """A whole constant that is not negative, perhaps cast to `int8`."""
    if node.kind == "FUNCEXPR" and catalog.functions[node["funcid"]][:2] == ("pg_catalog", "int8"):
        [node] = node["args"]
    if node.kind != "CONST" or node["constisnull"]:
        return None
    type = catalog.types[node["consttype"]].name
    number = int(datums.decode(node["constvalue"], type) or -1) if type in INTEGERS else -1
    return number if number >= 0 else None
