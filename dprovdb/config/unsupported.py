"""Planned settings that this version refuses."""

from typing import Any

from dprovdb.config.document import REPORTED
from dprovdb.config.origin import Mistake

_URLS = {
    "state": (("postgresql://", "postgres://"), "state in PostgreSQL", "a folder"),
}


def take_unsupported(data: dict[str, Any]) -> list[Mistake]:
    """Report these settings, and take them out so that they are not reported again."""
    mistakes: list[Mistake] = []
    for name, (schemes, what, instead) in _URLS.items():
        if isinstance(data.get(name), str) and data[name].strip().startswith(schemes):
            data[name] = REPORTED
            mistakes.append(((name,), f"{what} is not supported by this version; use {instead}"))
    return mistakes
