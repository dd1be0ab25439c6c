"""The derived table so far, and how each entry's columns are read from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from dprovdb.errors import Error, TooLarge
from dprovdb.sql.analyse.collations import DEFAULT_NUMBER, collation_of
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.conditions import Item, spelling
from dprovdb.sql.rewrite.in_query import InQuery
from dprovdb.sql.rewrite.lower import Context, unsupported
from dprovdb.sql.rewrite.refusals import no_domain_error
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import Filter, Scan, Slot, Step, Values, bare_column, padding
from dprovdb.views.domain import Column, Open, Path
from dprovdb.views.expr import Expr, all_of, column, const
from dprovdb.views.relation import Field, Table
from dprovdb.views.values import TEXTS

_MOST_COLUMNS = 5000
_LENGTH_WORD = 4  # bytes, which the modifier of a `char(n)` counts too

Outputs = Sequence[Expr | Error]  # an output that cannot be read is refused only if it is used
TRUE = const("t", "bool")


@dataclass(eq=False)
class Public:
    """Public items of one FROM. The mirror joins them, and computes what is read of them alone."""

    scope: Scope
    items: list[Item]
    conditions: list[Node]
    is_distinct: bool = False
    nodes: dict[Column, Node] = field(default_factory=dict)
    by_spelling: dict[object, Column] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.step = Values(
            (), [], Expr("public", "json", value=self)
        )  # until its columns are known

    @property
    def entries(self) -> frozenset[int]:
        return frozenset[int]().union(*(item.entries for item in self.items))


class Stored(NamedTuple):
    """Where a scan's column comes from."""

    scan: Scan
    table: Table  # at the end of the field's path
    field: Field


@dataclass
class Source:
    """An entry of FROM."""

    read: Callable[[Node], Expr]  # one of its columns
    public: Public | None = None
    gates: list[Expr] = field(default_factory=list)  # whether each outer join has found a row

    def gated(self, value: Expr) -> Expr:
        if not self.gates:
            return value
        return Expr("case", value.type, [all_of(self.gates), value, const(None, value.type)])


