"""Reads which private rows a query ranges over, through its joins, subqueries and CTEs."""

from collections.abc import Callable
from functools import cache

from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.clauses import constant_integer
from dprovdb.sql.rewrite.conditions import INNER, LEFT, RIGHT
from dprovdb.sql.rewrite.joins import Join
from dprovdb.sql.rewrite.keys import Key, Rows, Semijoin, Use, equal_keys, key_in, same_person
from dprovdb.sql.rewrite.lower import Context, Lowering
from dprovdb.sql.rewrite.refusals import NotOneTable
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.expr import Expr, all_of, conjuncts

_NOT_ROW_BY_ROW = {
    *("limitCount", "limitOffset", "hasWindowFuncs", "hasTargetSRFs"),
    *("distinctClause", "setOperations"),
}


def read_rows(lowering: Lowering[Scope], scope: Scope, rows: Rows) -> Rows:
    """Adds a query's FROM and WHERE to `rows`, and tells the scope how to read their columns."""

    def conditions(node: Node) -> list[Expr]:
        quals = node["quals"]
        return (
            conjuncts(lowering.lower(quals, Context(scope, True, in_where=True))) if quals else []
        )

    def read(node: Node) -> Use | None:
        """Returns the use, if the node is just a table."""
        if node.kind == "RANGETBLREF":
            return _read_entry(lowering, scope, node["rtindex"], rows)
        left, right = read(node["larg"]), read(node["rarg"])
        if node["jointype"] == INNER:
            rows.conditions += conditions(node)
        elif optional := {LEFT: right, RIGHT: left}.get(node["jointype"]):
            optional.on = conditions(node)
        else:
            raise NotOneTable
        return None

    for item in scope.query["jointree"]["fromlist"]:
        read(item)
    rows.conditions += conditions(scope.query["jointree"])
    return rows


def _read_entry(lowering: Lowering[Scope], scope: Scope, number: int, rows: Rows) -> Use | None:
    entry = scope.entry(number)
    if (inner := scope.inner(entry)) is not None:
        if inner.groups or any(inner.query[field] for field in _NOT_ROW_BY_ROW):
            raise NotOneTable
        read_rows(lowering, inner, rows)
        scope.readers[number] = _outputs(lowering, inner)
        return None

    table = scope.tables.get(entry.get("relid", 0))
    if table is None or entry["tablesample"] or not entry["inh"]:
        raise NotOneTable
    rows.uses.append(use := Use(table))
    names = list(table.fields)
    scope.readers[number] = lambda n: Expr(
        "field", table.fields[names[n - 1]], value=Key(use, names[n - 1])
    )
    return use


def _outputs(lowering: Lowering[Scope], inner: Scope) -> Callable[[int], Expr]:
    """Each is read when it is first used, so one that is not used cannot be refused."""
    targets = inner.targets
    return cache(lambda number: lowering.lower(targets[number - 1]["expr"], Context(inner, True)))


def read_semijoin(lowering: Lowering[Scope], inner: Scope, members: list[Expr]) -> Expr:
    """EXISTS over a person's own rows in another table or, given what to look for, IN."""
    query = inner.query
    harmless = {"distinctClause"}
    if not members and (constant_integer(query["limitCount"]) or 0) > 0:
        harmless.add("limitCount")
    if inner.groups or any(query[field] for field in _NOT_ROW_BY_ROW - harmless):
        raise NotOneTable
    rows = read_rows(lowering, inner, Rows())
    links, own = set[tuple[Key, Key]](), []
    for condition in rows.conditions:
        keys = sorted(equal_keys(condition) or (), key=lambda key: key.use not in rows.uses)
        if keys and keys[0].use in rows.uses and keys[1].use not in rows.uses:
            links.add((keys[0], keys[1]))
        else:
            own.append(condition)
    for number, member in enumerate(members, 1):
        found, wanted = key_in(_outputs(lowering, inner)(number)), key_in(member)
        if not found or not wanted or found.family != wanted.family or query["hasDistinctOn"]:
            raise NotOneTable
        links.add((found, wanted))
    if not links:
        raise NotOneTable
    join = Join(Rows(rows.uses, own), inner.tables.values())
    if not same_person(links) or any(theirs.use.on is not None for theirs, _ in links):
        raise NotOneTable

    pairs = list(links)
    fields = tuple(join.origin(theirs) for theirs, _ in pairs)
    never_null = all(join.never_null(theirs) for theirs, _ in pairs)
    value = Semijoin(join.table, fields, never_null, all_of(join.where()), bool(members))
    ours = [Expr("field", key.use.table.fields[key.name], value=key) for _, key in pairs]
    return Expr("semijoin", "bool", ours, value)
