"""Bounds the time that the source can spend on a statement's expressions for one row.

The figures for text are microseconds on the longest that is stored. Those for other types are
tenths of a microsecond, on the longest numbers. An analyst can aim the work at one person's rows,
and can make long numbers and grown texts there. So the limits keep what they can make to about a
quarter of a millisecond, and only stored text can take longer.
"""

from collections import Counter

from dprovdb.sql.compile.total import patterns
from dprovdb.sql.compile.total.texts import LIKES, MATCHES, extracts
from dprovdb.views.expr import Expr
from dprovdb.views.values import TEXTS

_MOST_ON_TEXT, _MOST_ON_OTHERS = 25_000, 2_500
MOST_DEPTH = 250  # far within the source's stack, which only some rows might exhaust

_OF_TEXT = {"octet_length": 1, "length": 1_000, "replace": 1_000}
_OF_TEXT |= dict.fromkeys(("lower", "upper", "initcap", "~~*", "!~~*"), 400)
_OF_NUMERIC = dict.fromkeys(("power", "exp", "ln", "log", "log10"), 1_000)
_OF_NUMERIC |= dict.fromkeys(("sqrt", "/", "%", "div", "width_bucket"), 50) | {"*": 20}
_OF_TIME = dict.fromkeys(("timezone", "date_trunc", "to_char", "age", "to_json"), 20)
# For each character that is looked for.
_SEARCHES = dict.fromkeys(("strpos", "split_part", "replace"), 10)
_SEARCHES |= dict.fromkeys((*LIKES, "btrim", "ltrim", "rtrim"), 20) | {"translate": 100}
_LONGEST_SOUGHT = 200
# So there are fewer than the 32 that PostgreSQL keeps compiled.
_FOR_A_REGULAR_EXPRESSION = 2_000


def share(expr: Expr, growth: float) -> float:
    """Of what a statement may do. `growth` is how many times longer it can make a text."""
    return sum(
        times * _own(node) * (growth / _MOST_ON_TEXT if _reads_text(node) else 1 / _MOST_ON_OTHERS)
        for node, times in _evaluations(expr).items()
    )


def _evaluations(expr: Expr) -> Counter[Expr]:
    """The most for one row. It takes one arm of a CASE, so what the arms share counts once."""
    times, pending = Counter[Expr](), [expr]
    while pending:
        times[node := pending.pop()] += 1
        if node.op != "case":
            pending += node.args
            continue
        pending += node.args[:-1:2]
        in_any_arm = Counter[Expr]()
        for result in (*node.args[1::2], node.args[-1]):
            in_any_arm |= _evaluations(result)
        times.update(in_any_arm)
    return times


def _reads_text(node: Expr) -> bool:
    return any(arg.type in TEXTS and arg.op != "const" for arg in node.args)


def depth(expr: Expr) -> int:
    level, levels = {expr}, 0
    while level:
        level, levels = {arg for node in level for arg in node.args}, levels + 1
    return levels


def _own(node: Expr) -> float:
    if all(arg.op == "const" for arg in node.args):
        return 0.2
    if node.op not in ("operator", "call", "any", "all", "least", "greatest", "written"):
        return 5 if node.op in ("let", "cast") else 1
    first, *others = node.args
    if node.value in _OF_TIME:
        return _OF_TIME[node.value]
    if node.value == "power" and others[0].op == "const" and others[0].value == "2":
        return _OF_NUMERIC["*"]
    if first.type == "numeric":
        return _OF_NUMERIC.get(node.value, 2)
    if not any(arg.type in TEXTS for arg in node.args) or node.value in ("extract", "date_part"):
        return 2
    if node.value in MATCHES or extracts(node):
        states = patterns.states(others[0].args[1].value)
        return _FOR_A_REGULAR_EXPRESSION + states * (500 if extracts(node) else 100)
    if node.value in _SEARCHES and others:
        sought = len(others[0].value or "") if others[0].op == "const" else _LONGEST_SOUGHT
        return _OF_TEXT.get(node.value, 100) + _SEARCHES[node.value] * sought
    if node.value in ("=", "<>") and not others[0].columns and others[0].op in ("const", "array"):
        return 2
    operands = others[0].args if node.op in ("any", "all") else others
    return _OF_TEXT.get(node.value, 100) * max(len(operands), 1)
