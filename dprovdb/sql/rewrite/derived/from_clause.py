"""Joins the items of a FROM one at a time, each in a way that keeps every row one person's."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dprovdb.errors import Error
from dprovdb.sql.analyse.tree import Entry, Node
from dprovdb.sql.rewrite import refusals
from dprovdb.sql.rewrite.conditions import (
    Item,
    Placed,
    conjuncts,
    entries_read,
    equalities,
    flattened,
    is_correlated,
    nulling,
    reads_outside,
    rejected,
)
from dprovdb.sql.rewrite.derived.calls import Calls
from dprovdb.sql.rewrite.derived.steps import (
    TRUE,
    Outputs,
    Public,
    Source,
    Stored,
    used,
)
from dprovdb.sql.rewrite.lower import unsupported
from dprovdb.sql.rewrite.personal import same_person
from dprovdb.sql.rewrite.scope import Scope
from dprovdb.views.derived import Filter, Join, Scan, Step, Union, Values, bare_column
from dprovdb.views.domain import Column, Path
from dprovdb.views.expr import Expr, all_of, column, const, operator
from dprovdb.views.relation import Table, matched

Keys = tuple[tuple[Expr, Expr], ...]
Pairs = Sequence[tuple[Placed, Placed]]

_PROTECTED, _CHAINLESS, _LATERAL, _PUBLIC = range(4)  # the kinds of item, in the order of joining


class FromClause(Calls):
    @abstractmethod
    def _query(self, scope: Scope, known: frozenset[int] = frozenset()) -> Outputs:
        """Replaces the rows with a subquery's. Rows with a NULL in a `known` output are unused."""

    @abstractmethod
    def _lateral(self, scope: Scope) -> tuple[Step, Keys, Expr, Outputs]:
        """What to join to the rows, by which keys and on what condition, for a correlated one."""

    def _from(
        self,
        scope: Scope,
        items: Sequence[Item],
        conditions: Sequence[Node],
        continues: bool = False,
        implied: Pairs = (),
        joined: frozenset[int] = frozenset(),
    ) -> None:
        """Replaces the rows, or `continues` from them. `implied` is what an IN will ask of it."""
        waiting, pool = list(items), list(conditions)
        if not continues:
            waiting.remove(first := self._first(waiting, scope))
            self._protected(first, pool, scope)
            joined = first.entries
        while waiting:
            item = self._next(waiting, pool, joined, scope, implied)
            waiting.remove(item)
            own = list(item.on or ())
            if item.on is None:
                own = [each for each in pool if _is_for(each, item.entries, joined, scope)]
                pool = [each for each in pool if not any(each is taken for taken in own)]
            with self._optionally(item.on is not None):
                self._join(item, own, joined, scope, _implied_for(item, implied))
            joined |= item.entries
        self._filter(self._conditions(pool, scope))

    def _first(self, items: Sequence[Item], scope: Scope) -> Item:
        protected = [item for item in items if kind_of(item, scope) == _PROTECTED]
        if first := next((item for item in protected if item.on is None), None):
            return first
        for item in items:
            if kind_of(item, scope) == _CHAINLESS:
                raise refusals.chainless_error(_table(item, scope), scope.tables.values())
        raise refusals.unmatched_error("an outer join from public rows, inside a subquery,")

    def _next(
        self,
        items: Sequence[Item],
        pool: Sequence[Node],
        joined: frozenset[int],
        scope: Scope,
        implied: Pairs,
    ) -> Item:
        """Public rows come last, and of those first any that a key leads to: they multiply less."""
        ready: list[tuple[int, bool, int, Item]] = []
        for item in items:
            kind, conditions = kind_of(item, scope), pool if item.on is None else item.on
            needed = _entries_needed(item, scope)
            pairs = _links(conditions, item.entries, joined, scope)
            placed = [((own, scope), (other, scope)) for own, other in pairs]
            placed += _implied_for(item, implied)
            if needed <= joined and (kind != _PROTECTED or same_person(placed)):
                is_found = kind != _CHAINLESS or self._pointing(item, pairs, scope)
                ready += [(kind, not pairs, len(ready), item)] if is_found else []
        if ready:
            return min(ready)[-1]
        stuck = min(items, key=lambda item: kind_of(item, scope))
        if kind_of(stuck, scope) == _CHAINLESS:
            raise refusals.chainless_error(_table(stuck, scope), scope.tables.values())
        name = scope.entry(min(stuck.entries))["eref"]["aliasname"]
        raise refusals.mixing_error(name, _tables_read(scope), scope.tables.values())

    def _join(
        self, item: Item, own: list[Node], joined: frozenset[int], scope: Scope, implied: Pairs
    ) -> None:
        kind, keys, tie = kind_of(item, scope), Keys(), TRUE
        if not implied and self._extends_public(item, own, joined, scope):
            return
        right: Step | None = None
        alone = [each for each in own if _reads_only(each, item.entries, scope)]
        if kind == _PUBLIC:
            alone = [each for each in alone if is_for_the_mirror(each, scope)]
            right = self._public(scope, [item._replace(on=None)], alone).step
        elif kind == _PROTECTED:
            left = self.rows
            self._protected(item, own, scope)
            self._filter(self._conditions(alone, scope))
            right, self.rows = self.rows, left
        elif kind == _LATERAL:
            alone, (right, keys, tie) = [], self._lateral_entry(item, scope)
        else:
            found = self._pointing(item, _links(own, item.entries, joined, scope), scope)
            assert found is not None
            scan, path, table = *found, _table(item, scope)
            self._sources[scope, item.node["rtindex"]] = self._table_source(scan, table, path)
            alone = []
        rest = [each for each in own if not any(each is taken for taken in alone)]
        asked = (self._key_pair(self.lower(*a), self.lower(*b)) for a, b in implied)
        tests = [tie, self._conditions(rest, scope), *(operator("=", "bool", *p) for p in asked)]
        condition = all_of(test for test in tests if test != TRUE)

        gate = condition
        if right is not None:
            hit = None if item.on is None else self._column("matched", "bool")
            self.rows = Join((self.rows, right), condition, keys, hit, is_back=is_by_number(keys))
            gate = column(hit) if hit else TRUE
        elif item.on is None:
            self._filter(condition)
        if item.on is not None:
            self._gate(item.entries, gate, scope)

    def _extends_public(
        self, item: Item, own: list[Node], joined: frozenset[int], scope: Scope
    ) -> bool:
        """Has the mirror join a lookup, or a function, to the public rows that it depends on.

        That shows which of their values go together.
        """
        if "rtindex" not in item.node or not is_public(item, scope):
            return False
        entry = scope.entry(item.node["rtindex"])
        is_function = entry["rtekind"] == Entry.FUNCTION and bool(_lateral_needs(item, scope))
        on = [] if is_function and item.on is None else own
        read = _entries_needed(item._replace(on=tuple(on)), scope)
        if not read or not read <= joined or not (is_function or _is_lookup(item, on, read, scope)):
            return False
        first, *others = (self._sources[scope, number] for number in read)
        public = first.public
        if public is None or any((s.public, s.gates) != (public, first.gates) for s in others):
            return False
        is_plain = all(is_for_the_mirror(each, scope) for each in on) and not reads_outside(entry)
        is_unlike = first.gates and (is_function or item.on is None)  # on an outer join's NULLs
        if not is_plain or is_unlike or any(each.has("SUBLINK") for each in (entry, *on)):
            return False
        public.items.append(item)
        public.conditions.extend(on if item.on is None else ())
        self._sources[scope, item.node["rtindex"]] = replace(first, gates=list(first.gates))
        self._filter(self._conditions(() if on else own, scope))
        return True

    def _gate(self, entries: frozenset[int], gate: Expr, scope: Scope) -> None:
        for number in entries:
            self._sources[scope, number].gates.append(gate)

    def _public(self, scope: Scope, items: list[Item], conditions: list[Node]) -> Public:
        public = Public(scope, items, conditions)
        for number in public.entries:
            self._sources[scope, number] = Source(partial(self._public_value, public), public)
        return public

    def _protected(self, item: Item, conditions: Sequence[Node], scope: Scope) -> None:
        """Replaces the rows with an item's own."""
        if item.node.kind == "JOINEXPR":
            items, inside = flattened([item.node], [], scope)
            if items[0].node is item.node:
                self._full_join(item.node, scope)
            else:
                self._from(scope, items, inside)
            return
        number = item.node["rtindex"]
        entry = scope.entry(number)
        if (inner := scope.inner(entry)) is not None:
            known = frozenset(n for e, n in rejected(conditions, scope) if e == number)
            outputs = self._query(inner, known)
            if entry["rtekind"] == Entry.CTE and _breaks_ties(inner):
                outputs = self._copy_of(
                    *self._ctes.setdefault(id(inner.query), (self.rows, outputs))
                )
            self._sources[scope, number] = self._outputs_source(outputs)
            return
        if entry["tablesample"] or not entry["inh"]:
            raise unsupported("TABLESAMPLE" if entry["inh"] else "ONLY", hint="Leave it out.")
        self.rows = scan = Scan((), scope.tables[entry["relid"]], {})
        self._optional.update([scan] if self._optional_depth else [])
        self._sources[scope, number] = self._table_source(scan, scan.table, ())

    def _copy_of(self, rows: Step, outputs: Outputs) -> Outputs:
        """Each use of a CTE has the same rows, however its ties fell, under columns of its own."""
        made: dict[Column, tuple[Expr, ...]] = {}
        copies: list[Expr | Error] = []
        for value in outputs:
            if isinstance(value, Expr):
                label = min((each.field for each in value.columns), default="value")
                made[new := self._column(label, value.type, [value])] = (value,)
            copies.append(column(new) if isinstance(value, Expr) else value)
        self.rows = Union((rows,), made)
        return copies

    def _outputs_source(self, outputs: Outputs) -> Source:
        def read(variable: Node) -> Expr:
            if variable["varattno"] <= 0:
                raise unsupported("a whole row", self._position(variable), "Name the columns.")
            return used(outputs[variable["varattno"] - 1])

        return Source(read)

    def _full_join(self, node: Node, scope: Scope) -> None:
        """The left join, and then the rows of the right side that it leaves out."""
        sides, rows = [Item.of(node[side]) for side in ("larg", "rarg")], []
        on = conjuncts(node["quals"])
        if any(kind_of(side, scope) != _PROTECTED for side in sides):
            raise refusals.unmatched_error("a FULL JOIN with public rows")
        pairs = _links(on, sides[1].entries, sides[0].entries, scope)
        if not same_person(((own, scope), (other, scope)) for own, other in pairs):
            name = scope.entry(min(sides[1].entries))["eref"]["aliasname"]
            raise refusals.mixing_error(name, _tables_read(scope), scope.tables.values())
        for side in sides:
            with self._optionally():
                self._protected(side, [], scope)
            rows.append(self.rows)
        condition = self._conditions(on, scope)
        hit, found, *present = (self._column("matched", "bool") for _ in range(4))
        others = Join((rows[1], rows[0]), condition, (), found)
        branches = (
            Join((rows[0], rows[1]), condition, (), hit),
            Filter((others,), Expr("not", "bool", [column(found)])),
        )
        values = ((TRUE, const("f", "bool")), (column(hit), TRUE))
        self.rows = Union(branches, dict(zip(present, values, strict=True)))
        for side, gate in zip(sides, present, strict=True):
            self._gate(side.entries, column(gate), scope)

    def _lateral_entry(self, item: Item, scope: Scope) -> tuple[Step | None, Keys, Expr]:
        if item.node.kind == "JOINEXPR":
            raise unsupported("LATERAL inside the optional side of an outer join")
        number = item.node["rtindex"]
        entry = scope.entry(number)
        inner = scope.inner(entry)
        if inner is not None and not _is_values(inner):
            right, keys, condition, outputs = self._lateral(inner)
        else:
            right, outputs = self._unpivoted(entry, inner or scope)
            keys, condition = (), TRUE
        self._sources[scope, number] = self._outputs_source(outputs)
        return (None if right is self.rows else right), keys, condition

    def _unpivoted(self, entry: Node, scope: Scope) -> tuple[Step, Outputs]:
        """VALUES, or `unnest(ARRAY[...])`, of the row's own columns."""
        calls = [each["funcexpr"] for each in entry.get("functions", ())]
        arrays = [call["args"][0] for call in calls if self._is_unnest_of_a_list(call)]
        if entry["rtekind"] == Entry.SUBQUERY:
            lists = scope.entry(1)["values_lists"]
        elif len(calls) == len(arrays) == 1 and not entry["funcordinality"]:
            lists = [[element] for element in arrays[0]["elements"]]
        else:
            hint = (
                "Join a public series on a condition, as in JOIN generate_series(1, 9) n ON n <= x."
            )
            raise unsupported("a function in FROM that reads a column", hint=hint)
        scope.reader = self.in_query
        rows = [[self.lower(node, scope) for node in row] for row in lists]
        numbers = [const(str(n), "int4") for n in range(len(rows))]
        which = self._column("row", "int4")
        step = Values((), [which], rows=tuple((n.value,) for n in numbers))
        tests = [operator("=", "bool", column(which), n) for n in numbers]
        outputs: list[Expr | Error] = []
        for values in zip(*rows, strict=True):
            arms = [part for pair in zip(tests[:-1], values, strict=False) for part in pair]
            outputs.append(Expr("case", values[0].type, [*arms, values[-1]]) if arms else values[0])
        return step, outputs

    def _is_unnest_of_a_list(self, call: Node) -> bool:
        is_unnest = "funcid" in call and self._catalog.functions[call["funcid"]].name == "unnest"
        return (
            is_unnest and bool(call["args"][0].get("elements")) and not call["args"][0]["multidims"]
        )

    def _pointing(
        self, item: Item, pairs: Sequence[tuple[Node, Node]], scope: Scope
    ) -> tuple[Scan, Path] | None:
        """The scan whose rows point at a table with no chain, if these equalities follow that."""
        table, found = _table(item, scope), list[tuple[Stored, str]]()
        for own, other in pairs:
            own, other = (_without_casts(each) for each in (own, other))
            key = other.kind == "VAR" and bare_column(self.lower(other, scope))
            if key and key in self._stored and own.get("varattno", 0) > 0:
                found.append((self._stored[key], list(table.fields)[own["varattno"] - 1]))
        for (scan, parent, (path, _)), _ in found:
            given = {
                (s.field.name, key) for s, key in found if (s.scan, s.field.path) == (scan, path)
            }
            for step in parent.references.values():
                is_followed = (step.schema, step.table) == (table.schema, table.name)
                is_reached = matched((*path, step)).name in scan.table.columns
                if is_followed and is_reached and given >= set(step.pairs):
                    return scan, (*path, step)
        return None


