"""Every problem that would keep a configuration from being served."""

import re
from collections.abc import Iterator
from pathlib import Path

from dprovdb import config
from dprovdb.config import Config
from dprovdb.config.text import read_text
from dprovdb.curator import FILL_IN
from dprovdb.curator.check.salvage import salvage
from dprovdb.curator.opening import open_ledger
from dprovdb.engine.policy import check_accounting
from dprovdb.errors import ConfigError, Problem, Unavailable
from dprovdb.server.mirror_setup import start_mirror
from dprovdb.sources.refusals import refuse_repeated_keys, refuse_unreadable_tables
from dprovdb.sources.source import source_of
from dprovdb.state.location import has_ledger
from dprovdb.views.schema import Schema
from dprovdb.wire.tls import load_tls

_UNFILLED = re.compile(rf"\b(min|max|values): {FILL_IN}\b")


def examine(path: Path) -> tuple[Config, Schema, str]:
    """The last is the mirror's build.

    Raises ConfigError if there is any problem, and else Unavailable if it could not tell.
    """
    problems: list[Problem] = []
    try:
        settings = config.load(path)
    except ConfigError as error:
        if (salvaged := salvage(path)) is None:
            raise
        settings, problems = salvaged, list(_reworded(error.problems, path))
    at_fault = {problem.key for problem in problems}
    if problems and settings.person is None and "unit:" in read_text(str(path)):
        at_fault.add("privacy.unit")  # it was set aside, and has not changed
    problems += _tls(settings)

    outage = found = None
    for key, step in (("state", _check_state), ("source", _check_source)):
        try:
            if key not in at_fault:
                found = step(settings)
        except ConfigError as error:
            problems += [problem for problem in error.problems if problem.key not in at_fault]
        except Unavailable as error:
            outage = outage or error
            if problems:
                problems.append(settings.problem((key,), f"was not checked: {error.message}"))
    if problems:
        raise settings.error(dict.fromkeys(problems))
    if outage:
        raise outage
    assert found is not None
    return settings, *found


def _reworded(problems: list[Problem], path: Path) -> Iterator[Problem]:
    """In the terms of a draft, with one problem for each line that is still to be filled in."""
    lines = dict(enumerate(read_text(str(path)).split("\n"), 1))
    for problem in problems:
        column, _, field = problem.key.rpartition(".")
        if field in _UNFILLED.findall(lines.get(problem.line or 0, "")):
            what = "a list, like [a, b]" if field == "values" else "a bound"
            message = f"replace {FILL_IN} with {what}, or delete the line to leave the column out"
            yield Problem(column, message, problem.line)
        else:
            yield problem


def _tls(settings: Config) -> Iterator[Problem]:
    try:
        if settings.tls is not None:
            load_tls(settings.tls.cert, settings.tls.key)
    except (OSError, ValueError) as error:
        message = f"cannot load the certificate and its unencrypted key, as PEM files: {error}"
        yield settings.problem(("tls",), message)


def _check_state(settings: Config) -> None:
    if has_ledger(settings.state):
        with open_ledger(settings) as ledger:
            check_accounting(settings, ledger)
    elif isinstance(folder := settings.state, Path):
        for file in filter(Path.is_file, [folder, *folder.parents]):
            raise settings.error([settings.problem(("state",), f"{file} is a file, not a folder")])


def _check_source(settings: Config) -> tuple[Schema, str]:
    source = source_of(settings)
    types = source.types(settings.tables)
    refuse_unreadable_tables(settings, source, types)
    mirror, schema = start_mirror(settings, types)
    mirror.close()
    refuse_repeated_keys(settings, source, schema)
    return schema, mirror.build
