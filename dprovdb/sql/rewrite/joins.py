"""Recognises a FROM clause as one protected table joined along declared references.

Until that is done, a column is a `field` node that names one use of a table. Each use then gets
its path from the root, so that the same join is the same relation however it is spelt.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from dprovdb.errors import Unsupported
from dprovdb.sql.rewrite.keys import Key, Rows, Use, equal_keys, factored, key_in
from dprovdb.views.domain import Path
from dprovdb.views.expr import Expr, all_of, column, conjuncts, const, not_null
from dprovdb.views.relation import Exists, Field, KeyTest, Table, derived_column, matched


class Join:
    def __init__(self, rows: Rows, tables: Iterable[Table]) -> None:
        self._tables = {(table.schema, table.name): table for table in tables}
        self._conditions: list[Expr] = []
        self._gates: dict[Use, list[Expr]] = {}  # what else an outer join's ON asks
        self._links: dict[
            Use, tuple[Use, Expr | None]
        ] = {}  # what each hangs from, and by which ON
        self._classes: list[set[Key]] = []  # keys that are equal to each other
        self._optional = {use: list(factored(use.on)) for use in rows.uses if use.on is not None}
        for condition in factored(rows.conditions):
            self._require(condition)

        protected = [use for use in rows.uses if not use.table.public]
        if len({use.table for use in protected}) < len(protected):
            raise self._refusal("a self-join of a protected table")
        for root in protected:
            self._paths: dict[Use, Path] = {root: ()}
            while root not in self._optional and self._attach_one(rows.uses):
                pass
            if len(self._paths) == len(rows.uses):
                self.table = root.table
                self._gate_outer_joins(rows.uses)
                return
        if any(not use.table.public for use in self._optional):
            raise self._refusal(
                "an outer join that does not lead to the referenced table, many to one,"
            )
        raise self._refusal("a join that does not follow declared references, many to one,")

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
        return not key.use.table.public and self.origin(key) == _origin(people.person)

    def never_null(self, key: Key) -> bool:
        """By a constraint, or because a row in which it is NULL has no person."""
        if key.use.table.public or self._gates.get(key.use):
            return False
        path, name = self.table.people.person if self.table.people else Field((), "")
        links = [Field(path, name), *(Field(path[:i], step.column) for i, step in enumerate(path))]
        return key.name in key.use.table.required or self.origin(key) in map(_origin, links)

    def gate(self, expr: Expr) -> list[Expr]:
        """What an outer join's ON asks before this key is anything but NULL."""
        key = key_in(expr)
        return self._gates.get(key.use, []) if key else []

    def is_known(self, expr: Expr) -> Expr | None:
        """For a key without a domain, the one thing that may be asked of it: COUNT's NULL test."""
        key = key_in(expr)
        if key is None or key.use not in self._paths or self.field(key).label in self.table.columns:
            return None
        if key.name in key.use.table.required and not key.use.table.public:
            return all_of(self.gate(expr))
        return self._gated(key.use, column(derived_column(KeyTest("known", (self.field(key),)))))

    def field(self, key: Key) -> Field:
        if key.use not in self._paths:
            raise Unsupported(
                "a subquery of a protected table can refer to the query around it only by a key",
                hint="Write EXISTS (SELECT 1 FROM child WHERE child.key = parent.key AND ...).",
            )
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
        found: list[tuple[Path, Use, Use, Expr | None]] = []
        for use in uses:
            if use in self._paths:
                continue
            links: list[tuple[Iterable[Key], Expr | None]] = [
                (each, None) for each in self._classes
            ]
            if use in self._optional:
                links = [(equal_keys(each) or (), each) for each in self._optional[use]]
            for members, link in links:
                for key in members:
                    step = key.use.table.references.get(key.name)
                    if step and key.use in self._paths and Key(use, step.key) in members:
                        path = (*self._paths[key.use], step)
                        reachable = not use.table.public or matched(path).name in self._root.columns
                        if self._tables[step.schema, step.table] is use.table and reachable:
                            found.append((path, use, key.use, link))
        if not found:
            return False
        path, use, parent, link = min(found, key=lambda each: (len(each[0]), each[0]))
        self._paths[use] = path
        self._links[use] = parent, link
        return True

    def _gate_outer_joins(self, uses: Sequence[Use]) -> None:
        """In the order of FROM, since an ON may read the tables before it."""
        for use in uses:
            if use in self._optional:
                parent, link = self._links[use]
                own = [self.resolve(each) for each in self._optional[use] if each is not link]
                self._gates[use] = [*self._gates.get(parent, ()), *own]

    @property
    def _root(self) -> Table:
        return next(iter(self._paths)).table

    def _resolved(self, node: Expr) -> Expr | None:
        if node.op == "field":
            key = node.value
            if (label := self.field(key).label) not in self._root.columns:
                raise _no_domain(key)
            return self._gated(key.use, column(self._root.columns[label]))
        if node.op == "semijoin":
            return self._exists(node, null_matters=True)
        tested = key_in(node.args[0]) if node.op == "is" and node.value.endswith("NULL") else None
        if tested and tested.use.table.public and (known := self.is_known(node.args[0])):
            return Expr("is", "bool", [known], "NOT TRUE" if node.value == "NULL" else "TRUE")
        if (keys := equal_keys(node)) and not any(self._gates.get(key.use) for key in keys):
            return column(derived_column(KeyTest("equal", tuple(sorted(map(self.field, keys))))))
        return None

    def _exists(self, node: Expr, null_matters: bool) -> Expr:
        ours, semijoin = node.args[0].value, node.value
        if semijoin.table is self._root or self._gates.get(ours.use):
            raise self._refusal("a self-join of a protected table")
        # Whether IN is NULL or false depends on other people's rows.
        if semijoin.is_in and null_matters and not (semijoin.never_null and self.never_null(ours)):
            raise Unsupported(
                "NOT IN, or IN as a value, is not supported on a key that may be NULL",
                hint="Use EXISTS or NOT EXISTS.",
            )
        test = Exists(semijoin.table, semijoin.key, self.origin(ours), semijoin.condition)
        return column(derived_column(test))

    def _gated(self, use: Use, value: Expr) -> Expr:
        gate = self._gates.get(use)
        return (
            Expr("case", value.type, [all_of(gate), value, const(None, value.type)])
            if gate
            else value
        )

    def origin(self, key: Key) -> Field:
        return _origin(self.field(key))

    def _matches(self, used: Sequence[Expr]) -> Iterator[Expr]:
        """Public tables are joined as outer joins, so an inner join adds that its row is found."""
        inner = {
            p for use, p in self._paths.items() if use.table.public and use not in self._optional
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

    def _refusal(self, what: str) -> Unsupported:
        allowed = [
            f"{table.label}.{step.column} = {self._table_at((step,)).label}.{step.key}"
            for table in self._tables.values()
            for step in table.references.values()
        ]
        hint = "Aggregate each table in a subquery, and join the results."
        if allowed:
            hint = f"Join outwards from one protected table, on: {'; '.join(allowed)}."
        return Unsupported(f"{what} is not supported", hint=hint)


def _origin(key: Field) -> Field:
    """The referencing key in place of the referenced one that it equals."""
    path, name = key
    while path and path[-1].key == name:
        path, name = path[:-1], path[-1].column
    return Field(path, name)


def _no_domain(key: Key) -> Unsupported:
    name = f"{key.use.table.label}.{key.name}"
    if key.use.table.public:
        return Unsupported(
            f"{name} is not listed or has too many values, so it cannot be read in this join",
            hint="Ask the curator to declare a domain for it.",
        )
    step = key.use.table.references.get(key.name)
    return Unsupported(
        f"{name} is a key with no declared domain, so it serves in joins only",
        hint=f"Join to {step.table}, and use its columns."
        if step
        else "Use the columns in dprovdb.columns.",
    )