def is_by_number(keys: Keys) -> bool:
    return any(ours == theirs for ours, theirs in keys)


def kind_of(item: Item, scope: Scope) -> int:
    entries = [scope.entry(number) for number in item.entries]
    inside = [inner for entry in entries if (inner := scope.inner(entry)) is not None]
    if is_lateral(item, scope):
        return _LATERAL
    if not any(map(scope.is_private, entries)):
        return _PUBLIC
    is_chainless = len(entries) == 1 and not inside and _table(item, scope).chainless
    return _CHAINLESS if is_chainless else _PROTECTED


def is_chainless(item: Item, scope: Scope) -> bool:
    return kind_of(item, scope) == _CHAINLESS


def is_lateral(item: Item, scope: Scope) -> bool:
    entries = (scope.entry(number) for number in item.entries)
    return bool(_lateral_needs(item, scope)) or any(_reads_far(each, scope) for each in entries)


def is_public(item: Item, scope: Scope) -> bool:
    return not any(scope.is_private(scope.entry(number)) for number in item.entries)


def is_for_the_mirror(node: Node, scope: Scope) -> bool:
    """Whether an expression of public columns means the same on their rows alone."""
    parts = [part for part, _ in node.walk()]
    own = [part for part, depth in node.walk() if not depth]
    if reads_outside(node) or any(p.kind in ("AGGREF", "WINDOWFUNC", "GROUPINGFUNC") for p in own):
        return False
    if any(p.get("paramkind") == 2 for p in own) and not any(p.kind == "SUBLINK" for p in own):
        return False  # the test of a subquery
    tables = (scope.tables.get(part.get("relid", 0)) for part in parts)
    is_private = any(t and not t.public for t in tables) or any("ctename" in p for p in parts)
    correlated = any(is_correlated(p["subselect"]) for p in own if p.kind == "SUBLINK")
    return not (is_private and correlated) and not any(p.get("funcretset") for p in own)


