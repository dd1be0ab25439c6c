"""The values of the `dprovdb.*` settings that each user's sessions start with."""

from collections.abc import Iterator, Mapping

from dprovdb.config import Config
from dprovdb.connection.settings import (
    ACCURACIES,
    ERROR,
    MODE,
    OWN,
    RELATIVE_ERROR,
    number_text,
    own_value,
)
from dprovdb.errors import Error, Problem

_RELATIVE_ERROR = "0.05"


def starting_values(config: Config, learns: bool) -> dict[str, dict[str, str]]:
    """By user. A fixed error means little where the bounds are learned."""
    if problems := list(setting_problems(config)):
        raise config.error(problems)
    privacy = config.privacy
    common = {ERROR: number_text(privacy.default_error)}
    has_stages = privacy.mechanism == "lossless" and privacy.automatic_views
    if learns and has_stages and "default_error" not in privacy.model_fields_set:
        common |= {RELATIVE_ERROR: _RELATIVE_ERROR, MODE: "relative_error"}
    common |= _values(config.settings)
    own = {name: common | _values(analyst.settings) for name, analyst in config.analysts.items()}
    return dict.fromkeys(config.admins, common) | own


def setting_problems(config: Config) -> Iterator[Problem]:
    sections = {("analysts", name, "settings"): a.settings for name, a in config.analysts.items()}
    for where, settings in [(("settings",), config.settings), *sections.items()]:
        for name, text in settings.items():
            if f"dprovdb.{name}" not in OWN:
                names = ", ".join(each.removeprefix("dprovdb.") for each in OWN)
                yield config.problem((*where, name), f"there is no such setting; use {names}")
                continue
            try:
                own_value(f"dprovdb.{name}", text)
            except Error as error:
                yield config.problem((*where, name), f"{error.message}. {error.hint}")
        if len(modes := [name for name in settings if f"dprovdb.{name}" in ACCURACIES]) > 1:
            yield config.problem(where, f"give just one of {' and '.join(modes)}")


def _values(settings: Mapping[str, str]) -> dict[str, str]:
    values = {f"dprovdb.{name}": own_value(f"dprovdb.{name}", v) for name, v in settings.items()}
    modes = [name for name in settings if f"dprovdb.{name}" in ACCURACIES]
    return values | ({MODE: modes[0]} if modes else {})
