"""Spark's dialect for the scans of learned views."""

from collections.abc import Sequence

from dprovdb.privacy.clipping import ONE
from dprovdb.sources.spark import columns, values, whole
from dprovdb.sources.spark.key_text import key_sql
from dprovdb.sources.spark.scan_sql import SparkSql
from dprovdb.sources.spark.total import Totals
from dprovdb.sources.vectors_sql import STARTS, WHOLE_FRAME, Vectors
from dprovdb.views.domain import Listed
from dprovdb.views.expr import Expr
from dprovdb.views.schema import SourceTypes


class _TotalSql(SparkSql):
    """In a learned view, the condition of an EXISTS is a total expression too."""

    def __init__(self, types: SourceTypes | None) -> None:
        super().__init__()
        self.totals = Totals(self.steps, self.stored, types)

    def to_sql(self, condition: Expr) -> str:
        return self.totals.exact(condition).sql


class SparkVectors(Vectors):
    def __init__(self, types: SourceTypes | None) -> None:
        super().__init__(relations := _TotalSql(types))
        self._steps, self._totals = relations.steps, relations.totals

    def condition(self, expr: Expr) -> str:
        return self._relations.to_sql(expr)

    def summand(self, expr: Expr) -> str:
        """The test is the last step, so it holds whatever came before. NaN fails it."""
        value = self._steps.let(self._totals.value(expr).sql)
        return f"IF(abs({value}) <= 1e60D, {value}, NULL)"

    def key(self, keys: Sequence[Expr]) -> str:
        found = [self._totals.exact(key) for key in keys]
        return key_sql(self._steps, found, [key.type for key in keys])

    def position(self, keys: Sequence[Expr], groups: Sequence[str]) -> str:
        listed = Listed("text", tuple(groups) or ("",))  # which no key is
        return columns.position(self._steps, self.key(keys), listed)

    def double(self, number: float) -> str:
        return values.double(number)

    def element(self, numbers: Sequence[float], index: str) -> str:
        return f"get({whole.array(numbers, 'DOUBLE')}, CAST({index} AS INT))"

    def bin(self, size: str) -> str:
        """The logarithm finds the nearest edge, and a comparison with that settles it exactly."""
        nearest = f"least(greatest(rint(2 * log2({size})) + {ONE}, 0), {len(STARTS) - 1})"
        return f"CAST({nearest} + IF({size} >= {self.element(STARTS, nearest)}, 1, 0) AS INT)"

    def rank(self, double: str, edges: Sequence[float]) -> str:
        """A binary search, whose second accumulator holds the double."""
        steps = whole.array([2**i for i in reversed(range(len(edges).bit_length()))], "INT")
        edge = f"get({whole.array(edges, 'DOUBLE')}, low.n + step - 1)"
        further = f"named_struct('n', IF({edge} <= low.x, low.n + step, low.n), 'x', low.x)"
        return (
            f"aggregate({steps}, named_struct('n', 0, 'x', {double}), (low, step) -> {further}).n"
        )

    def whole(self, double: str) -> str:
        """A sum of BIGINT would wrap."""
        return f"CAST(CAST({double} AS BIGINT) AS DECIMAL(20, 0))"

    def ordered_sum(self, column: str, rows: str, by: str) -> tuple[str, str]:
        """Spark's aggregates take no order. A window does, and can spill to disk."""
        total = f"sum({column}) OVER (PARTITION BY {by} ORDER BY {column} {WHOLE_FRAME})"
        return f"max({column}_sum)", f"SELECT *, {total} AS {column}_sum FROM ({rows})"

    def passing(self, rows: str) -> str:
        """Spark moves no filter past a column that it takes for a random one.

        So it skips no file by the analyst's values, and writes no step out again in a filter.
        """
        kept = "passes > least(spark_partition_id(), 0) AS kept"
        return f"SELECT * FROM (SELECT *, {kept} FROM ({rows})) WHERE kept"

    def once(self, query: str) -> str:
        """Spark copies no costly expression."""
        return query
