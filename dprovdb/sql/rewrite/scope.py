"""One level of a query tree, and which of its inputs are rows of a protected table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.sql.rewrite.joins import Join
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Table


class Entry(IntEnum):
    """`RTEKind`: what an entry of the range table is."""

    RELATION = 0
    SUBQUERY = 1
    JOIN = 2
    FUNCTION = 3
    VALUES = 5
    CTE = 6
    GROUP = 9


@dataclass(eq=False)
class Scope:
    query: Node
    parent: "Scope | None"
    tables: Mapping[int, Table]  # by the mirror's object number
    aliases: dict[int, str] = field(default_factory=dict)  # of public entries, by their number
    written: dict[int, str] = field(default_factory=dict)  # the SQL of its targets, by number
    group_keys: dict[int, Expr] = field(default_factory=dict)
    # Where it reads private rows: each entry's columns, and what the entries come to together.
    readers: dict[int, Callable[[int], Expr]] = field(default_factory=dict)
    join: Join | None = None
    block: Block | None = None
    block_alias: str = ""
    block_collations: dict[int, int] = field(default_factory=dict)  # by the column's number
    _private: dict[int, bool] = field(default_factory=dict)

    def child(self, query: Node) -> "Scope":
        return Scope(query, self, self.tables, _private=self._private)

    def up(self, levels: int) -> "Scope":
        scope = self
        for _ in range(levels):
            assert scope.parent is not None
            scope = scope.parent
        return scope

    def entry(self, number: int) -> Node:
        entry: Node = self.query["rtable"][number - 1]
        return entry

    def inner(self, entry: Node) -> "Scope | None":
        """The scope of the subquery or CTE that an entry reads."""
        if entry["rtekind"] == Entry.SUBQUERY:
            return self.child(entry["subquery"])
        if entry["rtekind"] != Entry.CTE or entry["self_reference"]:
            return None
        owner = self.up(entry["ctelevelsup"])
        [cte] = [cte for cte in owner.query["cteList"] if cte["ctename"] == entry["ctename"]]
        return owner.child(cte["ctequery"])

    @property
    def targets(self) -> list[Node]:
        return [target for target in self.query["targetList"] if not target["resjunk"]]

    @property
    def keys(self) -> list[Node]:
        """The expressions that it groups by, or else those that it makes distinct."""
        if not self.groups:
            return [target["expr"] for target in self.targets]
        entries = [entry for entry in self.query["rtable"] if entry["rtekind"] == Entry.GROUP]
        return list(entries[0]["groupexprs"]) if entries else []

    @property
    def reads_private_rows(self) -> bool:
        if id(self.query) not in self._private:
            self._private[id(self.query)] = any(map(self._is_private, self.query["rtable"]))
        return self._private[id(self.query)]

    @property
    def gives_private_rows(self) -> bool:
        return self.reads_private_rows and not (self.groups or self.is_plain_distinct)

    @property
    def groups(self) -> bool:
        return any(self.query[f] for f in ("hasAggs", "groupClause", "groupingSets", "havingQual"))

    @property
    def is_plain_distinct(self) -> bool:
        """Whether it is a DISTINCT that means the same as grouping by every column."""
        others = ("hasDistinctOn", "hasWindowFuncs", "hasTargetSRFs")
        return bool(self.query["distinctClause"]) and not any(self.query[f] for f in others)

    def _is_private(self, entry: Node) -> bool:
        if entry["rtekind"] == Entry.RELATION:
            return entry["relid"] in self.tables and not self.tables[entry["relid"]].public
        inner = self.inner(entry)
        return inner is not None and inner.gives_private_rows


def is_self_contained(subquery: Node, forbidden: Callable[[Node], bool]) -> bool:
    """Whether a subquery refers to nothing outside itself, and has no forbidden node."""
    for node, depth in subquery.walk():
        levels = node.get("varlevelsup", node.get("ctelevelsup", -1))
        if levels >= depth or forbidden(node):
            return False
    return True
