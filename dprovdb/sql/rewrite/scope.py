"""One level of a query tree, and which of its inputs are rows of a protected table."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from dprovdb.mirror.catalog import Catalog
from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.sql.rewrite.joins import Join
from dprovdb.sql.rewrite.lower import Context
from dprovdb.sql.rewrite.personal import PersonalKey, personal_keys
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Table

_T = TypeVar("_T")


@dataclass(eq=False)
class Scope:
    query: Node
    parent: "Scope | None"
    tables: Mapping[int, Table]  # by the mirror's object number
    catalog: Catalog
    aliases: dict[int, str] = field(default_factory=dict)  # of public entries, by their number
    written: dict[int, str] = field(default_factory=dict)  # the SQL of its targets, by number
    group_keys: dict[int, Expr] = field(default_factory=dict)
    # Where it reads private rows: each entry's columns, and what the entries come to together.
    readers: dict[int, Callable[[int], Expr]] = field(default_factory=dict)
    join: Join | None = None
    # Or else, where they make a derived table, what reads its expressions, as in `Lowering`.
    reader: "Callable[[Node, Context[Scope]], Expr | None] | None" = None
    block: Block | None = None
    outer_keys: dict[int, Node] = field(default_factory=dict)  # what its further keys must equal
    block_alias: str = ""
    block_collations: dict[int, int] = field(default_factory=dict)  # by the column's number
    known: dict[object, Any] = field(default_factory=dict)  # of the whole tree, once worked out

    def child(self, query: Node) -> "Scope":
        return Scope(query, self, self.tables, self.catalog, known=self.known)

    def afresh(self) -> "Scope":
        """The same level, with nothing read or written yet."""
        return Scope(self.query, self.parent, self.tables, self.catalog, known=self.known)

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
        return self.remembered("reads", lambda: any(map(self.is_private, self.query["rtable"])))

    @property
    def gives_private_rows(self) -> bool:
        """Whether each of its rows is one person's, and not about a population."""
        if not (self.reads_private_rows and (self.groups or self.is_plain_distinct)):
            return self.reads_private_rows
        return self.remembered("gives", lambda: bool(self.one_person_groups()))

    def one_person_groups(self) -> list[PersonalKey]:
        """The keys by which it groups that belong to a person, and have no declared domain."""
        found = personal_keys([(node, self) for node in self.keys])
        return sorted(key for key in found if not key.is_declared)

    def remembered(self, what: object, work_out: Callable[[], _T]) -> _T:
        if (key := (id(self.query), what)) not in self.known:
            self.known[key] = work_out()
        return cast(_T, self.known[key])

    @property
    def groups(self) -> bool:
        return any(self.query[f] for f in ("hasAggs", "groupClause", "groupingSets", "havingQual"))

    @property
    def is_plain_distinct(self) -> bool:
        """Whether it is a DISTINCT that means the same as grouping by every column."""
        others = ("hasDistinctOn", "hasWindowFuncs", "hasTargetSRFs")
        return bool(self.query["distinctClause"]) and not any(self.query[f] for f in others)

    def is_private(self, entry: Node) -> bool:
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
