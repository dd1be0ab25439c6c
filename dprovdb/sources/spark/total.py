"""Writes total expressions as Spark SQL, with the guards that `sql.compile.total` gave them.

An open column is held like a declared one whose range is that of its type. No operation here can
raise, whatever its operands: Spark may compute a named step on a row that a CASE keeps from it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

from dprovdb.config.names import split_name
from dprovdb.errors import Unsupported
from dprovdb.sources.spark import columns, floats, moments, texts, times, values, whole
from dprovdb.sources.spark.expressions import Expressions, case, refusal
from dprovdb.sources.spark.moments import Moment
from dprovdb.sources.spark.ratios import Ratio
from dprovdb.sources.spark.span import HUGE, Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Double, Fixed, Text, Truth, Value
from dprovdb.sources.spark.whole import Unlike, Whole
from dprovdb.views.domain import Column, Listed, Ranged
from dprovdb.views.expr import Expr, const
from dprovdb.views.schema import SourceTypes
from dprovdb.views.values import ENDLESS, FLOATS, INTEGERS, NUMBERS, TEXTS, TIMES

_ANY = Span(-HUGE, HUGE)
_COMPARISONS = ("=", "<>", "<", "<=", ">", ">=")
_ROUNDINGS = ("round", "floor", "ceil", "trunc")
_OF_NUMBERS = ("abs", "sign", *_ROUNDINGS, "width_bucket", *floats.RISING)
_UTC = const("UTC0", "text")
_ELSEWHERE = "The page on Spark lists what is. The curator can also declare the column's values."


@dataclass(frozen=True)
class Near(Double):
    """A `numeric` that Spark's decimals cannot hold, computed in doubles for a sum."""

    why: Unsupported = field(kw_only=True)  # the refusal of any other use
    cancels: bool = False  # its error is small beside its operands, but maybe not beside itself
    ratio: Ratio | None = None  # if it is the quotient of two exact numbers


