"""Writes expressions as SQL for the mirror, fully parenthesised and with every type stated."""

from collections.abc import Callable

from dprovdb.mirror.catalog import Catalog
from dprovdb.views.domain import Domain, Ranged
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import TEXTS, TIMES, array_text


def to_sql(expr: Expr, special: Callable[[Expr], str | None] = lambda _: None) -> str:
    """`special` may give the SQL of any node, and must for columns."""
    if (sql := special(expr)) is not None:
        return sql
    args, value = [to_sql(arg, special) for arg in expr.args], expr.value
    match expr.op:
        case "const" if expr.type == "unknown":
            return literal(value)
        case "const":
            return f"{literal(value)}::{type_sql(expr.type)}"
        case "param":
            return f"${value}"
        case "operator":
            return f"({value} {args[0]})" if len(args) == 1 else f"({args[0]} {value} {args[1]})"
        case "call":
            return f"pg_catalog.{name_sql(value)}({', '.join(args)})"
        case "cast":
            return f"({args[0]})::{type_sql(expr.type)}"
        case "and" | "or":
            return f"({f' {expr.op} '.join(args)})"
        case "not":
            return f"(NOT {args[0]})"
        case "is":
            return f"({args[0]} IS {value})"
        case "distinct":
            return f"({args[0]} IS DISTINCT FROM {args[1]})"
        case "any" | "all":
            return f"({args[0]} {value} {expr.op}({args[1]}))"
        case "array":
            return f"ARRAY[{', '.join(args)}]::{type_sql(expr.type)}"
        case "coalesce" | "nullif" | "least" | "greatest":
            return f"{expr.op}({', '.join(args)})"
        case "case":
            arms = [f"WHEN {args[i]} THEN {args[i + 1]}" for i in range(0, len(args) - 1, 2)]
            return f"(CASE {' '.join(arms)} ELSE {args[-1]} END)"
        case "sql":
            return "".join(piece + arg for piece, arg in zip(value, [*args, ""], strict=True))
    raise ValueError(f"no SQL for the operation {expr.op}")


def clipped_sql(value: str, domain: Domain) -> str:
    """A stored value as a scan reads it: within its bounds, or as the listed value that it is."""
    type = domain.type
    if isinstance(domain, Ranged):
        low, high = (to_sql(const(domain.text(end), type)) for end in (domain.low, domain.high))
        arms = f"WHEN {value} < {low} THEN {low} WHEN {value} > {high} THEN {high}"
        return f"(CASE {arms} ELSE {value} END)"
    listed = f"unnest({literal(array_text(domain.values))}::{type_sql(type)}[]) WITH ORDINALITY"
    # Under a non-deterministic collation it may equal several, and its own spelling comes first.
    order = f'v COLLATE "C" <> {value}, n' if type in TEXTS else "n"
    found = f"(SELECT v FROM {listed} AS l(v, n) WHERE v = {value} ORDER BY {order} LIMIT 1)"
    return f"(CASE WHEN false THEN {value} ELSE {found} END)"  # which keeps the value's collation


def literal(text: str | None) -> str:
    if text is None:
        return "NULL"
    quoted = text.replace("'", "''")
    return "E'" + quoted.replace("\\", "\\\\") + "'" if "\\" in text else f"'{quoted}'"


def name_sql(*parts: str) -> str:
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def type_sql(type: str) -> str:
    return type if type.startswith('"') else f'pg_catalog."{type}"'


def text_sql(value: str, type: str, catalog: Catalog) -> str:
    """SQL for a value's text, in the form that `views.values` reads, whatever the DateStyle."""
    if type in TIMES:
        return f"(to_json({value}) #>> '{{}}')"
    if type == "interval":
        parts = (
            "(extract(year FROM v) * 12 + extract(month FROM v))::int8",
            "extract(day FROM v)::int8",
            "(extract(hour FROM v) * 36e8 + extract(minute FROM v) * 6e7"
            " + extract(microseconds FROM v))::int8",
        )
        signed = [f"to_char({part}, 'FMS9999999999999999990')" for part in parts]
        return (
            f"(SELECT CASE WHEN isfinite(v) THEN {signed[0]} || ' mons ' || {signed[1]}"
            f" || ' days ' || {signed[2]} || ' microseconds' ELSE v::text END"
            f" FROM (SELECT {value} AS v) AS i)"
        )
    return f"textin({catalog.types_by_name[type].output}({value}))"
