"""Names and values as YAML that the loader reads back as the same text, always on one line."""

import re

_PLAIN = re.compile(r"(?!null$)(\w|-\d)[\w.-]*", re.IGNORECASE)


def key(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    return '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'


def value(text: str) -> str:
    """Unlike a key, a value would have `${NAME}` read from the environment."""
    return key(text.replace("${", "$${"))


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
