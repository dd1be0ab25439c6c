"""What a SELECT is split into."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dprovdb.views.expr import Expr
from dprovdb.views.relation import Table


@dataclass(frozen=True)
class Aggregate:
    name: str
    type: str
    value: Expr | None  # None for count(*)
    condition: Expr | None = None
    distinct: bool = False
    descending: bool = False
    fraction: Expr | None = None  # of a percentile; may be an array


@dataclass(frozen=True)
class Output:
    aggregate: Aggregate
    stderr: bool = False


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


class Shown(NamedTuple):
    """A column of a block, as a result has it."""

    column: int
    type: str
    places: int | None = None  # that it is rounded to
    key: int | None = None  # its position among the keys, if it is one


class Ordering(NamedTuple):
    shown: Shown
    descending: bool
    nulls_first: bool


class Direct(NamedTuple):
    """A finishing step that only picks, rounds, sorts and cuts short."""

    columns: list[Shown]
    order: list[Ordering]
    rows: slice


@dataclass(frozen=True)
class Rewritten:
    """The finishing step, as SQL over arrays that follow the client's own parameters."""

    sql: str
    inputs: list[Block | str]  # blocks and `dprovdb.*` tables; each takes an array for a column
    widths: list[int]
    direct: Direct | None  # the same step, if it is that plain
    trials: list[str]  # constant expressions; if one fails, so does `sql` on any rows

    @property
    def blocks(self) -> list[Block]:
        return [each for each in self.inputs if isinstance(each, Block)]
