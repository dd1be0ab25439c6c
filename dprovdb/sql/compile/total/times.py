"""Total operations on dates, times and intervals, in the analyst's time zone.

A moment that is an operand lies in the usual years, or is infinite. Whatever is then added to it,
or cut from it, leaves it within PostgreSQL's range.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce

from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.constants import evaluate
from dprovdb.sql.compile.total import numbers
from dprovdb.sql.compile.total.maths import as_double
from dprovdb.sql.compile.total.terms import (
    Term,
    absolute,
    between,
    both,
    call,
    case,
    compare,
    constant_text,
    either,
    let,
    only,
    refused,
    tried,
)
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import DAY, TIMES, interval_parts, interval_text, to_number

_USUAL_YEARS = ("1000-01-01{} BC", "100000-01-01{}")
_MIDNIGHTS = {"date": "", "timestamp": " 00:00:00", "timestamptz": " 00:00:00+00"}
_YEAR = 372  # days, as a month counts 31
MOST_ADDED = 3_000 * _YEAR
_MOST_OUTSIDE = 3_600 * _YEAR  # PostgreSQL's range starts 3,713 years before the usual ones
_LONGEST = 110_000 * _YEAR  # twice this fits an interval's microseconds
_DAYS_IN = {"year": _YEAR, "month": 31, "day": 1, "hour": 1 / 24, "minute": 1 / 1440}
_DAYS_IN["second"] = 1 / 86_400

_SAMPLES = {"date": "2000-01-01", "timestamp": "2000-01-01 00:00:00", "time": "00:00:00"}
_SAMPLES["interval"] = interval_text(0, 0, 0)
_CYCLES = {"month": 12, "quarter": 4, "week": 53, "day": 31, "doy": 366, "dow": 6, "isodow": 7}
_CYCLES |= {"hour": 24, "minute": 59}
_UNITS_OF_A_YEAR = ("year", "quarter", "month", "week", "day", "hour", "minute", "second")
_ZERO = const(_SAMPLES["interval"], "interval")
_UTC = const("UTC0", "text")


def of_constant(expr: Expr) -> Term:
    if expr.value is None:
        return Term(expr, days=0, endless=False)
    if expr.type != "interval":
        return Term(expr) if to_number(expr.value, expr.type) is None else Term(expr, days=0)
    months, days, microseconds = interval_parts(expr.value) or (math.inf, 0, 0)
    if (length := abs(months) * 31 + abs(days) + abs(microseconds) / DAY) > _LONGEST:
        raise refused("so long an interval", "Use one of at most 100,000 years.")
    return Term(expr, days=length)


def in_small_parts(node: Expr) -> Expr | None:
    """Respells a constant interval, since PostgreSQL 14 reads each part of one as an `int4`."""
    if node.op != "const" or node.type != "interval" or not node.value:
        return None
    months, days, time = interval_parts(node.value) or (0, 0, 0)
    if abs(time) < 2**31:
        return None
    seconds, microseconds = divmod(abs(time), 10**6)
    hours, seconds, sign = seconds // 3600, seconds % 3600, "-" if time < 0 else "+"
    clock = f"{sign}{hours} hours {sign}{seconds} seconds {sign}{microseconds} microseconds"
    return const(f"{months:+} mons {days:+} days {clock}", "interval")


def _usual(term: Term, moved: float = 2) -> Term:
    """As an operand that will be moved by up to so many days."""
    if term.days + moved <= _MOST_OUTSIDE:
        return replace(term, days=term.days + moved)
    low, high = (each.format(_MIDNIGHTS[term.type]) for each in _USUAL_YEARS)
    kept = only(
        term.expr, lambda x: either(between(x, low, high), Expr("not", "bool", [_finite(x)]))
    )
    return Term(kept, days=moved)


def _finite(x: Expr) -> Expr:
    return call("isfinite", "bool", x)


def _length(interval: Expr) -> Expr:
    """In days, with each part counted as positive."""
    parts = (
        operator(
            "*",
            "float8",
            absolute(call("date_part", "float8", const(unit, "text"), interval)),
            const(str(days), "float8"),
        )
        for unit, days in _DAYS_IN.items()
    )
    return reduce(lambda a, b: operator("+", "float8", a, b), parts)


def _at_most(interval: Term, days: float) -> Term:
    if interval.days <= days:
        return interval
    return Term(only(interval.expr, lambda x: compare(_length(x), "<=", days)), days=days)


def _in_zone(zone: Expr, moment: Term) -> Term:
    """AT TIME ZONE, in either direction."""
    if zone == _UTC and moment.expr.value == "timezone" and moment.expr.args[0] == _UTC:
        return moment.being(moment.expr.args[1])
    moment, type = _usual(moment, 8), "timestamp" if moment.type == "timestamptz" else "timestamptz"
    return moment.being(call("timezone", type, zone, moment.expr))


class Times:
    def __init__(self, mirror: MirrorSession) -> None:
        self._mirror = mirror

    @cached_property
    def _zone(self) -> Expr:
        return self._named_zone(self._mirror.value("current_setting('TimeZone')"))

    @cached_property
    def _is_english(self) -> bool:
        return bool(self._mirror.value("current_setting('lc_time') ~ '^(C|POSIX|en_US)([.]|$)'"))

    def _named_zone(self, name: str) -> Expr:
        if name.upper() in ("UTC", "ETC/UTC", "GMT"):
            return _UTC
        # The colon keeps a name such as CET from being read as one of the source's abbreviations.
        zone = const(f":{name}" if name.isalpha() else name, "text")
        sample = call("timezone", "timestamptz", zone, const(_SAMPLES["timestamp"], "timestamp"))
        return tried(zone, sample, self._mirror)

    def _given_zone(self, term: Term) -> Expr:
        """An abbreviation becomes the offset that the analyst's settings give it."""
        name = constant_text(term, "time zone", 100)
        if not name.isalpha() or name.upper() == "UTC":
            return self._named_zone(name)
        abbreviates, offsets = self._mirror.value(
            "json_build_array(upper($1) IN (SELECT abbrev FROM pg_timezone_abbrevs), ARRAY("
            "SELECT DISTINCT extract(epoch FROM timezone('UTC', t) - timezone($1, t))::int"
            " FROM generate_series(timestamptz '1900-01-01', '2040-01-01', '6 mons') AS t))",
            [name],
        )
        if not abbreviates:
            return self._named_zone(name)
        if len(offsets) > 1:
            raise refused(f"the time zone {name}", "Use a full name, such as Europe/Moscow.")
        minutes, sign = abs(offsets[0]) // 60, "-" if offsets[0] < 0 else "+"
        return const(f"UTC{sign}{minutes // 60}:{minutes % 60:02}", "text")

    def local(self, term: Term) -> Term:
        return _in_zone(self._zone, term) if term.type == "timestamptz" else term

    def converted(self, term: Term, type: str) -> Term | None:
        if term.type == type:
            return term
        if term.type == "time" and type == "interval":
            return Term(cast(term.expr, type), days=1)
        if term.type not in TIMES or type not in (*TIMES, "time"):
            return None
        term = _usual(self.local(term))
        if type == "timestamptz":
            return _in_zone(self._zone, term.being(cast(term.expr, "timestamp")))
        return term.being(cast(term.expr, type))

    def applied(self, expr: Expr, args: Sequence[Term]) -> Term | None:
        """An operator or a function of times, or None if it is not one of ours."""
        if expr.op == "operator":
            return self._operated(expr.value, expr.type, args)
        match expr.value, args:
            case "extract" | "date_part", [field, value]:
                return self._field(expr, field, value)
            case "date_trunc", [unit, value, *zone] if value.type != "time":
                return self._truncated(unit, value, *zone)
            case "timezone", [zone, value] if zone.type == "text" and value.type in TIMES:
                return _in_zone(self._given_zone(zone), value)
            case "to_char", [value, format] if value.type in TIMES:
                text = constant_text(format, "format", 100)
                if "TM" in text and self._is_english:
                    text = re.sub(r'("[^"]*")|TM(?=(?i:mon|day|dy))', lambda m: m[1] or "FM", text)
                if re.search(
                    "TM|TZ|OF", re.sub(r'"[^"\\]*"', '"', text) if "\\" not in text else text, re.I
                ):
                    raise refused("to_char() with TM, TZ or OF", "Leave those out of the format.")
                return Term(
                    call("to_char", "text", _usual(self.local(value)).expr, const(text, "text")),
                    short=True,
                )
            case "date_bin", [stride, value, origin]:
                return _binned(stride, value, origin)
            case "make_date", [year, month, day]:
                return _made_date(year, month, day)
            case "justify_hours" | "justify_days" | "justify_interval", [value]:
                value = _at_most(value, _LONGEST / 3)
                return Term(call(expr.value, "interval", value.expr), days=2 * value.days + 62)
            case "timestamp" | "timestamptz", [value, places] if value.type == expr.type:
                if places.type == "int4" and 0 <= int(places.text or -1) <= 6:
                    value = _usual(value)
                    return value.being(call(expr.value, expr.type, value.expr, places.expr))
            case "isfinite", [value]:
                return Term(_finite(value.expr))
            case "age", [value] if value.type in TIMES:
                [today] = evaluate([Expr("sql", "date", value=("CURRENT_DATE",))], self._mirror)
                return self._age(of_constant(const(today, "timestamp")), value)
            case "age", [later, earlier]:
                return self._age(later, earlier)
            case "to_timestamp", [seconds] if seconds.type == "float8":
                kept = only(
                    seconds.expr,
                    lambda x: either(
                        between(x, -9e10, 3e12), compare(absolute(x), "=", "Infinity")
                    ),
                )
                return Term(call("to_timestamp", "timestamptz", kept), days=0)
        return None

    def _unit(self, name: str, result: str, unit: Term, type: str) -> Expr:
        constant_text(unit, "unit", 20)
        sample = call(name, result, unit.expr, const(_SAMPLES[type], type))
        return tried(unit.expr, sample, self._mirror)

    def _field(self, expr: Expr, field: Term, value: Term) -> Term:
        name = constant_text(field, "unit", 20).lower()
        if name == "epoch":  # the same in every zone
            unit, value = field.expr, _usual(value) if value.type in TIMES else value
        else:
            value = _usual(self.local(value)) if value.type in TIMES else value
            unit = self._unit(expr.value, expr.type, field, value.type)
        result = call(expr.value, expr.type, unit, value.expr)
        if name in _CYCLES and value.type != "interval":
            term = numbers.whole(result, 0, _CYCLES[name])
        elif name in (*_CYCLES, "year", "isoyear", "decade", "century", "millennium"):
            term = replace(numbers.whole(result, -1e10, 1e10, shown=False), endless=True)
        else:
            digits = {"epoch": 0 if value.type == "date" else 6, "second": 6}.get(name)
            term = numbers.whole(result, -1e14, 1e14, shown=False)
            term = replace(term, gap=1e-40, places=40, digits=digits, endless=True)
        return term if expr.type == "numeric" else replace(term, digits=None)

    def _truncated(self, unit: Term, value: Term, zone: Term | None = None) -> Term:
        type = "interval" if value.type == "interval" else "timestamp"
        args = [self._unit("date_trunc", type, unit, type)]
        if value.type != "interval":
            years = 1 if str(unit.text).lower() in _UNITS_OF_A_YEAR else 1000
            value = _usual(value, years * _YEAR)
        args.append(value.expr)
        if value.type == "timestamptz":
            args.append(self._given_zone(zone) if zone else self._zone)
        return value.being(call("date_trunc", value.type, *args))

    def _age(self, *moments: Term) -> Term:
        ends = (only(_usual(self.local(each)).expr, _finite) for each in moments)
        return Term(call("age", "interval", *ends), days=_LONGEST)

    def _operated(self, symbol: str, type: str, args: Sequence[Term]) -> Term | None:
        if symbol in "+*" and len(args) == 2 and _rank(args[0]) > _rank(args[1]):
            args = args[::-1]
        a, b = args[0], args[-1]
        match symbol, *(arg.type for arg in args):
            case "-", "interval":
                return a.being(operator(symbol, type, a.expr))
            case "+" | "-", "interval", "interval":
                total = Term(operator(symbol, type, a.expr, b.expr), days=a.days + b.days)
                return _at_most(total, _LONGEST)
            case "*" | "/", "interval", "float8":
                return _scaled(symbol, a, b)
            case "+" | "-", "date", "int4":
                days = min(b.span.magnitude, MOST_ADDED)
                count = b.expr
                if b.span.magnitude > days:
                    count = only(count, lambda n: between(n, -MOST_ADDED, MOST_ADDED))
                a = _usual(a, days)
                return a.being(operator(symbol, type, a.expr, count))
            case "+" | "-", "date" | "timestamp" | "timestamptz", "interval":
                b = _at_most(b, MOST_ADDED)
                a = _usual(a, b.days + 40)
                if type == "timestamptz":
                    return a.being(self._moved(symbol, a.expr, b.expr))
                return a.being(operator(symbol, type, a.expr, b.expr))
            case "+", "date", "time":
                a = _usual(a)
                return a.being(operator(symbol, type, a.expr, b.expr))
            case ("+" | "-", "time", "interval") | ("-", "time", "time"):
                return Term(operator(symbol, type, a.expr, b.expr), days=1)
            case "-", "date", "date":
                days_between = operator(symbol, type, only(a.expr, _finite), only(b.expr, _finite))
                return numbers.of_type(days_between)
            case ("-", "timestamp", "timestamp") | ("-", "timestamptz", "timestamptz"):
                ends = (_usual_and_finite(each) for each in args)
                return Term(operator(symbol, type, *ends), days=_LONGEST)
        return None

    def _moved(self, symbol: str, moment: Expr, interval: Expr) -> Expr:
        """As in PostgreSQL: the months and then the days by the calendar, and then the time."""

        def by_calendar(start: Expr, step: Expr) -> Expr:
            local = call("timezone", "timestamp", self._zone, start)
            return call(
                "timezone", start.type, self._zone, operator(symbol, local.type, local, step)
            )

        def unless_zero(start: Expr, step: Expr) -> Expr:
            return let(start, lambda x: case(compare(step, "=", _ZERO), x, by_calendar(x, step)))

        def in_parts(whole: Expr) -> Expr:
            months, days = (
                call("date_trunc", "interval", const(unit, "text"), whole)
                for unit in ("month", "day")
            )
            moved = unless_zero(
                unless_zero(moment, months), operator("-", "interval", days, months)
            )
            return operator(symbol, moved.type, moved, operator("-", "interval", whole, days))

        if self._zone == _UTC:
            return by_calendar(moment, interval)
        if interval.op != "const":
            return let(interval, in_parts)
        months, days, time = interval_parts(interval.value) or (0, 0, 0)
        for step in ((months, 0, 0), (0, days, 0)):
            if any(step):
                moment = by_calendar(moment, const(interval_text(*step), "interval"))
        return operator(symbol, moment.type, moment, const(interval_text(0, 0, time), "interval"))