def _implied_for(item: Item, implied: Pairs) -> Pairs:
    if item.on is not None:
        return []
    return [pair for pair in implied if _reads_only(pair[0][0], item.entries, pair[0][1])]


def _entries_needed(item: Item, scope: Scope) -> frozenset[int]:
    of_on = frozenset[int]().union(*(entries_read(each, scope) for each in item.on or ()))
    return (of_on | _lateral_needs(item, scope)) - item.entries


def _lateral_needs(item: Item, scope: Scope) -> frozenset[int]:
    entries = (scope.entry(number) for number in item.entries)
    read = (entries_read(entry, scope) for entry in entries if entry["lateral"])
    return frozenset[int]().union(*read) - item.entries


def _reads_far(entry: Node, scope: Scope) -> bool:
    """Whether it reads a query around the one whose FROM it is in."""
    inner = scope.inner(entry) if entry["rtekind"] == Entry.CTE else None
    return is_correlated(inner.query) if inner else reads_outside(entry)


def _reads_only(node: Node, entries: frozenset[int], scope: Scope) -> bool:
    read = entries_read(node, scope)
    return bool(read) and read <= entries and not reads_outside(node)


def _is_for(node: Node, entries: frozenset[int], joined: frozenset[int], scope: Scope) -> bool:
    """Whether an item joins on it. One with a subquery waits for the joined rows."""
    read = entries_read(node, scope)
    if read.isdisjoint(entries) or not read <= entries | joined:
        return False
    return _reads_only(node, entries, scope) or not node.has("SUBLINK")


