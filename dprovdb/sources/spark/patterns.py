"""LIKE patterns and regular expressions, as Java's, in forms that need little backtracking.

PostgreSQL matches in one pass. Java tries every way to match, which on one person's text could
take hours or overflow its stack.
"""

import re

from dprovdb.sources.spark.whole import Unlike

_MOST_WAYS = 16  # to match at one position, apart from the one repeat
_TOKEN = re.compile(
    r"""\[(?P<negated>\^)?+(?P<members>(?:[^\]\[\\-](?:-[^\]\[\\-])?)+-?)\]
      | \\(?P<escaped>[!-/:-@\[-`{-~]) | (?P<plain>[^\\\[(){*+?|^$.]) | (?P<any>\. | \\d)
      | (?P<mark>[()|^$?*+]) | \{(?P<least>[0-9]+)(?:,(?P<most>[0-9]+))?\}""",
    re.VERBOSE,
)


def of_like(pattern: str) -> str:
    """Each piece between two `%` is matched at its first chance, which is never given back."""
    pieces = [""]
    for token in re.findall(r"\\.|.", pattern, re.DOTALL):
        if token == "%":
            pieces.append("")
        else:
            pieces[-1] += "." if token == "_" else _character(token[-1])
    first, *rest = pieces
    middle = "".join(f"(?>.*?{piece})" for piece in rest[:-1])
    return rf"(?s)\A{first}{middle}{f'.*{rest[-1]}' if rest else ''}\z"


def of_regular(pattern: str, ignores_case: bool) -> str:
    ignores_case |= pattern.startswith("(?i)")
    pattern = pattern.removeprefix("(?i)")
    written, position, after_atom = "", 0, False
    ways, branches, repeats = 1, [1], 0
    while position < len(pattern):
        if (token := _TOKEN.match(pattern, position)) is None:
            raise _unlike(f"it has `{pattern[position : position + 3]}`")
        position, text = token.end(), token[0]
        is_repeat = text in ("?", "*", "+") or bool(token["least"])
        if is_repeat and not after_atom:
            raise _unlike("it repeats more than one character")
        after_atom = not is_repeat and not token["mark"]
        if after_atom and not token["any"]:
            text = _class(token, ignores_case)
        elif text == "(":
            branches.append(1)
        elif text == ")":
            ways *= branches.pop()
        elif text == "|":
            branches[-1] += 1
        elif text in ("*", "+"):
            repeats += 1
        elif text == "?" or token["most"]:
            ways *= 2 if text == "?" else int(token["most"]) - int(token["least"]) + 1
        written += {"^": r"\A", "$": r"\z"}.get(text, text)
    starts_once = pattern.startswith("^") and branches == [1]
    if repeats > starts_once or ways * branches[0] > _MOST_WAYS:
        raise _unlike("the pattern could take too long there")
    return f"(?s){written}"


def _class(token: re.Match[str], ignores_case: bool) -> str:
    members = token["members"] or token["escaped"] or token["plain"]
    ranges = [(low, high or low) for low, high in re.findall(r"(.)(?:-(.))?", members, re.DOTALL)]
    if ignores_case:
        if not members.isascii():
            raise _unlike("it ignores the case of a letter outside ASCII")
        letters = (chr(n) for low, high in ranges for n in range(ord(low), ord(high) + 1))
        ranges += [(each.swapcase(),) * 2 for each in letters if each.isalpha()]
    listed = "".join(f"{_character(low)}-{_character(high)}" for low, high in ranges)
    return f"[{token['negated'] or ''}{listed}]"


def _character(character: str) -> str:
    return rf"\x{{{ord(character):x}}}"


def _unlike(why: str) -> Unlike:
    return Unlike(why, "Use LIKE, or a pattern that starts with ^ and has at most one * or +.")
