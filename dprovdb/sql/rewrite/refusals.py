"""Refusals of joins and keys, each with a hint at the form that works."""

from collections.abc import Collection

from dprovdb.errors import Unsupported
from dprovdb.sql.rewrite.keys import Key
from dprovdb.views.domain import Reference
from dprovdb.views.relation import Table


def join_error(what: str, tables: Collection[Table]) -> Unsupported:
    allowed = [
        _condition(table, step, _target(step, tables))
        for table in tables
        for step in table.references.values()
    ]
    hint = "Aggregate each table in a subquery, and join the results."
    if allowed:
        hint = f"Join outwards from one protected table, on: {'; '.join(allowed)}."
    return Unsupported(f"{what} is not supported", hint=hint)


def chainless_error(table: Table, tables: Collection[Table]) -> Unsupported:
    ways = [(each, f"FROM {each.label}") for each in tables if each.people]
    for source, text in ways:  # it grows, so that each table comes with a shortest way to it
        for step in source.references.values():
            if (target := _target(step, tables)) not in dict(ways):
                on = _condition(source, step, target)
                ways.append((target, f"{text} JOIN {target.label} ON {on}"))
    return Unsupported(
        f"{table.label} has no chain to the person, so it is read only through the rows that"
        " reference it",
        hint=f"Write {dict(ways)[table]}.",
    )


def no_domain_error(key: Key) -> Unsupported:
    name = f"{key.use.table.label}.{key.name}"
    if key.use.table.public:
        return Unsupported(
            f"{name} is not listed or has too many values, so it cannot be read in this join",
            hint="Ask the curator to declare a domain for it.",
        )
    step = next((s for s in key.use.table.references.values() if key.name in s.columns), None)
    return Unsupported(
        f"{name} is a key with no declared domain, so it serves in joins only",
        hint=f"Join to {step.table}, and use its columns."
        if step
        else "Use the columns in dprovdb.columns.",
    )


def _target(step: Reference, tables: Collection[Table]) -> Table:
    return next(each for each in tables if (each.schema, each.name) == (step.schema, step.table))


def _condition(table: Table, step: Reference, target: Table) -> str:
    return " AND ".join(f"{table.label}.{name} = {target.label}.{key}" for name, key in step.pairs)
