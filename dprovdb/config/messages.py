"""Pydantic's findings in a curator's words, without the values, which may be secret."""

from collections.abc import Iterator
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from dprovdb.config.document import REPORTED
from dprovdb.config.models import Config, Model
from dprovdb.config.names import nearest
from dprovdb.config.origin import Key, Mistake

_MESSAGES = {
    "missing": "is required",
    "value_error": "{error}",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "literal_error": "expected {expected}",
    "string_type": "expected text; if it holds brackets or a colon, put it in quotes",
    "string_too_short": "must not be empty",
    "tuple_type": "expected a list, like [a, b]",
    "dict_type": "expected `name: ...` entries under it",
}


def explain(error: ValidationError) -> Iterator[Mistake]:
    for finding in error.errors():
        key, kind, value = finding["loc"], finding["type"], finding["input"]
        if kind == "extra_forbidden":
            known = nearest(str(key[-1]), _known_keys(key[:-1]))
            yield key, f"unknown key; the nearest known key is `{known}`"
        elif value is REPORTED:
            continue
        elif kind == "model_type":
            yield key, f"expected keys under it: {', '.join(_known_keys(key))}"
        elif value is None and isinstance(key[-1], int):
            yield key, "null cannot be listed; if you mean the text, put it in quotes"
        elif value is None:
            yield key, "needs a value"
        elif kind == "dict_type" and key[2:] == ("columns",):
            yield key, "expected a list of names, like [a, b], or `name: ...` entries under it"
        elif kind in _MESSAGES:
            yield key, _MESSAGES[kind].format_map(finding.get("ctx", {}))
        else:
            yield key, finding["msg"]


def _known_keys(key: Key) -> list[str]:
    kind: Any = Config
    for part in key:
        is_dict = get_origin(kind) is dict
        kind = get_args(kind)[1] if is_dict else kind.model_fields[part].annotation
        while get_origin(kind) not in (None, dict):  # Annotated[X, ...] or X | None
            kind = get_args(kind)[0]
    assert issubclass(kind, Model)
    return list(kind.model_fields)
