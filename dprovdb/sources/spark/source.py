"""A Spark Connect server as the source."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, Any

from dprovdb.config.names import split_name
from dprovdb.errors import Unavailable, Unsupported
from dprovdb.interrupt import Interrupt
from dprovdb.privacy.noise import Secret, new_key
from dprovdb.sources.keys import check_keys, keys_joined
from dprovdb.sources.learned import read_learned
from dprovdb.sources.scanning import (
    ScanOptions,
    Tables,
    by_relation,
    check_columns,
    check_public_domains,
    columns_scanned,
    time_limit,
)
from dprovdb.sources.spark.columns import text_literal
from dprovdb.sources.spark.scan_sql import (
    DEFAULT_DATABASE,
    PIECE_BITS,
    SparkSql,
    quoted,
    table_name,
)
from dprovdb.sources.spark.types import can_be_named, column_type
from dprovdb.sources.spark.vectors_sql import SparkVectors
from dprovdb.views.derived import Derived
from dprovdb.views.domain import Reference
from dprovdb.views.learned import LearnedView
from dprovdb.views.schema import ColumnType, SourceTypes
from dprovdb.views.values import TEXTS, TIMES
from dprovdb.views.view import View

if TYPE_CHECKING:
    from dprovdb.sources.spark.client import Session

# Like Spark, it sorts by code point and knows the case of every letter.
_LOCALE = {"LOCALE_PROVIDER": "builtin", "BUILTIN_LOCALE": "C.UTF-8"}
_ESCAPES = {"\\": r"\\", "\t": r"\t", "\n": r"\n", "\r": r"\r"}


class SparkSource:
    """Opens a session for each use, so an outage needs no recovery."""

    def __init__(
        self, url: str, types: SourceTypes | None = None, options: ScanOptions | None = None
    ) -> None:
        self._url, self._types, self._client = url, types, _client()
        self._options = options or ScanOptions()

    def types(self, tables: Iterable[str]) -> SourceTypes:
        """Reads the catalog, and no row. A table that cannot be read is left out."""
        found, names = {}, {key: split_name(key) for key in tables}
        with self._client.connect(self._url) as session:
            session.check_version()
            # Spark would find a table under any case, but a name must mean one thing in the mirror.
            listed = {s: self._tables_in(session, s) for s in {s for s, _ in names.values()}}
            views = {schema: self._tables_in(session, schema, "VIEWS") for schema in listed}
            for key, (schema, name) in names.items():
                if name in listed[schema]:
                    with self._client.unless_missing():
                        found[key] = _columns(session, key, computed=name in views[schema])
        return SourceTypes(found, _LOCALE, "UTC", rounds_keys=True)

    def faults(self, tables: Mapping[str, Sequence[str]], rows: int) -> dict[str, str]:
        """Spark has no policies of its own, and `types` leaves out what it may not read."""
        return {}

    def proves_unique(self, step: Reference) -> bool:
        """Spark enforces no key."""
        return False

    def check(self, views: Sequence[View]) -> None:
        if any(isinstance(view.table, Derived) for view in views):
            raise Unsupported(
                "a join that is not many to one, or a query within one person's rows, is not"
                " supported on this source",
                hint="Join outwards from one protected table, along its declared references.",
            )
        for batch in by_relation(views):
            if not (learned := _learned(batch)):
                SparkSql().scan(batch)
            for view in learned:
                SparkVectors(self._types).sql([view])

    def scan(self, views: Sequence[View], interrupt: Interrupt) -> dict[str, Secret]:
        """The true cells of each view, with a new key, from one pass over each relation."""
        self.check(views)
        secrets: dict[str, Secret] = {}
        with (
            time_limit(interrupt, self._options.seconds) as limited,
            self._client.connect(self._url, limited) as session,
        ):
            for key, scanned in columns_scanned(views, self._types).items():
                schema, name = split_name(key)
                now = _columns(session, key, name in self._tables_in(session, schema, "VIEWS"))
                check_columns(key, scanned, now, SparkSql(), session.rows)
            for batch in by_relation(views):
                if learned := _learned(batch):
                    found = read_learned(learned, SparkVectors(self._types), session.stream)
                else:
                    found = [Secret(cells, new_key()) for cells in _cells(session, batch)]
                secrets |= {view.id: each for view, each in zip(batch, found, strict=True)}
            # Spark has no snapshot across statements, so these come last.
            check_public_domains(views, SparkSql(), session.rows)
            check_keys(keys_joined(views), self._options.public, SparkSql(), session.rows)
        return secrets

    def public_rows(self, table: str, columns: Sequence[str]) -> Iterator[bytes]:
        """The rows of a table that the curator has marked public, as COPY writes them."""
        with self._client.connect(self._url) as session:
            types = {each.name: each.type for each in _columns(session, table)}
            fields = [text_literal("\t"), *(_copied(name, types[name]) for name in columns)]
            line = f"CAST(concat_ws({', '.join([*fields, 'NULL'])}) AS BINARY)"
            for [lines] in session.batches(f"SELECT {line} FROM {table_name(*split_name(table))}"):
                yield b"".join(each + b"\n" for each in lines)

    def dialect(self) -> SparkSql:
        return SparkSql()

    def rows(self, query: str, scanning: Tables | None = None) -> list[Any]:
        with self._client.connect(self._url) as session:
            return list(session.rows(query))

    def _tables_in(self, session: "Session", schema: str, kind: str = "TABLES") -> list[str]:
        with self._client.unless_missing():
            database = f" IN {quoted(schema)}" * (schema != DEFAULT_DATABASE)
            return [name for _, name, *_ in session.rows(f"SHOW {kind}{database}")]
        return []


def _client() -> ModuleType:
    try:
        from dprovdb.sources.spark import client
    except ImportError:
        raise Unavailable(
            "a Spark source needs DProvDB's `spark` extra, which is not installed",
            hint="In a clone of DProvDB, run: pip install '.[spark]'",
        ) from None
    return client


def _learned(views: Sequence[View]) -> list[LearnedView]:
    return [view for view in views if isinstance(view, LearnedView)]


def _cells(session: "Session", views: Sequence[View]) -> list[list[int]]:
    scan, cells = SparkSql().scan(views), [[0] * view.cells for view in views]
    for columns in session.batches(scan.sql):
        for totals, (numbers, pieces) in zip(cells, scan.positions, strict=True):
            for i, piece in enumerate(pieces):
                for cell, total in zip(columns[numbers], columns[piece], strict=True):
                    if cell is not None and 0 <= cell < len(totals):
                        totals[cell] += total << i * PIECE_BITS
    return cells


def _columns(session: "Session", table: str, computed: bool = False) -> list[ColumnType]:
    fields = session.fields(f"SELECT * FROM {table_name(*split_name(table))}")
    types = (column_type(field) for field in fields if can_be_named(field.name))
    return [replace(each, computed=computed) for each in types]


def _copied(name: str, type: str) -> str:
    text = f"collate(CAST({quoted(name)} AS STRING), 'UTF8_BINARY')"
    for character, escape in _ESCAPES.items() if type in TEXTS else ():
        text = f"replace({text}, {text_literal(character)}, {text_literal(escape)})"
    if type in TIMES:  # a year after 9999 has a sign
        text = f"ltrim('+', {text})"
    if type == "timestamptz":
        text = f"concat({text}, '+00')"
    null = text_literal(r"\N")
    return f"coalesce({text}, {null})"
