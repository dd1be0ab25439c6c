"""Which collation an expression has, and whether a statement rests on one that the mirror lacks."""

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
_SORTING = {"<", "<=", ">", ">=", "min", "max", "bttextcmp", "width_bucket", "array_sort"}
_CASING = {"~~*", "!~~*", "~*", "!~*", "upper", "lower", "initcap", "casefold"}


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
            if name in _SORTING and not found.sorts_alike:
                how = "by code point" if found.missing else "by another version of it"
                return (
                    f"text may be in another order than the source's: its collation {found.label}"
                    f" is not available here, so it is sorted and compared {how}"
                )
            if name in _CASING and not found.cases_alike:
                return (
                    "letter case may differ from the source's: its collation"
                    f" {found.label} is not available here"
                )
        return None

    def _uses(self, query: Node) -> Iterator[tuple[int, str]]:
        """Each collation that is put to use, with the operator or function that uses it."""
        for node, _ in query.walk():
            if node.kind == "QUERY":
                windows = [item for each in node["windowClause"] for item in each["orderClause"]]
                yield from _sorted_by([*node["sortClause"], *windows], node["targetList"])
            elif node.kind == "AGGREF":
                yield from _sorted_by(node["aggorder"], node["args"])
            elif node.kind == "ROWCOMPAREEXPR":
                yield from ((oid, "<") for oid in node["inputcollids"])
            if oid := node.get("inputcollid"):
                function = node.get("funcid") or node.get("aggfnoid") or node.get("winfnoid")
                if function:
                    yield oid, self._catalog.functions[function].name
                else:  # an operator, or else LEAST or GREATEST
                    yield oid, self._catalog.operators.get(node.get("opno", 0), "<")


def _sorted_by(items: Iterable[Node], targets: Iterable[Node]) -> Iterator[tuple[int, str]]:
    refs = {item["tleSortGroupRef"] for item in items}
    pending = [target["expr"] for target in targets if target["ressortgroupref"] in refs]
    for node in pending:
        pending += node["args"] if node.kind == "ROWEXPR" else ()
        yield collation_of(node), "<"
