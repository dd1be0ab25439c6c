"""Writes an operation in terms of others, which have their guards and which each source knows."""

import re
from collections.abc import Sequence
from functools import reduce

from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.constants import COMPARISONS, evaluate
from dprovdb.sql.compile.total.terms import between, both, call, case, compare, either
from dprovdb.sql.render import type_sql
from dprovdb.views.expr import Expr, cast, const, not_null, operator
from dprovdb.views.values import DAY, INTEGERS, TEXTS, interval_text

_SECOND = 10**6
# In the order of make_interval()'s arguments, by its names for them, and with their other names.
_UNITS = {
    "years": ("years?", (12, 0, 0)),
    "months": ("months?|mons?", (1, 0, 0)),
    "weeks": ("weeks?", (0, 7, 0)),
    "days": ("days?", (0, 1, 0)),
    "hours": ("hours?", (0, 0, 3600 * _SECOND)),
    "mins": ("minutes?|mins?", (0, 0, 60 * _SECOND)),
    "secs": ("seconds?|secs?", (0, 0, _SECOND)),
}
_RANGES = ("int4range", "int8range", "numrange", "daterange", "tsrange", "tstzrange")
_DATE_FIELDS = ("YYYY", "MM", "DD")


def synonym(expr: Expr, mirror: MirrorSession) -> Expr | None:
    """None if there is none for these operands."""
    match expr.op, expr.value, expr.args:
        case "call", _, _:
            return _of_a_call(expr)
        case "operator", "<@", [value, bounds] if bounds.type in _RANGES and bounds.op == "const":
            return _within(value, bounds, mirror)
        case "operator", "@>", [bounds, value] if bounds.type in _RANGES and bounds.op == "const":
            return _within(value, bounds, mirror)
        case "operator", symbol, [value, label] if symbol in COMPARISONS and label.type[0] == '"':
            return _among_labels(value, expr, mirror) if label.op == "const" else None
        case "cast", _, [text] if expr.type == "interval":
            return _counted(text)
        case "sql", ("((", ")[", "])"), [array, index]:
            return _element(array, index)
        case "sql", ("(ROW(", *_), args:
            half = len(args) // 2
            order = re.fullmatch(r"\) ([<>]=?) ROW\(", expr.value[half])
            return order and _in_order(order[1], args[:half], args[half:])
    return None


def _of_a_call(expr: Expr) -> Expr | None:
    match expr.value, expr.args:
        case "num_nulls" | "num_nonnulls", args:
            test = "NULL" if expr.value == "num_nulls" else "NOT NULL"
            return _sum([cast(Expr("is", "bool", [each], test), "int4") for each in args])
        case "format", [pattern, *args] if pattern.op == "const" and pattern.value:
            return _formatted(pattern.value, args)
        case "regexp_like", [text, pattern, flags] if flags == _text("i"):
            return operator("~*", "bool", text, pattern)
        case "regexp_substr", [text, pattern] if pattern.op == "const" and pattern.value:
            whole = re.sub(r"^(\(\?i\))?(.*)", r"\1(\2)", pattern.value, count=1, flags=re.DOTALL)
            return call("substring", "text", text, _text(whole))
        case "overlaps", [a, b, c, d]:
            return _overlaps(_period(a, b), _period(c, d))
        case "make_interval", args:
            return _sum(list(map(_made, args, _UNITS)))
        case "make_timestamp", [year, month, day, hour, minute, second]:
            time = _sum(list(map(_times, (hour, minute, second), ("hours", "mins", "secs"))))
            exists = both(
                *(between(hour, 0, 24), between(minute, 0, 59), between(second, 0, 60)),
                compare(time, "<=", interval_text(0, 0, DAY)),
            )
            date = call("make_date", "date", year, month, day)
            return case(exists, operator("+", "timestamp", date, time))
        case "to_date", [text, format] if format.op == "const" and format.value:
            return _read_date(text, format.value)
    return None


def _formatted(pattern: str, args: Sequence[Expr]) -> Expr | None:
    pieces, rest, parts = re.split("(%.?)", pattern), iter(args), list[Expr]()
    if not set(pieces[1::2]) <= {"%s", "%%"} or pieces.count("%s") > len(args):
        return None
    for piece in filter(None, pieces):
        parts.append(next(rest) if piece == "%s" else _text("%" if piece == "%%" else piece))
    return call("concat", "text", *parts)


def _element(array: Expr, index: Expr) -> Expr | None:
    if array.op == "array" and array.args and all(e.type != array.type for e in array.args):
        arms = ((compare(index, "=", n), each) for n, each in enumerate(array.args, 1))
        return case(*(part for arm in arms for part in arm))
    position = int(index.value or 0) if index.op == "const" else 0
    match array.op, array.value, array.args:
        case "call", "regexp_match", [text, pattern] if position == 1:
            return call("substring", "text", text, pattern)
        case "call", "string_to_array", [text, mark] if position > 0 and mark.op == "const":
            if not mark.value:
                return None
            sizes = [text, call("replace", "text", text, mark, _text(""))]
            marks = operator("-", "int4", *(call("length", "int4", each) for each in sizes))
            needed = min((position - 1) * len(mark.value), 2**30)
            exists = both(compare(text, "<>", ""), compare(marks, ">=", needed))
            return case(exists, call("split_part", "text", text, mark, index))
    return None


