"""Reads the private half of a query: which rows it aggregates, and how."""

from dataclasses import replace

from dprovdb.errors import Forbidden, Unsupported
from dprovdb.sql.rewrite.blocks import Aggregate, Block
from dprovdb.sql.rewrite.clauses import grouping_sets
from dprovdb.sql.rewrite.lower import Lowering, Place, unsupported
from dprovdb.sql.rewrite.scope import Entry, Scope
from dprovdb.sql.rewrite.tree import Node
from dprovdb.views.expr import Expr, column, conjuncts
from dprovdb.views.view import Table

_SYNONYMS = {
    "variance": "var_samp",
    "stddev": "stddev_samp",
    "bool_and": "min",
    "every": "min",
    "bool_or": "max",
}
_AGGREGATES = {
    *("count", "sum", "avg", "var_samp", "var_pop", "stddev_samp", "stddev_pop"),
    *("min", "max", "mode", "percentile_cont", "percentile_disc"),
}
_COLLECTING = ("array_agg", "string_agg", "json", "xmlagg", "any_value", "range_")
_NOT_ROW_BY_ROW = {
    "limitCount": "LIMIT",
    "limitOffset": "OFFSET",
    "hasWindowFuncs": "a window function",
    "hasTargetSRFs": "a set-returning function",
    "distinctClause": "DISTINCT ON",
    "setOperations": "UNION, INTERSECT or EXCEPT",
}


def private_rows_error(position: int | None = None) -> Forbidden:
    return Forbidden(
        "the query would return rows of a protected table",
        hint="Ask for aggregates, as in SELECT count(*) ... GROUP BY ...",
        position=position,
    )


def read_block(lowering: Lowering[Scope], scope: Scope) -> Block:
    table, where = _read_rows(lowering, scope)
    query, place = scope.query, Place(scope, in_rows=True)
    if not scope.groups:
        keys = lowering.each((target["expr"] for target in scope.targets), place)
        return Block(table, where, keys, [tuple(range(len(keys)))])
    entries = [entry for entry in query["rtable"] if entry["rtekind"] == Entry.GROUP]
    keys = lowering.each(entries[0]["groupexprs"], place) if entries else []
    return Block(table, where, keys, grouping_sets(query))


def _read_rows(lowering: Lowering[Scope], scope: Scope) -> tuple[Table, list[Expr]]:
    """Follows subqueries and CTEs down to the table, and gathers their filters."""
    tree = scope.query["jointree"]
    if len(tree["fromlist"]) != 1 or tree["fromlist"][0].kind != "RANGETBLREF":
        raise Unsupported(
            "a join of a protected table's rows is not supported",
            hint="Aggregate the table in a subquery, and join the results.",
        )
    entry = scope.entry(tree["fromlist"][0]["rtindex"])
    where: list[Expr] = []
    if (inner := scope.inner(entry)) is None:
        if entry["tablesample"] or not entry["inh"]:
            raise unsupported("TABLESAMPLE" if entry["inh"] else "ONLY", hint="Leave it out.")
        table = scope.protected[entry["relid"]]
        columns = list(table.columns.values())
        scope.private_column = lambda number: column(columns[number - 1])
    else:
        for field, what in _NOT_ROW_BY_ROW.items():
            if inner.query[field]:
                raise Unsupported(
                    f"{what} over the rows of a protected table is not supported",
                    hint="Aggregate the rows first, and apply it to the result.",
                )
        table, where = _read_rows(lowering, inner)
        targets, outputs = inner.targets, dict[int, Expr]()

        def output(number: int) -> Expr:
            if number not in outputs:
                outputs[number] = lowering.lower(targets[number - 1]["expr"], Place(inner, True))
            return outputs[number]

        scope.private_column = output
    if tree["quals"]:
        where += conjuncts(lowering.lower(tree["quals"], Place(scope, True, in_where=True)))
    return table, where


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
        raise unsupported(f"the aggregate {name}()", position, f"These are: {supported}.")
    distinct = bool(node["aggdistinct"]) and name not in ("min", "max")
    if distinct and name != "count":
        raise unsupported(f"{written}(DISTINCT ...)", position, "Aggregate a GROUP BY subquery.")
    if node["agglevelsup"]:
        raise unsupported("an aggregate of an outer query's rows", position)

    place = Place(scope, in_rows=True)
    aggregate = Aggregate(name, lowering.type(node["aggtype"]), None, distinct=distinct)
    if node["aggfilter"]:
        aggregate = replace(aggregate, condition=lowering.lower(node["aggfilter"], place))
    if node["aggdirectargs"]:
        aggregate = replace(aggregate, fraction=lowering.lower(node["aggdirectargs"][0], place))
    if node["aggkind"] == "o":
        symbol = lowering.catalog.operators[node["aggorder"][0]["sortop"]]
        if symbol not in ("<", ">"):
            raise unsupported(f"ORDER BY ... USING {symbol}", position)
        aggregate = replace(aggregate, descending=symbol == ">")
    value = node["args"][0]["expr"] if node["args"] else None
    if value is None or (name == "count" and not distinct and value.get("varattno") == 0):
        return aggregate
    return replace(aggregate, value=lowering.lower(value, place))
