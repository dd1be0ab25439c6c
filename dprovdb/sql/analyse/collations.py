"""Which collation an expression has, and whether a statement rests on one that the mirror lacks."""

import re
from collections.abc import Iterable, Iterator

from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse.tree import Node
from dprovdb.views.collations import Collation

DEFAULT_NUMBER = 100  # of the database's own collation

_RESULT_FIELDS = (
    *("varcollid", "constcollid", "paramcollid", "aggcollid", "wincollid", "refcollid"),
    *("funccollid", "opcollid", "resultcollid", "collOid", "casecollid", "array_collid"),
    *("coalescecollid", "minmaxcollid", "collation"),
)
# The operators and functions whose results follow a collation's order, and its letter case.
SORTING = re.compile(
    r"[<>]=?|min|max|width_bucket|array_sort"
    r"|(bt)?(text|bpchar|name|array|record|jsonb)+_?(lt|le|gt|ge|cmp|larger|smaller)(text|name)?"
)
_CASING = re.compile(
    r"!?~~?\*|upper|lower|initcap|casefold|(text|bpchar|name)ic(n?like|regexeq|regexne)"
)


def collation_of(node: Node) -> int:
    """Its number in the mirror, or 0 for a type that has none."""
    if node.kind == "SUBLINK" and not node["testexpr"] and node["subLinkType"]:
        return collation_of(node["subselect"]["targetList"][0]["expr"])
    return next((int(node[field]) for field in _RESULT_FIELDS if field in node), 0)


class Mismatches:
    """The collations under which the mirror may not give what the source would."""

    def __init__(self, collations: Iterable[Collation], catalog: Catalog) -> None:
        numbers = {None: DEFAULT_NUMBER} | {sql: oid for oid, sql in catalog.collations.items()}
        self._catalog = catalog
        self._differing = {
            numbers[each.sql]: each
            for each in collations
            if not (each.sorts_alike and each.cases_alike)
        }

    def __bool__(self) -> bool:
        return bool(self._differing)

    def warning(self, query: Node | None) -> str | None:
        """For the analyst. Without a tree, the statement is taken to sort by each of them."""
        uses = self._uses(query) if query else ((oid, "<") for oid in self._differing)
        for oid, name in uses:
            if (found := self._differing.get(oid)) is None:
                continue
            if SORTING.fullmatch(name) and not found.sorts_alike:
                how = "by code point" if found.missing else "by another version of it"
                return (
                    f"text may be in another order than the source's: its collation {found.label}"
                    f" is not available here, so it is sorted and compared {how}"
                )
            if _CASING.fullmatch(name) and not found.cases_alike:
                return (
                    "letter case may differ from the source's: its collation"
                    f" {found.label} is not available here"
                )
        return None

    def _uses(self, query: Node) -> Iterator[tuple[int, str]]:
        """Each collation that is put to use, with the operator or function that uses it."""
        for node, _ in query.walk():
            compared: list[Node] = []
            if node.kind == "QUERY":
                windows = [item for each in node["windowClause"] for item in each["orderClause"]]
                compared = _sorted_by([*node["sortClause"], *windows], node["targetList"])
            elif node.kind == "AGGREF":
                compared = _sorted_by(node["aggorder"], node["args"])
            elif node.kind == "ROWCOMPAREEXPR":
                yield from ((oid, "<") for oid in node["inputcollids"])
                compared = [*node["largs"], *node["rargs"]]
                compared = [each for each in compared if not collation_of(each)]
            if "inputcollid" in node:
                function = node.get("funcid") or node.get("aggfnoid") or node.get("winfnoid")
                if function:
                    name = self._catalog.functions[function].name
                else:  # an operator, or else LEAST or GREATEST
                    name = self._catalog.operators.get(node.get("opno", 0), "<")
                yield node["inputcollid"], name
                if SORTING.fullmatch(name) and not node["inputcollid"]:
                    compared += [arg.get("expr", arg) for arg in node["args"]]
            yield from ((oid, "<") for each in compared for oid in self._ordering(each))

    def _ordering(self, value: Node) -> Iterable[int]:
        """The collations that may decide the order of a value, which may have text inside it."""
        if value.kind == "ROWEXPR":
            return [oid for field in value["args"] for oid in self._ordering(field)]
        if value.kind == "SUBLINK" and not value["testexpr"] and value["subLinkType"]:
            return self._ordering(value["subselect"]["targetList"][0]["expr"])
        types = self._catalog.types
        for oid in (value[field] for field in value if field.endswith(("type", "_typeid"))):
            printed_by = types[types[oid].element or oid].output if oid in types else None
            if printed_by == "jsonb_out":
                return [DEFAULT_NUMBER]
            if printed_by == "record_out":  # the tree does not say what its fields are
                return self._differing
        return [collation_of(value)]


def _sorted_by(items: Iterable[Node], targets: Iterable[Node]) -> list[Node]:
    refs = {item["tleSortGroupRef"] for item in items}
    return [target["expr"] for target in targets if target["ressortgroupref"] in refs]
