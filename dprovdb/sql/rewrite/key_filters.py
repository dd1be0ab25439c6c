"""Traces the filters of the finishing query back to the groups' keys, for `compile.unlisted`."""

from collections.abc import Mapping

from dprovdb.sql.render import to_sql
from dprovdb.sql.rewrite.blocks import Block
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.expr import Expr

# The rest may turn the NULL of a ROLLUP or an outer join into a value, or read other rows.
_PLAIN = ("const", "param", "cast", "operator", "call", "any", "all", "array")

Keys = Mapping[str, tuple[Block, Expr]]  # by the SQL that reads each


class KeyFilters:
    def __init__(self) -> None:
        self._by_alias: dict[str, Keys] = {}
        self._by_query: dict[int, dict[int, tuple[Block, Expr]]] = {}

    def add_block(self, scope: Scope, block: Block) -> None:
        keys = enumerate(block.keys, 1)
        self._by_alias[scope.block_alias] = {
            to_sql(scope.group_keys[number]): (block, key) for number, key in keys
        }

    def add_targets(self, scope: Scope) -> None:
        found = {number: self._key(text) for number, text in scope.written.items()}
        self._by_query[id(scope.query)] = {number: key for number, key in found.items() if key}

    def add_source(self, alias: str, inner: Scope | None) -> None:
        targets = self._by_query.get(id(inner.query), {}) if inner else {}
        self._by_alias[alias] = {f"{alias}.c{number}": key for number, key in targets.items()}

    def note(self, test: Expr) -> None:
        """Gives a block each part of a condition that reads one of its keys and nothing else."""
        if test.op in ("and", "or", "not"):
            for part in test.args:
                self.note(part)
            return
        others = {node for node in test.walk() if node.op not in _PLAIN}
        if len(others) == 1 and (found := self._key(to_sql(read := others.pop()))):
            block, key = found
            block.key_filters.append(test.replaced({read: key}.get))

    def _key(self, text: str) -> tuple[Block, Expr] | None:
        return self._by_alias.get(text.partition(".")[0], {}).get(text)
