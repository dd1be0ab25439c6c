"""The tables in a FROM clause, and the conditions on their keys."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from dprovdb.views.expr import Expr, all_of, conjuncts
from dprovdb.views.relation import Field, Table


@dataclass(eq=False)
class Use:
    """One occurrence of a table in FROM."""

    table: Table
    on: list[Expr] | None = None  # if it is the optional side of an outer join


class Key(NamedTuple):
    use: Use
    name: str

    @property
    def family(self) -> tuple[str, str, str] | None:
        return self.use.table.families.get(self.name)


@dataclass
class Rows:
    """A FROM clause with its subqueries flattened, and the conditions of WHERE and inner joins."""

    uses: list[Use] = field(default_factory=list)
    conditions: list[Expr] = field(default_factory=list)


class Semijoin(NamedTuple):
    """The value of a `semijoin` node, whose arguments are the outer query's keys."""

    table: Table
    keys: tuple[Field, ...]  # its own, in the same order
    never_null: bool
    condition: Expr
    is_in: bool  # and not EXISTS


def key_in(expr: Expr) -> Key | None:
    """The key that an expression is, apart from the casts that comparing it adds."""
    while expr.op == "cast" and expr.type in ("text", "numeric", "int4", "int8"):
        textual = {each in ("text", "varchar", "bpchar") for each in (expr.type, expr.args[0].type)}
        if len(textual) > 1 or (
            expr.type[:3] == "int" and not "int2" <= expr.args[0].type < expr.type
        ):
            return None
        expr = expr.args[0]
    return expr.value if expr.op == "field" and expr.value.family else None


def equal_keys(expr: Expr) -> tuple[Key, Key] | None:
    if expr.op != "operator" or expr.value != "=":
        return None
    left, right = map(key_in, expr.args)
    return (
        (left, right) if left and right and left != right and left.family == right.family else None
    )


def same_person(pairs: Collection[tuple[Key, Key]]) -> bool:
    """Whether these equalities hold only between rows of one person."""
    return any(
        all(
            (Key(left.use, a), Key(right.use, b)) in pairs
            for a, b in zip(first.columns, second.columns, strict=True)
        )
        for left, right in pairs
        for first in left.use.table.personal_keys
        for second in right.use.table.personal_keys
        if first.target == second.target
    )


def factored(conditions: Iterable[Expr]) -> Iterator[Expr]:
    """Lifts out a key condition that every branch of an OR repeats."""

    def pair(expr: Expr) -> frozenset[Key]:
        return frozenset(equal_keys(expr) or ())

    for condition in conditions:
        branches = (
            [list(factored(conjuncts(arg))) for arg in condition.args]
            if condition.op == "or"
            else []
        )
        shared = (
            set.intersection(*({*map(pair, b)} for b in branches)) - {frozenset()}
            if branches
            else set()
        )
        if shared:
            yield from (part for part in branches[0] if pair(part) in shared)
            rest = [
                all_of(part for part in branch if pair(part) not in shared) for branch in branches
            ]
            condition = condition.with_args(rest)
        yield condition
