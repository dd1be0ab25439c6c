"""Gives the mirror the source's collations, and checks on public text that the two agree."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.errors import Problem, Unavailable
from dprovdb.mirror.server import Mirror
from dprovdb.sources.source import Source
from dprovdb.sql.public_schema import schema_definition
from dprovdb.sql.render import literal, name_sql
from dprovdb.views.collations import DEFAULT, Collation
from dprovdb.views.domain import Listed
from dprovdb.views.schema import ColumnType, Schema, SourceTypes
from dprovdb.views.values import TEXTS, array_text

Columns = Mapping[str, Sequence[ColumnType]]  # those that the mirror has, by table

_EVERYWHERE = ("C", "POSIX", "ucs_basic", "pg_c_utf8")  # collations that need nothing of the host
# Where languages, and the versions of glibc and ICU, are known to part ways.
_SAMPLE = (
    *("", " ", "a", "A", "b", "B", "z", "Z", "i", "I", "v", "w", "y", "aa", "ab", "aB", "ae", "ch"),
    *("cz", "d", "ll", "lz", "ss", "a b", "a-b", "a_b", "a.c", " b", "_a", "-a", "$a", "1-1", "11"),
    *("2", "10", "a2", "a10", "á", "Á", "ä", "å", "æ", "ç", "é", "e\u0301", "É", "ñ", "ö", "ø"),
    *("ü", "ß", "İ", "\u0131", "ł", "č", "côte", "coté", "ΟΔΟΣ", "λ", "ж", "Ж", "ё", "中", "文"),
    *("あ", "ア", "한"),
)


def locales(source: SourceTypes) -> list[Mapping[str, str]]:
    """The source's, and then what stands in for it."""
    stand_in = _stand_in(source.locale.get("LOCALE_PROVIDER"))
    return [source.locale, {"LOCALE_PROVIDER": "builtin", "BUILTIN_LOCALE": stand_in}]


def create_collations(
    mirror: Mirror, source: SourceTypes, columns: Columns
) -> dict[str, Collation]:
    """By the source's names. One that the mirror cannot have gets a stand-in."""
    locale = source.locale
    label = locale.get("ICU_LOCALE") or locale.get("BUILTIN_LOCALE") or locale.get("LC_COLLATE")
    same = mirror.locale == locale
    found = {DEFAULT: Collation(f'"{label}"', None, not same, same)}
    names = {column.collation for table in columns.values() for column in table if column.collation}
    for name in sorted(names - {DEFAULT}):
        sql = name if name.startswith('"') else name_sql("pg_catalog", name)
        label, options = name if name == sql else name_sql(name), source.collations.get(name, {})
        if name in _EVERYWHERE or (options and _created(mirror, sql, options)):
            found[name] = Collation(label, sql)
        else:
            sql = name_sql("dprovdb") + sql[sql.index('"."') + 1 :]
            stand_in = f"PROVIDER = builtin, LOCALE = '{_stand_in(options.get('PROVIDER'))}'"
            mirror.define([f"CREATE COLLATION IF NOT EXISTS {sql} ({stand_in})"])
            found[name] = Collation(label, sql, missing=True, sorts_alike=False)
    return found


def compared(
    mirror: Mirror, source: Source, types: SourceTypes, schema: Schema
) -> dict[str, Collation]:
    """The schema's collations, after both servers have sorted the domains and a sample by each."""
    found = dict(schema.collations)
    for name in found.keys() & types.collations.keys():
        collation, texts = found[name], set(_public_texts(types, schema, name))
        theirs = _under(name, types)
        try:
            there = source.rows(_sorting_query(theirs, texts))
        except Unavailable:  # held synopses still answer
            break
        here = mirror.ask(_sorting_query(f"text COLLATE {collation.sql or name_sql(name)}", texts))
        pairs = list(zip(here, there, strict=True))
        found[name] = replace(
            collation,
            sorts_alike=collation.sorts_alike and all(a[0] == b[0] for a, b in pairs),
            cases_alike=all(a[1:] == b[1:] for a, b in pairs),
        )
    return found


def collation_warnings(config: Config, schema: Schema) -> Iterator[Problem]:
    """For the curator, in `check` and in the log."""
    for each in schema.collations.values():
        if each.sorts_alike and each.cases_alike:
            continue
        what = "has another version of"
        effect = "changes letter case otherwise" if each.sorts_alike else "sorts text otherwise"
        if each.missing:
            what, effect = "lacks", "sorts text by code point"
        message = (
            f"the mirror {what} the source's collation {each.label}, and {effect}."
            " Analysts get a WARNING where that can matter. Install the locale on this host, or"
            " for ICU set mirror.binaries to a PostgreSQL that has the source's version of it"
        )
        yield config.problem(("source",), message)


def _public_texts(types: SourceTypes, schema: Schema, collation: str) -> Iterator[str]:
    yield from (text for text in _SAMPLE if types.encoding == "UTF8" or text.isascii())
    for key, table in schema.tables.items():
        for column in types.tables[key]:
            if column.type in TEXTS and (column.collation or DEFAULT) == collation:
                own = table.columns.get(column.name)
                yield from own.domain.values if own and isinstance(own.domain, Listed) else ()


def _under(collation: str, types: SourceTypes) -> str:
    """The source's SQL for `text` in a collation, by way of a column: its schema may be closed."""
    for key, columns in types.tables.items():
        for column in columns:
            if column.collation == collation != DEFAULT:
                null = f"(NULL::{name_sql(*split_name(key))}).{name_sql(column.name)}"
                return f"coalesce({null}::pg_catalog.text, text)"
    return "text"


def _created(mirror: Mirror, sql: str, options: Mapping[str, str]) -> bool:
    settings = ", ".join(f"{option} = {literal(value)}" for option, value in options.items())
    schema = sql[: sql.index('"."') + 1]
    statements = [
        *([] if schema == '"pg_catalog"' else [schema_definition(schema)]),
        f"CREATE COLLATION IF NOT EXISTS {sql} ({settings})",
        f"SELECT 'a' < 'b' COLLATE {sql}",  # every build lists "unicode", even one without ICU
    ]
    return mirror.attempt("; ".join(statements)) is None


def _stand_in(provider: str | None) -> str:
    """A built-in locale that changes letter case as this provider mostly does."""
    return "PG_UNICODE_FAST" if provider == "icu" else "C.UTF-8"


def _sorting_query(value: str, texts: set[str]) -> str:
    array = f"{literal(array_text(sorted(texts)))}::pg_catalog.text[]"
    return (
        f"SELECT pg_catalog.dense_rank() OVER (ORDER BY {value}),"
        f" pg_catalog.upper({value}), pg_catalog.lower({value})"
        f" FROM pg_catalog.unnest({array}) WITH ORDINALITY AS texts(text, n) ORDER BY n"
    )
