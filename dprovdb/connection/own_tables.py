"""The rows of the `dprovdb.*` tables, as one user may see them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from dprovdb.engine import spending
from dprovdb.engine.answer import Engine
from dprovdb.sql.public_schema import OWN_TABLES, shown_values
from dprovdb.state.records import Event
from dprovdb.views.domain import Ranged
from dprovdb.views.relation import Table
from dprovdb.views.values import array_text

Row = Sequence[object]


@dataclass(frozen=True)
class OwnTables:
    engine: Engine
    tables: Collection[Table]
    history: Callable[[str | None], list[Event]]

    def columns(self, name: str, analyst: str | None) -> list[list[str | None]]:
        """With no `analyst`, as an admin sees them."""
        rows = list(getattr(self, f"_{name}")(analyst))
        return [
            [None if row[i] is None else str(row[i]) for row in rows]
            for i in range(len(OWN_TABLES[name]))
        ]

    def _budget(self, analyst: str | None) -> Sequence[Row]:
        policy, accountant = self.engine.policy, self.engine.accountant
        accountant.try_to_catch_up()
        if analyst is not None:
            return [spending.analyst_budget(policy, accountant, analyst)]
        return [
            *spending.analyst_budgets(policy, accountant),
            spending.table_budget(policy, accountant),
        ]

    def _provenance(self, analyst: str | None) -> Sequence[Row]:
        accountant = self.engine.accountant
        accountant.try_to_catch_up()
        accountant.notice_changes()
        return spending.entries(self.engine.policy, accountant, analyst)

    def _history(self, analyst: str | None) -> Iterator[Row]:
        for at, *rest in self.history(analyst):
            yield datetime.fromtimestamp(at, UTC).isoformat(), *rest

    def _columns(self, _: str | None) -> Iterator[Row]:
        for table in self.tables:
            for column in table.own_columns:
                if column.is_open:
                    yield table.label, column.name, None, None, None, None
                elif isinstance(domain := column.declared, Ranged):
                    bounds = domain.text(domain.low), domain.text(domain.high)
                    yield table.label, column.name, *bounds, domain.step_text(), None
                else:
                    values = array_text(shown_values(domain.values, domain.type))
                    yield table.label, column.name, None, None, None, values
