"""The provenance table with its limits, as plain data. Its keys are those of `status --json`."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from dprovdb.config import Config
from dprovdb.curator.composition import compositions
from dprovdb.curator.opening import open_terms
from dprovdb.engine import spending
from dprovdb.engine.policy import Terms
from dprovdb.privacy.provenance import NO_LOSS, Loss
from dprovdb.state.accountant import Accountant


def status(config: Config) -> dict[str, Any]:
    with open_terms(config) as (terms, ledger):
        return _status(config, terms, Accountant(ledger, terms.mechanism))


def _status(config: Config, terms: Terms, accountant: Accountant) -> dict[str, Any]:
    provenance, covered = accountant.provenance, terms.coverage.stored(accountant)

    def against(epsilon: Fraction, spent: Loss) -> dict[str, float]:
        return _figures(spending.against_limit(terms, None, epsilon, spent))

    def analysts() -> Iterator[dict[str, Any]]:
        for budget in spending.analyst_budgets(terms, accountant):
            name = budget.analyst or ""
            privilege = config.analysts[name].privilege if name in config.analysts else None
            group = (
                provenance.group_of(name) if name in provenance.by_analyst else terms.groups[name]
            )
            yield {"analyst": name, "privilege": privilege, "group": group, **_figures(budget)}

    def groups() -> Iterator[dict[str, Any]]:
        for name in dict.fromkeys([*terms.groups.values(), *provenance.groups]):
            spent = provenance.groups[name].total if name in provenance.groups else NO_LOSS
            yield {"group": name, **against(terms.table_epsilon, spent)}

    def views() -> Iterator[dict[str, Any]]:
        most = dict.fromkeys(terms.view_names, NO_LOSS)  # of any group
        for group in provenance.groups.values():
            for view, loss in group.by_view.items():
                if most.get(view, NO_LOSS) is NO_LOSS or loss.amount > most[view].amount:
                    most[view] = loss
        for view, loss in most.items():
            limit = terms.view_epsilons.get(view, terms.other_views_epsilon)
            row = {"view": spending.view_name(terms, accountant, view), **against(limit, loss)}
            if view in covered:
                under = (group.on(covered[view]) for group in provenance.groups.values())
                row["covered"] = against(
                    limit, max(under, key=lambda loss: loss.amount, default=NO_LOSS)
                )
            yield row

    def keys() -> dict[str, Any] | None:
        if (spent := spending.delta_on_keys(terms, provenance)) is None:
            return None
        return {
            "delta_limit": float(terms.mechanism.delta_for_keys),
            "delta_spent": spent,
            "analysts": {name: float(loss.delta) for name, loss in provenance.by_analyst.items()},
        }

    # Each group has the keys' share of δ to itself, so together they may spend more than that.
    for_keys = terms.mechanism.delta_for_keys
    beyond = max(float(provenance.total.delta - for_keys), 0.0) if for_keys else 0.0
    return {
        "mechanism": terms.mechanism.name,
        "delta": terms.mechanism.delta,
        "releases": sum(len(column.releases) for column in provenance.columns.values()),
        "table": _figures(spending.table_budget(terms, accountant)),
        "keys": keys(),
        "epsilon_if_groups_collude": terms.mechanism.epsilon(provenance.total),
        "delta_if_groups_collude": terms.mechanism.delta + beyond,
        "compositions": compositions(provenance, terms.mechanism),
        "groups": list(groups()),
        "analysts": list(analysts()),
        "views": sorted(views(), key=lambda view: -view["epsilon_spent"]),
        "provenance": [entry._asdict() for entry in spending.entries(terms, accountant)],
    }


def _figures(budget: spending.Budget) -> dict[str, float]:
    return {
        "epsilon_limit": budget.epsilon_limit,
        "epsilon_spent": budget.epsilon_spent,
        "fraction_spent": budget.fraction_spent,
    }
