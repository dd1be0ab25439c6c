"""How many rows each bound and each cap cuts. These are exact counts, for the curator alone."""

from typing import NamedTuple

from dprovdb.sources.source import Source
from dprovdb.views.relation import Table


class Cuts(NamedTuple):
    rows: int
    by_column: dict[tuple[str, str], int]  # by the column and `min`, `max` or `values`
    without_person: int = 0
    beyond_cap: int = 0
    people_capped: int = 0


def count_cuts(source: Source, table: Table) -> Cuts:
    sql = source.dialect()
    tests = {(c.name, what): test for c in table.own_columns for what, test in sql.outside(c)}
    outputs = {f"test{i}": test for i, test in enumerate(["true", *tests.values()])}
    counts = ", ".join(f"count(*) FILTER (WHERE {name})" for name in outputs)
    tested = sql.select(outputs, sql.named(table))
    [(rows, *cut)] = source.rows(f"SELECT {counts} FROM ({tested}) AS t")
    cuts = Cuts(rows, dict(zip(tests, cut, strict=True)))
    if table.people is None:
        return cuts
    # The cap reads every key too, so one that the source cannot compute should fail here first.
    source.rows(sql.computing_query(table.schema, table.name, table.fields))
    [(with_person, beyond, people)] = source.rows(
        f"SELECT coalesce(sum(n), 0), coalesce(sum(greatest(n - {table.max_rows}, 0)), 0),"
        f" count(*) FILTER (WHERE n > {table.max_rows})"
        f" FROM ({sql.rows_by_person(table)}) AS people(n)"
    )
    return Cuts(rows, cuts.by_column, max(rows - int(with_person), 0), int(beyond), people)
