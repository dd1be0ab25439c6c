"""Names: PostgreSQL's rules for them, and the nearest to a misspelt one."""

from collections.abc import Iterable
from difflib import SequenceMatcher

MAX_BYTES = 63

LEDGER_SCHEMA = "dprovdb_ledger"  # of a shared ledger


def qualified(table: str) -> str:
    """`adult` and `public.adult` are one table."""
    return table if "." in table else f"public.{table}"


def split_name(table: str) -> tuple[str, str]:
    schema, _, name = qualified(table).partition(".")
    return schema, name


def nearest(name: str, known: Iterable[str]) -> str | None:
    def likeness(other: str) -> float:
        return SequenceMatcher(None, name[:100].casefold(), other.casefold()).ratio()

    return max(known, key=likeness, default=None)


def name_fault(name: str) -> str | None:
    if not name:
        return "a name must not be empty"
    if len(name.encode()) > MAX_BYTES:
        return f"PostgreSQL allows a name at most {MAX_BYTES} bytes"
    return None


def user_fault(name: str) -> str | None:
    if name in ("public", "none") or name.startswith("pg_"):
        return "PostgreSQL reserves `public`, `none` and names that start with `pg_`"
    return name_fault(name)


def table_fault(name: str) -> str | None:
    schema, _, table = qualified(name).partition(".")
    if "." in table:
        return "expected `table` or `schema.table`"
    if schema in ("dprovdb", LEDGER_SCHEMA, "information_schema") or schema.startswith("pg_"):
        return f"the schema `{schema}` is reserved"
    return name_fault(schema) or name_fault(table)
