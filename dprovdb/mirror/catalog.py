"""The names behind the object numbers in the mirror's query trees."""

from dataclasses import dataclass
from typing import NamedTuple

from psycopg.sql import Identifier

from dprovdb.mirror.owner import Owner


class Type(NamedTuple):
    oid: int
    name: str  # bare for a built-in type, and otherwise quoted and qualified
    output: str  # the function that prints it
    element: int  # 0 unless it is an array
    is_pseudo: bool


class Function(NamedTuple):
    schema: str
    name: str
    volatile: bool
    immutable: bool
    strict: bool  # it gives NULL for a NULL


@dataclass(frozen=True)
class Catalog:
    types: dict[int, Type]
    types_by_name: dict[str, Type]
    functions: dict[int, Function]
    operators: dict[int, str]
    relations: dict[int, tuple[str, str]]
    collations: dict[int, str]  # quoted and qualified
    non_deterministic: frozenset[int]  # of those
    enum_labels: dict[int, str]


def read_catalog(owner: Owner) -> Catalog:
    rows = owner.ask
    types = {
        oid: Type(oid, name if at == "pg_catalog" else Identifier(at, name).as_string(), *rest)
        for oid, at, name, *rest in rows(
            "SELECT t.oid, nspname, typname, typoutput::text,"
            " CASE WHEN typcategory = 'A' THEN typelem ELSE 0 END, typtype = 'p'"
            " FROM pg_type t JOIN pg_namespace n ON n.oid = typnamespace"
        )
    }
    functions = rows(
        "SELECT p.oid, nspname, proname, provolatile = 'v', provolatile = 'i', proisstrict"
        " FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace"
    )
    relations = rows(
        "SELECT c.oid, nspname, relname FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace"
    )
    collations = rows(
        "SELECT c.oid, nspname, collname"
        " FROM pg_collation c JOIN pg_namespace n ON n.oid = collnamespace"
    )
    return Catalog(
        types,
        {type.name: type for type in types.values()},
        {oid: Function(*rest) for oid, *rest in functions},
        dict(rows("SELECT oid, oprname FROM pg_operator")),
        {oid: (schema, name) for oid, schema, name in relations},
        {oid: Identifier(*name).as_string() for oid, *name in collations},
        frozenset(
            oid for (oid,) in rows("SELECT oid FROM pg_collation WHERE NOT collisdeterministic")
        ),
        dict(rows("SELECT oid, enumlabel FROM pg_enum")),
    )