class Steps(ABC):
    rows: Step

    def __init__(self, rewriter: InQuery) -> None:
        self._rewriter, self._catalog = rewriter, rewriter.catalog
        self._slots, self._optional_depth = count(), 0
        self._sources: dict[tuple[Scope, int], Source] = {}
        self._stored: dict[Column, Stored] = {}
        self._ctes: dict[int, tuple[Step, Outputs]] = {}  # by the `id` of the query
        self._optional: set[Scan] = set()  # a live row may have no row of these
        self._known: dict[tuple[Scope, int], Expr | Error] = {}  # by the `id` of a node
        self._filtering: set[int] = set()  # likewise: conditions for which NULL is as good as false

    @abstractmethod
    def in_query(self, node: Node, context: Context[Scope]) -> Expr | None:
        """As in `Lowering`."""

    def lower(self, node: Node, scope: Scope) -> Expr:
        return self._rewriter.lower(node, Context(scope, in_rows=True))

    def _attempt(self, read: Callable[[], Expr]) -> Expr | Error:
        before = self.rows
        try:
            return read()
        except Error as error:
            self.rows = before
            return error

    def _position(self, node: Node) -> int | None:
        return self._rewriter.literals.position(node)

    def _conditions(self, nodes: Iterable[Node], scope: Scope) -> Expr:
        pending = list(nodes := list(nodes))
        for node in pending:  # it grows
            self._filtering.add(id(node))
            pending += node["args"] if node.get("boolop") in ("and", "or") else ()
        return all_of(self.lower(node, scope) for node in nodes)

    def _filter(self, condition: Expr) -> None:
        if condition != TRUE:
            self.rows = Filter((self.rows,), condition)

    def _column(self, label: str, type: str, of: Sequence[Expr] = ()) -> Column:
        """A new one. Text keeps the collation of the values that it is made of."""
        texts = [c for e in of for c in e.columns if type.lstrip("_") in TEXTS]
        bytewise = all(getattr(each.domain, "bytewise", True) for each in texts)
        lenders = [each for each in texts if each.collation]
        is_copied = bool(lenders) and all(each.is_open and each.from_data for each in lenders)
        collation = lenders[0].collation if lenders else None
        lengths = {padding(each) for each in of if each.type == type}
        domain = Open(
            type, True, bytewise=bytewise, length=0 if len(lengths) != 1 else min(lengths)
        )
        return self._slot(Column(label, domain, from_data=is_copied, collation=collation))

    def _slot(self, like: Column) -> Column:
        if (number := next(self._slots)) > _MOST_COLUMNS:
            raise TooLarge("the statement is too complex to plan", hint="Split it into several.")
        return replace(like, name=f"{number}.{like.field}", path=(), derived=Slot(number))

    def _table_source(self, scan: Scan, table: Table, path: Path) -> Source:
        """Of a scan's own table, or of one that its rows point at."""

        def read(variable: Node) -> Expr:
            if variable["varattno"] <= 0:
                what = "a system column" if variable["varattno"] else "a whole row"
                raise unsupported(what, self._position(variable), "Name the columns.")
            where = Field(path, list(table.fields)[variable["varattno"] - 1])
            if where.label not in scan.table.columns:
                raise no_domain_error(table, where.name)
            return self._read(Stored(scan, table, where), scan.table.columns[where.label])

        return Source(read)

    def _read(self, stored: Stored, own: Column) -> Expr:
        read = stored.scan.read
        if (found := next((c for c in read if read[c] == own), None)) is None:
            nullable = own.domain.nullable or stored.scan in self._optional
            read[
                found := self._slot(replace(own, domain=replace(own.domain, nullable=nullable)))
            ] = own
            self._stored[found] = stored
        return column(found)

    def _unclipped(self, value: Expr) -> Expr | None:
        """A key as it is stored, which is how keys are compared whatever their declared domains."""
        if (key := bare_column(value)) is None:
            return None
        stored = self._stored.get(key)
        if stored is None or key.is_open:
            return value
        if stored.field.name not in stored.table.families:
            return None
        domain = Open(key.domain.type, True, bytewise=getattr(key.domain, "bytewise", True))
        twin = self._read(stored, replace(stored.scan.read[key], domain=domain, from_data=False))
        return value.replaced(lambda node: twin if node == column(key) else None)

    def _key_pair(self, left: Expr, right: Expr) -> tuple[Expr, Expr]:
        stored = self._unclipped(left), self._unclipped(right)
        return (stored[0], stored[1]) if stored[0] and stored[1] else (left, right)

    @contextmanager
    def _optionally(self, is_optional: bool = True) -> Iterator[None]:
        self._optional_depth += is_optional
        try:
            yield
        finally:
            self._optional_depth -= is_optional

    def _copy(self, label: str, node: Node, scope: Scope) -> Column:
        """The source gets a public value without its collation, which `from_data` stands for."""
        type, number = self._rewriter.type_of(node, scope), collation_of(node)
        if type.startswith("_"):
            hint = "Join its elements, as in JOIN (SELECT unnest(a) AS e FROM ...) AS v ON ..."
            raise unsupported(
                "a public array beside a protected column", self._position(node), hint
            )
        length = max(node.get("vartypmod", 0) - _LENGTH_WORD, 0) * (type == "bpchar")
        bytewise = number not in self._catalog.non_deterministic
        name = None if number in (0, DEFAULT_NUMBER) else self._catalog.collations[number]
        domain = Open(type, True, bytewise=bytewise, length=length)
        return Column(label, domain, from_data=bool(name), collation=name)

    def _public_value(self, public: Public, node: Node) -> Expr:
        """An expression of the public items alone, as one more of their columns."""
        if (written := spelling(node)) not in public.by_spelling:
            names = node.kind == "VAR" and public.scope.entry(node["varno"])["eref"]["colnames"]
            is_named = (
                names and node["varattno"] > 0 and public.scope.entry(node["varno"]).get("relid")
            )
            label = names[node["varattno"] - 1] if names and is_named else "value"
            new = self._slot(self._copy(label, node, public.scope))
            public.by_spelling[written], public.nodes[new] = new, node
            public.step.names.append(new)
        return column(public.by_spelling[written])


def used(output: Expr | Error) -> Expr:
    if isinstance(output, Error):
        raise output
    return output
