"""Settings that can be served, but that protect less than a curator may think."""

import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import yaml

from dprovdb.config import Config
from dprovdb.engine.policy import Terms
from dprovdb.privacy.provenance import NO_LOSS
from dprovdb.views.schema import Schema

_Warning = tuple[tuple[str, ...], str]  # a key, and what to say of it

_WEAK_EPSILON = 10
_WEAK_DELTA = 1e-4
_URL_PASSWORD = re.compile(r"://[^/@:]*:(?!\$\{)[^/@]+@|[?&]password=(?!\$\{)")


def warnings(config: Config, terms: Terms, text: str) -> Iterator[_Warning]:
    """`text` is the file as written."""
    yield from _guarantee(config)
    yield from _people(config)
    yield from _groups(config, terms)
    yield from _view_limits(config)
    yield from _passwords(config, text)
    yield from _exposure(config)


def _guarantee(config: Config) -> Iterator[_Warning]:
    epsilon, delta = config.privacy.epsilon, config.privacy.delta
    if epsilon > _WEAK_EPSILON:
        message = (
            f"{epsilon:g} is too large to protect anyone: analysts could become all but certain"
            " whether a given row is there. Values from 0.1 to 3 are usual"
        )
        yield ("privacy", "epsilon"), message
    if delta > _WEAK_DELTA:
        message = (
            f"at {delta:g}, the guarantee may fail for one row in {1 / delta:,.0f}."
            " Keep it below 1 / the number of rows"
        )
        yield ("privacy", "delta"), message


def _people(config: Config) -> Iterator[_Warning]:
    for key in config.tables if config.person is None else ():
        for column, (_, target, _) in config.references(key).items():
            if not config.tables[target].public:
                message = (
                    f"without privacy.unit, each row of {key} is protected on its own and this join"
                    f" is refused. Name the person, or mark {target} as public"
                )
                yield ("tables", key, "references", column), message


def learning(config: Config, schema: Schema) -> Iterator[_Warning]:
    refused = "so a query that reads an open column, or a table without max_rows, is refused"
    declare = "or declare every domain and cap"
    if schema.learns and (mechanism := config.privacy.mechanism) != "lossless":
        message = f"`{mechanism}` cannot learn bounds or groups, {refused}"
        yield ("privacy", "mechanism"), f"{message}. Use `lossless`, {declare}"
    if schema.learns and not config.privacy.automatic_views:
        message = f"bounds and groups are learned in automatic views, {refused}"
        yield ("privacy", "automatic_views"), f"{message}. Turn them on, {declare}"


def _groups(config: Config, terms: Terms) -> Iterator[_Warning]:
    groups = set(terms.groups.values())
    if len(groups) > 1:
        pooled = terms.mechanism.epsilon(sum((terms.limits.table for _ in groups), NO_LOSS))
        first = next(name for name, analyst in config.analysts.items() if analyst.group)
        message = (
            f"each of the {len(groups)} groups ({', '.join(sorted(groups))}) gets the whole table"
            f" limit. If they share answers after all, ε can reach {pooled:.3g}"
        )
        yield ("analysts", first, "group"), message


def _view_limits(config: Config) -> Iterator[_Warning]:
    if config.privacy.automatic_views and config.privacy.view_limits == "static":
        message = (
            "automatic views can go around this limit, since each one on the same columns has a"
            " limit of its own. To make it hold, give the declared views an `epsilon`, or set"
            " privacy.automatic_views: false"
        )
        yield ("privacy", "view_limits"), message


def _passwords(config: Config, text: str) -> Iterator[_Warning]:
    """Only those written in the file: a loaded value may have come from the environment."""
    tokens = (token for token in yaml.scan(text) if isinstance(token, yaml.ScalarToken))
    written = set(pairwise(token.value for token in tokens))
    for key in ("source", "state"):
        if any(name == key and _URL_PASSWORD.search(url) for name, url in written):
            yield (key,), "the URL's password is in the file. Use a ${VARIABLE} or ~/.pgpass"
    for section, users in (("analysts", config.analysts), ("admins", config.admins)):
        for name in users:
            secret = users[name].password.get_secret_value()
            is_plain = not secret.startswith("SCRAM-SHA-256$")
            if is_plain and ("password", secret.replace("${", "$${")) in written:
                message = "is in the file as plain text. `dprovdb password` prints a verifier"
                yield (section, name, "password"), message


def _exposure(config: Config) -> Iterator[_Warning]:
    with suppress(OSError):
        folder = config.state
        if isinstance(folder, Path) and (mode := stat.S_IMODE(folder.stat().st_mode)) & 0o077:
            message = (
                f"{folder} is open to other users (mode {mode:o}), and is as sensitive as"
                " the database. Run chmod 700 on it"
            )
            yield ("state",), message
    if config.listen.allow_plaintext and config.tls is None:
        yield ("listen", "allow_plaintext"), "anyone on the network path can read the answers"
