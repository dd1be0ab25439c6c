"""Typed expressions: what analysts write over a row, and what view definitions are made of."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from dprovdb.errors import TooLarge
from dprovdb.views.domain import Column, Domain, Listed
from dprovdb.views.values import FLOATS

_MOST_NODES = 250_000


class Expr:
    """An immutable node. `op` says what `value` and `args` mean:

    | op | value | args |
    | --- | --- | --- |
    | column | a `Column` | |
    | const | text, or None for NULL | |
    | param | its number, from 1 | |
    | operator, call | the symbol or the function's name | operands |
    | any, all | the operator's symbol | a value and an array |
    | is | NULL, NOT NULL, TRUE, NOT TRUE and so on | a value |
    | case | | condition, result, ..., and the ELSE result |
    | and, or, not, cast, distinct, array | | operands |
    | coalesce, nullif, least, greatest | | operands |
    | sql | pieces of SQL | what goes between the pieces |
    | subquery | a `Subquery` | |
    | any row, all rows | | a test with `member` nodes, and a subquery's rows as JSON |
    | first row | | those two, the result for the first row that passes, and the ELSE result |
    | member | the number of a column of those rows, from 1 | |
    | bin | a `Domain` | a value; gives its bin's number, from 0 |
    | lookup | results, in row-major order | bins; gives the result at those bins |

    The last two occur only in view definitions, where `canonical` is part of the state format.
    """

    __slots__ = ("_hash", "args", "columns", "op", "size", "type", "value")

    def __init__(self, op: str, type: str, args: Iterable["Expr"] = (), value: Any = None) -> None:
        self.op = op
        self.type = type
        self.args = tuple(args)
        self.value = value
        self.columns: frozenset[Column] = frozenset((value,) if op == "column" else ())
        self.size = _own_size(op, value)  # in nodes, once every shared part is written out
        for arg in self.args:
            self.size += arg.size
            if not arg.columns <= self.columns:
                self.columns |= arg.columns
        if self.size > _MOST_NODES:
            raise TooLarge("an expression is too large", hint="Split the query into smaller ones.")
        self._hash = hash((op, type, self.args, value))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Expr)
            and self._hash == other._hash
            and (self.op, self.type, self.value, self.args)
            == (other.op, other.type, other.value, other.args)
        )

    def __repr__(self) -> str:
        return repr(self.canonical())

    def with_args(self, args: Iterable["Expr"]) -> "Expr":
        return Expr(self.op, self.type, args, self.value)

    def replaced(self, replacement: Callable[["Expr"], "Expr | None"]) -> "Expr":
        """Replaces the outermost nodes for which `replacement` gives something."""
        if (found := replacement(self)) is not None:
            return found
        args = tuple([arg.replaced(replacement) for arg in self.args])
        return self if args == self.args else self.with_args(args)

    def walk(self) -> Iterator["Expr"]:
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(node.args)

    def canonical(self) -> list[Any]:
        value = self.value.canonical() if self.op in ("column", "bin") else self.value
        return [self.op, self.type, value, *[arg.canonical() for arg in self.args]]


def _own_size(op: str, value: Any) -> int:
    """Long text and large tables count as several nodes."""
    if op == "sql":
        return 1 + sum(map(len, value)) // 16
    if op == "lookup":
        return 1 + len(value) // 256
    if op == "bin" and (isinstance(value, Listed) or value.type in FLOATS):  # a scan lists them
        return 1 + min(int(value.size), 1_000_000) // 256
    return 1


def const(text: str | None, type: str) -> Expr:
    return Expr("const", type, value=text)


def column(source: Column) -> Expr:
    return Expr("column", source.domain.type, value=source)


def cast(value: Expr, type: str) -> Expr:
    return value if value.type == type else Expr("cast", type, [value])


def operator(symbol: str, type: str, *operands: Expr) -> Expr:
    return Expr("operator", type, operands, symbol)


def bin_of(value: Expr, domain: Domain) -> Expr:
    return Expr("bin", "int4", [value], domain)


def not_null(value: Expr) -> Expr:
    if value.op == "const":
        return const("f" if value.value is None else "t", "bool")
    return Expr("is", "bool", [value], "NOT NULL")


def all_of(conditions: Iterable[Expr]) -> Expr:
    parts = tuple(conditions)
    if len(parts) > 1:
        return Expr("and", "bool", parts)
    return parts[0] if parts else const("t", "bool")


def conjuncts(condition: Expr) -> list[Expr]:
    if condition.op != "and":
        return [condition]
    return [part for arg in condition.args for part in conjuncts(arg)]
