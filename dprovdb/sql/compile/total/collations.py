"""PostgreSQL reports an unusable collation only when a row gets that far, so it is refused here."""

from dprovdb.sql.compile.total.terms import refused
from dprovdb.sql.compile.total.texts import SEARCHES, extracts
from dprovdb.views.domain import Column, Ranged
from dprovdb.views.expr import Expr
from dprovdb.views.values import TEXTS

_BYTEWISE = (' COLLATE "pg_catalog"."C")', ' COLLATE "pg_catalog"."POSIX")')


def is_bytewise(expr: Expr) -> bool:
    """Whether it is `x COLLATE "C"`."""
    return expr.op == "sql" and len(expr.args) == 1 and expr.value[-1] in _BYTEWISE


def is_deterministic(expr: Expr) -> bool:
    return all(map(_is_deterministic, expr.columns))


def check(expr: Expr) -> bool:
    """Refuses an operation that has no usable collation. True if the analyst chose "C" for it."""
    sources = {source for arg in expr.args for source in _sources(arg)}
    if None in sources:
        return True
    columns = [source for source in sources if source]
    hint = 'Add COLLATE "C" to the text.'
    if len({name for each in columns if (name := _collation(each))}) > 1:
        raise refused("a mix of collations", hint)
    lenders = [each for each in columns if each.collation]
    if lenders and all(each.is_open and each.from_data for each in lenders):  # public copies
        is_equality = expr.value in ("=", "<>") or expr.op in ("nullif", "distinct")
        is_alike = is_equality and all(map(_is_deterministic, lenders))
        if not (is_alike or expr.op in ("case", "coalesce", "is", "cast") or expr.value == "||"):
            raise refused(f"this use of a public text under {lenders[0].collation}", hint)
    if (expr.value in SEARCHES or extracts(expr)) and not all(map(_is_deterministic, columns)):
        raise refused("a search under a non-deterministic collation", hint)
    return False


def _sources(expr: Expr) -> set[Column | None]:
    """The columns that lend a value their collation, with None for COLLATE "C"."""
    if expr.type.removeprefix("_") not in TEXTS:
        return set()
    if is_bytewise(expr):
        return {None}
    if expr.op == "column":
        return {expr.value}
    return {source for arg in expr.args for source in _sources(arg)}


def _collation(column: Column) -> str | None:
    """None for the database's own, which gives way to any other."""
    return column.collation or ("C" if column.domain.type == "name" else None)


def _is_deterministic(column: Column) -> bool:
    return isinstance(column.domain, Ranged) or column.domain.bytewise
