"""Finds the keys that belong to a person, through joins, groups, subqueries and unions.

Where such a key is not NULL, its value is the row's person's and no one else's. So rows that have
it in common are one person's, and may be joined, grouped and ranked together.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

from dprovdb.sql.analyse.tree import Node
from dprovdb.sql.rewrite.conditions import (
    Placed,
    conjuncts,
    entries_read,
    flattened,
    is_correlated,
    rejected,
    spelling,
    stands_for,
)
from dprovdb.sql.rewrite.lower import SCALAR
from dprovdb.views import relation
from dprovdb.views.derived import PICKING

if TYPE_CHECKING:
    from dprovdb.sql.rewrite.scope import Scope

# The casts that comparing keys adds, which keep unlike values apart: by their functions' numbers.
_WIDENING = (313, 401, 481, 754, 1740, 1781, 1782)
_BPCHAR = 1042
# Each gives one of the values of its first argument, or NULL.
_PICKING: tuple[str, ...] = ("min", "max", "any_value", "mode", *PICKING, "lag", "lead")


class PersonalKey(NamedTuple):
    positions: tuple[int, ...]  # of its columns, among some expressions
    target: tuple[str, ...]  # as in `relation.PersonalKey`
    is_unit: bool
    is_declared: bool  # each of its columns has a declared domain
    name: str


def personal_keys(values: Sequence[Placed]) -> list[PersonalKey]:
    found = []
    columns: dict[tuple[Scope, int], list[tuple[int, int]]] = defaultdict(list)
    for position, (node, scope) in enumerate(_origin(*each) for each in values):
        if node.kind == "VAR" and node["varattno"] > 0:
            columns[scope.up(node["varlevelsup"]), node["varno"]].append(
                (position, node["varattno"])
            )
        elif node.get("subLinkType") == SCALAR and is_correlated(node["subselect"]):
            # With a declared domain, it could be the noisy maximum of many people's keys.
            own = output_keys(scope.child(node["subselect"]), (1,))
            found += [key._replace(positions=(position,)) for key in own if not key.is_declared]
        elif choices := _choices(node, scope):
            shared = _shared([personal_keys([(each, scope)]) for each in choices])
            found += [key._replace(positions=(position,)) for key in shared]
    for (scope, number), read in columns.items():
        positions, numbers = zip(*read, strict=True)
        for key in _of_entry(scope.entry(number), numbers, scope):
            found.append(key._replace(positions=tuple(positions[i] for i in key.positions)))
    return found


def same_person(pairs: Iterable[tuple[Placed, Placed]]) -> list[PersonalKey]:
    """The keys by which some equalities hold only between rows of one person."""
    pairs = list(pairs)
    return _shared([personal_keys([pair[side] for pair in pairs]) for side in (0, 1)])


def output_keys(scope: "Scope", numbers: tuple[int, ...]) -> list[PersonalKey]:
    """Among some of a query's columns. In a set operation, each branch must have the same."""

    def of_branch(branch: "Scope") -> list[PersonalKey]:
        if branch is not scope:
            return output_keys(branch, numbers) if _is_personal(branch) else []
        return personal_keys([(scope.targets[n - 1]["expr"], scope) for n in numbers])

    return scope.remembered(numbers, lambda: _shared([*map(of_branch, branches(scope))]))


def branches(scope: "Scope") -> list["Scope"]:
    """Of a set operation, or else the query itself."""
    nodes, found = [scope.query["setOperations"]], []
    if not nodes[0]:
        return [scope]
    while nodes:
        if (node := nodes.pop()).kind == "RANGETBLREF":
            found.append(scope.child(scope.entry(node["rtindex"])["subquery"]))
        else:
            nodes += [node["rarg"], node["larg"]]
    return found


def never_null(node: Node, scope: "Scope") -> bool:
    """On the rows that pass the WHERE of the query that it reads."""
    node, scope = _origin(node, scope)
    if node.kind == "AGGREF" and scope.query["groupClause"] and not node["aggfilter"]:
        return any(never_null(each, scope) for each in _choices(node, scope))
    if node.kind == "VAR":
        node, scope = node.changed(varlevelsup=0), scope.up(node["varlevelsup"])
    tree = scope.query["jointree"]
    return _is_present(node, tree["fromlist"], conjuncts(tree["quals"]), scope)


def output_never_null(scope: "Scope", number: int) -> bool:
    def in_branch(branch: "Scope") -> bool:
        if branch is not scope:
            return output_never_null(branch, number)
        return never_null(scope.targets[number - 1]["expr"], scope)

    return scope.remembered(number, lambda: all(map(in_branch, branches(scope))))


