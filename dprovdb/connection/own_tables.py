"""The rows of the `dprovdb.*` tables, as one user may see them."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from dprovdb.connection.service import Service
from dprovdb.engine import spending
from dprovdb.sql.public_schema import OWN_TABLES, shown_values
from dprovdb.views.domain import Ranged
from dprovdb.views.values import array_text

Row = Sequence[object]


def own_table(name: str, service: Service, user: str) -> list[list[str | None]]:
    """Column by column."""
    analyst = None if user in service.config.admins else user
    if name in ("budget", "provenance"):
        service.engine.accountant.try_to_catch_up()
    rows = list(_ROWS[name](service, analyst))
    return [
        [None if row[i] is None else str(row[i]) for row in rows]
        for i in range(len(OWN_TABLES[name]))
    ]


def _budget(service: Service, analyst: str | None) -> Iterator[Row]:
    policy, accountant = service.engine.policy, service.engine.accountant
    if analyst is not None:
        yield spending.analyst_budget(policy, accountant, analyst)
    else:
        yield from spending.analyst_budgets(policy, accountant)
        yield spending.table_budget(policy, accountant)


def _provenance(service: Service, analyst: str | None) -> Iterator[Row]:
    service.engine.accountant.notice_changes()
    yield from spending.entries(service.engine.policy, service.engine.accountant, analyst)


def _history(service: Service, analyst: str | None) -> Iterator[Row]:
    for at, *rest in service.engine.accountant.ledger.history(analyst):
        yield datetime.fromtimestamp(at, UTC).isoformat(), *rest


def _columns(service: Service, _: str | None) -> Iterator[Row]:
    for table in service.schema.tables.values():
        for column in table.own_columns:
            name = column.name
            if isinstance(domain := column.domain, Ranged):
                bounds = domain.text(domain.low), domain.text(domain.high)
                yield table.label, name, *bounds, domain.step_text(), None
            else:
                values = array_text(shown_values(domain.values, domain.type))
                yield table.label, name, None, None, None, values


_ROWS = {"budget": _budget, "provenance": _provenance, "history": _history, "columns": _columns}
