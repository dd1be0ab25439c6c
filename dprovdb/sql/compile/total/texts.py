"""Total functions of text. Their operands are short, which bounds their work."""

from collections.abc import Sequence

from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.total import patterns
from dprovdb.sql.compile.total.numbers import whole
from dprovdb.sql.compile.total.terms import (
    Term,
    call,
    compare,
    constant_text,
    only,
    refused,
    tried,
)
from dprovdb.views.expr import Expr, cast, const, operator
from dprovdb.views.values import INTEGERS, TEXTS

MOST_BYTES = 10_000  # of an operand
_MOST_SOUGHT = 200  # bytes, of what is looked for
_MOST_ADDED = 100  # characters of padding, or bytes of a replacement
_MOST_REPEATS = 10

LIKES, MATCHES = ("~~", "!~~", "~~*", "!~~*"), ("~", "!~", "~*", "!~*")
# These fail under a non-deterministic collation.
SEARCHES = (
    *(*LIKES, *MATCHES, "^@", "starts_with"),
    *("position", "strpos", "replace", "split_part", "regexp_like"),
)
_SYNONYMS = {"char_length": "length", "character_length": "length", "^@": "starts_with"}


def shortened(term: Term) -> Term:
    """As an operand. A text's size is known without reading it."""
    if term.short or term.type not in TEXTS:
        return term
    kept = only(term.expr, lambda x: compare(call("octet_length", "int4", x), "<=", MOST_BYTES))
    return Term(kept, short=True)


def applied(expr: Expr, operands: Sequence[Term], mirror: MirrorSession) -> Term | None:
    """An operator or a function of text, or None if it is not one of ours."""
    name, args = _SYNONYMS.get(expr.value, expr.value), [shortened(each) for each in operands]
    values = [arg.expr for arg in args]
    if any(arg.type not in (*TEXTS, *INTEGERS, "bool") for arg in args):
        return None
    match name, args:
        case "lower" | "upper" | "initcap" | "reverse" | "btrim" | "ltrim" | "rtrim", [_]:
            pass
        case "left" | "right", [_, _]:
            pass
        case "btrim" | "ltrim" | "rtrim", [_, characters]:
            constant_text(characters, "list of characters", _MOST_SOUGHT)
        case "translate", [_, old, new]:
            constant_text(old, "list of characters", _MOST_SOUGHT)
            constant_text(new, "list of characters", _MOST_SOUGHT)
            return Term(call(name, "text", *values))
        case "length" | "octet_length", [_]:
            return whole(call(name, "int4", *values), 0, 4 * MOST_BYTES, shown=False)
        case "ascii", [_]:
            return whole(call(name, "int4", *values), 0, 2**31 - 1, shown=False)
        case "position" | "strpos", [_, _]:
            return whole(call("strpos", "int4", *values), 0, 4 * MOST_BYTES, shown=False)
        case "starts_with", [_, _]:
            return Term(call(name, "bool", *values))
        case "substr" | "substring", [_, start, *count] if start.type == "int4":
            name = "substr"
            if count and count[0].span.low < 0:
                values[2] = only(values[2], lambda n: compare(n, ">=", 0))
        case "split_part", [_, _, field]:
            if field.span.low <= 0:  # the least integer has no opposite
                values[2] = only(
                    values[2], lambda n: Expr("all", "bool", [n, _UNUSABLE_FIELDS], "<>")
                )
        case "replace", [_, _, new]:
            constant_text(new, "replacement", _MOST_ADDED)
            return Term(call(name, "text", *values))
        case "lpad" | "rpad" | "repeat", [_, count, *_]:
            most = _MOST_REPEATS if name == "repeat" else _MOST_ADDED
            if count.span.high > most:
                raise refused(f"{name}() with this count", f"Use a constant of at most {most}.")
            return Term(call(name, "text", *values), short=name != "repeat")
        case "varchar", [text, modifier, explicit] if modifier.text and explicit.text == "t":
            length = const(str(int(modifier.text) - 4), "int4")
            return Term(cast(call("left", "text", text.expr, length), "varchar"), short=True)
        case "||", [_, _]:
            return Term(operator(name, "text", *(cast(value, "text") for value in values)))
        case "concat" | "concat_ws", [*_]:
            return Term(call(name, "text", *values))
        case _, [text, pattern] if name in LIKES:
            patterns.check_like(constant_text(pattern, "pattern", _MOST_SOUGHT))
            return Term(operator(name, "bool", *values))
        case _, [text, pattern] if name in (*MATCHES, "regexp_like"):
            symbol = name if name in MATCHES else "~"
            return Term(operator(symbol, "bool", text.expr, _regular(pattern, symbol, mirror)))
        case _:
            return None
    return Term(call(name, "text", *values), short=True)


_UNUSABLE_FIELDS = Expr("array", "_int4", [const("0", "int4"), const(str(-(2**31)), "int4")])


def _regular(pattern: Term, symbol: str, mirror: MirrorSession) -> Expr:
    patterns.states(constant_text(pattern, "pattern", _MOST_SOUGHT))
    return tried(pattern.expr, operator(symbol, "bool", const("", "text"), pattern.expr), mirror)