def _links(
    conditions: Sequence[Node], entries: frozenset[int], joined: frozenset[int], scope: Scope
) -> list[tuple[Node, Node]]:
    """The equalities between some entries and the rows so far."""
    return [
        (own, other)
        for own, other in equalities(conditions, scope)
        if _reads_only(own, entries, scope)
        and (read := entries_read(other, scope)) <= joined
        and (read or reads_outside(other))
    ]


def _breaks_ties(cte: Scope) -> bool:
    """Whether it is read more than once, and may have to choose among equal rows."""
    assert cte.parent is not None
    [uses] = [e["cterefcount"] for e in cte.parent.query["cteList"] if e["ctequery"] is cte.query]
    marks = ("hasWindowFuncs", "hasDistinctOn", "limitCount", "limitOffset", "aggorder", "ctename")
    return uses > 1 and any(node.get(mark) for node, _ in cte.query.walk() for mark in marks)


def _is_lookup(item: Item, on: Sequence[Node], joined: frozenset[int], scope: Scope) -> bool:
    """Whether it is a table that is joined on its whole primary key."""
    table = scope.tables.get(scope.entry(item.node["rtindex"]).get("relid", 0))
    if not (table and table.primary_key):
        return False
    links = _links(on, item.entries, joined, scope)
    numbers = {_without_casts(own).get("varattno") for own, other in links if nulling(other, scope)}
    return {name for n, name in enumerate(table.fields, 1) if n in numbers} >= {*table.primary_key}


def _is_values(scope: Scope) -> bool:
    query = scope.query
    is_plain = not any(query[each] for each in ("sortClause", "limitCount", "limitOffset"))
    is_list = [entry["eref"]["aliasname"] for entry in query["rtable"]] == ["*VALUES*"]
    return is_plain and is_list and scope.entry(1)["rtekind"] == Entry.VALUES


def _tables_read(scope: Scope) -> list[Table]:
    read = {node.get("relid") for node, _ in scope.query.walk()}
    return [table for oid, table in scope.tables.items() if oid in read and table.chain]


def _table(item: Item, scope: Scope) -> Table:
    return scope.tables[scope.entry(item.node["rtindex"])["relid"]]


def _without_casts(node: Node) -> Node:
    while node.kind == "RELABELTYPE" or (node.get("funcformat") == 2 and not node["args"][1:]):
        node = node["arg"] if "arg" in node else node["args"][0]
    return node