def day_exists(year: Expr, month: Expr, day: Expr) -> Expr:
    """For a year and a month that do, and a day from 1 to 31."""
    one = const("1", "int4")
    first = call("make_date", "date", year, month, one)
    counted = operator("+", "date", first, operator("-", "int4", day, one))
    return compare(call("date_part", "float8", const("day", "text"), counted), "=", day)


def _made_date(year: Term, month: Term, day: Term) -> Term:
    def guard(y: Expr, m: Expr, d: Expr) -> Expr:
        usual = both(between(y, 1, 99_999), between(m, 1, 12), between(d, 1, 31))
        return case(usual, case(day_exists(y, m, d), call("make_date", "date", y, m, d)))

    made = let(year.expr, lambda y: let(month.expr, lambda m: let(day.expr, partial(guard, y, m))))
    return Term(made, days=0)


def _binned(stride: Term, value: Term, origin: Term) -> Term:
    months, days, microseconds = interval_parts(stride.text or "") or (1, 0, 0)
    if months or days * DAY + microseconds <= 0 or stride.days > MOST_ADDED:
        raise refused("this stride", "Give date_bin() a positive constant with no months or years.")
    value = _usual(value, stride.days)
    return value.being(
        call("date_bin", value.type, stride.expr, value.expr, _usual_and_finite(origin))
    )


