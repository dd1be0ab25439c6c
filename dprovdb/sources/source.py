"""What a source is to the rest of DProvDB, and which one a URL names."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret
from dprovdb.sources.postgres import PostgresSource
from dprovdb.views.schema import SourceTypes
from dprovdb.views.view import View


class Source(Protocol):
    def types(self, tables: Iterable[str]) -> SourceTypes:
        """Reads the catalog, and no row. A table that cannot be read is left out."""

    def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
        """The true cells of each view, with a new key."""

    def public_rows(self, table: str, columns: Sequence[str]) -> Iterator[bytes]:
        """The rows of a table that the curator has marked public, as COPY writes them."""


def open_source(url: str) -> Source:
    return PostgresSource(url)
