"""`dprovdb check`: a configuration's problems, or else what its limits buy and its weak points."""

from dataclasses import dataclass
from pathlib import Path

from dprovdb.config import Config
from dprovdb.config.text import read_text
from dprovdb.curator.check.cuts import cuts_by_table
from dprovdb.curator.check.listed import listed_values
from dprovdb.curator.check.outlook import outlooks
from dprovdb.curator.check.prices import Prices
from dprovdb.curator.check.problems import examine
from dprovdb.curator.check.warnings import learning, warnings
from dprovdb.engine.policy import Policy, policy_of
from dprovdb.errors import Problem
from dprovdb.server.mirror_collations import collation_warnings


@dataclass(frozen=True)
class Allowance:
    """What a limit buys when nothing is spent yet."""

    analyst: str | None  # None for all of one group together
    epsilon: float
    histograms: dict[float, int]  # by the standard error of each count
    least_error: float | None  # if it all goes on one histogram


@dataclass(frozen=True)
class Verdict:
    config: Config
    allowances: list[Allowance]
    warnings: list[Problem]
    columns: int
    cuts: dict[str, list[str]]  # by table; exact, so for the curator's eyes only
    mirror: str  # which PostgreSQL it is
    outlooks: dict[str, list[str]]  # where the schema learns; from exact counts too


def check(path: Path) -> Verdict:
    """Reads the source and the ledger, and changes neither."""
    config, schema, mirror = examine(path)
    policy = policy_of(config, schema)
    text, cuts = read_text(str(path)), cuts_by_table(config, schema)
    found = [config.problem(*each) for each in warnings(config, policy, text)]
    found += [config.problem(*each) for each in listed_values(config, schema, text)]
    found += [config.problem(*each) for each in learning(config, schema)]
    found += collation_warnings(config, schema)
    found.sort(key=lambda problem: problem.line or 0)
    columns = sum(len(table.own_columns) for table in schema.tables.values())
    allowed = allowances(policy, config.privacy.default_error)
    learned = outlooks(config, policy, schema)
    if learned and not any(table.clipped for table in schema.tables.values()):
        allowed = []  # they are counted in histograms of declared domains
    return Verdict(config, allowed, found, columns, cuts, mirror, learned)


def allowances(policy: Policy, default_error: float) -> list[Allowance]:
    prices = Prices(policy)

    def allowance(analyst: str | None) -> Allowance:
        epsilon = policy.analyst_epsilons[analyst] if analyst else policy.table_epsilon
        limit = policy.mechanism.limit(epsilon)
        errors = (default_error, default_error / 5)
        histograms = {error: prices.histograms(limit, error) for error in errors}
        return Allowance(analyst, float(epsilon), histograms, prices.least_error(limit))

    names = list(policy.analyst_epsilons)
    return [allowance(name) for name in [*names, *[None] * (len(names) > 1)]]
