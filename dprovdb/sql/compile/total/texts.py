"""Total functions of text. Their operands are short, which bounds their work."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.total import patterns
from dprovdb.sql.compile.total.numbers import whole
from dprovdb.sql.compile.total.terms import (
    USUAL_BYTES,
    Term,
    both,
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
MOST_COUNTED = 1_000_000  # bytes, of the operand of length()
_MOST_SOUGHT = 200  # bytes, of what is looked for
_MOST_EXTRACTED = 256  # bytes, since finding where a match lies takes quadratic time
_MOST_GROWN = 1_000  # characters, from texts of the usual length

LIKES, MATCHES = ("~~", "!~~", "~~*", "!~~*"), ("~", "!~", "~*", "!~*")
# These fail under a non-deterministic collation.
SEARCHES = (
    *(*LIKES, *MATCHES, "^@", "starts_with"),
    *("position", "strpos", "replace", "split_part", "regexp_like"),
)
_SYNONYMS = {"char_length": "length", "character_length": "length", "^@": "starts_with"}
_SYNONYMS |= {"position": "strpos", "substring": "substr", "regexp_like": "~"}


def shortened(term: Term, most: int = MOST_BYTES) -> Term:
    """As an operand. A text's size is known without reading it."""
    if term.type not in TEXTS:
        return term
    size = math.inf if term.text is None else len(term.text.encode())
    if size <= most or (term.short and most >= MOST_BYTES):
        return term
    kept = only(term.expr, lambda x: compare(call("octet_length", "int4", x), "<=", most))
    return replace(term, expr=kept, short=most <= MOST_BYTES)


def check_growth(term: Term) -> None:
    """Otherwise an analyst could make one person's short text as slow as the longest."""
    if term.grown > _MOST_GROWN:
        raise refused(
            "making text this long",
            "Use shorter constants, and fewer of ||, replace(), repeat(), lpad() and rpad().",
        )


def applied(expr: Expr, args: Sequence[Term], mirror: MirrorSession) -> Term | None:
    """An operator or a function of text, or None if it is not one of ours."""
    name = _SYNONYMS.get(expr.value, expr.value)
    if any(arg.type not in (*TEXTS, *INTEGERS, "bool") for arg in args):
        return None
    for arg in args:
        check_growth(arg)
    values = [shortened(arg).expr for arg in args]
    if _reads_only_the_start(name, args):
        values[0] = args[0].expr
    if name in ("strpos", "split_part", "replace"):
        values[1] = shortened(args[1], _MOST_SOUGHT).expr
    if extracts(expr):
        return _extracted(expr.value, args, mirror)
    if expr.type in TEXTS:
        return _text(name, args, values)
    match name, args:
        case "octet_length", [text]:
            return whole(call(name, "int4", text.expr), 0, 2**30, shown=False)
        case "length", [text]:
            length = call(name, "int4", shortened(text, MOST_COUNTED).expr)
            return whole(length, 0, MOST_COUNTED, shown=False)
        case "strpos", [_, _]:
            return whole(call(name, "int4", *values), 0, MOST_COUNTED, shown=False)
        case "starts_with", [_, _]:
            return Term(call(name, "bool", *values))
        case _, [_, pattern] if name in LIKES:
            patterns.check_like(constant_text(pattern, "pattern", _MOST_SOUGHT))
            return Term(operator(name, "bool", *values))
        case _, [_, pattern] if name in MATCHES:
            patterns.states(constant_text(pattern, "pattern", _MOST_SOUGHT))
            sample = operator(name, "bool", const("", "text"), pattern.expr)
            return Term(operator(name, "bool", values[0], tried(pattern.expr, sample, mirror)))
    return None


def extracts(expr: Expr) -> bool:
    """Whether it finds where a regular expression matches."""
    is_named = expr.op == "call" and expr.value in ("substring", "regexp_replace")
    return is_named and expr.args[1].type == "text"


