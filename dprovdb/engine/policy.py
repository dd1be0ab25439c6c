"""The curator's privacy settings, in the terms of the trusted core."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from dprovdb.cache import Cache
from dprovdb.config import Config
from dprovdb.config.names import split_name
from dprovdb.engine.coverage import Coverage
from dprovdb.privacy.limits import analyst_epsilons, view_epsilon
from dprovdb.privacy.mechanisms import MECHANISMS, Mechanism, decimal
from dprovdb.privacy.provenance import DEFAULT_GROUP, Limits
from dprovdb.state.accountant import Accountant
from dprovdb.state.ledger import Ledger
from dprovdb.views.planner import Planner
from dprovdb.views.schema import Schema

OPEN_GROUPS = "open groups"  # a fact of the ledger's


@dataclass(frozen=True)
class Terms:
    """The limits. Views go by their identity."""

    mechanism: Mechanism
    limits: Limits
    table_epsilon: Fraction
    analyst_epsilons: dict[str, Fraction]
    view_epsilons: dict[str, Fraction]  # the explicit ones
    other_views_epsilon: Fraction
    view_names: dict[str, str]  # of the declared ones
    groups: dict[str, str]  # by analyst
    coverage: Coverage


@dataclass(frozen=True)
class Policy(Terms):
    planner: Planner
    stored_cells: int
    scans: int
    unit: str
    hints: Cache[list[tuple[str, str]]] = field(default_factory=lambda: Cache(20_000))


def check_accounting(config: Config, ledger: Ledger) -> None:
    """Past charges mean nothing under another mechanism, unit or notion of neighbours."""
    problems = [
        config.problem(
            ("privacy", name),
            f"the state has spending under `{stored}`, so this cannot change; set it back",
        )
        for name, wanted in accounting(config).items()
        if (stored := ledger.fact(name)) not in (None, wanted) and ledger.has_spending()
    ]
    if problems:
        raise config.error(problems)


def accounting(config: Config) -> dict[str, str]:
    """The ledger's facts that are fixed once there is spending."""
    privacy = config.privacy
    return {"mechanism": privacy.mechanism, "neighbors": privacy.neighbors, "unit": config.unit}


def terms_of(config: Config, view_ids: Mapping[str, str], open_groups: bool = False) -> Terms:
    privacy = config.privacy
    mechanism = MECHANISMS[privacy.mechanism](privacy.delta, privacy.release_delta, open_groups)
    groups = {name: analyst.group or DEFAULT_GROUP for name, analyst in config.analysts.items()}
    analysts: dict[str, Fraction] = {}
    for group in dict.fromkeys(groups.values()):  # each shares out the whole table limit
        privileges = {n: config.analysts[n].privilege for n in groups if groups[n] == group}
        rule = (privacy.analyst_limits, privacy.max_privilege, privacy.expansion)
        analysts |= analyst_epsilons(privacy.epsilon, privileges, *rule)
    analysts |= {name: decimal(a.epsilon) for name, a in config.analysts.items() if a.epsilon}

    names: dict[str, str] = {}
    views: dict[str, Fraction] = {}
    columns = {}
    for name, view in config.views.items():
        id = view_ids.get(name, name)
        names.setdefault(id, name)
        if view.epsilon:  # of two names for one view, the lower holds
            views[id] = min(decimal(view.epsilon), views.get(id, decimal(view.epsilon)))
            columns[id] = frozenset((*split_name(view.table), each) for each in view.columns)

    table = decimal(privacy.epsilon)
    other_views = view_epsilon(privacy.epsilon, privacy.view_limits, len(names))
    limits = Limits(
        mechanism.limit(table),
        {name: mechanism.limit(epsilon) for name, epsilon in analysts.items()},
        {view: mechanism.limit(epsilon) for view, epsilon in views.items()},
        mechanism.limit(other_views),
    )
    return Terms(
        mechanism, limits, table, analysts, views, other_views, names, groups, Coverage(columns)
    )


def has_open_groups(ledger: Ledger) -> bool:
    """Whether δ has been split for them, which is for good once there is spending."""
    return bool(ledger.fact(OPEN_GROUPS)) and ledger.has_spending()


def check_split(config: Config, policy: Policy, accountant: Accountant) -> None:
    """Splitting δ lowers every limit a little, and must not put past spending over one."""
    if not policy.mechanism.delta_for_keys or has_open_groups(accountant.ledger):
        return
    whole = terms_of(config, {name: id for id, name in policy.view_names.items()})
    covered, provenance = policy.coverage.stored(accountant), accountant.provenance
    with accountant.lock:
        for analyst in provenance.by_analyst:
            before, after = (provenance.left(analyst, t.limits, covered) for t in (whole, policy))
            for (breach, left), was in zip(after.items(), before.values(), strict=True):
                if left < 0 <= was:
                    whose = f"{breach.kind} {policy.view_names.get(breach.name, breach.name)}"
                    message = (
                        "an open column sets a tenth of `delta` aside, and the spending so far"
                        f" would then pass the limit of {whose.strip()}; raise that limit by 1%,"
                        " or declare a domain for every column"
                    )
                    raise config.error([config.problem(("privacy", "delta"), message)])


def policy_of(config: Config, schema: Schema, open_groups: bool = False) -> Policy:
    """`open_groups` keeps δ split although no column is open any more."""
    open_groups |= schema.has_open_columns and config.privacy.mechanism == "lossless"
    terms = terms_of(config, {name: view.id for name, view in schema.views.items()}, open_groups)
    privacy, limits = config.privacy, config.limits
    planner = Planner(
        terms.mechanism, privacy.neighbors, schema.views, privacy.automatic_views, limits.view_cells
    )
    return Policy(
        **vars(terms),
        planner=planner,
        stored_cells=limits.stored_cells,
        scans=limits.scans,
        unit=config.unit,
    )
