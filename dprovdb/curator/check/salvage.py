"""What is still valid in a file that has mistakes, so that it too can be checked in one run."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dprovdb.config import Config, Table
from dprovdb.config.checks import cross_check
from dprovdb.config.document import parse
from dprovdb.config.origin import Key
from dprovdb.config.people import check_people
from dprovdb.config.text import read_text
from dprovdb.errors import ConfigError

# These take the place of required keys that are at fault, and are never acted on.
_STAND_INS = {"source": "postgresql://", "state": "state", "analysts": {}, "tables": {}}
# A mistake takes with it the whole column, view, user or section that it is in.
_DEPTHS = {"tables": 4, "views": 2, "analysts": 2, "admins": 2, "privacy": 2, "limits": 2}


def salvage(path: Path) -> Config | None:
    """The configuration without the parts at fault. It is for checking only, never for serving."""
    try:
        document = parse(str(path), read_text(str(path)))
    except ConfigError:
        return None
    data = document.data
    while True:
        whole = _STAND_INS | data
        privacy = data.get("privacy")
        whole["privacy"] = {"epsilon": 1} | (privacy if isinstance(privacy, dict) else {})
        config, faults = None, [key for key, _ in cross_check(whole)]
        try:
            config = Config.model_validate(whole, context={"folder": path.absolute().parent})
            config._origin = document.origin
        except ValidationError as error:
            faults += [finding["loc"] for finding in error.errors()]
        if not sum(_drop(data, key) for key in {k[: _DEPTHS.get(str(k[0]), 1)] for k in faults}):
            return _without_people(config) if config and any(check_people(config)) else config


def _without_people(config: Config) -> Config:
    """The rules for people span the file, so one mistake in them takes them all."""
    tables = {
        key: Table(
            columns=table.columns or {}, public=table.public, row_security=table.row_security
        )
        for key, table in config.tables.items()
    }
    privacy = config.privacy.model_copy(update={"unit": None})
    return config.model_copy(update={"tables": tables, "privacy": privacy, "views": {}})


def _drop(data: Any, key: Key) -> bool:
    """Whether anything went. A table that lacks its columns gets none, and stays."""
    *parents, last = key
    for name in parents:
        data = data.get(name) if isinstance(data, dict) else None
    if not isinstance(data, dict):
        return False
    if len(key) == 3 and last == "columns" and data.get(last) != {}:
        data[last] = {}
        return True
    return data.pop(last, data) is not data