class Totals(Expressions):
    def __init__(
        self, steps: Steps, stored: Callable[[Column], str], types: SourceTypes | None
    ) -> None:
        super().__init__(steps, stored)
        self._tables = {split_name(k): v for k, v in (types.tables if types else {}).items()}
        self._bound: dict[str, Expr] = {}

    def exact(self, expr: Expr) -> Value:
        if isinstance(found := self.value(expr), Near):
            raise found.why
        return found

    def _translated(self, expr: Expr) -> Value:
        op, args = expr.op, expr.args
        if expr.type not in (*NUMBERS, *TEXTS, *TIMES, "interval", "bool") or op == "written":
            raise _missing()
        if op == "let":
            self._bound[expr.value] = args[0]
            return self.value(args[1])
        if op == "bound":
            return self._shared(self._bound[expr.value])
        if op == "collate":
            return self.value(args[0])
        if op in ("const", "column", "lookup", "bin"):
            return self._leaf(expr)
        if op == "case" and _cuts_places(args[0]):  # no number here has that many
            return self.value(args[-1])
        if op == "cast" and args[0].type == "json":  # how a time becomes text
            [time] = args[0].args
            return Text(f"""concat('"', {self._moment(time).iso(time.type != "date")}, '"')""")
        if op == "cast" and args[0].type in TEXTS and expr.type not in TEXTS:
            raise _missing()
        if op == "case":  # a guard tests the value that it gives
            tested = {node for test in args[:-1:2] for node in test.walk() if node.op != "let"}
            for result in (*args[1::2], args[-1]):
                if result in tested:
                    self._shared(result)

        operands = [item for arg in args for item in (arg.args if arg.op == "array" else [arg])]
        numbers = [
            self.value(each) for each in operands if each.type in NUMBERS and each.op != "const"
        ]
        if near := next((each for each in numbers if isinstance(each, Near)), None):
            return self._of_ratio(expr) or self._near(expr, near.why)
        try:
            found = self._operation(expr)
        except Unlike as reason:
            if expr.type != "numeric" or not all(arg.type in NUMBERS for arg in args):
                raise
            found = self._near(expr, refusal(expr, reason))
            if isinstance(found, Near) and (op, expr.value) == ("operator", "/"):
                return replace(found, ratio=Ratio(*map(self.fixed, args)))
        # Any double may be NaN or an infinity.
        return replace(found, span=_ANY) if isinstance(found, Double) else found

    def _leaf(self, expr: Expr) -> Value:
        if expr.op == "column":
            return self._column(expr.value)
        if expr.type in TEXTS and expr.op == "const":
            return Text(_text(expr.value))
        if expr.type in TEXTS:
            index = self.row_major(expr.args, [arg.value.size for arg in expr.args])
            return Text(f"get(array({', '.join(map(_text, expr.value))}), CAST({index} AS INT))")
        if expr.type in (*TIMES, "interval"):
            if set(ENDLESS) & set(expr.value if expr.op == "lookup" else [expr.value]):
                raise Unlike("Spark's times have no infinity", "Use a finite value.")
            if expr.op == "const" and (far := moments.constant(expr.value or "", expr.type)):
                return far
        return super()._translated(expr)

    def _column(self, column: Column) -> Value:
        stored, domain, type = self._stored(column), column.domain, column.domain.type
        if isinstance(domain, Ranged):
            return columns.clipped(self.steps, stored, domain)
        if type == "bool" and (column.derived or column.is_open):
            return Truth(stored)
        if isinstance(domain, Listed):
            index = columns.position(self.steps, stored, domain)
            if type not in TEXTS:
                return values.looked_up(domain.values, type, index)
            return Text(f"IF({index} IS NULL, NULL, {texts.stored(self.steps, stored).sql})")
        if type in TEXTS:
            if not column.sorts_alike or column.collation:
                raise Unlike("it has its own collation", "Ask the curator to declare its values.")
            return texts.stored(self.steps, stored)
        if type in TIMES:
            return moments.stored(stored, type)
        if type in FLOATS:
            return Double(f"(CAST({stored} AS DOUBLE) + 0D)", _ANY)
        if type in INTEGERS:
            return Fixed(Whole.made(stored, "", Span(-INTEGERS[type], INTEGERS[type] - 1)))
        precision, scale = domain.precision, domain.scale
        if precision is None:  # a public table's column, whose domain does not keep it
            table = self._tables[column.path[-1].schema, column.path[-1].table]
            [(precision, scale)] = [(c.precision, c.scale) for c in table if c.name == column.field]
        assert precision is not None and scale is not None
        unit = Fraction(1, 10**scale)
        most = (10**precision - 1) * unit
        return columns.clipped(self.steps, stored, Ranged(type, -most, most, unit, unit, True))

    def _operation(self, expr: Expr) -> Value:
        op, name, args = expr.op, expr.value, expr.args
        types = {expr.type, *(arg.type for arg in args)}
        if op == "call" and types & {*TIMES, "interval"}:
            return self._of_times(expr)
        if op in ("call", "operator") and types & set(TEXTS) and name not in _COMPARISONS:
            return self._of_texts(expr)
        if op == "call" and name == "power" and expr.type == "float8":
            return Double(f"pow({self.value(args[0]).sql}, {self.value(args[1]).sql})", _ANY)
        if op == "call" and name == "sign" and expr.type == "float8":
            return Double(f"nanvl(signum({self.value(args[0]).sql}), 0D)", _ANY)
        if op == "call" and name == "div":
            a, b = self.fixed(args[0]).exact(), self.fixed(args[1]).exact()
            scale = max(a.scale, b.scale)
            return Fixed(whole.truncated(self.steps, a.at(scale), b.at(scale)))
        if op == "call" and (name not in _OF_NUMBERS or (name == "log" and args[1:])):
            raise _missing()
        if op == "operator" and expr.type == "interval" and name in ("*", "/"):
            raise Unlike("it scales an interval", "Scale extract(epoch FROM x) instead.")
        is_a_sum = op == "operator" and types == {"interval"}
        if is_a_sum and any(self.fixed(arg).months.known != 0 for arg in args):
            raise Unlike("a month has no fixed length", "Use days instead of months.")
        if op in ("least", "greatest") and expr.type == "bpchar":
            raise Unlike("it is padded", "Cast it to text.")
        return super()._translated(expr)

    def _cast(self, expr: Expr, type: str) -> Value:
        value = self.value(expr)
        if type in TEXTS and expr.type in (*TEXTS, *INTEGERS, "bool"):
            unpadded = expr.type == "bpchar"
            return Text(f"rtrim({value.sql})" if unpadded else f"CAST({value.sql} AS STRING)")
        if type in TEXTS or (type in TIMES) != (expr.type in TIMES):
            raise _missing()
        found = super()._cast(expr, type)
        if type in INTEGERS and isinstance(found, Fixed):  # its guard has let no other through
            span, end = found.digits.span, INTEGERS[type]
            within = Span(*(min(max(each, -end), end - 1) for each in (span.low, span.high)))
            return Fixed(Whole.made(found.sql, whole.type_for(span), within))
        return found

    def _compared(self, symbol: str, left: Expr, right: Expr) -> str:
        if left.type != "bpchar":
            return super()._compared(symbol, left, right)
        return f"(rtrim({self.value(left).sql}) {symbol} rtrim({self.value(right).sql}))"

    def _member(self, value: Value, type: str, item: Expr) -> str | None:
        return None if type == "bpchar" else super()._member(value, type, item)

    def _of_texts(self, expr: Expr) -> Value:
        name, args = expr.value, expr.args
        if name.startswith("concat") and any(arg.type == "bool" for arg in args):
            raise Unlike("it writes a boolean in another way", "Cast the boolean to text.")
        if "~" in name:
            return texts.matches(name, self.value(args[0]).sql, _tried(args[1]).value)
        operands = [self.value(arg).sql for arg in args]
        if name == "length" and args[0].type == "bpchar":
            operands = [f"rtrim({operands[0]})"]
        if name == "octet_length" and args[0].op == "column" and args[0].value.is_open:
            operands = [self._stored(args[0].value)]
        if (found := texts.called(self.steps, name, operands)) is None:
            raise _missing()
        return found

    def _of_times(self, expr: Expr) -> Value:
        name, args = expr.value, [_tried(arg) for arg in expr.args]
        match name, args:
            case "isfinite", [value]:
                return Truth(f"IF({self.value(value).sql} IS NULL, NULL, true)")
            case "timezone", [zone, value]:
                _check_zone(zone)
                return self.value(value)
            case "date_trunc", [unit, value, *zones] if value.type in TIMES:
                for zone in zones:
                    _check_zone(zone)
                return self._moment(value).truncated(unit.value.lower())
            case "to_char", [value, format]:
                return self._moment(value).formatted(format.value)
            case "extract" | "date_part", [unit, value]:
                found = self._field(unit.value.lower(), value)
                return found if name == "extract" else floats.from_fixed(found, "float8")
        raise _missing()

    def _field(self, unit: str, value: Expr) -> Fixed:
        if value.type in TIMES and unit != "epoch":
            return self._moment(value).field(unit)
        made = self._bound[value.value] if value.op == "bound" else value
        if (made.op, made.value) == ("call", "age") and unit in ("year", "month"):
            months = self._moment(made.args[0]).months_since(self._moment(made.args[1]))
            sql = f"({months} {'div' if unit == 'year' else '%'} 12L)"
            return Fixed(Whole(sql, Span(-(10**6), 10**6, 1)))
        found = self.fixed(value)
        if unit == "epoch" and found.months.known == 0:
            return times.epoch(found, value.type)
        # An interval is held without its division into days and hours.
        if made.op == "operator" and made.args[0].type in TIMES:
            return moments.of_the_clock(unit, found.digits.typed("BIGINT"))
        raise Unlike("it needs an interval's parts", "Apply it to a difference of two timestamps.")

    def _moment(self, expr: Expr) -> Moment:
        return Moment(self.steps, times.microseconds(self.fixed(expr), expr.type))

    def _of_ratio(self, expr: Expr) -> Value | None:
        first, *rest = expr.args
        if first.op == "const" or first.type != "numeric":
            return None
        if any(each.op != "const" or not each.value for each in rest):
            return None
        if not isinstance(near := self.value(first), Near) or near.ratio is None:
            return None
        with suppress(Unlike, Unsupported):
            if expr.op == "operator" and expr.value in _COMPARISONS:
                return near.ratio.compared(self.steps, expr.value, self.fixed(rest[0]))
            places = int(rest[0].value) if expr.value in ("round", "trunc") and rest else 0
            if expr.op == "call" and expr.value in _ROUNDINGS and places >= 0:
                return near.ratio.rounded(self.steps, places, expr.value)
        return None

    def _near(self, expr: Expr, why: Unsupported) -> Value:
        """The continuous operations, and the tests in their guards."""
        op, name, args = expr.op, expr.value, expr.args
        operands = (*args[1::2], args[-1]) if op == "case" else args
        if any(each.type not in NUMBERS for each in operands):
            raise why
        sql = [self._as_double(each) for each in operands]
        inexact = (self.value(each) for each in operands if each.op != "const")
        cancels = any(isinstance(each, Near) and each.cancels for each in inexact)
        if op == "is":
            return Truth(f"({sql[0]} IS {name})")
        if op == "operator" and name in _COMPARISONS and args[1].op == "const":
            size = abs(float(args[1].value or "0"))
            if not (1e-50 < size < 1e50 or (cancels and size == 0)):
                return Truth(f"({sql[0]} {name} {sql[1]})")
        match op, name, sql:
            case "operator", "+" | "-" | "*" | "/", [a, b]:
                found, cancels = f"({a} {name} {b})", cancels or name in "+-"
            case "operator", "-", [a]:
                found = f"(- {a})"
            case "call", "abs", [a]:
                found = f"abs({a})"
            case "call", _, [a] if name in floats.RISING and not cancels:
                found, cancels = f"{floats.RISING[name][0]}({a})", name.startswith("l")
            case "call", "power", [a, b] if args[1].op == "const":
                found = f"pow({a}, {b})"
            case "cast", _, [a] if expr.type in ("numeric", "float8") and args[0].type != "float4":
                found = a
            case "nullif", _, [a, b] if args[1].op == "const" and args[1].value == "NaN":
                found = f"nanvl({a}, NULL)"
            case "case", _, _:
                found = case([self.value(test).sql for test in args[:-1:2]], sql)
            case "coalesce" | "least" | "greatest", _, _:
                found = f"{op}({', '.join([*sql, 'NULL'])})"
            case _:
                raise why
        return Near(found, _ANY, cancels, why=why)

    def _as_double(self, expr: Expr) -> str:
        if expr.op == "const" and expr.value is not None and expr.type not in FLOATS:
            return values.double(float(expr.value))
        value = self.value(expr)
        return (floats.from_fixed(value, "float8") if isinstance(value, Fixed) else value).sql


def _text(text: str | None) -> str:
    return "CAST(NULL AS STRING)" if text is None else columns.text_literal(text)


def _tried(expr: Expr) -> Expr:
    """A constant argument, without the trial of it that PostgreSQL needs."""
    is_trial = expr.op == "case" and expr.type == "text" and expr.args[1].op == "const"
    return expr.args[1] if is_trial else expr


def _cuts_places(test: Expr) -> bool:
    return test.op == "operator" and (test.args[0].op, test.args[0].value) == ("call", "scale")


def _check_zone(zone: Expr) -> None:
    if zone != _UTC:
        raise Unlike("its time zones are not PostgreSQL's", "Use UTC, as in SET TIME ZONE 'UTC'.")


def _missing() -> Unlike:
    return Unlike("nothing there is known to give PostgreSQL's result on every row", _ELSEWHERE)
