"""Reads which private rows a query ranges over, through its joins, subqueries and CTEs."""

from collections.abc import Callable
from functools import cache

from dprovdb.errors import Unsupported
from dprovdb.sql.analyse import datums
from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.joins import Join
from dprovdb.sql.rewrite.keys import Key, Rows, Semijoin, Use, equal_keys, key_in, same_person
from dprovdb.sql.rewrite.lower import Context, Lowering, unsupported
from dprovdb.sql.rewrite.refusals import chainless_error
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.expr import Expr, all_of, conjuncts

_INNER, _LEFT, _FULL, _RIGHT = range(4)
_INT4 = 23
_NOT_ROW_BY_ROW = {
    "limitCount": "LIMIT",
    "limitOffset": "OFFSET",
    "hasWindowFuncs": "a window function",
    "hasTargetSRFs": "a set-returning function",
    "distinctClause": "DISTINCT ON",
    "setOperations": "UNION, INTERSECT or EXCEPT",
}
_AGGREGATE_FIRST = "Aggregate the protected table in a subquery, and join the result."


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
        if node["jointype"] == _INNER:
            rows.conditions += conditions(node)
        elif optional := {_LEFT: right, _RIGHT: left}.get(node["jointype"]):
            optional.on = conditions(node)
        else:
            what = (
                "FULL JOIN"
                if node["jointype"] == _FULL
                else "an outer join to anything but a table"
            )
            raise unsupported(what, hint="LEFT JOIN the referenced table itself.")
        return None

    for item in scope.query["jointree"]["fromlist"]:
        read(item)
    rows.conditions += conditions(scope.query["jointree"])
    return rows


def _read_entry(lowering: Lowering[Scope], scope: Scope, number: int, rows: Rows) -> Use | None:
    entry = scope.entry(number)
    if (inner := scope.inner(entry)) is not None:
        if inner.groups or inner.is_plain_distinct:
            raise unsupported("a join of rows with an aggregated subquery", hint=_AGGREGATE_FIRST)
        for field, what in _NOT_ROW_BY_ROW.items():
            if inner.query[field]:
                raise Unsupported(
                    f"{what} over the rows of a protected table is not supported",
                    hint="Aggregate the rows first, and apply it to the result.",
                )
        read_rows(lowering, inner, rows)
        scope.readers[number] = _outputs(lowering, inner)
        return None

    if (table := scope.tables.get(entry.get("relid", 0))) is None:
        raise unsupported(
            f"a join of rows with {entry['eref']['aliasname']}", hint=_AGGREGATE_FIRST
        )
    if entry["tablesample"] or not entry["inh"]:
        raise unsupported("TABLESAMPLE" if entry["inh"] else "ONLY", hint="Leave it out.")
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


def _is_positive(node: Node) -> bool:
    while node.kind == "FUNCEXPR" and node["funcformat"] == 2:  # an implicit cast
        node = node["args"][0]
    is_integer = node.kind == "CONST" and node["consttype"] == _INT4 and not node["constisnull"]
    return is_integer and int(datums.decode(node["constvalue"], "int4") or 0) > 0


def read_semijoin(lowering: Lowering[Scope], inner: Scope, members: list[Expr]) -> Expr:
    """EXISTS over a person's own rows in another table or, given what to look for, IN."""
    refusal = Unsupported(
        "this subquery of a protected table is not supported in a filter, group or aggregate",
        hint="Use EXISTS or IN on a whole key that both tables share with the person, as in"
        " EXISTS (SELECT 1 FROM child WHERE child.key = parent.key AND ...). Otherwise run the"
        " subquery first, and write its result as a constant.",
    )
    query = inner.query
    harmless = {"distinctClause"}
    if not members and query["limitCount"] and _is_positive(query["limitCount"]):
        harmless.add("limitCount")
    if inner.groups or any(query[field] for field in _NOT_ROW_BY_ROW.keys() - harmless):
        raise refusal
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
            raise refusal
        links.add((found, wanted))
    if not links:
        raise refusal
    join = Join(Rows(rows.uses, own), inner.tables.values())
    if not same_person(links):
        chainless = [key.use.table for _, key in links if key.use.table.chainless]
        raise chainless_error(chainless[0], inner.tables.values()) if chainless else refusal
    if any(theirs.use.on is not None for theirs, _ in links):
        raise refusal

    pairs = list(links)
    fields = tuple(join.origin(theirs) for theirs, _ in pairs)
    never_null = all(join.never_null(theirs) for theirs, _ in pairs)
    value = Semijoin(join.table, fields, never_null, all_of(join.where()), bool(members))
    ours = [Expr("field", key.use.table.fields[key.name], value=key) for _, key in pairs]
    return Expr("semijoin", "bool", ours, value)
