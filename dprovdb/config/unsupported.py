"""Planned settings that this version refuses, since ignoring one would weaken a guarantee."""

from collections.abc import Iterator
from typing import Any

from dprovdb.config.document import REPORTED
from dprovdb.config.origin import Key, Mistake

_KEYS = [
    "privacy.unit",
    "tables.*.public",
    "tables.*.max_rows",
    "tables.*.references",
]
_URLS = {
    "source": (("sc://",), "a Spark Connect source", "a postgresql:// URL"),
    "state": (("postgresql://", "postgres://"), "state in PostgreSQL", "a folder"),
}


def take_unsupported(data: dict[str, Any]) -> list[Mistake]:
    """Report these settings, and take them out so that they are not reported again."""
    mistakes = [
        (key, "is not supported by this version; remove it")
        for pattern in _KEYS
        for key in _take(data, pattern.split("."), ())
    ]
    for name, (schemes, what, instead) in _URLS.items():
        if isinstance(data.get(name), str) and data[name].strip().startswith(schemes):
            data[name] = REPORTED
            mistakes.append(((name,), f"{what} is not supported by this version; use {instead}"))
    return mistakes


def _take(data: object, pattern: list[str], key: Key) -> Iterator[Key]:
    if not isinstance(data, dict):
        return
    first, *rest = pattern
    for name in [name for name in data if first in (name, "*")]:
        if rest:
            yield from _take(data[name], rest, (*key, name))
        else:
            del data[name]
            yield (*key, name)
