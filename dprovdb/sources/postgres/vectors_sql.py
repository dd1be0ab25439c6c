"""PostgreSQL's dialect for the scans of learned views."""

import json
from collections.abc import Iterable, Mapping, Sequence

from dprovdb.sources.postgres.derived_sql import derived_rows
from dprovdb.sources.postgres.scan_sql import POSTGRES, to_sql
from dprovdb.sources.postgres.total_sql import constant
from dprovdb.sources.vectors_sql import STARTS, Vectors
from dprovdb.views.derived import Derived
from dprovdb.views.domain import Column
from dprovdb.views.expr import Expr
from dprovdb.views.key_text import joined, key_sql, key_values, spelt
from dprovdb.views.relation import Table
from dprovdb.views.values import INTEGERS, TEXTS


class _Postgres(Vectors):
    def rows_of(self, table: Table, outputs: Mapping[str, str], columns: Iterable[Column]) -> str:
        if isinstance(table, Derived):
            return derived_rows(table, outputs)
        return super().rows_of(table, outputs, columns)

    def condition(self, expr: Expr) -> str:
        return to_sql(expr)

    def summand(self, expr: Expr) -> str:
        return to_sql(expr)

    def key(self, keys: Sequence[Expr]) -> str:
        return key_sql([f"({to_sql(key)})" for key in keys], [key.type for key in keys])

    def key_columns(self, keys: Sequence[Expr]) -> tuple[dict[str, str], str]:
        """The text is dear to write, so it waits until the rows are grouped."""
        columns = {f"k{i}": spelt(f"({to_sql(key)})", key.type) for i, key in enumerate(keys)}
        return columns, joined(columns)

    def position(self, keys: Sequence[Expr], groups: Sequence[str]) -> str:
        """One text or whole number needs no JSON, which would take a third of the scan's time."""
        text, texts, type = self.key(keys), groups, keys[0].type
        if len(keys) == 1 and (type in (*TEXTS, *INTEGERS) or type.startswith('"')):
            text = f"coalesce('='::text || ({self.key_columns(keys)[0]['k0']})::text, ''::text)"
            values = (key_values(each, [type])[0] for each in groups)
            texts = ["" if value is None else f"={value}" for value in values]
        numbers = json.dumps({each: i for i, each in enumerate(texts)}, ensure_ascii=False)
        return f"({constant(numbers, 'text')}::jsonb ->> {text})::int4"

    def double(self, number: float) -> str:
        return f"{number!r}::float8"

    def element(self, numbers: Sequence[float], index: str) -> str:
        return f"({_array(numbers)})[{index} + 1]"

    def bin(self, size: str) -> str:
        return f"width_bucket({size}, {_array(STARTS)})"

    def rank(self, double: str, edges: Sequence[float]) -> str:
        return f"width_bucket({double}, {_array(edges)})"

    def whole(self, double: str) -> str:
        return f"trunc({double})::int8"

    def ordered_sum(self, column: str, rows: str, by: str) -> tuple[str, str]:
        return f"sum({column} ORDER BY {column})", rows

    def passing(self, rows: str) -> str:
        return f"SELECT * FROM ({rows}) AS rows WHERE CASE WHEN passes = 1 THEN true ELSE false END"

    def once(self, query: str) -> str:
        return f"{query} OFFSET 0"


VECTORS = _Postgres(POSTGRES)


def _array(numbers: Sequence[float]) -> str:
    return f"'{{{','.join(map(repr, numbers))}}}'::float8[]"