def _rank(term: Term) -> int:
    """Of two operands that commute, the one of lower rank goes first."""
    return 0 if term.type in TIMES else {"time": 1, "interval": 2}.get(term.type, 3)


def _usual_and_finite(term: Term) -> Expr:
    low, high = (each.format(_MIDNIGHTS[term.type]) for each in _USUAL_YEARS)
    return only(
        term.expr, _finite if term.days <= _MOST_OUTSIDE else lambda x: between(x, low, high)
    )


def _scaled(symbol: str, interval: Term, factor: Term) -> Term:
    """An interval times, or divided by, a number."""

    def guard(x: Expr, by: Expr) -> Expr:
        length = _length(x) if interval.text is None else const(str(interval.days), "float8")
        size = operator(symbol, "float8", length, absolute(by))
        fits = both(compare(size, "<=", _LONGEST), numbers.is_finite(by))
        return case(fits, operator(symbol, "interval", x, by))

    by = as_double(factor)
    if symbol == "/":
        by = only(by, lambda x: compare(x, "<>", 0))
    most = factor.span.magnitude if symbol == "*" else 1 / max(factor.gap, numbers.TINY)
    days = min(interval.days * min(most, numbers.HUGE), _LONGEST)
    return Term(let(interval.expr, lambda x: let(by, lambda y: guard(x, y))), days=days)
