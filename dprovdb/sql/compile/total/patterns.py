"""Admits the patterns that cannot fail, and that PostgreSQL matches in one pass over the text."""

import re

from dprovdb.errors import Error, Unsupported
from dprovdb.sql.compile.total.terms import refused

_MOST_STATES = 100
_TOKEN = re.compile(
    r"""(?P<atom>\[\^?\]?(?:\[:[a-z]+:\]|\\[^a-zA-Z0-9]|\\[dswDSWtnr]|\[(?![.=:])|[^\]\[\\])*\]
               | \\[dswDSWtnr] | \\[^a-zA-Z0-9] | [^\\\[(){*+?|^$])
      | (?P<anchor>[$^] | \\[AZmMyY])
      | (?P<open>\((?:\?:|(?![?])))
      | (?P<close>\))
      | (?P<bar>\|)
      | (?P<repeat>(?:[*+?] | \{(?P<least>[0-9]{1,3})(?P<range>,(?P<most>[0-9]{0,3}))?\})\??)""",
    re.VERBOSE | re.DOTALL,
)
_MOST_ANCHORS = 8  # PostgreSQL compiles a run of them in exponential time


def check_like(pattern: str) -> None:
    """PostgreSQL would notice the fault only on a row that matches all that comes before it."""
    if (len(pattern) - len(pattern.rstrip("\\"))) % 2:
        raise Error("LIKE pattern must not end with escape character", sqlstate="22025")


def states(pattern: str) -> int:
    """About how many states a regular expression has, once its counted repeats are written out."""
    sizes, repeats = [0], [False]  # of each open group
    last, nested, anchors = 0, False, 0  # `last` and `nested` are of what a repeat would apply to
    position = 4 if pattern.startswith("(?i)") else 0
    while position < len(pattern):
        token = _TOKEN.match(pattern, position)
        if token is None or (token["close"] and len(sizes) == 1):
            raise _refused(f"`{pattern[position : position + 3]}`")
        position = token.end()
        if token["open"]:
            sizes.append(0)
            repeats.append(False)
        elif token["close"]:
            last, nested = sizes.pop() + 1, repeats.pop()
            sizes[-1] += last
            repeats[-1] |= nested
        elif token["repeat"]:
            if nested and token[0][0] != "?":
                raise _refused("a repeat of a repeat or of an anchor")
            copies = int(token["most"] or token["least"] or 1)
            sizes[-1] += last * max(copies - 1, 0)
            repeats[-1] |= token[0][0] != "?"
        else:
            last, nested = 1, False
            sizes[-1] += 1
            anchors += bool(token["anchor"])
            repeats[-1] |= bool(token["anchor"])
    if sum(sizes) > _MOST_STATES or anchors > _MOST_ANCHORS:
        raise _refused("so many parts")
    return sum(sizes)


def _refused(what: str) -> Unsupported:
    return refused(
        f"a regular expression with {what}",
        f"Use at most {_MOST_STATES} characters, classes and groups, with no back-reference,"
        " lookaround, option other than (?i), or repeat inside a repeat.",
    )
