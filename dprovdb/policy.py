"""The curator's privacy settings, in the terms of the trusted core."""

from dataclasses import dataclass
from fractions import Fraction

from dprovdb.config import Config
from dprovdb.privacy.limits import analyst_epsilons, view_epsilon
from dprovdb.privacy.mechanisms import MECHANISMS, Mechanism, decimal
from dprovdb.privacy.provenance import Limits
from dprovdb.views.planner import Planner
from dprovdb.views.schema import Schema


@dataclass(frozen=True)
class Policy:
    mechanism: Mechanism
    planner: Planner
    limits: Limits
    table_epsilon: Fraction
    analyst_epsilons: dict[str, Fraction]
    view_names: dict[str, str]  # of the declared views, by their identity
    stored_cells: int
    scans: int


def policy_of(config: Config, schema: Schema) -> Policy:
    privacy = config.privacy
    mechanism = MECHANISMS[privacy.mechanism](privacy.delta, privacy.release_delta)
    privileges = {name: analyst.privilege for name, analyst in config.analysts.items()}
    analysts = analyst_epsilons(
        privacy.epsilon,
        privileges,
        privacy.analyst_limits,
        privacy.max_privilege,
        privacy.expansion,
    )
    analysts |= {name: decimal(a.epsilon) for name, a in config.analysts.items() if a.epsilon}

    names: dict[str, str] = {}
    views: dict[str, Fraction] = {}
    for name, view in schema.views.items():
        names.setdefault(view.id, name)
        if epsilon := config.views[name].epsilon:  # of two names for one view, the lower holds
            views[view.id] = min(decimal(epsilon), views.get(view.id, decimal(epsilon)))

    table = decimal(privacy.epsilon)
    limits = Limits(
        mechanism.limit(table),
        {name: mechanism.limit(epsilon) for name, epsilon in analysts.items()},
        {view: mechanism.limit(epsilon) for view, epsilon in views.items()},
        mechanism.limit(view_epsilon(privacy.epsilon, privacy.view_limits, len(names))),
    )
    planner = Planner(
        mechanism,
        privacy.neighbors,
        schema.views,
        privacy.automatic_views,
        config.limits.view_cells,
    )
    return Policy(
        mechanism,
        planner,
        limits,
        table,
        analysts,
        names,
        config.limits.stored_cells,
        config.limits.scans,
    )
