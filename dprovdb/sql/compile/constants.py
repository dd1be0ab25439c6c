"""Puts in the parameters and subqueries, and works out every part that has no column."""

import json
from collections.abc import Callable, Sequence
from functools import partial

from dprovdb.errors import TooLarge
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.render import text_sql, to_sql, type_sql
from dprovdb.views.expr import Expr, cast, const
from dprovdb.views.values import FLOATS, INTEGERS, TEXTS, TIMES, to_number, to_text

COMPARISONS = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}  # and mirrored
_MOST_BOUND = 65_000
PENDING = "\0"  # in place of the result of a subquery that has not run; no text can hold it


class Bound:
    """The parameters of one query of our own. Text that a client chose travels in them."""

    def __init__(self) -> None:
        self.values: list[str | None] = []
        self._constants: dict[Expr, str] = {}

    def add(self, text: str | None, type: str) -> str:
        self.values.append(text)
        if len(self.values) > _MOST_BOUND:
            raise TooLarge("an expression has too many constants", hint="Use fewer.")
        return f"${len(self.values)}::{type}"

    def sql(self, expr: Expr, stand_in: Callable[[Expr], str | None] = lambda _: None) -> str:
        def special(node: Expr) -> str | None:
            if node.op != "const":
                return stand_in(node)
            if node.value is None or node.type in (*INTEGERS, "numeric", "bool", "unknown"):
                return None
            if node not in self._constants:
                self._constants[node] = self.add(node.value, type_sql(node.type))
            return self._constants[node]

        return to_sql(expr, special)


def fold(expr: Expr, parameters: Sequence[str | None], mirror: MirrorSession) -> Expr:
    """The same expression with no parameter, and with a constant for each column-free part."""
    expr = _simplified(expr, parameters)
    pending: list[Expr] = []

    def collect(node: Expr) -> Expr | None:
        if node.columns or _is_list(node) or is_syntax(node):
            return None
        if node.op != "const":
            pending.append(node)
        return node

    expr.replaced(collect)
    if pending:
        pending = list(dict.fromkeys(pending))
        texts = evaluate(pending, mirror)
        found = {node: const(text, node.type) for node, text in zip(pending, texts, strict=True)}
        expr = expr.replaced(found.get)
    return _in_local_time(_with_elements(expr, mirror), mirror)


def evaluate(exprs: Sequence[Expr], mirror: MirrorSession) -> list[str | None]:
    bound = Bound()
    texts = [text_sql(bound.sql(expr), expr.type, mirror.catalog) for expr in exprs]
    values: list[str | None] = mirror.value(f"ARRAY[{', '.join(texts)}]", bound.values)
    return values


def _is_list(node: Expr) -> bool:
    return node.op == "array" and all(arg.type != node.type for arg in node.args)


def is_syntax(node: Expr) -> bool:
    """Whether a node is more than its value: a named argument, a row, a collation."""
    if node.op != "sql":
        return False
    first, last = node.value[0], node.value[-1]
    return node.type == "record" or first.endswith(("=> ", "VARIADIC ")) or " COLLATE " in last


def _simplified(expr: Expr, parameters: Sequence[str | None]) -> Expr:
    if expr.op == "param":
        return const(parameters[expr.value - 1], expr.type)
    if expr.op == "subquery":
        result = parameters[expr.value.parameter - 1]
        assert result != PENDING
        return const(result, expr.type)
    if not expr.args:
        return expr
    args = [_simplified(arg, parameters) for arg in expr.args]
    if expr.op in ("any row", "all rows", "first row"):
        return _for_each_row(expr.with_args(args))
    if expr.op == "cast" and args[0].op == "const" and (value := _widened(args[0], expr.type)):
        return value
    return expr.with_args(args)


def _for_each_row(expr: Expr) -> Expr:
    def member(row: Sequence[str | None], node: Expr) -> Expr | None:
        return const(row[node.value - 1], node.type) if node.op == "member" else None

    test, listed, *results = expr.args
    arms = [
        each.replaced(partial(member, row))
        for row in json.loads(listed.value or "[]")
        for each in (test, *results[:1])
    ]
    if expr.op == "first row":
        return Expr("case", expr.type, [*arms, results[1]]) if arms else results[1]
    if len(arms) > 1:
        return Expr("or" if expr.op == "any row" else "and", "bool", arms)
    return arms[0] if arms else const("f" if expr.op == "any row" else "t", "bool")


def _widened(value: Expr, type: str) -> Expr | None:
    """The commonest implicit casts of a constant, without a trip to the mirror."""
    if value.value is None or (value.type in ("varchar", "text") and type in TEXTS[:2]):
        return const(value.value, type)
    if value.type in INTEGERS and (
        type == "numeric" or INTEGERS.get(type, 0) > INTEGERS[value.type]
    ):
        return const(value.value, type)
    if value.type in (*INTEGERS, "numeric") and type == FLOATS[1]:
        number = to_number(value.value, type)
        if isinstance(number, float) and (abs(number) > 1e-300 or not value.value.strip("0.-")):
            return const(to_text(number, type), type)
    return None


def _with_elements(expr: Expr, mirror: MirrorSession) -> Expr:
    """Spells out the array of each `= ANY(...)`, as an IN list has it."""

    def spelt_out(node: Expr) -> Expr | None:
        if node.op not in ("any", "all") or node.args[1].op != "const":
            return None
        if node.args[1].value is None:
            return const(None, "bool")
        array, catalog, bound = node.args[1], mirror.catalog, Bound()
        type = catalog.types[catalog.types_by_name[array.type].element].name
        query = f"ARRAY(SELECT {text_sql('e', type, catalog)} FROM unnest({bound.sql(array)}) AS e)"
        elements = [const(text, type) for text in mirror.value(query, bound.values)]
        return node.with_args(
            [node.args[0].replaced(spelt_out), Expr("array", array.type, elements)]
        )

    return expr.replaced(spelt_out)


def _in_local_time(expr: Expr, mirror: MirrorSession) -> Expr:
    """Converts each constant that is compared across a time zone, since the source knows none."""
    tests = list(dict.fromkeys(node for node in expr.walk() if _crosses_zones(node)))
    if not tests:
        return expr
    asked = []
    for test in tests:
        value, moment = sorted(test.args, key=lambda arg: not arg.columns)
        converted = cast(moment, "timestamp" if value.type == "date" else value.type)
        asked += [converted, const("t", "bool")]
        if moment.type == "timestamptz":
            # Just after the clocks change, an instant has no local time of its own, or two.
            pieces = (
                "(",
                "::timestamptz = ",
                " AND (",
                " - interval '1 hour')::timestamptz <> ",
                ")",
            )
            asked[-1] = Expr("sql", "bool", [converted, moment] * 2, pieces)
    texts, found = evaluate(asked, mirror), dict[Expr, Expr]()
    for test, converted, text, sure in zip(tests, asked[::2], texts[::2], texts[1::2], strict=True):
        if sure != "f":
            found[test] = const(text, converted.type)

    def local(node: Expr) -> Expr | None:
        if node not in found:
            return None
        return node.with_args(a.replaced(local) if a.columns else found[node] for a in node.args)

    return expr.replaced(local)


def _crosses_zones(node: Expr) -> bool:
    if node.op != "operator" or node.value not in COMPARISONS or not node.columns:
        return False
    types = {arg.type for arg in node.args}
    crosses = "timestamptz" in types and len(types) == 2 and types <= set(TIMES)
    return crosses and any(arg.op == "const" for arg in node.args)
