"""Reads the comments that give settings to one statement."""

import re
from collections.abc import Sequence

from dprovdb.errors import BadSetting
from dprovdb.sql.parse.dialects import dialect_named
from dprovdb.sql.parse.lexer import Token
from dprovdb.sql.parse.statements import DIALECT, Hints

_HINT = re.compile(
    r"\s*+(?:dprovdb\.)?(error|variance|epsilon|relative_error|max_cost|threshold"
    r"|snap_time|unreliable|dialect)\s*+\(([^()]*+)\)\s*+,?",
    re.I | re.A,
)
_LEADING_HINT = re.compile(r"[ \t\n\r]*(/\*\+[^*/]*\*/)[ \t\n\r]*")


def hints_in(tokens: Sequence[Token]) -> Hints:
    """Reads `/*+ error(20) threshold(5) */`. One that we ignored would cost the wrong amount."""
    hints = []
    for token in tokens:
        if token.kind == "comment" and token.text.startswith("/*+"):
            body, at = token.text[3:-2], 0
            while hint := _HINT.match(body, at):
                name = f"dprovdb.{hint[1].lower()}"
                hints.append(
                    (name, dialect_named(hint[2].strip(" '")) if name == DIALECT else hint[2])
                )
                at = hint.end()
            if body[at:].strip():
                raise BadSetting(
                    f"the hint comment {token.text[:100]} is not understood",
                    hint="Write error(N), variance(N), epsilon(N), relative_error(N), max_cost(N),"
                    " threshold(N), snap_time(STEP), unreliable(NAME) or dialect(NAME).",
                    position=token.start + 1,
                )
    return tuple(hints)


def leading_hints(text: str) -> tuple[Hints, int]:
    """Those of a plain hint comment at the very start of a text, and where that ends.

    One that names a dialect is not plain: it changes what the rest of the text means.
    """
    if (comment := _LEADING_HINT.match(text)) is None or "dialect" in comment[1].lower():
        return (), 0
    try:
        return hints_in([Token("comment", comment[1], 0)]), comment.end()
    except BadSetting:
        return (), 0
