"""The rows of the `dprovdb.*` tables, as one user may see them."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fractions import Fraction

from dprovdb.connection.service import Service
from dprovdb.privacy.noise import variance_of
from dprovdb.privacy.provenance import Loss
from dprovdb.sql.public import OWN_TABLES, shown_values
from dprovdb.views.domain import Ranged
from dprovdb.views.values import array_text

Row = Sequence[object]


def own_table(name: str, service: Service, user: str) -> list[list[str | None]]:
    """Column by column."""
    analyst = None if user in service.config.admins else user
    rows = list(_ROWS[name](service, analyst))
    return [
        [None if row[i] is None else str(row[i]) for row in rows]
        for i in range(len(OWN_TABLES[name]))
    ]


def budget(
    service: Service, analyst: str | None
) -> list[tuple[str | None, float, float, float, float]]:
    """One analyst's row, or everyone's and the table's."""
    policy, books = service.engine.policy, service.engine.books

    def row(
        name: str | None, epsilon: Fraction, spent: Loss
    ) -> tuple[str | None, float, float, float, float]:
        limit = policy.mechanism.limit(epsilon).amount
        fraction = float(spent.amount / limit) if limit else 1.0
        return (
            name,
            float(epsilon),
            policy.mechanism.epsilon(spent),
            policy.mechanism.delta,
            fraction,
        )

    with books.lock:
        spending, total = dict(books.provenance.by_analyst), books.provenance.total
    # An analyst who was removed from the configuration keeps a row, with no limit left.
    names = [analyst] if analyst else dict.fromkeys([*policy.analyst_epsilons, *spending])
    rows = [
        row(n, policy.analyst_epsilons.get(n, Fraction()), spending.get(n, Loss())) for n in names
    ]
    return rows if analyst else [*rows, row(None, policy.table_epsilon, total)]


def _provenance(service: Service, analyst: str | None) -> Iterator[Row]:
    policy, books = service.engine.policy, service.engine.books
    with books.lock:
        entries = [
            (name, books.snapshots[id], release)
            for id, column in books.provenance.columns.items()
            for name, release in column.latest.items()
            if analyst in (None, name)
        ]
    # Sorted, since the order in which views were first bought shows what others asked.
    yield from sorted(
        (
            name,
            policy.view_names.get(snapshot.id.view, snapshot.label),
            policy.mechanism.epsilon(release.entry),
            variance_of(snapshot.sensitivity, release.precision) / snapshot.scale**2,
        )
        for name, snapshot, release in entries
    )


def _history(service: Service, analyst: str | None) -> Iterator[Row]:
    for at, *rest in service.engine.books.ledger.history(analyst):
        yield datetime.fromtimestamp(at, UTC).isoformat(), *rest


def _columns(service: Service, _: str | None) -> Iterator[Row]:
    for table in service.schema.tables.values():
        for name, column in table.columns.items():
            if isinstance(domain := column.domain, Ranged):
                bounds = domain.text(domain.low), domain.text(domain.high)
                yield table.label, name, *bounds, domain.step_text(), None
            else:
                values = array_text(shown_values(domain.values, domain.type))
                yield table.label, name, None, None, None, values


_ROWS = {"budget": budget, "provenance": _provenance, "history": _history, "columns": _columns}
