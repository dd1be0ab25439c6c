"""Writes random aggregate queries over the tiny shop: joins, groups, windows, correlated subqueries
and set operations, nested in each other. A few of its choices mix people."""

import random
from itertools import count
from typing import NamedTuple

PERSONAL = ("customer", "order")  # the types of the keys that belong to a person
NUMBERS = ("int", "numeric", "float")
VALUES = (*NUMBERS, "text", "date", "bool", "interval")

# Each column has its type, or the table that it refers to. `!` marks one that is never NULL.
_TABLES = {
    "customers": "id customer!, segment text, born date, address_id addresses",
    "profiles": "customer_id customer!, newsletter bool, height float",
    "orders": "id order, customer_id customer!, store_id stores, placed date!, status text, freight numeric",
    "lines": "order_id order!, line int, product_id products, quantity int!, weight float",
    "returns": "order_id order!, line int!, reason text",
    "payments": "customer_id customer!, order_id order, paid date, amount numeric",
    "tickets": "customer_id customer!, id int!, topic text, score int, opened interval",
    "addresses": "floor int, city_id cities",
    "stores": "name text, city_id cities",
    "cities": "name text",
    "products": "name text, price numeric",
    "tags": "tag text",
}
_HAVING = {
    "customer": ["customers", "profiles", "orders", "orders", "payments", "tickets", "tickets"],
    "order": ["orders", "lines", "lines", "returns", "payments"],
}
_CHAINS = {
    "customer": ["payments orders", "payments orders customers", "tickets customers addresses"],
    "order": ["payments orders", "returns lines orders", "lines orders customers"],
}
_REFERENCES = {
    "customers": [("customer_id", "id")],
    "addresses": [("address_id", "id")],
    "orders": [("order_id", "id")],
    "lines": [("order_id", "order_id"), ("line", "line")],
}
_CONSTANTS = {
    "int": ["0", "1", "2", "3"],
    "numeric": ["1.0", "2.5", "0.0", "'NaN'::numeric"],
    "float": ["1::float8", "0::float8", "'Infinity'::float8"],
    "text": ["'new'::text", "'late'::text", "''::text"],
    "date": ["date '2024-01-01'", "date '2024-02-29'"],
    "bool": ["true", "false"],
    "interval": ["interval '1 day'", "interval '0'"],
}
# The type of a result, and how to get it from values of other types.
_OPERATIONS = {
    "int": ["({int} + {int})", "({date} - {date})", "length({text})", "({bool})::int", "({int} % 2)"],
    "numeric": ["({numeric} + {int})", "({numeric} * 2)", "(- {numeric})", "({int})::numeric"],
    "float": ["({float} + {int})", "(- {float})", "({numeric})::float8"],
    "text": ["lower({text})", "({text} || {text})", "({int})::text"],
    "date": ["({date} + 1)", "date_trunc('month', {date})::date"],
    "bool": ["({text} LIKE '%e')"],
    "interval": ["({interval} + {interval})", "({date}::timestamp - {date}::timestamp)"],
}  # fmt: skip
# These may fail in PostgreSQL, or show which of two equal values was chosen.
_WILD = {
    "int": ["({int} / {int})", "({int} * {int})", "({numeric})::int", "extract(day FROM {interval})::int"],
    "numeric": ["({numeric} / {numeric})", "({float})::numeric", "({numeric} * {numeric})"],
    "float": ["({float} * {float})", "({float} / {float})", "atan2({float}, -1)"],
    "text": ["({numeric})::text"],
    "date": ["({date} + ({int})::int)"],
    "bool": ["(({numeric})::text LIKE '%0')"],
    "interval": ["({interval} * {int})"],
}  # fmt: skip
# A small number that is never NULL or negative, and that differs for most values.
_DIGESTS = {
    **dict.fromkeys(PERSONAL, "coalesce({0} % 10 + 1, 0)"),
    **dict.fromkeys(NUMBERS, "least(abs(coalesce({0}, -7) + 7), 99)"),
    "text": "coalesce(1 + length({0}) + position('t' IN {0}), 0)",
    "date": "coalesce(extract(doy FROM {0}), 0)",
    "bool": "coalesce({0}::int + 1, 0)",
    "interval": "coalesce(abs(extract(epoch FROM {0}) / 3600 + 7), 0)",
}
_SET_OPERATIONS = ["UNION ALL", "UNION", "UNION", "INTERSECT", "EXCEPT", "INTERSECT ALL", "EXCEPT ALL"]  # fmt: skip
_PICKING = ["lag({})", "lead({}, 2)", "first_value({})", "last_value({})", "nth_value({}, 2)"]
_FRAMES = [
    *("", "", "ROWS UNBOUNDED PRECEDING", "ROWS 1 PRECEDING", "ROWS BETWEEN 1 PRECEDING AND 1 FOLLOWING"),
    *("ROWS BETWEEN 1 FOLLOWING AND UNBOUNDED FOLLOWING", "ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING"),
    *("RANGE BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING", "GROUPS CURRENT ROW"),
    "ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING",
]  # fmt: skip


