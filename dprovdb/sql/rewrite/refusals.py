"""Refusals of joins and keys, each with a hint at the form that works."""

from collections.abc import Collection

from dprovdb.errors import Unsupported
from dprovdb.views.domain import Reference
from dprovdb.views.relation import Table

_MOST_WAYS = 8


class NotOneTable(Unsupported):
    """A block is more than one table with many-to-one joins, and so is read as a derived table."""

    def __init__(self) -> None:
        super().__init__("this join or subquery is not supported here", hint="Simplify it.")


def mixing_error(name: str, read: Collection[Table], tables: Collection[Table]) -> Unsupported:
    ways = [
        _condition(table, step, target)
        for table in read or tables
        for step in table.references.values()
        if table.people and (target := _target(step, tables)).people
    ]
    hint = "Aggregate each table in a subquery, and join the results."
    if ways:
        hint = f"Also join on a key that belongs to one person: {'; '.join(ways[:_MOST_WAYS])}."
    return Unsupported(f"the join to {name} would combine the rows of different people", hint=hint)


def unlinked_subquery_error(position: int | None) -> Unsupported:
    return Unsupported(
        "this subquery would compare one person's row with the rows of other people",
        hint="Link it to the row by a key that belongs to one person, or make it an aggregate, as"
        " in x IN (SELECT x FROM t GROUP BY x HAVING count(*) > 100).",
        position=position,
    )


def across_people_error(what: str, tables: Collection[Table]) -> Unsupported:
    nearest = sorted(tables, key=lambda each: len(each.chain))
    keys = (f"{each.label}.{each.person_column}" for each in nearest if each.person_column)
    hint = "Aggregate the rows first, and apply it to the result."
    if key := next(keys, None):
        clause = "PARTITION BY" if "window" in what else "its keys"
        hint = f"If it is meant for each person, add their key to {clause}, such as {key}."
    if "window" in what:
        hint += (
            " To rank people, as into quartiles, compare them with"
            " (SELECT percentile_disc(0.25) WITHIN GROUP (ORDER BY x) FROM ...)."
        )
    return Unsupported(f"{what} over the rows of different people is not supported", hint=hint)


def null_key_error(what: str, key: str) -> Unsupported:
    return Unsupported(
        f"{key} may be NULL here, so {what} would put different people in one group",
        hint="Use a key that is never NULL, such as one from the preserved side of an outer join,"
        " or add WHERE ... IS NOT NULL.",
    )


def limit_error(what: str) -> Unsupported:
    return Unsupported(
        f"{what} would choose among the rows of different people",
        hint="Compare with a quantile, as in WHERE x > (SELECT percentile_disc(0.99) WITHIN GROUP"
        " (ORDER BY x) FROM t). For each person's first rows, use LATERAL or DISTINCT ON.",
    )


def unmatched_error(what: str, position: int | None = None) -> Unsupported:
    return Unsupported(
        f"{what} would show which public rows have no match in a protected table",
        hint="Filter the protected table in ON, group by public columns, and aggregate a protected"
        " column, as in SELECT p.name, count(t.id) FROM p LEFT JOIN t ON ... GROUP BY 1."
        " HAVING count(t.id) < 10 then finds the groups with few matches.",
        position=position,
    )


def correlated_error(position: int | None) -> Unsupported:
    return Unsupported(
        "an aggregate of many people's rows cannot refer to the query around it",
        hint="Use GROUP BY in a subquery, and join its result.",
        position=position,
    )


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


def no_domain_error(table: Table, field: str) -> Unsupported:
    name = f"{table.label}.{field}"
    if table.public:
        return Unsupported(
            f"{name} is not listed or has too many values, so it cannot be read in this join",
            hint="Ask the curator to declare a domain for it.",
        )
    step = next((s for s in table.references.values() if field in s.columns), None)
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
