"""Random queries. One seed fixes a query's shape, and another its literals."""

import random
from decimal import Decimal
from typing import NamedTuple

ERROR = 1e-9  # the `dprovdb.error` that the slack of each column allows for
_COMPARISONS = ["=", "<>", "<", "<=", ">", ">="]
_INTERVALS = ["1 day", "36 hours", "1 month", "-90 days", "1 year 2 minutes"]
_WILD_INTERVALS = ["-3000000 days 72000000 hours", "200000 years", "-1 month 30 days"]
_WILD_NUMBERS = [
    *("0", "-1", "2147483647", "9223372036854775807", "1e99", "1e-99", "1e300", "1e-300", "1e5000"),
    *("1e-5000", "1e99::float8", "1e-99::float8", "1e300::float8", "1e-300::float8", "1e37::real"),
    *("1e-37::real", "'NaN'::float8", "'Infinity'::numeric", "'-Infinity'::real", "NULL::int"),
]


class Query(NamedTuple):
    sql: str
    parameters: list
    slack: list  # for each column


class Term(NamedTuple):
    sql: str
    size: float = 0  # a number's largest magnitude, or an aggregate's slack


class Generator:
    def __init__(self, vocabulary, shape, literals, bound=False):
        self.words = vocabulary
        self.shape = random.Random(shape)
        self.literals = random.Random(literals)
        self.parameters = [] if bound else None

    def query(self):
        forms = [self._plain] * 6 + [self._windowed, self._outer, self._set_operation]
        sql, slack = self._pick(*forms, self._joined, self._distinct)()
        return Query(sql, self.parameters or [], slack)

    def _pick(self, *choices):
        return self.shape.choice(choices)

    def _maybe(self, chance):
        return self.shape.random() < chance

    # Literals

    def _literal(self, values):
        value = self.literals.choice(values)
        if self.parameters is not None and self._maybe(0.7):
            self.parameters.append(Decimal(str(value)) if isinstance(value, float) else value)
            return f"${len(self.parameters)}"
        return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)

    def _constant(self):
        if self.words.wild and self._maybe(0.3):
            text = self._pick(*_WILD_NUMBERS)
            number = text.partition("::")[0]
            size = min(abs(float(number)), 1e300) if number[-1].isdigit() else 1
            return Term(f"({text})", size)
        number = self._pick(1, 2, 3, 7, 10, 100, 0.5, 2.5, -4)
        return Term(f"({number})", abs(number))

    # Expressions over a row

    def _number(self, depth):
        column = self._pick(*self.words.integers, *self.words.fractions)
        if depth <= 0 or self._maybe(0.25):
            return Term(column.sql, column.size)
        x, size = self._number(depth - 1)
        kind = self.shape.randrange(16)
        if kind < 7:
            y, other = self._constant() if self._maybe(0.6) else self._number(depth - 1)
            if kind < 2:
                return Term(f"({x} {self._pick('+', '-')} {y})", size + other)
            if kind < 4:
                return Term(f"({x} * {y})", size * other)
            if kind < 6:
                return Term(f"({x} / {y})", size * max(10, 1 / (other or 1)))
            return Term(f"{self._pick('least', 'greatest', 'coalesce')}({x}, {y})", size + other)
        divisor = self._pick(*self.words.integers).sql
        if kind == 7:
            guarded = (
                f"{x} / nullif({divisor}, 0)",
                f"CASE WHEN {divisor} > 0 THEN {x} / {divisor} END",
            )
            return Term(f"({self._pick(*guarded)})", size)
        if kind == 8:
            return Term(f"({divisor} % {self._pick(2, 7, -1, 1000)})", 1000)
        if kind in (9, 10):
            type = self._pick("int", "bigint", "numeric", "float8", "real", "numeric(12, 1)")
            return Term(f"{x}::{type}", size + 1)
        if kind == 11:
            return Term(
                f"{self._pick('abs', 'floor', 'ceil', 'round', 'sign', '-')}({x})", size + 1
            )
        if kind == 12:
            form = self._pick(
                "sqrt(abs({}))", "ln(abs({}) + 1)", "log(abs({}) + 1)", "power({}, 2)"
            )
            return Term(form.format(x), size * size if "power" in form else size + 1)
        if kind == 13:
            y, other = self._number(0)
            otherwise = self._pick("", f" ELSE {y}", " ELSE 0")
            return Term(f"(CASE WHEN {self._test(0)} THEN {x}{otherwise} END)", size + other)
        if kind == 14 and self.words.moments:
            a, b = (self._pick(*self.words.moments).sql for _ in "ab")
            forms = f"({a}::date - {b}::date)", f"extract(month FROM {a})", f"date_part('dow', {a})"
            return Term(self._pick(*forms), 10_000)
        return Term(self._pick(f"length({self._text()})", f"({self._test(0)})::int"), 40)

    def _text(self):
        column = self._pick(*self.words.texts).sql
        form = self._pick(
            *("{}", "{}", "lower({})", "left({}, 2)", "coalesce({}, 'none')", "({} || '!')"),
            *("split_part({}, '-', 1)", "nullif({}, 'Private')"),
        )
        return form.format(column)

    def _test(self, depth):
        if depth > 0 and self._maybe(0.6):
            if self._maybe(0.2):
                form = self._pick("NOT ({})", "({}) IS NOT TRUE", "({}) IS NULL")
                return form.format(self._test(depth - 1))
            parts = [self._test(depth - 1) for _ in range(self._pick(2, 2, 3))]
            return f"({self._pick(' AND ', ' OR ').join(parts)})"
        words = self.words
        kinds = [self._on_a_column] * 5 + [self._on_numbers] * (6 if words.wild else 2)
        kinds += [self._on_text, *[self._on_moments] * 2 * bool(words.moments)]
        return self._pick(*kinds, *[lambda: self._pick(*words.flags)] * bool(words.flags))()

    def _on_a_column(self):
        words = self.words
        x, values, *_ = self._pick(
            *words.integers, *words.fractions, *words.texts, *words.moments, *words.others
        )
        no, kind = self._pick("", "", "NOT "), self.shape.randrange(10)
        if kind < 4:
            return f"{x} {self._pick(*_COMPARISONS)} {self._literal(values)}"
        if kind == 4:
            return f"{self._literal(values)} {self._pick(*_COMPARISONS)} {x}"
        if kind == 5:
            return f"{x} {no}BETWEEN {self._literal(values)} AND {self._literal(values)}"
        if kind < 8:
            items = [self._literal(values) for _ in range(self._pick(1, 2, 4))]
            return f"{x} {no}IN ({', '.join(items + ['NULL'] * self._maybe(0.15))})"
        if kind == 8:
            return f"{x} IS {no}DISTINCT FROM {self._literal(values)}"
        return f"{x} IS {no}NULL"

    def _on_numbers(self):
        left = self._number(3 if self.words.wild else 2).sql
        if self._maybe(0.4):
            right = (self._number(1) if self._maybe(0.7) else self._constant()).sql
        else:
            right = self._literal([0, 1, 3, 40, 99.5, 1000, -2])
        return f"{left} {self._pick(*_COMPARISONS)} {right}"

    def _on_text(self):
        operator = self._pick("LIKE", "NOT LIKE", "ILIKE", "~", "<", ">=")
        return f"{self._text()} {operator} {self._literal(['%a%', 'M%', '_r%', 'e', 'S', '%'])}"

    def _on_moments(self):
        x, values, *_ = self._pick(*self.words.moments)
        y, symbol = self._pick(*self.words.moments).sql, self._pick(*_COMPARISONS)
        step = f"interval '{self._pick(*_INTERVALS, *_WILD_INTERVALS * self.words.wild)}'"
        kind = self.shape.randrange(7)
        if kind < 3:
            value = f"{self._literal(values)}::{self._pick('date', 'timestamp', 'timestamptz')}"
            forms = f"{x} {symbol} {value}", f"{x} + {step} {symbol} {value}"
            return self._pick(
                *forms, f"{x} {symbol} {value} - {step}", f"{x}::date {symbol} {value}"
            )
        if kind == 3:
            return f"{x} {symbol} {y} {self._pick('', f'+ {step}', f'- {step}')}"
        if kind == 4:
            return f"{x}::timestamp - {y}::timestamp {symbol} {step}"
        field = self._pick("year", "month", "dow", "day", "quarter")
        return f"extract({field} FROM {x}) {symbol} {self._literal([1, 3, 6, 2024])}"

    def _key(self):
        words, kind = self.words, self.shape.randrange(10)
        if kind < 3:
            return self._pick(self._text(), *(c.sql for c in words.others), *words.flags)
        if kind < 5:
            columns = (*words.integers, *words.fractions, *words.moments)
            return self._pick(*(column.sql for column in columns if column.few))
        if kind == 5:
            return f"({self._test(1)})"
        if kind == 6:
            arms = " ".join(f"WHEN {self._test(0)} THEN '{label}'" for label in "ba")
            return f"CASE {arms} {self._pick('', 'ELSE chr(99)')} END"
        if kind == 7 and words.moments:
            form = self._pick(
                *("date_trunc('month', {})", "extract(year FROM {})", "to_char({}, 'YYYY-MM')"),
                *("{}::date", "extract(isodow FROM {})", "date_trunc('week', {})::date"),
            )
            return form.format(self._pick(*words.moments).sql)
        x, size = self._number(1)
        width = int(min(size, 1e30) // self._pick(3, 8, 20)) + 1
        return self._pick(
            f"floor({x} / {width}) * {width}",
            f"round({x}::numeric / {width})",
            f"width_bucket({x}::numeric, 0, {width * 3}, 4)",
        )

    # Aggregates

    def _aggregate(self):
        kind = self.shape.randrange(12)
        only = f" FILTER (WHERE {self._test(0)})" if self._maybe(0.2) else ""
        if kind < 3:
            return Term(f"count(*){only}")
        if kind == 3:
            return Term(f"count({self._pick(self._text, lambda: self._number(1).sql)()}){only}")
        if kind < 9:
            x, size = self._number(2)
            slack = 100 * ERROR * max(size, 1e-3)
            if "real" in x or self.words.wild:  # PostgreSQL adds up reals in single precision
                x = f"({x} + 0::{self._pick('numeric', 'float8')})"
            if kind < 6:  # a sum of no rows is 0 here, where the filter could match some
                return Term(f"coalesce(sum({x}){only}, 0)", slack)
            name = self._pick("avg", "avg", "avg", "var_pop", "variance", "stddev", "stddev_pop")
            slack = {"a": slack, "v": slack * size, "s": (slack * size) ** 0.5}[name[0]]
            return Term(f"{name}({x}){only}", slack)
        words = self.words
        columns = [c.sql for c in (*words.integers, *words.fractions, *words.moments) if c.few]
        x = self._pick(*columns, self._text())
        if kind == 9:
            return Term(self._pick("min({})", "max({})", "count(DISTINCT {})").format(x) + only)
        fraction = self._pick(0, 0.25, 0.5, 0.9, 1)
        name = self._pick("mode()", f"percentile_disc({fraction})")
        if kind == 10:
            x, name = words.integers[0].sql, f"percentile_cont({fraction})"
        return Term(f"{name} WITHIN GROUP (ORDER BY {x}{self._pick('', ' DESC')}){only}", 1e-9)

    # Queries

    def _rows(self):
        table = self.words.table
        if self._maybe(0.15):
            table = f"(SELECT * FROM {table} WHERE {self._test(1)}) AS chosen"
        return f"FROM {table}" + (f" WHERE {self._test(2)}" if self._maybe(0.8) else "")

    def _plain(self):
        keys = [self._key() for _ in range(self._pick(0, 0, 0, 1, 1, 2))]
        aggregates = [self._aggregate() for _ in range(self._pick(1, 1, 2, 3))]
        sql = f"SELECT {', '.join(keys + [each.sql for each in aggregates])} {self._rows()}"
        if keys:
            numbers = ", ".join(str(i + 1) for i in range(len(keys)))
            form = self._pick("{}", "{}", "{}", "ROLLUP ({})", "CUBE ({})")
            sql += f" GROUP BY {form.format(numbers)}"
            if self._maybe(0.2):
                sql += f" HAVING count(*) > {self._literal([1, 5, 50])}"
            if form == "{}" and self._maybe(0.4):
                order = self._pick("", "count(*) DESC, ", "1 DESC NULLS LAST, ")
                sql += f" ORDER BY {order}{numbers}{self._pick('', ' LIMIT 3', ' OFFSET 1')}"
        return sql, [0] * len(keys) + [each.size for each in aggregates]

    def _counts(self, key=None):
        return f"SELECT {key or self._key()} AS k, count(*) AS n {self._rows()} GROUP BY 1"

    def _windowed(self):
        window = self._pick(
            "rank() OVER (ORDER BY count(*) DESC)",
            "round(100.0 * count(*) / sum(count(*)) OVER (), 2)",
            "sum(count(*)) OVER (ORDER BY count(*) RANGE BETWEEN 5 PRECEDING AND CURRENT ROW)",
        )
        return f"SELECT {self._key()}, {window} {self._rows()} GROUP BY 1", [0, 0]

    def _outer(self):
        outer = self._pick(
            "count(*), max(n), sum(n) FROM t",
            "k, n, lag(n) OVER (ORDER BY k) FROM t",
            "k, n, n * 100 / (SELECT sum(n) FROM t) FROM t WHERE n >= (SELECT avg(n) FROM t)",
        )
        return f"WITH t AS ({self._counts()}) SELECT {outer}", [0, 0, 0]

    def _set_operation(self):
        key, operation = self._text(), self._pick("UNION", "UNION ALL", "INTERSECT", "EXCEPT")
        return f"{self._counts(key)} {operation} {self._counts(key)}", [0, 0]

    def _joined(self):
        key, join = self._text(), self._pick("JOIN", "LEFT JOIN", "FULL JOIN")
        sides = f"({self._counts(key)}) AS a {join} ({self._counts(key)}) AS b USING (k)"
        return f"SELECT k, a.n, b.n FROM {sides}", [0, 0, 0]

    def _distinct(self):
        return f"SELECT DISTINCT {self._key()}, {self._text()} {self._rows()}", [0, 0]
