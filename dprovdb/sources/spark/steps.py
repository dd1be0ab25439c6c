"""Names for a row's intermediate values, so that none is written out or computed twice."""

import re
from collections import defaultdict
from collections.abc import Mapping

from dprovdb.errors import Unsupported

_NAME = re.compile(r"\bv\d+\b")
_PLAIN = re.compile(r"\w+|\(-\d+L\)")
_MOST_LAYERS = 100  # Spark's parser and planner recurse through them


class Steps:
    """Spark SQL has no LET, so each name becomes a column of a subquery."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}
        self._steps: dict[str, tuple[str, int, set[str]]] = {}  # its SQL, layer and operands

    def read(self, sql: str) -> str:
        """Names some SQL over the tables. No other SQL may hold the curator's names."""
        return self._named(sql, 0, set())

    def let(self, sql: str) -> str:
        if _PLAIN.fullmatch(sql):
            return sql
        operands = set(_NAME.findall(sql))
        layer = max((self._steps[name][1] + 1 for name in operands), default=0)
        return self._named(sql, layer, operands)

    def select(self, outputs: Mapping[str, str], tables: str) -> str:
        layers, seen = defaultdict(list), set()
        pending = [name for sql in outputs.values() for name in _NAME.findall(sql)]
        while pending:
            if (name := pending.pop()) not in seen:
                seen.add(name)
                sql, layer, operands = self._steps[name]
                layers[layer].append(f"{sql} AS {name}")
                pending += sorted(operands)
        if len(layers) > _MOST_LAYERS:
            raise Unsupported(
                "an expression this deep is not supported on Spark", hint="Simplify it."
            )
        for layer in sorted(layers):
            tables = f"(SELECT {'*, ' * (layer > 0)}{', '.join(layers[layer])} FROM {tables})"
        selected = ", ".join(f"{sql} AS {name}" for name, sql in outputs.items())
        return f"SELECT {selected} FROM {tables}"

    def _named(self, sql: str, layer: int, operands: set[str]) -> str:
        name = self._names.setdefault(sql, f"v{len(self._names)}")
        self._steps.setdefault(name, (sql, layer, operands))
        return name
