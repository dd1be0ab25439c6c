"""What a SELECT is split into."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import cached_property

from dprovdb.views.derived import MOMENTS as MOMENTS
from dprovdb.views.derived import Derived
from dprovdb.views.expr import Expr
from dprovdb.views.relation import Exists, Table

RANKS = ("min", "max", "mode", "percentile_cont", "percentile_disc")
COUNTS = ("count", "people")


@dataclass(frozen=True)
class Aggregate:
    name: str
    type: str
    value: Expr | None  # None for count(*), and an array of the two for `OF_PAIRS`
    condition: Expr | None = None
    distinct: bool = False
    descending: bool = False
    fraction: Expr | None = None  # of a percentile; may be an array
    personal: bool = False  # no two people share a value: it is a person's key, or a row with one


@dataclass(frozen=True)
class Output:
    aggregate: Aggregate
    stderr: bool = False
    end: int = 0  # −1 and 1 for the ends of an interval
    level: Expr | None = None  # of that

    @property
    def is_value(self) -> bool:
        return not (self.stderr or self.end)


@dataclass(eq=False)
class Block:
    """One aggregation of a protected table.

    Its rows have these columns: the number of the grouping set, the keys, then the outputs.
    """

    table: Table
    where: list[Expr]
    keys: list[Expr]
    sets: list[tuple[int, ...]]  # each as positions in `keys`
    outputs: list[Output] = field(default_factory=list)
    # Rows are matched with its groups, so one that may well be empty is left out for them.
    is_looked_up: bool = False
    # What the finishing query asks of its keys. They only lead to notices.
    key_filters: list[Expr] = field(default_factory=list, compare=False)

    @property
    def expressions(self) -> list[Expr]:
        """All that is folded when it is planned."""
        aggregates = [output.aggregate for output in self.outputs]
        parts = (getattr(a, each.name) for a in aggregates for each in fields(a))
        return [*self.where, *self.keys, *(each for each in parts if isinstance(each, Expr))]

    @cached_property
    def subqueries(self) -> tuple["Subquery", ...]:
        inside = self.table.expressions if isinstance(self.table, Derived) else []
        return tuple(dict.fromkeys(_subqueries([*self.expressions, *inside])))

    @cached_property
    def earlier(self) -> frozenset["Block"]:
        """The blocks that must be answered before it can be planned."""
        read = {block for subquery in self.subqueries for block in subquery.blocks}
        return frozenset(read.union(*(block.earlier for block in read)))

    @cached_property
    def is_learned(self) -> bool:
        """Whether it is answered from each person's clipped vector, and not from declared views."""
        aggregates = [output.aggregate for output in self.outputs]
        summed = [each for a in aggregates for each in (a.value, a.condition) if each]
        # A grid would list each city under every country.
        public = {c for key in self.keys for c in key.columns if c.from_data}
        is_linear = not any(a.distinct or a.name not in (*MOMENTS, *COUNTS) for a in aggregates)
        has_pairs = self.table.learns and len(public) > 1 and is_linear
        return has_pairs or _is_undeclared(self.table, [*self.where, *self.keys, *summed])


def _is_undeclared(table: Table, expressions: Iterable[Expr]) -> bool:
    columns = {column for expr in expressions for column in expr.columns}
    tests = (column.derived for column in columns if isinstance(column.derived, Exists))
    return (
        table.max_rows is None
        or any(column.is_open for column in columns)
        or any(_is_undeclared(test.table, [test.condition]) for test in tests)
    )


def _subqueries(expressions: Iterable[Expr]) -> Iterator["Subquery"]:
    for node in (node for expr in expressions for node in expr.walk()):
        if node.op == "subquery":
            yield node.value
        elif node.op == "column" and isinstance(node.value.derived, Exists):
            yield from _subqueries([node.value.derived.condition])


@dataclass(frozen=True, eq=False)
class Rewritten:
    """The finishing step, as SQL over arrays that follow the client's own parameters."""

    sql: str
    inputs: list[Block | str]  # blocks and `dprovdb.*` tables; each takes an array for a column
    widths: list[int]
    trials: list[str]  # constant expressions; if one fails, so does `sql` on any rows

    @property
    def blocks(self) -> list[Block]:
        return [each for each in self.inputs if isinstance(each, Block)]


@dataclass(frozen=True, eq=False)
class Subquery(Rewritten):
    """A SELECT of one value, as text, that a block uses as a constant."""

    type: str
    parameter: int  # which holds that value: these follow the parameters for literals
    like: str | None = None  # a value to plan for, until its own is known
