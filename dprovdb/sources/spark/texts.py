"""PostgreSQL's functions of text, as they are in the mirror's locale, which is C.UTF-8."""

from collections.abc import Sequence
from functools import cache

from dprovdb.sources.spark import patterns
from dprovdb.sources.spark.columns import text_literal
from dprovdb.sources.spark.span import Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Fixed, Text, Truth, Value
from dprovdb.sources.spark.whole import Whole

_BYTES_READ = 1_000_001  # more than any operand, constant or key may have
_TRIMS = {"btrim": "BOTH", "ltrim": "LEADING", "rtrim": "TRAILING"}


def stored(steps: Steps, sql: str) -> Text:
    """What PostgreSQL's text cannot hold becomes U+FFFD. So no key can fail to be read back."""
    start = f"CAST(substring(CAST({sql} AS BINARY), 1, {_BYTES_READ}) AS STRING)"
    nul, replacement = text_literal("\0"), text_literal("\ufffd")
    return Text(steps.let(f"replace(make_valid_utf8({start}), {nul}, {replacement})"))


def matches(symbol: str, text: str, pattern: str) -> Truth:
    """`symbol` is an operator for LIKE or for a regular expression."""
    if "~~" not in symbol:
        regular = patterns.of_regular(pattern, symbol.endswith("*"))
    elif symbol.endswith("*"):
        text, regular = _in_case("lower", text), patterns.of_like("".join(map(_lower, pattern)))
    else:
        regular = patterns.of_like(pattern)
    return Truth(f"({'NOT ' * symbol.startswith('!')}{text} RLIKE {text_literal(regular)})")


def called(steps: Steps, name: str, args: Sequence[str]) -> Value | None:
    """None if it is not one of ours."""
    match name, args:
        case "lower" | "upper", [text]:
            return Text(_in_case(name, text))
        case ("length" | "octet_length", _) | ("strpos", _):
            sql = f"{'instr' if name == 'strpos' else name}({', '.join(args)})"
            return Fixed(Whole.made(sql, "INT", Span(0, 2**31)))
        case "starts_with", [text, start]:
            return Truth(f"startswith({text}, {start})")
        case "btrim" | "ltrim" | "rtrim", [text, *characters]:
            return Text(f"trim({_TRIMS[name]} {''.join(characters)} FROM {text})")
        case "replace" | "reverse" | "translate", _:
            return Text(f"{name}({', '.join(args)})")
        case "||", _:
            return Text(f"concat({', '.join(args)})")
        case "concat", _:
            return Text(f"concat_ws('', {', '.join(args)})")
        case "concat_ws", _:
            return Text(f"concat_ws({', '.join(args)})")
        case "split_part", [text, delimiter, field]:  # field 0 raises even with ANSI mode off
            return Text(f"split_part({text}, {delimiter}, nullif(CAST({field} AS INT), 0))")
        case "left" | "right", [text, count]:
            text, count = steps.let(text), steps.let(count)
            kept = f"IF({count} < 0, length({text}) + {count}, {count})"
            return Text(f"IF({count} IS NULL, NULL, {name}({text}, CAST({kept} AS INT)))")
        case "substr", [text, start, *counts]:  # Spark counts a negative start from the end
            start = steps.let(start)
            end = steps.let(f"({start} + {counts[0] if counts else f'{2**32}L'})")
            first = f"greatest({start}, 1L)"
            count = f"CAST(least(greatest({end} - {first}, 0L), {_BYTES_READ}L) AS INT)"
            found = f"substr({text}, CAST(least({first}, {_BYTES_READ}L) AS INT), {count})"
            return Text(f"IF({end} IS NULL, NULL, {found})")
    return None


def of_number(steps: Steps, value: Fixed) -> str:
    """With no zeros at the end of its fraction."""
    number, scale = steps.let(value.exact().sql), value.scale
    if not scale:
        return f"CAST({number} AS STRING)"
    size = steps.let(f"replace(CAST({number} AS STRING), '-', '')")
    digits = steps.let(f"lpad({size}, greatest(length({size}), {scale + 1}), '0')")
    whole = f"left({digits}, length({digits}) - {scale})"
    fraction = f"trim(TRAILING '0' FROM right({digits}, {scale}))"
    return f"trim(TRAILING '.' FROM concat(IF({number} < 0, '-', ''), {whole}, '.', {fraction}))"


def _in_case(name: str, text: str) -> str:
    """Spark's own functions map some letters to several, or by their neighbours."""
    return f"translate({text}, {_case_table(name)})"


@cache
def _case_table(name: str) -> str:
    mapped = _lower if name == "lower" else _upper
    letters = [c for c in map(chr, range(0x1F000)) if c.swapcase() != c or c.istitle()]
    changed = [c for c in letters if mapped(c) != c]
    return f"{text_literal(''.join(changed))}, {text_literal(''.join(map(mapped, changed)))}"


def _lower(letter: str) -> str:
    return letter.lower()[0]


def _upper(letter: str) -> str:
    return next(each for each in (letter.upper(), letter.title(), letter) if len(each) == 1)
