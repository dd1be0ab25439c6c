"""Recognises a FROM clause as one protected table joined along declared references.

Until that is done, a column is a `field` node that names one use of a table. Each use then gets
its path from the root, so that the same join is the same relation however it is spelt.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from dprovdb.sql.rewrite.keys import Key, Rows, Use, equal_keys, factored, key_in
from dprovdb.sql.rewrite.refusals import NotOneTable
from dprovdb.views.domain import Path
from dprovdb.views.expr import Expr, all_of, column, conjuncts, const, not_null
from dprovdb.views.relation import Exists, Field, KeyTest, Table, derived_column, matched


class Join:
    def __init__(self, rows: Rows, tables: Iterable[Table]) -> None:
        self._tables = {(table.schema, table.name): table for table in tables}
        self._conditions: list[Expr] = []
        self._gates: dict[Use, list[Expr]] = {}  # what else an outer join's ON asks
        # What each hangs from, and by which parts of its ON.
        self._links: dict[Use, tuple[Use, list[Expr | None]]] = {}
        self._classes: list[set[Key]] = []  # keys that are equal to each other
        self._optional = {use: list(factored(use.on)) for use in rows.uses if use.on is not None}
        for condition in factored(rows.conditions):
            self._require(condition)

        chained = [use for use in rows.uses if not (use.table.public or use.table.chainless)]
        if len({use.table for use in chained}) < len(chained):
            raise NotOneTable
        for root in chained:
            self._paths: dict[Use, Path] = {root: ()}
            while root not in self._optional and self._attach_one(rows.uses):
                pass
            if len(self._paths) == len(rows.uses):
                self.table = root.table
                self._gate_outer_joins(rows.uses)
                return
        raise NotOneTable

    def where(self, keys: Sequence[Expr] = ()) -> list[Expr]:
        """The filter, with what the joins themselves require. `keys` are the resolved groups."""
        where = []
        for each in self._conditions:
            whole = self._exists(each, null_matters=False) if each.op == "semijoin" else None
            where += conjuncts(whole or self.resolve(each))
        for members in self._classes:
            fields = sorted({self.origin(key) for key in members})
            where += [column(derived_column(KeyTest("equal", pair))) for pair in pairwise(fields)]
        return [*where, *self._matches([*where, *keys])]

    def resolve(self, expr: Expr) -> Expr:
        """The expression over the root table's columns."""
        return expr.replaced(self._resolved)

    def is_person(self, expr: Expr) -> bool:
        key, people = key_in(expr), self.table.people
        if key is None or people is None or key.use not in self._paths:
            return False
        return not key.use.table.public and self.origin(key) == people.person.origin

    def names_person(self, expr: Expr) -> Expr | None:
        """For a key that references the unit by another chain, the test that it is the person."""
        key, people = key_in(expr), self.table.people
        if key is None or people is None or key.use not in self._paths:
            return None
        if not any(k.is_unit and k.columns == (key.name,) for k in key.use.table.personal_keys):
            return None
        test = KeyTest("equal", tuple(sorted([self.field(key), people.person])))
        return all_of([*self.gate(expr), column(derived_column(test))])

    def never_null(self, key: Key) -> bool:
        """By a constraint, or because a row in which it is NULL has no person."""
        if key.use.table.public or self._gates.get(key.use) or self._may_be_absent(key):
            return False
        path, name = self.table.people.person if self.table.people else Field((), "")
        links = [
            Field(path, name),
            *(Field(path[:i], c) for i, step in enumerate(path) for c in step.columns),
        ]
        return key.name in key.use.table.required or self.origin(key) in (
            each.origin for each in links
        )

    def gate(self, expr: Expr) -> list[Expr]:
        """What an outer join's ON asks before this key is anything but NULL."""
        key = key_in(expr)
        return self._gates.get(key.use, []) if key else []

    def is_known(self, expr: Expr) -> Expr | None:
        """For a key without a domain, the one thing that may be asked of it: COUNT's NULL test."""
        key = key_in(expr)
        if key is None or key.use not in self._paths:
            return None
        if (read := self.table.columns.get(self.field(key).label)) and not read.is_open:
            return None
        if key.name in key.use.table.required and not self._may_miss(self._paths[key.use]):
            return all_of(self.gate(expr))
        return self._gated(key.use, column(derived_column(KeyTest("known", (self.field(key),)))))

    def field(self, key: Key) -> Field:
        if key.use not in self._paths:
            raise NotOneTable
        return Field(self._paths[key.use], key.name)

    def _require(self, condition: Expr) -> None:
        if (keys := equal_keys(condition)) is None:
            self._conditions.append(condition)
            return
        touching = [members for members in self._classes if not members.isdisjoint(keys)]
        self._classes = [members for members in self._classes if members not in touching]
        self._classes.append({*keys}.union(*touching))
        for key in keys:  # an equality rejects NULL, which makes an outer join an inner one
            for each in self._optional.pop(key.use, ()):
                self._require(each)

    def _attach_one(self, uses: Sequence[Use]) -> bool:
        """Of the uses that a reference now reaches, attaches the one with the least path."""
        found = [
            (path + way, use, parent, links)
            for use in uses
            if use not in self._paths
            for parent, path in self._paths.items()
            for way, links in self._followed(parent, use)
            if not self._may_miss(path + way) or matched(path + way).name in self._root.columns
        ]
        if not found:
            return False
        path, use, parent, links = min(found, key=lambda each: (len(each[0]), each[0]))
        self._paths[use] = path
        self._links[use] = parent, links
        return True

    def _followed(self, parent: Use, use: Use) -> Iterator[tuple[Path, list[Expr | None]]]:
        """The ways from one use to another whose whole key the query joins on.

        A way is a reference, or a part of the chain along which the key is handed on.
        """
        equalities: list[tuple[set[Key], Expr | None]] = [(each, None) for each in self._classes]
        if use in self._optional:
            equalities = [(set(equal_keys(each) or ()), each) for each in self._optional[use]]
        chain = parent.table.chain
        ways: list[Path] = [(step,) for step in parent.table.references.values()]
        for way in (*ways, *(chain[:n] for n in range(2, len(chain) + 1))):
            origins = {key: Field(way, key).origin for key in way[-1].keys}
            if self._table_at(way) is use.table and not any(f.path for f in origins.values()):
                pairs = [{Key(parent, ours.name), Key(use, key)} for key, ours in origins.items()]
                links = [[link for keys, link in equalities if pair <= keys] for pair in pairs]
                if all(links):
                    yield way, [each[0] for each in links]

    def _may_miss(self, path: Path) -> bool:
        return path != self._root.chain[: len(path)]

    def _may_be_absent(self, key: Key) -> bool:
        """Whether it is of a protected table that an outer join may find no row of."""
        is_optional = key.use in self._optional and not key.use.table.public
        return is_optional and self._may_miss(self._paths[key.use])

    def _gate_outer_joins(self, uses: Sequence[Use]) -> None:
        """In the order of FROM, since an ON may read the tables before it."""
        for use in uses:
            if use in self._optional:
                parent, links = self._links[use]
                rest = (e for e in self._optional[use] if not any(e is link for link in links))
                own = [self.resolve(each) for each in rest]
                self._gates[use] = [*self._gates.get(parent, ()), *own]

    @property
    def _root(self) -> Table:
        return next(iter(self._paths)).table

    def _resolved(self, node: Expr) -> Expr | None:
        if node.op == "field":
            key = node.value
            if (label := self.field(key).label) not in self._root.columns:
                raise NotOneTable
            return self._gated(key.use, column(self._root.columns[label]))
        if node.op == "semijoin":
            return self._exists(node, null_matters=True)
        tested = key_in(node.args[0]) if node.op == "is" and node.value.endswith("NULL") else None
        may_miss = tested and self._may_miss(self._paths.get(tested.use, ()))
        if may_miss and (known := self.is_known(node.args[0])):
            return Expr("is", "bool", [known], "NOT TRUE" if node.value == "NULL" else "TRUE")
        if (keys := equal_keys(node)) and not any(self._gates.get(key.use) for key in keys):
            return column(derived_column(KeyTest("equal", tuple(sorted(map(self.field, keys))))))
        return None

    def _exists(self, node: Expr, null_matters: bool) -> Expr:
        ours, semijoin = [arg.value for arg in node.args], node.value
        if semijoin.table is self._root or any(self._gates.get(key.use) for key in ours):
            raise NotOneTable
        # Whether IN is NULL or false depends on other people's rows.
        if (
            semijoin.is_in
            and null_matters
            and not (semijoin.never_null and all(map(self.never_null, ours)))
        ):
            raise NotOneTable
        pairs = sorted(set(zip(semijoin.keys, map(self.origin, ours), strict=True)))
        test = Exists(semijoin.table, tuple(pairs), semijoin.condition)
        return column(derived_column(test))

    def _gated(self, use: Use, value: Expr) -> Expr:
        gate = self._gates.get(use)
        return (
            Expr("case", value.type, [all_of(gate), value, const(None, value.type)])
            if gate
            else value
        )

    def origin(self, key: Key) -> Field:
        return self.field(key) if self._may_be_absent(key) else self.field(key).origin

    def _matches(self, used: Sequence[Expr]) -> Iterator[Expr]:
        """All but the chain is joined as outer joins, so an inner join adds that it finds a row."""
        inner = {
            p for use, p in self._paths.items() if self._may_miss(p) and use not in self._optional
        }
        columns = sorted({c for expr in used for c in expr.columns}, key=lambda c: c.name)
        # Testing a column that is in use anyway keeps the grid as it is, and rules out its NULL.
        telling = [
            each
            for each in columns
            if each.path in inner
            and not self._table_at(each.path).columns[each.field].domain.nullable
        ]
        yield from (not_null(column(each)) for each in telling)
        for path in sorted(inner - {each.path for each in telling}):
            if not any(other[: len(path)] == path for other in inner - {path}):
                yield column(matched(path))

    def _table_at(self, path: Path) -> Table:
        return self._tables[path[-1].schema, path[-1].table] if path else self._root
