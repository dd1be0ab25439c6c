"""What a SELECT is split into."""

from dataclasses import dataclass, field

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


@dataclass(frozen=True)
class Rewritten:
    """The finishing step, as SQL over arrays that follow the client's own parameters."""

    sql: str
    inputs: list[Block | str]  # blocks and `dprovdb.*` tables; each takes an array for a column
    widths: list[int]
    trials: list[str]  # constant expressions; if one fails, so does `sql` on any rows
