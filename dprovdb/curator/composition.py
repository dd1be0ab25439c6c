"""The loss if everyone pooled their answers, under the paper's three composition theorems.

These are for comparison only. No limit is checked against them, since the advanced theorem does
not hold when each cost is chosen in the light of earlier answers.
"""

import math
from collections.abc import Iterator

from dprovdb.privacy.gaussian import epsilon_at_least
from dprovdb.privacy.mechanisms import Mechanism
from dprovdb.privacy.provenance import NO_LOSS, Provenance


def compositions(provenance: Provenance, mechanism: Mechanism) -> dict[str, dict[str, float]]:
    draws = list(_draws(provenance, mechanism))
    epsilons = [epsilon for _, epsilon, _ in draws]
    basic, own_delta = math.fsum(epsilons), math.fsum(delta for _, _, delta in draws)
    log_term = -math.log(mechanism.delta)
    # The form of Kairouz, Oh and Viswanath that allows releases of differing ε.
    drift = math.fsum(epsilon * math.tanh(epsilon / 2) for epsilon in epsilons)
    advanced = drift + math.sqrt(2 * log_term * math.fsum(epsilon**2 for epsilon in epsilons))
    # Mironov (2017): a Gaussian has Rényi loss ατ/2, and this is its ε at the best order α.
    rho = math.fsum(precision for precision, _, _ in draws) / 2
    slack = mechanism.delta if draws else 0.0
    keys = float(provenance.total.delta) if mechanism.nested else 0.0  # of their thresholds
    return {
        "basic": {"epsilon": basic, "delta": own_delta + keys},
        "advanced": {"epsilon": advanced, "delta": own_delta + slack + keys},
        "renyi": {"epsilon": rho + 2 * math.sqrt(rho * log_term), "delta": slack + keys},
    }


def _draws(provenance: Provenance, mechanism: Mechanism) -> Iterator[tuple[float, float, float]]:
    """The precision, ε and δ of each independent draw that the answers derive from."""
    for column in provenance.columns.values():
        if mechanism.nested:
            precision, delta = float(column.pooled.amount), mechanism.release_delta
            yield precision, epsilon_at_least(precision, delta), delta
            continue
        before = NO_LOSS
        for release in column.releases:
            if price := release.pooled - before:
                yield release.fresh or release.precision, float(price.amount), float(price.delta)
            before = release.pooled