def _in_order(symbol: str, left: Sequence[Expr], right: Sequence[Expr]) -> Expr:
    """Of two rows. The first pair that is not equal decides, even if it gives NULL."""
    if not left[1:]:
        return compare(left[0], symbol, right[0])
    rest = _in_order(symbol, left[1:], right[1:])
    return case(compare(left[0], "=", right[0]), rest, compare(left[0], symbol, right[0]))


def _within(value: Expr, bounds: Expr, mirror: MirrorSession) -> Expr | None:
    if value.type.endswith("range") or bounds.value is None:
        return None
    asked = [call(name, value.type, bounds) for name in ("lower", "upper")]
    asked += [call(name, "bool", bounds) for name in ("lower_inc", "upper_inc")]
    low, high, *closed = evaluate(asked, mirror)
    tests = [
        compare(value, symbol + "=" * (is_closed == "t"), end)
        for symbol, end, is_closed in zip("><", (low, high), closed, strict=True)
        if end is not None
    ]
    if tests[1:]:
        return both(*tests)
    return tests[0] if tests else None


def _among_labels(value: Expr, test: Expr, mirror: MirrorSession) -> Expr | None:
    """An enum's order, as the list of the labels that pass."""
    if test.value in ("=", "<>") or test.args[1].value is None:
        return None
    type = type_sql(value.type)
    passing = f"SELECT v FROM unnest(enum_range(NULL::{type})) v WHERE v {test.value} $1::{type}"
    listed = [const(v, value.type) for v in mirror.value(f"ARRAY({passing})", [test.args[1].value])]
    if not listed:
        return compare(value, "<>", value)
    return Expr("any", "bool", [value, Expr("array", f"_{value.type}", listed)], "=")


def _counted(text: Expr) -> Expr | None:
    """As in `(n || ' days')::interval`."""
    if (text.op, text.value) != ("operator", "||"):
        return None
    number, unit = text.args
    number = number.args[0] if number.op == "cast" and number.type in TEXTS else number
    if number.type in INTEGERS and unit.op == "const":
        for name, (spellings, _) in _UNITS.items():
            if re.fullmatch(f" *({spellings}) *", (unit.value or "").lower()):
                return _times(number, name)
    return None


def _made(argument: Expr, unit: str) -> Expr:
    if argument.op == "sql" and (named := re.fullmatch(r'"(\w+)" => ', argument.value[0])):
        return _times(argument.args[0], named[1])
    return _times(argument, unit)


def _times(number: Expr, unit: str) -> Expr:
    one = const(interval_text(*_UNITS[unit][1]), "interval")
    return operator("*", "interval", one, cast(number, "float8"))


def _period(start: Expr, end: Expr) -> tuple[Expr, Expr]:
    """In order. If one end is NULL, the other is the start."""
    if end.type == "interval":
        end = operator("+", start.type, start, end)
    known = both(not_null(start), not_null(end))
    first, last = (Expr(op, start.type, [start, end]) for op in ("least", "greatest"))
    return first, case(known, last)


def _overlaps(one: tuple[Expr, Expr], other: tuple[Expr, Expr]) -> Expr:
    true, false, arms = const("t", "bool"), const("f", "bool"), list[Expr]()
    for (start, end), (earlier, its_end) in ((one, other), (other, one)):
        begins_within = either(compare(start, "<", its_end), case(not_null(end), false))
        arms += [compare(start, ">", earlier), begins_within]
    return case(*arms, both(not_null(one[1]), not_null(other[1])), true)


def _read_date(text: Expr, format: str) -> Expr | None:
    """Of a year, a month and a day in any order, with one mark between them or none."""
    marks, names = set(re.findall("[-/. ]", format)), re.findall("YYYY|MM|DD", format.upper())
    mark = "".join(marks)
    if mark.join(names) != format.upper() or "YYYY" not in names or len(set(names)) < len(names):
        return None
    fields, start = dict.fromkeys(_DATE_FIELDS, _integer(1)), 1
    for position, name in enumerate(names, 1):
        if mark:
            digits = call("split_part", "text", text, _text(mark), _integer(position))
            if position == len(names):  # a time may follow
                digits = call("left", "text", digits, _integer(len(name)))
        else:
            digits = call("substr", "text", text, _integer(start), _integer(len(name)))
        fields[name], start = cast(digits, "int4"), start + len(name)
    return call("make_date", "date", *fields.values())


def _sum(terms: Sequence[Expr]) -> Expr:
    return reduce(lambda a, b: operator("+", a.type, a, b), terms)


def _text(text: str) -> Expr:
    return const(text, "text")


def _integer(number: int) -> Expr:
    return const(str(number), "int4")
