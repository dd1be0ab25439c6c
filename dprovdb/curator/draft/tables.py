"""The tables of a draft: which ones the command names, and how the file spells them."""

import re
from collections.abc import Iterable, Sequence

from dprovdb.config.names import nearest, qualified, table_fault
from dprovdb.curator import Misuse
from dprovdb.sources.drafting import Relation


def spelled(relation: Relation) -> str:
    bare = relation.schema == "public" and "." not in relation.name
    return relation.name if bare else f"{relation.schema}.{relation.name}"


def can_be_spelled(relation: Relation) -> bool:
    return not table_fault(spelled(relation)) and "://" not in spelled(relation)


def chosen(relations: list[Relation], names: Sequence[str]) -> list[Relation]:
    """Without `names`, all but the views."""
    found = [named(relations, name) for name in names] or [r for r in relations if r.is_table]
    if not found:
        raise Misuse(
            "the source has no table that its user can read",
            hint="Check the database's name, grant SELECT, or name a view with --table.",
        )
    return list(dict.fromkeys(found))


def named(relations: list[Relation], name: str) -> Relation:
    for each in relations:
        if f"{each.schema}.{each.name}" == qualified(name):
            return each
    message = f"the source has no table `{name}` that its user can read"
    raise Misuse(message, hint=nearest_hint(name, map(spelled, relations)))


def matching(relations: list[Relation], pattern: str) -> list[Relation]:
    """Only `*` is special."""
    matches = re.compile(".*".join(map(re.escape, pattern.split("*"))), re.DOTALL).fullmatch
    return [r for r in relations if matches(spelled(r)) or matches(qualified(spelled(r)))]


def nearest_hint(name: str, known: Iterable[str]) -> str | None:
    near = nearest(name, known)
    return near and f"The nearest is `{near}`. Names are case-sensitive."
