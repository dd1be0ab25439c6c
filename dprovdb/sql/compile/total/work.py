"""Estimates the most time that the source can spend on an expression for one row."""

from dprovdb.sql.compile.total import patterns
from dprovdb.sql.compile.total.texts import LIKES, MATCHES
from dprovdb.views.expr import Expr
from dprovdb.views.values import TEXTS

MOST_MICROSECONDS = 50_000  # for all of a statement's expressions

# On the longest text, and on numbers of the most digits.
_OF_TEXT = {"replace": 1_000, "lower": 300, "upper": 300, "initcap": 300, "octet_length": 1}
_OF_TEXT |= dict.fromkeys(("strpos", "split_part"), 500)
_OF_NUMERIC = dict.fromkeys(("power", "exp", "ln", "log", "log10"), 1_000)
_OF_NUMERIC |= dict.fromkeys(("sqrt", "/", "%", "div", "*", "width_bucket"), 20)


def microseconds(expr: Expr) -> float:
    return sum(map(_own, expr.walk()))


def _own(node: Expr) -> float:
    if not any(arg.op != "const" for arg in node.args):
        return 0.1
    if node.op not in ("operator", "call", "any", "all", "least", "greatest", "written"):
        return 1
    type, last = node.args[0].type, node.args[-1]
    if type not in TEXTS:
        return _OF_NUMERIC.get(node.value, 2) if type == "numeric" else 1
    if node.value in MATCHES:
        return 100 * (1 + patterns.states(last.args[1].value))
    if node.value in LIKES:
        return 30 * len(last.value) + (300 if node.value.endswith("*") else 0)
    if node.value in ("btrim", "ltrim", "rtrim", "translate") and len(node.args) > 1:
        return 100 + 30 * len(node.args[1].value)
    if node.value in ("=", "<>") and (last.op == "const" or not last.columns):
        return 2
    return _OF_TEXT.get(node.value, 50) * max(
        len(last.args) if last.op == "array" else 1, len(node.args) - 2
    )
