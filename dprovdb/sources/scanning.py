"""The steps around a scan that are the same for every source."""

from collections import defaultdict
from collections.abc import Callable, Sequence

from dprovdb.errors import Error, Unavailable
from dprovdb.sources.relation_sql import Relations, columns_read, paths_read
from dprovdb.views.view import View


def by_relation(views: Sequence[View]) -> list[list[View]]:
    """A join that a view does not ask for must not multiply its rows."""
    relations = defaultdict(list)
    for view in views:
        relations[view.table, paths_read(view.table, view.columns_read)].append(view)
    return list(relations.values())


def check_public_domains(
    views: Sequence[View], relations: Relations, rows: Callable[[str], Sequence[object]]
) -> None:
    """A domain that came from public rows must still hold them, or they would be clipped."""
    for column in set(columns_read(each for view in views for each in view.columns_read)):
        if column.from_data and rows(relations.outgrown_query(column)):
            raise Error(
                f"the public table {column.path[-1].table} has changed since it was copied",
                sqlstate="55000",
                hint="Ask the curator to run `dprovdb refresh` on it.",
            )


def outage() -> Unavailable:
    return Unavailable(
        "the source database is unavailable",
        hint="Try again later, or ask the curator to look at the server's log.",
    )
