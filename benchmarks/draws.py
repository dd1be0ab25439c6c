"""Many independent answers to one statement, and how far they are from PostgreSQL's."""

import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any
from unittest.mock import patch

import dprovdb
from benchmarks.setting import Rows, configuration
from dprovdb.config import Config
from dprovdb.interrupt import Interrupt
from dprovdb.mirror.server import Mirror
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.server import startup
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.views.schema import Schema, SourceTypes
from dprovdb.views.view import View
from tests.support.source import example


def databases(source: str, name: str, draws: int) -> Iterator[dprovdb.Database]:
    """An example configuration, with an empty ledger each time."""
    settings = example(name)
    with sharing_set_up():
        for _ in range(draws):
            with (
                configuration(
                    source, tables=settings["tables"], privacy=settings["privacy"]
                ) as path,
                dprovdb.open(path) as database,
            ):
                yield database


@contextmanager
def sharing_set_up() -> Iterator[None]:
    """Within it, runs on one table share a mirror and the true cells of their views.

    Each still has its own ledger, policy, engine, caches and noise keys.
    """
    start_mirror = startup.start_mirror
    mirrors: dict[tuple[str, ...], tuple[Mirror, Schema]] = {}
    secrets: dict[str, Secret] = {}

    def kept_mirror(config: Config, types: SourceTypes) -> tuple[Mirror, Schema]:
        if (tables := tuple(config.tables)) not in mirrors:
            mirror, _ = mirrors[tables] = start_mirror(config, types)
            stack.callback(mirror.close)
            stack.enter_context(patch.object(mirror, "close", lambda: None))
        return mirrors[tables]

    class ScannedOnce(PostgresSource):
        def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
            if new := [view for view in views if view.id not in secrets]:
                secrets.update(super().scan(new, interrupt))
            return {view.id: replace(secrets[view.id], key=new_key()) for view in views}

    with ExitStack() as stack:
        stack.enter_context(patch.object(startup, "start_mirror", kept_mirror))
        stack.enter_context(patch("dprovdb.sources.source.PostgresSource", ScannedOnce))
        yield


def relative_errors(ours: Rows, truth: Rows, keys: int) -> list[float]:
    """Signed, for each true number but 0. One that is hidden or NULL counts as 0."""

    def key(row: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(each.rstrip() if isinstance(each, str) else each for each in row[:keys])

    found = {key(row): row[keys:] for row in ours}
    return [
        float(value or 0) / float(true) - 1
        for row in truth
        for value, true in zip(found.get(key(row), [0] * len(row)), row[keys:], strict=False)
        if true
    ]


def median_error(ours: Rows, truth: Rows, keys: int) -> float:
    return statistics.median(map(abs, relative_errors(ours, truth, keys)))


def percent(share: float) -> str:
    """To two digits."""
    digits = max(1 - math.floor(math.log10(abs(100 * share) or 1)), 0)
    return f"{100 * share:.{digits}f}"
