"""Works out the ε limit of each analyst and each view, as the paper's Section 5.3 does.

Claim: none is above the table's. The table's limit is checked on its own in any case, so analysts'
limits may add up to more than it.
"""

from collections.abc import Mapping
from fractions import Fraction

from dprovdb.privacy.mechanisms import decimal


def analyst_epsilons(
    table: float, privileges: Mapping[str, int], rule: str, max_privilege: int, expansion: float
) -> dict[str, Fraction]:
    whole = max_privilege if rule == "max" else sum(privileges.values())
    return {
        name: decimal(table) * min(Fraction(privilege, whole) * decimal(expansion), Fraction(1))
        for name, privilege in privileges.items()
    }


def view_epsilon(table: float, rule: str, declared_views: int) -> Fraction:
    return decimal(table) / (declared_views if rule == "static" else 1)
