"""Reads the private half of a query: which rows it aggregates, and how."""

from dataclasses import replace

from dprovdb.errors import Forbidden, Unsupported
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.blocks import PAIRS, Aggregate, Block
from dprovdb.sql.rewrite.clauses import grouping_sets
from dprovdb.sql.rewrite.joins import Join
from dprovdb.sql.rewrite.keys import Key, Rows, key_in, personal_key
from dprovdb.sql.rewrite.lower import Context, Lowering, unsupported
from dprovdb.sql.rewrite.rows import read_rows
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.expr import Expr, all_of

_SYNONYMS = {
    "variance": "var_samp",
    "stddev": "stddev_samp",
    "bool_and": "min",
    "every": "min",
    "bool_or": "max",
}
_PICKING = ("min", "max", "mode", "percentile_cont", "percentile_disc")
_AGGREGATES = {
    *PAIRS,
    *("count", "sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop"),
    *_PICKING,
}
_COLLECTING = ("array_agg", "string_agg", "json", "xmlagg", "any_value", "range_")


def private_rows_error(position: int | None = None) -> Forbidden:
    return Forbidden(
        "the query would return rows of a protected table",
        hint="Ask for aggregates, as in SELECT count(*) ... GROUP BY ...",
        position=position,
    )


def read_block(lowering: Lowering[Scope], scope: Scope) -> Block:
    join = scope.join = Join(read_rows(lowering, scope, Rows()), scope.tables.values())
    nodes = scope.keys
    sets = grouping_sets(scope.query) if scope.groups else [tuple(range(len(nodes)))]
    written = lowering.each(nodes, Context(scope, in_rows=True))
    for positions in sets:
        if personal := personal_key(written[i] for i in positions):
            raise _one_person_groups_error(personal, scope)
    keys = [join.resolve(key) for key in written]
    return Block(join.table, join.where(keys), keys, sets)


def _one_person_groups_error(key: list[Key], scope: Scope) -> Forbidden | Unsupported:
    name = _key_name(key)
    hint = "Group by what many people share. To count people, use count(DISTINCT ...) of their key."
    while scope.parent:
        if (scope := scope.parent).groups:
            return unsupported(f"a subquery with a row for each value of {name}", hint=hint)
    return Forbidden(f"each value of {name} is one person's, so it cannot be a group", hint=hint)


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

    assert scope.join is not None
    join, context = scope.join, Context(scope, in_rows=True)
    aggregate = Aggregate(name, lowering.type(node["aggtype"]), None, distinct=distinct)
    if node["aggfilter"]:
        condition = join.resolve(lowering.lower(node["aggfilter"], context))
        aggregate = replace(aggregate, condition=condition)
    if node["aggdirectargs"]:
        fraction = join.resolve(lowering.lower(node["aggdirectargs"][0], context))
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
    if argument is None or (counts_rows and _is_whole_row(argument)):
        return aggregate

    value = lowering.lower(argument, context)
    if name in PAIRS:
        value = Expr("array", "_float8", [value, lowering.lower(node["args"][1]["expr"], context)])
    if name == "count" and join.is_person(value):
        aggregate = replace(aggregate, name="people" if distinct else name, distinct=False)
        return _also_where(aggregate, join.gate(value))
    if name == "count" and distinct and (same := join.names_person(value)):
        return _also_where(replace(aggregate, name="people", distinct=False), [same])
    if counts_rows and (known := join.is_known(value)):
        return _also_where(aggregate, [known])
    if name in _PICKING and value.type != "bool" and (key := personal_key(value.walk())):
        raise Forbidden(
            f"each value of {_key_name(key)} is one person's, so {written}() cannot return it",
            hint="To count such keys, use count(DISTINCT ...).",
            position=position,
        )
    return replace(
        aggregate, value=join.resolve(value), personal=distinct and _is_personal(value, join)
    )


def _is_personal(value: Expr, join: Join) -> bool:
    """A row is a value even if its key is NULL, and people may share that one."""
    if value.op == "sql" and value.value[0] == "ROW(":
        known = (each for each in value.args if (key := key_in(each)) and join.never_null(key))
        return bool(personal_key(known))
    return bool(personal_key([value]))


def _key_name(key: list[Key]) -> str:
    return ", ".join(f"{use.table.label}.{column}" for use, column in key)


def _also_where(aggregate: Aggregate, conditions: list[Expr]) -> Aggregate:
    if aggregate.condition is not None:
        conditions = [aggregate.condition, *conditions]
    return replace(aggregate, condition=all_of(conditions) if conditions else None)


def _is_whole_row(node: Node) -> bool:
    """Of a table that no outer join can leave out."""
    return node.get("varattno") == 0 and not node["varnullingrels"]
