"""What a source is to the rest of DProvDB, and which one a URL names."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret
from dprovdb.sources.postgres.source import PostgresSource
from dprovdb.sources.relation_sql import Relations
from dprovdb.sources.scanning import ScanOptions, Tables
from dprovdb.sources.spark.source import SparkSource
from dprovdb.views.domain import Reference
from dprovdb.views.schema import SourceTypes
from dprovdb.views.view import View

SPARK_SCHEME = "sc://"


class Source(Protocol):
    def types(self, tables: Iterable[str]) -> SourceTypes:
        """Reads the catalog, and no row. A table that cannot be read is left out."""

    def faults(self, tables: Mapping[str, Sequence[str]], rows: int) -> dict[str, str]:
        """Why these columns cannot be read on every row, by table. It tries this many rows."""

    def proves_unique(self, step: Reference) -> bool:
        """Whether the catalog alone shows that the referenced key does not repeat."""

    def check(self, views: Sequence[View]) -> None:
        """Refuses what `scan` would refuse, from the definitions alone."""

    def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
        """The true cells of each view, with a new key. Learned views come one stage at a time."""

    def public_rows(self, table: str, columns: Sequence[str]) -> Iterator[bytes]:
        """The rows of a table that the curator has marked public, as COPY writes them."""

    def dialect(self) -> Relations:
        """Writes queries for `rows`."""

    def rows(self, query: str, scanning: Tables | None = None) -> list[Any]:
        """Exact results, for the curator alone. Policies apply, so ask for `faults` first.

        Given the tables that it reads, it fails instead wherever a policy would fail their scan.
        """


def open_source(
    url: str, types: SourceTypes | None = None, options: ScanOptions | None = None
) -> Source:
    """A scan holds the source to the `types` that its views were defined on."""
    return (SparkSource if url.startswith(SPARK_SCHEME) else PostgresSource)(url, types, options)


def source_of(config: Config, types: SourceTypes | None = None) -> Source:
    options = ScanOptions(
        frozenset(split_name(key) for key, table in config.tables.items() if table.public),
        frozenset(split_name(key) for key, table in config.tables.items() if table.row_security),
        config.limits.source_seconds,
    )
    return open_source(config.source.get_secret_value(), types, options)