def _extracted(name: str, args: Sequence[Term], mirror: MirrorSession) -> Term | None:
    text, pattern, *rest = args
    if any(each.type != "text" for each in rest) or (rest and name == "substring"):
        return None
    made = (node for node in text.expr.walk() if node.op in ("cast", "call") and node.type in TEXTS)
    if text.grown > USUAL_BYTES or any(node.args[0].type not in TEXTS for node in made):
        raise refused(
            f"{name}() of a text that was made longer, or from another type",
            "Apply it to the column itself.",
        )
    patterns.states(constant_text(pattern, "pattern", _MOST_SOUGHT))
    grown = text.grown
    if rest:
        new, flags = constant_text(rest[0], "replacement", _MOST_SOUGHT), rest[-1].text
        if rest[1:] and flags not in ("", "g", "i", "gi", "ig"):
            raise refused("this option of regexp_replace()", "Use the options g and i.")
        copies, plain = new.count("\\"), len(re.sub(r"\\[1-9&]", "", new))
        grown = grown * max(copies, 1) + plain * (grown + 1 if rest[1:] else 1)
    others = [each.expr for each in rest]
    sample = call(name, "text", const("", "text"), pattern.expr, *others)
    # A sample that finds no match is NULL, and `tried` wants a value.
    checked = tried(pattern.expr, Expr("is", "bool", [sample], "NULL"), mirror)
    result = call(name, "text", shortened(text, _MOST_EXTRACTED).expr, checked, *others)
    check_growth(term := Term(result, short=True, grown=grown))
    return term


def _reads_only_the_start(name: str, args: Sequence[Term]) -> bool:
    """Then PostgreSQL fetches no more of a long text than that."""
    if name == "starts_with":
        return args[1].text is not None
    counts = [arg.span for arg in args[1:] if arg.type == "int4"]
    small = all(low >= 0 and high <= _MOST_GROWN for low, high in counts)
    return small and (name, len(counts)) in (("left", 1), ("substr", 2))


def _text(name: str, args: Sequence[Term], values: list[Expr]) -> Term | None:
    grown, short = args[0].grown, True
    match name, args:
        case "lower" | "upper" | "initcap" | "reverse" | "btrim" | "ltrim" | "rtrim", [_]:
            pass
        case "left" | "right", [_, _]:
            pass
        case "btrim" | "ltrim" | "rtrim" | "translate", [_, *lists]:
            for each in lists:
                constant_text(each, "list of characters", _MOST_SOUGHT)
            short = name != "translate"
        case "substr", [_, start, *counts] if start.type == "int4":
            if counts and counts[0].span.low < 0:
                values[2] = only(values[2], lambda n: compare(n, ">=", 0))
        case "split_part", [_, _, field]:
            if field.span.low <= 0:  # the least integer has no opposite
                values[2] = only(
                    values[2], lambda n: both(compare(n, "<>", 0), compare(n, ">", -(2**31)))
                )
        case "replace", [_, old, new]:
            ratio = len(constant_text(new, "replacement", _MOST_SOUGHT)) / len(old.text or "x")
            grown, short = grown * max(ratio, 1), False
        case "lpad" | "rpad", [_, length, *_]:
            grown = length.span.high
        case "repeat", [_, count]:
            grown, short = max(grown, 1) * count.span.high, False
        case "varchar", [_, modifier, explicit] if modifier.text and explicit.text == "t":
            cut = call("left", "text", values[0], const(str(int(modifier.text) - 4), "int4"))
            return Term(cast(cut, "varchar"), short=True, grown=grown)
        case "||" | "concat" | "concat_ws", _:
            separators = grown * (len(args) - 3) if name == "concat_ws" and args[2:] else 0
            grown, short = sum(arg.grown for arg in args) + separators, False
        case _:
            return None
    if name == "||":
        result = operator(name, "text", *(cast(value, "text") for value in values))
    else:
        result = call(name, "text", *values)
    check_growth(term := Term(result, short=short, grown=grown))
    return term
