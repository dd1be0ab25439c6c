"""Finds the text that was probably meant, and shows how it differs."""

import unicodedata
from collections.abc import Callable, Collection
from difflib import SequenceMatcher, get_close_matches

from dprovdb.curator.draft.quoting import printable

_LEAST_LIKENESS = 0.75  # two letters swapped in four
_LOOK_ALIKES = str.maketrans(
    dict.fromkeys("\u2018\u2019\u201b\u02bc\u2032`\u00b4", "'")
    | dict.fromkeys("\u201c\u201d\u201e\u2033", '"')
    | dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2015\u2212", "-")
)


def _without(*categories: str) -> Callable[[str], str]:
    return lambda text: "".join(c for c in text if unicodedata.category(c) not in categories)


# Each way in which two texts can differ and look alike, and what takes it away.
_DIFFERENCES: dict[str, Callable[[str], str]] = {
    "invisible characters": _without("Cf"),
    "spaces": lambda text: " ".join(text.split()),
    "quotes or dashes": lambda text: text.translate(_LOOK_ALIKES),
    "the form of a character": lambda text: "".join(
        c if c.isspace() else unicodedata.normalize("NFKC", c) for c in text
    ),
    "letter case": str.casefold,
    "accents": lambda text: _without("Mn")(unicodedata.normalize("NFD", text)),
}


def plain(text: str, but: str = "") -> str:
    """The same for texts that look alike, unless they differ in the way that `but` names."""
    for name, remove in _DIFFERENCES.items():
        text = text if name == but else remove(text)
    return unicodedata.normalize("NFC", text)


class Lookalikes:
    def __init__(self, texts: Collection[str]) -> None:
        """Of several texts that look alike, the first is found."""
        self._texts: dict[str, str] = {}
        for text in texts:
            self._texts.setdefault(_squeezed(text), text)

    def like(self, text: str) -> str | None:
        return self._texts.get(_squeezed(text))

    def near(self, text: str) -> str | None:
        """Allows a small typo, and takes longer."""
        found = get_close_matches(_squeezed(text), self._texts, 1, _LEAST_LIKENESS)
        return self._texts[found[0]] if found else None


def difference(one: str, other: str) -> str:
    if plain(one) != plain(other):
        return "spaces" if _squeezed(one) == _squeezed(other) else "spelling"
    ways = [way for way in _DIFFERENCES if plain(one, way) != plain(other, way)]
    return " and ".join(ways) or "Unicode form"


def shown(text: str, beside: str | None = None) -> str:
    """As YAML reads it. If it differs from `beside` beyond ASCII, then again with escapes."""
    quoted = '"' + printable(text.replace("\\", "\\\\").replace('"', '\\"')) + '"'
    edits = SequenceMatcher(None, text, text if beside is None else beside).get_opcodes()
    differing = "".join(text[start:end] for tag, start, end, *_ in edits if tag != "equal")
    if all(c.isascii() or not c.isprintable() for c in differing):
        return quoted
    return f"{quoted} ({quoted.encode('ascii', 'backslashreplace').decode()})"


def _squeezed(text: str) -> str:
    return plain(text).replace(" ", "")
