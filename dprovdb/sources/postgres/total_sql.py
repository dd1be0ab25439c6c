"""Writes the operations that only total expressions have, from an allow-list.

These may hold an analyst's constants, which the mirror has accepted and which are quoted here.
Whether an operation is guarded is up to `sql.compile.total`.
"""

from collections.abc import Sequence

from psycopg.sql import Identifier, Literal

from dprovdb.views.expr import Expr
from dprovdb.views.values import ORDERED, TEXTS

TYPES = {*ORDERED, *TEXTS, "bool", "interval", "time", "uuid"}
_OPERATORS = {"||", "~~", "!~~", "~~*", "!~~*", "~", "!~", "~*", "!~*", "@>", "<@", "&&"}
_FUNCTIONS = {
    *("div", "power", "scale", "trim_scale", "cbrt", "degrees", "radians"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("lower", "upper", "initcap", "reverse", "btrim", "ltrim", "rtrim", "left", "right"),
    *("length", "octet_length", "strpos", "starts_with", "substr", "split_part"),
    *("replace", "translate", "lpad", "rpad", "repeat", "concat", "concat_ws"),
    *("extract", "date_part", "date_trunc", "timezone", "to_char", "isfinite", "age"),
    *("array_length", "array_upper", "cardinality", "array_to_string"),
    *("make_date", "date_bin", "to_timestamp", "to_json", "timestamp", "timestamptz"),
    *("justify_hours", "justify_days", "justify_interval", "substring", "regexp_replace"),
}


def constant(text: str | None, type: str) -> str:
    if type not in TYPES and (text is not None or type[1:] not in TYPES):
        raise ValueError(f"a view definition holds a constant of type {type}")
    return f"{'NULL' if text is None else Literal(text).as_string()}::{type}"


def operation(expr: Expr, args: Sequence[str]) -> str:
    value = expr.value
    match expr.op:
        case "operator" if value in _OPERATORS:
            return f"({args[0]} {value} {args[1]})"
        case "call" if value in _FUNCTIONS:
            return f'"{value}"({", ".join(args)})'
        case "cast" if expr.type in TYPES:
            return f"({args[0]})::{expr.type}"
        case "array" if expr.type[1:] in TYPES:
            return f"ARRAY[{', '.join(args)}]::{expr.type}"
        case "element":
            return f"(({args[0]})[{args[1]}])"
        case "collate":
            return f'({args[0]} COLLATE "C")'
        case "written":
            return f'(({args[0]} COLLATE "C") ~* {constant(value, "text")})'
        case "label":
            return args[0]
        # OFFSET keeps the planner from writing the value out again at each use.
        case "let":
            bound = f"(SELECT {args[0]} AS v OFFSET 0) AS {Identifier(value).as_string()}"
            return f"(SELECT {args[1]} FROM {bound})"
        case "bound":
            return f"{Identifier(value).as_string()}.v"
    raise ValueError(f"a view definition holds the operation {expr.op}")
