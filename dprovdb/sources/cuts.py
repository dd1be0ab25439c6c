"""How many rows each bound and each cap cuts. These are exact counts, for the curator alone."""

from typing import NamedTuple

from dprovdb.sources.source import Source
from dprovdb.views.domain import Reference
from dprovdb.views.relation import Table


class Cuts(NamedTuple):
    rows: int
    by_column: dict[tuple[str, str], int]  # by the column and `min`, `max` or `values`
    without_person: int = 0
    beyond_cap: int = 0
    people_capped: int = 0
    # For each second chain, the rows that it gives to someone else.
    disagreeing: tuple[tuple[str, int], ...] = ()


def count_cuts(source: Source, table: Table) -> Cuts:
    sql = source.dialect()
    declared = (column for column in table.own_columns if not column.is_open)
    tests = {(c.name, what): test for c in declared for what, test in sql.outside(c)}
    outputs = {f"test{i}": test for i, test in enumerate(["true", *tests.values()])}
    counts = ", ".join(f"count(*) FILTER (WHERE {name})" for name in outputs)
    tested = sql.select(outputs, sql.named(table))
    scanning = {(table.schema, table.name): list(table.fields)}
    [(rows, *cut)] = source.rows(f"SELECT {counts} FROM ({tested}) AS t", scanning)
    cuts = Cuts(rows, dict(zip(tests, cut, strict=True)))
    if table.people is None:
        return cuts
    if table.max_rows:
        # The cap reads every key too, so one that the source cannot compute should fail here first.
        source.rows(sql.computing_query(table.schema, table.name, table.fields), scanning)
    cap = table.max_rows or "n"
    [(with_person, beyond, people)] = source.rows(
        f"SELECT coalesce(sum(n), 0), coalesce(sum(greatest(n - {cap}, 0)), 0),"
        f" count(*) FILTER (WHERE n > {cap})"
        f" FROM ({sql.rows_by_person(table)}) AS people(n)"
    )
    disagreeing = tuple(
        (name, source.rows(sql.disagreeing_query(table, other))[0][0])
        for name, other in _second_chains(table).items()
    )
    without_person = max(rows - int(with_person), 0)
    return Cuts(rows, cuts.by_column, without_person, int(beyond), people, disagreeing)


def _written(step: Reference) -> str:
    return step.label.replace(",", ", ") if step.columns[1:] else step.label


def _second_chains(table: Table) -> dict[str, Reference | str]:
    """A column that names a person who has several rows is no step, and is compared as it is."""
    assert table.people is not None
    steps = table.references.values()
    followed = {column for step in steps for column in step.columns}
    naming = {key.columns[0] for key in table.personal_keys if key.is_unit} - followed
    others = {name: name for name in sorted(naming) if ((), name) != table.people.person}
    return {**{_written(step): step for step in steps if step.person}, **others}


def people_by_rows(source: Source, table: Table) -> dict[int, int]:
    """How many people have each number of rows, after the cap."""
    sql = source.dialect()
    if table.people is None:
        [(rows,)] = source.rows(f"SELECT count(*) FROM {sql.named(table)}")
        return {1: rows}
    kept = f"least(n, {table.max_rows})" if table.max_rows else "n"
    people = f"({sql.rows_by_person(table)}) AS people(n)"
    return dict(source.rows(f"SELECT {kept}, count(*) FROM {people} GROUP BY 1"))
