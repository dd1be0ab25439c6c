"""Writes the expressions of a view definition as Spark SQL with PostgreSQL's meaning.

It is built from an allow-list of operations. Its only text is the curator's names and values:
every other constant is read as a number and written afresh.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from dprovdb.errors import Unsupported
from dprovdb.sources.spark import columns, floats, numeric, times, values, whole
from dprovdb.sources.spark.span import HUGE, Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Double, Fixed, Truth, Value
from dprovdb.sources.spark.whole import Unlike, Whole
from dprovdb.views.domain import Column, Listed
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import ENDLESS, FLOATS, INTEGERS, NUMBERS, TEXTS, TIMES

_MIRRORED = {"=": "=", "<>": "<>", "<": ">", "<=": ">=", ">": "<", ">=": "<="}
_TESTS = {f"{no}{what}" for no in ("", "NOT ") for what in ("NULL", "TRUE", "FALSE", "UNKNOWN")}
_ROUNDINGS = ("round", "floor", "ceil", "trunc")
_ENDLESS = {"-Infinity": -HUGE, "Infinity": HUGE, "NaN": HUGE}


class Expressions:
    def __init__(self, steps: Steps, stored: Callable[[Column], str]) -> None:
        self.steps, self._stored = steps, stored
        self.keys: Sequence[Expr] = ()  # of `sources.grouped`, if the rows are grouped first
        self._known: dict[Expr, Value | Unsupported] = {}

    def value(self, expr: Expr) -> Value:
        if expr not in self._known:
            try:
                self._known[expr] = self._translated(expr)
            except Unlike as reason:
                self._known[expr] = refusal(expr, reason)
            except Unsupported as error:
                self._known[expr] = error
        if isinstance(found := self._known[expr], Unsupported):
            raise found
        return found

    def fixed(self, expr: Expr) -> Fixed:
        found = self.value(expr)
        assert isinstance(found, Fixed)
        return found

    def double(self, expr: Expr) -> Double:
        found = self.value(expr)
        assert isinstance(found, Double)
        return found

    def presence(self, expr: Expr) -> str:
        """Something that is NULL just where the expression is."""
        return self.value(expr).sql

    def row_major(self, positions: Sequence[Expr], shape: Sequence[int]) -> str:
        number = self.value(positions[0]).sql if positions else "0L"
        for position, size in zip(positions[1:], shape[1:], strict=True):
            number = f"({number} * {size} + {self.value(position).sql})"
        return number

    def _translated(self, expr: Expr) -> Value:
        op, name, args = expr.op, expr.value, expr.args
        match op:
            case "const":
                return values.constant(name, expr.type)
            case "column":
                return columns.clipped(self.steps, self._stored(name), name.domain)
            case "key":
                return values.held_in(self.steps.read(f"k{name:d}"), self.value(self.keys[name]))
            case "bin":
                return Fixed(Whole(self._bin(expr), Span(0, name.size, 1)))
            case "lookup":
                index = self.row_major(args, [arg.value.size for arg in args])
                return values.looked_up(name, expr.type, index)
            case "and" | "or":
                return Truth(f"({f' {op} '.join(self.value(arg).sql for arg in args)})")
            case "not":
                return Truth(f"(NOT {self.value(args[0]).sql})")
            case "is" if name in _TESTS:
                return Truth(f"({self.presence(args[0])} IS {name})")
            case "distinct":
                unknown = " <> ".join(f"({self._shared(arg).sql} IS NULL)" for arg in args)
                return Truth(f"coalesce({self._compared('<>', *args)}, {unknown})")
            case "operator" if name in _MIRRORED:
                return Truth(self._compared(name, *args))
            case "operator" if name in ("+", "-", "*", "/", "%"):
                return self._arithmetic(expr) if args[1:] else self._negated(args[0])
            case "any" | "all" if name in _MIRRORED and args[1].op == "array":
                return Truth(self._quantified(op, name, args[0], args[1].args))
            case "cast":
                return self._cast(args[0], expr.type)
            case "call":
                return self._call(name, args)
            case "case" | "coalesce" | "least" | "greatest" | "nullif":
                return self._choice(expr)
        raise ValueError(f"a view definition holds the operation {op}")

    def _shared(self, expr: Expr) -> Value:
        """For a value that is used more than once."""
        if expr.op != "const":
            self._known[expr] = values.named(self.steps, self.value(expr))
        return self.value(expr)

    def _bin(self, expr: Expr) -> str:
        [value], domain = expr.args, expr.value
        if isinstance(domain, Listed):
            if value.op == "key" and value.type in TEXTS:
                raw = self.steps.read(f"k{value.value:d}")
            else:
                raw = self._stored(value.value) if value.op == "column" else self.value(value).sql
            number = columns.position(self.steps, raw, domain)
        else:
            number = columns.bin_number(self.steps, self.value(value), domain)
        return f"coalesce({number}, {domain.bins}L)" if domain.nullable else number

    def _compared(self, symbol: str, left: Expr, right: Expr) -> str:
        if left.op == "const" and right.op != "const":
            symbol, left, right = _MIRRORED[symbol], right, left
        a = self.value(left)
        if not isinstance(a, Fixed):
            return f"({a.sql} {symbol} {self.value(right).sql})"
        if left.type in NUMBERS and right.op == "const" and right.value is not None:
            number = _ENDLESS.get(right.value) or values.parts(right.value, right.type)[0]
            return numeric.against(symbol, a, Fraction(number))
        b = self.fixed(right)
        if left.type in NUMBERS or left.type == right.type == "date":
            return numeric.comparison(symbol, a, b)
        instants = times.microseconds(a, left.type), times.microseconds(b, right.type)
        return whole.compared(symbol, *instants)

    def _quantified(self, op: str, symbol: str, left: Expr, items: Sequence[Expr]) -> str:
        value, tests = self._shared(left), []
        if (op, symbol) in (("any", "="), ("all", "<>")):
            listed = {item: self._member(value, left.type, item) for item in items}
            items = [item for item, literal in listed.items() if literal is None]
            if literals := ", ".join(filter(None, listed.values())):
                subject = f"({value.sql} + 0D)" if isinstance(value, Double) else value.sql
                tests.append(f"({subject} {'NOT ' * (op == 'all')}IN ({literals}))")
        tests += [self._compared(symbol, left, item) for item in items]
        joined = (" OR " if op == "any" else " AND ").join(tests)
        return f"({joined or ('false' if op == 'any' else 'true')})"

    def _member(self, value: Value, type: str, item: Expr) -> str | None:
        """A constant as an element of an IN list, if it can be one."""
        if item.op != "const" or item.value in (None, *ENDLESS):
            return None
        if not isinstance(value, Fixed):
            return self.value(item).sql
        if value.rough or type == "interval" or (type in TIMES and item.type != type):
            return None
        digits, span = values.parts(item.value, item.type)[0] * 10**value.scale, value.digits.span
        possible = not digits % 1 and span.low <= digits <= span.high
        return Whole.of(int(digits)).typed(whole.type_for(span)) if possible else None

    def _negated(self, expr: Expr) -> Value:
        if isinstance(value := self.value(expr), Double):
            return Double(f"(- {value.sql})", -value.span)
        assert isinstance(value, Fixed)
        return replace(value, digits=-value.digits)

    def _arithmetic(self, expr: Expr) -> Value:
        symbol, (left, right) = expr.value, expr.args
        if left == right:
            self._shared(left)
        if expr.type in FLOATS:
            return floats.arithmetic(symbol, self.double(left), self.double(right))
        a, b = self.fixed(left), self.fixed(right)
        if left.type not in NUMBERS or right.type not in NUMBERS:
            return times.arithmetic(self.steps, symbol, a, b, (left.type, right.type))
        if symbol == "/" and expr.type == "numeric":
            return numeric.quotient(self.steps, a, b)
        return numeric.arithmetic(self.steps, symbol, a, b)

    def _cast(self, expr: Expr, type: str) -> Value:
        value, steps = self.value(expr), self.steps
        if isinstance(value, Truth):
            return Fixed(Whole(f"CAST({value.sql} AS BIGINT)", Span(0, 1, 1)))
        if isinstance(value, Double):
            if type in FLOATS:
                return floats.tightened(value) if type == "float4" else value
            if type == "numeric":
                return floats.to_numeric(steps, value, expr.type)
            near, most = floats.rounded(steps, value, "round"), INTEGERS[type]
            span = Span(max(near.span.low, -most), min(near.span.high, most - 1))
            return Fixed(Whole.made(near.sql, "DOUBLE", span))
        assert isinstance(value, Fixed)
        if type == "bool":
            return Truth(numeric.against("<>", value, 0))
        if type in FLOATS:
            return floats.from_fixed(value, type)
        if type in INTEGERS:
            return numeric.rounded(steps, value, 0, "round")
        if type == "date":
            return Fixed(times.to_date(steps, value.digits))
        return value if type == "numeric" else Fixed(times.microseconds(value, expr.type))

    def _call(self, name: str, args: Sequence[Expr]) -> Value:
        if name == "width_bucket" and len(args) == 2:
            self._shared(args[0])
            found = self._search(args[0], args[1].args, 0, len(args[1].args))
            sql = f"IF({self.value(args[0]).sql} IS NULL, NULL, {found})"
            return Fixed(Whole(sql, Span(0, len(args[1].args), 1)))
        value, steps = self.value(args[0]), self.steps
        last = int(args[-1].value) if args[1:] else 0
        if isinstance(value, Double):
            if name in _ROUNDINGS:
                return floats.rounded(steps, value, name)
            if name in floats.RISING:
                return floats.rising(name, value)
            if name == "abs":
                return Double(f"abs({value.sql})", abs(value.span))
            if name == "sign":
                return Double(f"signum({value.sql})", Span(-1, 1, 1))
            if name == "width_bucket":
                return floats.bucket(steps, value, self.double(args[1]), self.double(args[2]), last)
        elif isinstance(value, Fixed):
            if name in _ROUNDINGS:
                return numeric.rounded(steps, value, last, name)
            if name in floats.RISING:
                raise Unlike("Spark computes it only for floats")
            if name == "abs":
                return replace(value, digits=whole.magnitude(steps, value.digits))
            if name == "sign":
                return Fixed(whole.sign(value.digits))
            if name == "width_bucket":
                return numeric.bucket(steps, value, self.fixed(args[1]), self.fixed(args[2]), last)
            if name == "epoch":
                return times.epoch(value, args[0].type)
        raise ValueError(f"a view definition holds the function {name}")

    def _search(self, value: Expr, edges: Sequence[Expr], low: int, high: int) -> str:
        """PostgreSQL's own bisection, so that even edges out of order give its result."""
        if low == high:
            return f"{low}L"
        middle = (low + high) // 2
        halves = (
            self._search(value, edges, low, middle),
            self._search(value, edges, middle + 1, high),
        )
        return f"IF({self._compared('<', value, edges[middle])}, {halves[0]}, {halves[1]})"

    def _choice(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if op == "nullif":
            kept = self._shared(args[0])
            return self._one_of(
                [self._compared("=", *args)], [self.value(const(None, expr.type)), kept]
            )
        if op == "case":
            tests = [self.value(arg).sql for arg in args[:-1:2]]
            return self._one_of(tests, [self.value(arg) for arg in (*args[1::2], args[-1])])

        def form(options: Sequence[str]) -> str:
            return f"{op}({', '.join(options)})" if options[1:] else options[0]

        options = [self.value(arg) for arg in args]
        found = _chosen(form, options)
        if not isinstance(found, Fixed):
            return found
        if op != "coalesce" and found.months != whole.ZERO:
            raise Unlike("a month has no fixed length", "Use days instead of months.")
        if found.places.known is not None and found.months.known is not None:
            return found
        # What goes with the digits is that of the first operand which has them.
        shared = [values.named(self.steps, each) for each in options]
        digits = values.named(self.steps, _chosen(form, shared))
        assert isinstance(digits, Fixed)
        tests = [
            whole.compared("=", each.at(digits.scale), digits.digits)
            for each in shared[:-1]
            if isinstance(each, Fixed)
        ]
        first = self._one_of(tests, shared)
        assert isinstance(first, Fixed)
        return replace(first, digits=digits.digits)

    def _one_of(self, tests: Sequence[str], options: Sequence[Value]) -> Value:
        found = _chosen(lambda sql: case(tests, sql), options)
        if not isinstance(found, Fixed):
            return found
        return replace(
            found, places=found.places.named(self.steps), months=found.months.named(self.steps)
        )


def case(tests: Sequence[str], results: Sequence[str]) -> str:
    arms = " ".join(f"WHEN {t} THEN {r}" for t, r in zip(tests, results, strict=False))
    return f"(CASE {arms} ELSE {results[-1]} END)" if tests else results[-1]


def _chosen(form: Callable[[Sequence[str]], str], options: Sequence[Value]) -> Value:
    """`form` writes something that returns one of the options."""
    if doubles := [each for each in options if isinstance(each, Double)]:
        spans = [each.span for each in doubles if each != values.constant(None, "float8")]
        return Double(form([each.sql for each in doubles]), Span.union(spans))
    if not (exact := [each for each in options if isinstance(each, Fixed)]):
        return values.held_in(form([each.sql for each in options]), options[0])

    def beside(parts: Sequence[Whole]) -> Whole:
        unlike = {
            part for part, each in zip(parts, exact, strict=True) if each.digits != whole.NULL
        }
        return whole.chosen(form, parts) if len(unlike) > 1 else next(iter(unlike), whole.ZERO)

    scale = max(each.scale for each in exact)
    return Fixed(
        whole.chosen(form, [each.at(scale) for each in exact]),
        scale,
        beside([each.places for each in exact]),
        beside([each.months for each in exact]),
        any(each.rough for each in exact),
    )


def refusal(expr: Expr, reason: Unlike) -> Unsupported:
    types = " and ".join(dict.fromkeys(arg.type for arg in expr.args))
    what = {
        "const": f"this constant of type {expr.type}",
        "call": f"the function {expr.value if expr.op == 'call' else ''}() on {types}",
        "operator": f"the operator {expr.value if expr.op == 'operator' else ''} on {types}",
        "cast": f"a cast from {types} to {expr.type}",
        "written": "a cast from text",
        "bin": f"grouping this {types} expression",
        **{op: f"{op.upper()} on {expr.type}" for op in ("case", "coalesce", "least", "greatest")},
    }.get(expr.op, f"this {expr.type} expression")
    names = ", ".join(sorted({column.name for column in expr.columns}))
    return Unsupported(
        f"{what}{f' over {names}' * bool(names)} is not supported on Spark: {reason}",
        hint=reason.hint,
    )
