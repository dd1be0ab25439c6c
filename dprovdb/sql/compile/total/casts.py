"""Total casts to and from text, in forms that no setting of the source changes."""

import re
from functools import partial

from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.total import numbers
from dprovdb.sql.compile.total.terms import (
    Term,
    absolute,
    bytewise,
    call,
    case,
    compare,
    either,
    let,
    only,
    refused,
)
from dprovdb.sql.compile.total.texts import shortened
from dprovdb.sql.compile.total.times import Times, day_exists
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import INTEGERS, NUMBERS, TIMES, interval_text

_SPACES = " \t\n\r\v\f"
_LONGEST = 200  # bytes of text that is read as a value
_INTEGER = "[-+]?[0-9]+"
_DECIMAL = "[-+]?(([0-9]+[.]?[0-9]*|[.][0-9]+)(e[-+]?[0-9]{1,3})?|inf|infinity)|nan"
_DATE = "(?!0000)[0-9]{4}-(0[1-9]|1[0-2])-(0[1-9]|[12][0-9]|3[01])"
_TIME = "([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9]([.][0-9]{1,9})?)?"
_OFFSET = "(z|[-+](0[0-9]|1[0-5])(:?[0-5][0-9])?)"
_FORMS = {
    "bool": "t|tr|tru|true|y|ye|yes|on|1|f|fa|fal|fals|false|n|no|of|off|0",
    "time": _TIME,
    "uuid": "[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}",
    **dict.fromkeys(TIMES, f"{_DATE}([ t]{_TIME}{_OFFSET}?)?|-?infinity"),
}


def to_text(term: Term) -> Term | None:
    """Dates are written in ISO style."""
    if term.type in (*INTEGERS, "numeric", "bool", "uuid", "time"):
        value = numbers.trimmed(term) if term.type == "numeric" else term
        return Term(cast(value.expr, "text"), short=True)
    if term.type == "float8" and term.places == 0:
        return Term(let(term.expr, _whole_to_text), short=True)
    if term.type in ("date", "timestamp"):
        quoted = cast(call("to_json", "json", term.expr), "text")
        return Term(call("translate", "text", quoted, _text('T"'), _text(" ")), short=True)
    return None


def _whole_to_text(x: Expr) -> Expr:
    """No setting changes how zeros and infinities are written."""
    is_plain = either(compare(x, "=", 0), numbers.is_not_finite(x))
    digits = cast(cast(x, "int8"), "text")
    return case(is_plain, cast(x, "text"), compare(absolute(x), "<", "1e15"), digits)


def with_offset(moment: Term, times: Times) -> Term:
    """A `timestamptz` as text, in the analyst's time zone."""

    def written(instant: Expr, local: Expr) -> Expr:
        text = to_text(Term(local))
        assert text is not None
        utc = call("timezone", "timestamp", _text("UTC0"), instant)
        ahead = call("date_part", "float8", _text("epoch"), operator("-", "interval", local, utc))
        parts = (
            call("rtrim", "text", text.expr, _text(" BC")),
            let(cast(ahead, "int4"), _offset),
            case(compare(local, "<", "0001-01-01 00:00:00"), _text(" BC")),
        )
        return case(call("isfinite", "bool", local), call("concat", "text", *parts), text.expr)

    def of(instant: Expr) -> Expr:
        return let(times.local(moment.being(instant)).expr, partial(written, instant))

    return Term(let(moment.expr, of), short=True)


def _offset(seconds: Expr) -> Expr:
    """As in +05:45. Minutes and seconds show only where they are needed."""
    size = cast(absolute(seconds), "float8")
    length = operator("*", "interval", const(interval_text(0, 0, 10**6), "interval"), size)
    clock = cast(operator("+", "time", const("00:00:00", "time"), length), "text")
    hours, minutes = (
        compare(operator("%", "int4", seconds, const(n, "int4")), "=", 0) for n in ("3600", "60")
    )
    width = case(hours, const("2", "int4"), minutes, const("5", "int4"), const("8", "int4"))
    sign = case(compare(seconds, "<", 0), _text("-"), _text("+"))
    return operator("||", "text", sign, call("left", "text", clock, width))


def formatted(number: Term, format: Term, mirror: MirrorSession) -> Term:
    """to_char() of a number, with no part that follows the source's locale."""
    text = format.text or ""
    if re.search("[DG]", text) and mirror.value("to_char(1000.5, 'FM9G999D9')") == "1,000.5":
        text = text.replace("D", ".").replace("G", ",")
    if not re.fullmatch(r"(FM)?[$]?[09,]{1,40}([.][09]{1,20})?%?", text):
        raise refused(
            "to_char() of a number in this format",
            "Use a constant format of FM, 0, 9, commas and a point.",
        )
    return Term(call("to_char", "text", numbers.trimmed(number).expr, _text(text)), short=True)


def from_text(term: Term, type: str) -> Term | None:
    """For `timestamptz`, see `has_offset`."""
    text = _stripped(term)
    if type in NUMBERS:
        form = _INTEGER if type in INTEGERS else _DECIMAL
        number = cast(only(text, lambda x: _is_written(x, form)), "numeric")
        return numbers.converted(Term(number), type)
    if type not in _FORMS:
        return None

    def guard(x: Expr) -> Expr:
        kept = case(_is_written(x, "-?infinity"), x, _day_exists(x), x) if type in TIMES else x
        return cast(case(_is_written(x, _FORMS[type]), kept), type)

    return Term(let(text, guard), days=0)


def has_offset(term: Term) -> Expr:
    """Whether text gives its own time zone. Other text would be read in the source's."""
    return _is_written(_stripped(term), f"{_DATE}[ t]{_TIME}{_OFFSET}")


def _stripped(term: Term) -> Expr:
    return call("btrim", "text", bytewise(cast(shortened(term).expr, "text")), _text(_SPACES))


def _is_written(text: Expr, form: str) -> Expr:
    fits = compare(call("octet_length", "int4", text), "<=", _LONGEST)
    return case(fits, Expr("written", "bool", [text], f"^({form})$"), const("f", "bool"))


def _day_exists(text: Expr) -> Expr:
    def part(start: int, count: int) -> Expr:
        digits = call("substr", "text", text, const(str(start), "int4"), const(str(count), "int4"))
        return cast(digits, "int4")

    return day_exists(part(1, 4), part(6, 2), part(9, 2))


def _text(text: str) -> Expr:
    return const(text, "text")
