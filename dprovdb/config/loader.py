"""From a path to a Config, or to every problem in the file."""

import os
import re
from pathlib import Path

from pydantic import ValidationError

from dprovdb.config.checks import cross_check
from dprovdb.config.document import parse
from dprovdb.config.messages import explain
from dprovdb.config.models import Config
from dprovdb.config.origin import Mistake
from dprovdb.config.people import check_people
from dprovdb.config.text import read_text
from dprovdb.errors import ConfigError, Problem


def load(path: str | os.PathLike[str]) -> Config:
    """Read and check a configuration file, without contacting the source.

    Here and in the steps below, ConfigError is raised outside any `except` block: the exceptions
    that it would otherwise chain to hold the file's text.
    """
    path = os.fspath(path)
    if re.match(r"(postgres|postgresql|sc):/", path):
        raise ConfigError("", [Problem("", "expected the path of a configuration file, not a URL")])
    document = parse(path, read_text(path))
    mistakes: list[Mistake] = []
    context = {"folder": Path(path).absolute().parent}
    try:
        config = Config.model_validate(document.data, context=context)
        mistakes += check_people(config)
    except ValidationError as error:
        mistakes += explain(error)
    mistakes += cross_check(document.data)
    problems = document.problems + [document.origin.problem(*mistake) for mistake in mistakes]
    if problems:
        raise ConfigError(path, dict.fromkeys(problems))
    config._origin = document.origin
    return config