class Column(NamedTuple):
    sql: str
    type: str
    may_be_null: bool = True
    refers_to: str | None = None


class Rows(NamedTuple):
    sql: str  # an item of FROM, or a SELECT whose outputs are these columns
    columns: list[Column]

    def optional(self):
        return [each._replace(may_be_null=True) for each in self.columns]


class Query:
    """Unless it `is_wild`, PostgreSQL has just one right answer to it: no tie is left open.

    It selects `keys` values and then numbers. If it `may_hide`, some groups may be left out.
    Without `has_unit`, it seldom relates one protected row to another.
    """

    def __init__(self, seed, is_wild=False, has_unit=True):
        self._random, self._numbers, self._ctes = random.Random(seed), count(), []
        self.is_wild, self._has_unit = is_wild, has_unit
        self.mixes = self.may_hide = False
        depth = self._pick([1, 1, 1, 1, 2, 2, 2, 3])
        shapes = [self._from_the_public_side] * 2 + [self._for_each_public_row]
        body = (self._pick(shapes) if self._chance(0.1) else self._outermost)(depth)
        ctes = ", ".join(f"{name} AS ({rows.sql})" for name, rows in self._ctes)
        self.sql = f"WITH {ctes} {body}" if ctes else body

    def _chance(self, probability):
        return self._random.random() < probability

    def _pick(self, choices):
        return self._random.choice(choices)

    def _some(self, choices, most):
        return self._random.sample(choices, min(len(choices), self._random.randint(1, most)))

    def _name(self, prefix):
        return f"{prefix}{next(self._numbers)}"

    def _slips(self):
        """Whether this choice is to mix people."""
        self.mixes |= (slips := self._chance(0.03))
        return slips

    def _relates(self, probability):
        """Whether to relate rows by a person's key, which mixes people if there is no unit."""
        relates = self._chance(probability * (1 if self._has_unit else 0.1))
        self.mixes |= relates and not self._has_unit
        return relates

    # The outermost query

    def _outermost(self, depth):
        family = self._pick(PERSONAL)
        rows = (
            self._along_references(family) if self._relates(0.08) else self._from(depth, family, [])
        )
        columns, keys = rows.columns, []
        where = self._where(self._filters(columns, depth - 1))
        if self._chance(0.2):
            keys = [self._condition(columns, depth - 1)]
        elif self._chance(0.15):
            keys, self.may_hide = (
                [self._pick(_plain(columns) or [Column("1 + 1", "int")]).sql],
                True,
            )
        # The last columns are the latest to be made, and so the likeliest to be wrong.
        read = [columns[-1], *self._some(columns[-3:], 1), self._pick(columns)]
        if self._chance(0.25):  # a join may then be of no use
            read = [self._pick(columns), self._pick(columns)]
        if depth and self._relates(0.15):
            read.append(self._scalar(columns, depth - 1))
        first, *rest = (_DIGESTS[each.type].format(each.sql) for each in read)
        aggregates = [f"sum((1 + {first}) * (1 + {' + '.join(rest)}))"]
        if self._chance(0.1):
            aggregates[0] += f" FILTER (WHERE {self._condition(columns, depth - 1)})"
        if self._chance(0.2):
            counted = self._pick(columns)
            distinct = "DISTINCT " * (counted.type in PERSONAL and self._has_unit)
            aggregates = ["count(*)", f"count({distinct}{counted.sql})"]
        elif self.is_wild and self._chance(0.5):
            aggregates = [f"sum({self._value(self._pick(NUMBERS), columns, 1)})"]
        return self._aggregated(keys, aggregates, rows.sql + where)

    def _from_the_public_side(self, depth):
        rows = self._source(depth - 1, "order", [])
        public, on = self._public(_not_addresses(rows.columns))
        on = " AND ".join([on, *self._filters(rows.columns, 0)])
        sql, columns = f"{public.sql} LEFT JOIN {rows.sql} ON {on}", rows.optional()
        if self._relates(0.4):
            more = self._source(depth - 1, "order", [])
            sql += f" LEFT JOIN {more.sql} ON {self._link(more.columns, columns, 'order')}"
            columns += more.optional()
        counted = "*" if self._slips() else self._pick(columns).sql
        keys = [self._pick(public.columns).sql] * self._chance(0.8)
        where = self._where(self._filters(public.columns, 0))
        return self._aggregated(keys, [f"count({counted})"], sql + where)

    def _for_each_public_row(self, depth):
        rows = self._from(depth - 1, self._pick(PERSONAL), [])
        public, on = self._public(_not_addresses(rows.columns))
        where = self._where([on, *self._filters(rows.columns + public.columns, 0)])
        counted = f"SELECT count({self._pick(rows.columns).sql}) FROM {rows.sql}{where}"
        self.keys, key = 1, self._pick(public.columns).sql
        return f"SELECT {key}, sum(n) FROM {public.sql}, LATERAL ({counted}) each (n) GROUP BY 1"

    def _aggregated(self, keys, aggregates, rows):
        self.keys = len(keys)
        return f"SELECT {', '.join(keys + aggregates)} FROM {rows}{' GROUP BY 1' * self.keys}"

    # FROM. Each item has a key of the `family` that is asked for, and may read the `outer` columns.

    def _table(self, name):
        alias, columns = self._name(name[0]), []
        for field, kind in map(str.split, _TABLES[name].split(", ")):
            type, target = ("int", kind) if kind in _TABLES else (kind.rstrip("!"), None)
            sql = f"({alias}.{field} - '2024-01-01')" if type == "interval" else f"{alias}.{field}"
            columns.append(Column(sql, type, kind[-1] != "!", target))
        return Rows(f"{name} {alias}", columns), alias

    def _aliased(self, select, text=None, first=None):
        alias = self._name("q")
        names = [first or "c0", *(f"c{i}" for i in range(1, len(select.columns)))]
        columns = [
            c._replace(sql=f"{alias}.{n}") for c, n in zip(select.columns, names, strict=True)
        ]
        return Rows(f"{text or f'({select.sql})'} {alias} ({', '.join(names)})", columns)

    def _along_references(self, family):
        """Joins that are many to one."""
        first, *others = self._pick(_CHAINS[family]).split()
        rows, last = self._table(first)
        for name in others:
            more, alias = self._table(name)
            on = " AND ".join(f"{last}.{own} = {alias}.{key}" for own, key in _REFERENCES[name])
            kind, last = self._pick(["INNER", "LEFT"]), alias
            columns = rows.columns + (more.optional() if kind == "LEFT" else more.columns)
            rows = Rows(f"{rows.sql} {kind} JOIN {more.sql} ON {on}", columns)
        return Rows(f"({rows.sql})", rows.columns)

    def _source(self, depth, family, outer):
        if self._relates(0.15):
            return self._along_references(family)
        if depth <= 0 or self._chance(0.3):
            return self._table(self._pick(_HAVING[family]))[0]
        known = [(name, rows) for name, rows in self._ctes if rows.columns[0].type == family]
        if known and self._chance(0.5):
            name, select = self._pick(known)
            return self._aliased(select, name)
        if self._relates(0.06):
            name, kind = self._name("k"), self._pick(["FULL", "FULL", "LEFT", "INNER"])
            sides = [
                self._aliased(self._select(depth - 1, family, outer), first=name) for _ in "lr"
            ]
            key = Column(name, family, any(side.columns[0].may_be_null for side in sides))
            columns = [key, *(each for side in sides for each in side.optional()[1:])]
            return Rows(f"({sides[0].sql} {kind} JOIN {sides[1].sql} USING ({name}))", columns)
        if self._chance(0.15):
            self._ctes.append(
                (name := self._name("w"), select := self._select(depth - 1, family, []))
            )
            return self._aliased(select, name)
        return self._aliased(self._select(depth - 1, family, outer))

    def _from(self, depth, family, outer):
        rows = self._source(depth, family, outer)
        for _ in range(self._pick([0, 0, 1, 1, 2] if depth else [0, 0, 0, 1])):
            rows = self._join(rows, depth, outer)
        return rows

    def _join(self, left, depth, outer):
        kind, family = self._pick(["INNER", "LEFT"]), self._key(left.columns).type
        if self._relates(0.4):
            right = self._source(depth - 1, family, outer)
            if self._chance(0.15):
                right = self._join(right, 0, outer)
                right = right._replace(sql=f"({right.sql})")
            kind = self._pick([kind, kind, kind, "RIGHT", "FULL"])
            on = self._link(right.columns, left.columns, family)
            if kind in ("INNER", "LEFT") and self._chance(0.08):
                chosen = self._scalar(left.columns, 0, family)
                on = f"{self._key(right.columns, family).sql} = {chosen.sql}"
        elif depth and self._relates(0.3):
            right = self._aliased(self._correlated(left.columns, depth - 1))
            right, on = right._replace(sql=f"LATERAL {right.sql}"), "true"
        elif self._chance(0.12):
            type = self._pick(VALUES)
            values = ", ".join(f"({self._value(type, left.columns, 1)})" for _ in range(2))
            right = self._aliased(Rows(f"VALUES {values}", [Column("", type)]))
            right, on = right._replace(sql=f"LATERAL {right.sql}"), "true"
        else:
            right, on = self._public(left.columns)
        if kind != "FULL" and "LATERAL" not in right.sql and self._chance(0.15):  # turned round
            turned = {"LEFT": "RIGHT", "RIGHT": "LEFT"}.get(kind, kind)
            joined = f"{right.sql} {turned} JOIN {left.sql}"
        else:
            joined = f"{left.sql} {kind} JOIN {right.sql}"
        if self._chance(0.3):
            on += f" AND {self._condition(left.columns + right.columns + outer, depth - 2)}"
        columns = left.optional() if kind in ("RIGHT", "FULL") else left.columns
        columns = columns + (right.optional() if kind in ("LEFT", "FULL") else right.columns)
        return Rows(f"{joined} ON {on}", columns)

    def _public(self, columns):
        """Rows that are no one's, and a condition that joins them to these columns."""
        references = [each for each in columns if each.refers_to]
        if references and self._chance(0.6):
            key = self._pick(references)
            if key.refers_to == "products" and self._chance(0.6):
                rows, alias = self._table("tags")
                return rows, f"{alias}.product_id = {key.sql}"
            rows, alias = self._table(key.refers_to)
            self.mixes |= key.refers_to == "addresses" and not self._has_unit
            is_loose = self._slips() if key.refers_to == "addresses" else self._chance(0.15)
            return rows, f"{alias}.id {'<=' if is_loose else '='} {key.sql}"
        select, types = self._pick(
            [
                ("SELECT generate_series(0, 2)", "int"),
                ("VALUES (1, 'new'), (1, 'late'), (2, NULL), (NULL, 'new')", "int text"),
                ("VALUES (1.0, true), (1.00, false), ('NaN', NULL)", "numeric bool"),
                ("VALUES (0::float8, 1), ('-0', 2), ('NaN', 3)", "float int"),
                ("SELECT price, id FROM products WHERE id > 1", "numeric int"),
                ("SELECT tag, count(*) FROM tags GROUP BY 1", "text int"),
                ("SELECT date '2024-01-01' + n FROM generate_series(0, 1) n", "date"),
                ("SELECT name FROM cities WHERE id > 7", "text"),
            ]
        )
        rows, name = Rows(select, [Column("", type) for type in types.split()]), None
        if self._chance(0.15):
            self._ctes.append((name := self._name("w"), rows))
        rows = self._aliased(rows, name)
        own, symbol = rows.columns[0], self._pick(["=", "=", "=", "<", "<>"])
        return rows, f"{own.sql} {symbol} {self._value(own.type, columns, 1)}"

    def _key(self, columns, family=None):
        return self._pick([c for c in columns if c.type in ([family] if family else PERSONAL)])

    def _link(self, ours, theirs, family):
        """A condition under which two rows are the same person's."""
        one, other = self._key(ours, family).sql, self._key(theirs, family).sql
        lines = [[c.sql for c in each if c.sql.endswith(".line")] for each in (ours, theirs)]
        if family == "order" and all(lines) and self._chance(0.5):
            return f"({one}, {lines[0][0]}) = ({other}, {lines[1][0]})"
        if self._chance(0.08):
            tests = (f"{one} = {other} AND {self._condition(ours, -1)}" for _ in range(2))
            return f"({' OR '.join(tests)})"
        if not self._slips():
            return self._pick([f"{one} = {other}", f"{other} = {one}"])
        return self._pick(
            [
                f"{one} <> {other}",
                f"{one} % 10 = {other} % 10",
                f"({one} = {other} OR {one} IS NULL)",
                f"{one} IS NOT DISTINCT FROM {other}",
            ]
        )

    # Subqueries

    def _select(self, depth, family, outer):
        """Its first column is a key of the family."""
        if self._chance(0.15):
            return self._set_operation(depth, family, outer)
        if family == "customer" and self._relates(0.08):  # a primary key stands for its row
            name = self._pick(["customers", "profiles", "tickets"])
            own, alias = self._table(name)
            rows, key = self._join(own, depth, outer), "customer_id" if name == "profiles" else "id"
            outputs = [own.columns[0], self._pick(own.columns), self._aggregate(rows.columns)]
            self.mixes |= rows.columns[0].may_be_null
            return self._written(outputs, rows, [], f" GROUP BY {alias}.{key}")
        rows = self._from(depth, family, outer)
        key, conditions = (
            self._key(rows.columns, family),
            self._filters(rows.columns + outer, depth),
        )
        if not self._relates(0.8):
            return self._written([key, *self._outputs(rows.columns, depth)], rows, conditions)
        if key.may_be_null and self._chance(0.85):
            conditions.append(f"{key.sql} IS NOT NULL")
            key = key._replace(may_be_null=False)
        self.mixes |= key.may_be_null
        if self._slips():
            return self._across_people(key, rows, conditions)
        return self._pick([self._grouped, self._grouped, self._windowed, self._distinct])(
            [key], rows, conditions, depth
        )

    def _across_people(self, key, rows, conditions):
        shared = f"({self._condition(rows.columns, 0)})"
        rank = Column(f"rank() OVER (PARTITION BY {shared} ORDER BY {key.sql} % 10)", "int")
        if self._chance(0.5):
            return self._written([key, rank], rows, conditions)
        if self._chance(0.3):
            least = key._replace(sql=f"min({key.sql})")
            return self._written([least], rows, conditions, f" GROUP BY {shared}")
        first, last = self._pick(
            [(f"DISTINCT ON ({shared}) ", f" ORDER BY {shared}, 1"), ("", " ORDER BY 1 LIMIT 5")]
        )
        return self._written([key], rows, conditions, last, first)

    def _correlated(self, outer, depth, type=None, is_one_row=False):
        """A SELECT of the rows of the outer row's person. It has just one column if of a `type`."""
        family = type if type in PERSONAL else self._key(outer).type
        rows = self._from(depth, family, outer if self._chance(0.2) else [])
        seen = rows.columns + (outer if self._chance(0.5) else [])
        link = self._link(rows.columns, outer, family)
        conditions = [link, *self._filters(seen, depth)]
        rows = rows._replace(columns=seen if self._chance(0.2) else rows.columns)
        own = [each for each in rows.columns if each not in outer]
        if self._chance(0.4):
            aggregates = [self._aggregate(own, type) for _ in range(1 if type else 2)]
            return self._written(aggregates, rows, conditions, self._having(own))
        if type:
            outputs = [Column(self._value(type, rows.columns, 1), type)]
            select = self._written(outputs, rows, conditions)
        elif self._chance(0.5):
            select = self._written(self._outputs(rows.columns, depth), rows, conditions)
        else:
            shape = self._pick([self._grouped, self._windowed, self._distinct])
            return shape([], rows._replace(columns=own), conditions, depth)
        if type and not is_one_row and self._chance(0.2):
            operator = self._pick(_SET_OPERATIONS)
            other = self._correlated(outer, 0, type)
            return select._replace(sql=f"({select.sql}) {operator} ({other.sql})")
        if is_one_row or self._chance(0.4):
            limit = self._pick(["LIMIT 1", "LIMIT 1", "LIMIT 1 OFFSET 1"])
            if not is_one_row:
                limit = self._pick([limit, "LIMIT 2", "OFFSET 1", "FETCH FIRST 1 ROW WITH TIES"])
            order = self._order([str(i + 1) for i in range(len(select.columns))])
            select = select._replace(sql=f"{select.sql} ORDER BY {order} {limit}")
        return select

    def _set_operation(self, depth, family, outer):
        operator = "UNION ALL"
        if self._relates(0.6):
            operator = self._pick(_SET_OPERATIONS[1:])
        types, branches = self._some(VALUES, 2)[self._pick([0, 0, 1]) :], []
        for _ in range(self._pick([2, 2, 2, 3])):
            rows = self._from(depth - 1, family, outer)
            key, conditions = (
                self._key(rows.columns, family),
                self._filters(rows.columns, depth - 1),
            )
            if self._slips():
                key = key._replace(sql=f"{key.sql} % 10")
            if key.may_be_null and self._chance(0.85):
                conditions.append(f"{key.sql} IS NOT NULL")
                key = key._replace(may_be_null=False)
            values = [Column(self._value(type, rows.columns, 1), type) for type in types]
            branches.append(self._written([key, *values], rows, conditions))
        may_be_null = any(each.columns[0].may_be_null for each in branches)
        self.mixes |= may_be_null and operator != "UNION ALL"
        columns = [Column("", family, may_be_null), *branches[0].columns[1:]]
        return Rows(f" {operator} ".join(each.sql for each in branches), columns)

    def _grouped(self, keys, rows, conditions, depth):
        if not keys or self._chance(0.4):
            keys = keys + self._outputs(rows.columns, 0)[:1]
        aggregates = [self._aggregate(rows.columns) for _ in range(self._pick([1, 1, 2]))]
        if keys[1:] and self._chance(0.3):
            over = f"PARTITION BY {keys[0].sql} ORDER BY count(*)"
            aggregates.append(Column(f"rank() OVER ({over})", "int"))
        by = ", ".join(str(i + 1) for i in range(len(keys)))
        last = f" GROUP BY {by}{self._having(rows.columns)}"
        return self._written(keys + aggregates, rows, conditions, last)

    def _windowed(self, keys, rows, conditions, depth):
        """PostgreSQL puts identical rows in one order only for windows that are sorted alike."""
        outputs = self._some(rows.columns, 3)
        partition = [each.sql for each in keys + outputs[:1] * self._chance(0.2)]
        over = f"PARTITION BY {', '.join(partition)} " * bool(partition)
        order, made = self._order([each.sql for each in outputs]), []
        for _ in range(self._pick([1, 2, 2, 3])):
            value, frame = self._pick(outputs), self._pick(_FRAMES)
            own = self._order([(by := self._pick(outputs)).sql])
            if self._chance(0.15):
                made.append(self._over_a_range(value, f"{over}ORDER BY {own}", by.type))
                continue
            if self._chance(0.3):  # ties do not matter to these
                frame = "" if frame.startswith("ROWS") else frame
                calls = [("rank()", "int"), ("dense_rank()", "int"), ("cume_dist()", "float")]
            else:
                own = own if self.is_wild else order
                calls = [("row_number()", "int"), ("ntile(2)", "int")]
                calls += [(self._pick(_PICKING).format(value.sql), value.type) for _ in range(3)]
            calls += [(f"count({value.sql})", "int")]
            if value.type != "bool":
                calls += [(f"{self._pick(['min', 'max'])}({value.sql})", value.type)]
            if value.type in (*NUMBERS, "interval"):
                calls += [(f"sum({value.sql})", value.type)] * 2
            call, type = self._pick(calls)
            made.append(Column(f"{call} OVER ({over}ORDER BY {own} {frame})", type))
        return self._written(keys + outputs + made, rows, conditions)

    def _over_a_range(self, value, over, type):
        offset = "'1 day'" if type in ("date", "interval") else "1"
        mode = "RANGE" if type in (*NUMBERS, "date", "interval") else "GROUPS"
        start = self._pick([f"{offset} PRECEDING", "CURRENT ROW", "UNBOUNDED PRECEDING"])
        name = "sum" if value.type in NUMBERS else "count"
        sql = f"{name}({value.sql}) OVER ({over} {mode} BETWEEN {start} AND {offset} FOLLOWING)"
        return Column(sql, value.type if name == "sum" else "int")

    def _distinct(self, keys, rows, conditions, depth):
        outputs = keys + self._outputs(rows.columns, depth)
        if self._chance(0.4):
            return self._written(outputs, rows, conditions, first="DISTINCT ")
        numbers = [str(i + 1) for i in range(len(outputs))]
        on = self._pick([1, 1, 2])
        order = ", ".join([*numbers[:on], *filter(None, [self._order(numbers[on:])])])
        first = f"DISTINCT ON ({', '.join(numbers[:on])}) "
        return self._written(outputs, rows, conditions, f" ORDER BY {order}", first)

    def _written(self, outputs, rows, conditions, last="", first=""):
        selected = ", ".join(each.sql for each in outputs)
        return Rows(
            f"SELECT {first}{selected} FROM {rows.sql}{self._where(conditions)}{last}", outputs
        )

    def _outputs(self, columns, depth):
        outputs = self._some(columns, 3)
        if self._chance(0.3):
            type = self._pick(columns).type
            outputs.append(Column(self._value(type, columns, 2), type))
        if depth > 0 and self._relates(0.2):
            outputs.append(self._scalar(columns, depth - 1))
        return outputs

    def _order(self, values):
        """By all of them, so that rows that still tie are alike."""
        values = values[:1] if self.is_wild else values
        ways = ["", "", " DESC", " NULLS FIRST", " DESC NULLS LAST"]
        return ", ".join(value + self._pick(ways) for value in values)

    def _where(self, conditions):
        return f" WHERE {' AND '.join(conditions)}" * bool(conditions)

    def _having(self, columns):
        if self._chance(0.8):
            return ""
        return f" HAVING count({self._pick(columns).sql}) {self._pick(['> 1', '< 2', '= 0'])}"

    # Expressions

    def _aggregate(self, columns, type=None):
        """Its argument is a column of its own query, or else it would be the outer one's."""
        column = self._pick([each for each in columns if each.type == type] or columns)
        x, own = column.sql, column.type
        where = f" FILTER (WHERE {self._condition(columns, 0)})" * self._chance(0.2)
        order = self._order([self._pick(columns).sql, x])
        forms = [("count(*)", "int"), (f"count({x})", "int"), (f"count(DISTINCT {x})", "int")]
        forms += [(f"(array_agg({x} ORDER BY {order}){where})[{self._pick('12')}]", own)]
        forms += [(f"percentile_disc(0.5) WITHIN GROUP (ORDER BY {x})", own)] * (own in VALUES)
        forms += [(f"mode() WITHIN GROUP (ORDER BY {x})", own)]
        names = ["bool_and", "bool_or"] if own == "bool" else ["min", "max"]
        forms += [(f"{name}({x})", own) for name in names]
        if own in (*NUMBERS, "interval"):
            forms += [(f"sum({x})", own)] * 3
        if own == "text":
            forms += [(f"string_agg({x}, ',' ORDER BY {order})", own)] * 2
            forms += [(f"string_agg(DISTINCT {x}, '' ORDER BY {x})", own)]
        if own in NUMBERS:
            middle = f"percentile_cont(0.5) WITHIN GROUP (ORDER BY {x})"
            calls = [f"avg({x})", f"avg({x})", f"var_pop({x})", f"stddev({x})", middle]
            calls += [f"sum(DISTINCT {x})"]
            calls += [f"regr_slope({x}, {self._value('float', columns, 0)})"] * self.is_wild
            forms += [(f"round(({self._pick(calls)}{where})::numeric, 3)", "numeric")] * 3
        if self.is_wild:
            forms += [(f"any_value({x})", own), (f"(array_agg({x}){where})[1]", own)]
        fitting = [form for form in forms if type in (None, form[1])]
        if not fitting:
            value = self._value(type, columns, 0)
            return Column(f"CASE WHEN count(*) > 1 THEN {self._constant(type, value)} END", type)
        sql, type = self._pick(fitting)
        return Column(sql + where * (where not in sql), type)

    def _constant(self, type, otherwise=None):
        return self._pick(_CONSTANTS[type]) if type in _CONSTANTS else otherwise

    def _scalar(self, columns, depth, type=None):
        type = type or self._pick([*NUMBERS, "int", "text", "date"])
        return Column(f"({self._correlated(columns, depth, type, is_one_row=True).sql})", type)

    def _value(self, type, columns, depth):
        own = [each.sql for each in columns if each.type == type]
        if depth <= 0 or type in PERSONAL or self._chance(0.6 if own else 0.1):
            return self._pick(own) if own else self._constant(type)
        forms = _OPERATIONS[type] + _WILD[type] * 2 * self.is_wild
        forms = [*forms, "coalesce({same}, {same})", "CASE WHEN {test} THEN {same} END"]
        first, *rest = self._pick(forms).split("{")
        for wanted, text in (part.split("}") for part in rest):
            if wanted == "test":
                first += self._condition(columns, 0) + text
            else:
                first += (
                    self._value(type if wanted == "same" else wanted, columns, depth - 1) + text
                )
        return first

    def _filters(self, columns, depth):
        return [self._condition(columns, depth) for _ in range(self._pick([0, 0, 1]))]

    def _condition(self, columns, depth):
        column = self._pick(columns)
        if (
            depth >= 0
            and any(c.type in PERSONAL for c in columns)
            and self._relates(0.3 * depth + 0.08)
        ):
            return self._with_subquery(columns, max(depth - 1, 0))
        if self._chance(0.15):
            one, other = (self._condition(columns, depth - 1) for _ in range(2))
            return self._pick([f"({one} OR {other})", f"({one} AND {other}) IS NOT TRUE"])
        if self._chance(0.05):
            public, on = self._public(columns)
            return f"{self._pick(['', 'NOT '])}EXISTS (SELECT FROM {public.sql} WHERE {on})"
        if column.type in PERSONAL and self._chance(0.7):
            return f"{column.sql} % 10 {self._pick(['> 2', '< 7'])}"
        if self._chance(0.15) or column.type in PERSONAL:
            return f"{column.sql} IS {self._pick(['', 'NOT ', 'NOT '])}NULL"
        other = self._value(column.type, [each for each in columns if each != column] or columns, 1)
        return (
            f"{column.sql} {self._pick(['=', '<>', '<>', '<', '>=', 'IS DISTINCT FROM'])} {other}"
        )

    def _with_subquery(self, columns, depth):
        column, negation = self._pick(_plain(columns) or columns), self._pick(["", "", "NOT "])
        form = self._pick(["exists", "exists", "in", "any", "scalar"])
        if form == "in":
            key = self._key(columns)
            rows = self._aliased(self._select(depth, key.type, []))
            self.mixes |= key.may_be_null or rows.columns[0].may_be_null
            return f"{key.sql} {negation}IN (SELECT {rows.columns[0].sql} FROM {rows.sql})"
        if form == "exists" or column.type in PERSONAL:
            return f"{negation}EXISTS ({self._correlated(columns, depth).sql})"
        if form == "scalar":
            value = self._scalar(columns, depth, column.type)
            return f"{column.sql} {self._pick(['=', '<', '>='])} {value.sql}"
        test = self._pick(["IN", "NOT IN", "< ANY", ">= ALL"])
        return f"{column.sql} {test} ({self._correlated(columns, depth, column.type).sql})"


def _plain(columns):
    return [each for each in columns if each.type not in PERSONAL]


def _not_addresses(columns):
    return [each for each in columns if each.refers_to != "addresses"]