def _is_present(node: Node, sources: Sequence[Node], where: Sequence[Node], scope: "Scope") -> bool:
    node, own = _origin(node, scope)
    items, conditions = flattened(sources, where, scope)
    if node.kind == "COALESCEEXPR" and own is scope:
        if any(_is_present(arg, sources, where, scope) for arg in node["args"]):
            return True
        read = entries_read(node, scope)
        joins = [i.node for i in items if i.on is None and "larg" in i.node and read <= i.entries]
        return bool(joins) and all(  # a FULL JOIN's row has one side or the other
            any(_is_present(arg, [joins[0][side]], [], scope) for arg in node["args"])
            for side in ("larg", "rarg")
        )
    if node.kind != "VAR" or node["varattno"] <= 0 or own.up(node["varlevelsup"]) is not scope:
        return False
    if (node["varno"], node["varattno"]) in rejected(conditions, scope):
        return True
    if not any(i.on is None and i.node.get("rtindex") == node["varno"] for i in items):
        return False
    entry = scope.entry(node["varno"])
    if (inner := scope.inner(entry)) is not None:
        return output_never_null(inner, node["varattno"])
    if (table := scope.tables.get(entry.get("relid", 0))) is None:
        return False
    name = list(table.fields)[node["varattno"] - 1]
    # A row whose way to its person is NULL has none, and is left out.
    way = table.people and (table.chain[0].columns if table.chain else [table.people.person.name])
    return name in table.required or name in (way or ())


def origin_spelling(node: Node, scope: "Scope") -> object:
    return spelling(_origin(node, scope)[0])


def _origin(node: Node, scope: "Scope") -> Placed:
    """What an expression stands for, apart from harmless casts."""
    while True:
        if node.kind == "RELABELTYPE" and node["resulttype"] != _BPCHAR:
            node = node["arg"]
        elif node.get("funcid") in _WIDENING:
            node = node["args"][0]
        elif node.kind == "VAR" and (behind := stands_for(node, scope.up(node["varlevelsup"]))):
            node, scope = behind, scope.up(node["varlevelsup"])
        else:
            return node, scope


def _choices(node: Node, scope: "Scope") -> list[Node]:
    """If its value is always NULL or one of some others', those."""
    if node.kind in ("COALESCEEXPR", "MINMAXEXPR"):
        return list(node["args"])
    if node.kind == "CASEEXPR":
        results = [*(arm["result"] for arm in node["args"]), node["defresult"]]
        return [each for each in results if not each.get("constisnull")]
    is_element = node.kind == "SUBSCRIPTINGREF" and not node["reflowerindexpr"]
    node, names = (node["refexpr"], ("array_agg",)) if is_element else (node, _PICKING)
    function = node.get("aggfnoid") or node.get("winfnoid")
    if function and scope.catalog.functions[function].name in names:
        first, *others = (arg.get("expr", arg) for arg in node["args"])
        return [first, *others[1:]] if "winfnoid" in node else [first]  # with a lag's default
    return []


def _shared(choices: Sequence[Sequence[PersonalKey]]) -> list[PersonalKey]:
    first, *others = choices
    rest = [{(key.target, key.positions) for key in keys} for keys in others]
    return [key for key in first if all((key.target, key.positions) in each for each in rest)]


def _is_personal(scope: "Scope") -> bool:
    """A correlated subquery is read as more of its outer row's person, or is refused."""
    return scope.gives_private_rows or is_correlated(scope.query)


def _of_entry(entry: Node, numbers: tuple[int, ...], scope: "Scope") -> Iterator[PersonalKey]:
    if (inner := scope.inner(entry)) is not None:
        yield from output_keys(inner, numbers) if _is_personal(inner) else ()
        return
    if (table := scope.tables.get(entry.get("relid", 0))) is None:
        return
    fields = list(table.fields)
    names = [fields[number - 1] for number in numbers]
    declared = {column.name for column in table.own_columns if not column.is_open}
    for columns, target, is_unit in table_keys(table):
        places = ([i for i, name in enumerate(names) if name == each] for each in columns)
        name = ", ".join(f"{table.label}.{each}" for each in columns)
        for positions in product(*places):
            yield PersonalKey(positions, target, is_unit, declared.issuperset(columns), name)


def table_keys(table: relation.Table) -> list[relation.PersonalKey]:
    """With its primary key, unless clipping could make two rows' alike."""
    keys, own = list(table.personal_keys), table.primary_key
    is_new = all(set(key.columns) != set(own) for key in keys)
    if own and is_new and table.clipped.isdisjoint(own) and not (table.public or table.chainless):
        keys.append(relation.PersonalKey(own, (table.schema, table.name, *own), False))
    return keys
