"""Reads the private half of a query: which rows it aggregates, and how."""

from dataclasses import replace

from dprovdb.errors import Forbidden
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.blocks import RANKS, Aggregate, Block
from dprovdb.sql.rewrite.clauses import grouping_sets, is_whole_row
from dprovdb.sql.rewrite.conditions import entries_read
from dprovdb.sql.rewrite.joins import Join
from dprovdb.sql.rewrite.keys import Rows
from dprovdb.sql.rewrite.lower import ALL, ANY, EXISTS, Context, Lowering, unsupported
from dprovdb.sql.rewrite.personal import PersonalKey, never_null, personal_keys
from dprovdb.sql.rewrite.rows import read_rows
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import OF_PAIRS
from dprovdb.views.expr import Expr, all_of, not_null

_SYNONYMS = {
    "variance": "var_samp",
    "stddev": "stddev_samp",
    "bool_and": "min",
    "every": "min",
    "bool_or": "max",
}
_AGGREGATES = {
    *OF_PAIRS,
    *("count", "sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop"),
    *RANKS,
}
_COLLECTING = ("array_agg", "string_agg", "json", "xmlagg", "any_value", "range_")


def private_rows_error(scope: Scope, position: int | None = None) -> Forbidden:
    if scope.groups and (keys := scope.one_person_groups()):
        return Forbidden(
            f"each value of {keys[0].name} is one person's, so it cannot be a group",
            hint="Group by what many people share, or aggregate these groups again, as in"
            " SELECT avg(n) FROM (SELECT count(*) AS n FROM ... GROUP BY ...) AS each.",
        )
    if _chooses_public_rows(scope):
        return Forbidden(
            "whether a public row has a match in a protected table is private",
            hint="Count its matches, as in SELECT p.name FROM p LEFT JOIN t ON ... GROUP BY p.id"
            " HAVING count(t.id) < 10.",
            position=position,
        )
    return Forbidden(
        "the query would return rows of a protected table",
        hint="Ask for aggregates, as in SELECT count(*) ... GROUP BY ...",
        position=position,
    )


def _chooses_public_rows(scope: Scope) -> bool:
    """Whether its private rows only decide which public ones show, by EXISTS, IN or LEFT JOIN."""
    outer = scope.parent
    if outer and outer.query["rtable"] and not outer.reads_private_rows:
        tests = (n for n, _ in outer.query.walk() if n.get("subLinkType") in (EXISTS, ANY, ALL))
        if any(test["subselect"] is scope.query for test in tests):
            return True
    shown = {number for each in scope.targets for number in entries_read(each["expr"], scope)}
    is_outer = any(entry.get("jointype") for entry in scope.query["rtable"])
    return is_outer and bool(shown) and not any(map(scope.is_private, map(scope.entry, shown)))


def read_block(lowering: Lowering[Scope], scope: Scope) -> Block:
    join = scope.join = Join(read_rows(lowering, scope, Rows()), scope.tables.values())
    keys = list(map(join.resolve, lowering.each(scope.keys, Context(scope, in_rows=True))))
    return Block(join.table, join.where(keys), keys, sets_of(scope))


def sets_of(scope: Scope) -> list[tuple[int, ...]]:
    return grouping_sets(scope.query) if scope.groups else [tuple(range(len(scope.keys)))]


def read_aggregate(lowering: Lowering[Scope], node: Node, scope: Scope) -> Aggregate:
    written = lowering.catalog.functions[node["aggfnoid"]].name
    name, position = _SYNONYMS.get(written, written), lowering.literals.position(node)
    if name.startswith(_COLLECTING):
        raise Forbidden(
            f"{name}() would return values from rows of a protected table",
            hint="GROUP BY the column to see how often each value occurs.",
            position=position,
        )
    if name not in _AGGREGATES:
        supported = ", ".join(sorted(_AGGREGATES | _SYNONYMS.keys()))
        raise unsupported(
            f"the aggregate {name}()", position, f"The supported ones are {supported}."
        )
    distinct = bool(node["aggdistinct"]) and name not in ("min", "max")
    if distinct and name != "count":
        hint = (
            f"Aggregate the values that enough rows have, as in SELECT {written}(x) FROM"
            " (SELECT x FROM t GROUP BY x HAVING count(*) > 100) AS common."
        )
        raise unsupported(f"{written}(DISTINCT ...)", position, hint)
    if node["agglevelsup"]:
        raise unsupported("an aggregate of an outer query's rows", position)

    join, context = scope.join, Context(scope, in_rows=True)
    resolve = join.resolve if join else lambda expr: expr
    aggregate = Aggregate(name, lowering.type(node["aggtype"]), None, distinct=distinct)
    if node["aggfilter"]:
        condition = resolve(lowering.lower(node["aggfilter"], context))
        aggregate = replace(aggregate, condition=condition)
    if node["aggdirectargs"]:
        fraction = resolve(lowering.lower(node["aggdirectargs"][0], context))
        if fraction.columns:
            raise unsupported("a percentile that depends on a column", position)
        aggregate = replace(aggregate, fraction=fraction)
    if node["aggkind"] == "o":
        symbol = lowering.catalog.operators[node["aggorder"][0]["sortop"]]
        if symbol not in ("<", ">"):
            raise unsupported(f"ORDER BY ... USING {symbol}", position)
        aggregate = replace(aggregate, descending=symbol == ">")
    argument = node["args"][0]["expr"] if node["args"] else None
    counts_rows = name == "count" and not distinct
    if argument is None or (counts_rows and is_whole_row(argument)):
        return aggregate

    value = lowering.lower(argument, context)
    if name in OF_PAIRS:
        value = Expr("array", "_float8", [value, lowering.lower(node["args"][1]["expr"], context)])
    if join and name == "count" and join.is_person(value):
        aggregate = replace(aggregate, name="people" if distinct else name, distinct=False)
        return _also_where(aggregate, join.gate(value))
    if join and name == "count" and distinct and (same := join.names_person(value)):
        return _also_where(replace(aggregate, name="people", distinct=False), [same])
    if join and counts_rows and (known := join.is_known(value)):
        return _also_where(aggregate, [known])
    if name in RANKS and value.type != "bool" and (key := _key_in(argument, scope)):
        raise Forbidden(
            f"each value of {key.name} is one person's, so {written}() cannot return it",
            hint="To count such keys, use count(DISTINCT ...).",
            position=position,
        )
    keys = _counted_keys(argument, scope) if distinct else []
    if not join and argument.kind != "ROWEXPR" and any(key.is_unit for key in keys):
        return _also_where(replace(aggregate, name="people", distinct=False), [not_null(value)])
    is_personal = any(not (join and key.is_declared) for key in keys)
    return replace(aggregate, value=resolve(value), personal=is_personal)


def _key_in(node: Node, scope: Scope) -> PersonalKey | None:
    columns = [(part, scope) for part, depth in node.walk() if part.kind == "VAR" and not depth]
    return next((key for key in personal_keys(columns) if not key.is_declared), None)


def _counted_keys(node: Node, scope: Scope) -> list[PersonalKey]:
    """A row is a value even if its key is NULL, and people may share that one."""
    fields = [
        each for each in node.get("args", ()) if node.kind == "ROWEXPR" and never_null(each, scope)
    ]
    return personal_keys([(each, scope) for each in fields or [node]])


def _also_where(aggregate: Aggregate, conditions: list[Expr]) -> Aggregate:
    if aggregate.condition is not None:
        conditions = [aggregate.condition, *conditions]
    return replace(aggregate, condition=all_of(conditions) if conditions else None)
