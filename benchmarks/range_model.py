"""The three mechanisms' accounting in a few lines, with no SQL, noise or ledger.

It shows what the engine should answer on the very same queries, and is quick enough for many seeds.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from dprovdb.privacy.gaussian import epsilon_at_least, precision_at_most

DELTA, RELEASE_DELTA = 1e-5, 1e-9


def modelled(
    requests: Iterable[tuple[str, str, float]],
    mechanism: str,
    epsilon: float,
    privileges: Mapping[str, int],
) -> int:
    """How many are answered. Each is an analyst, a view and the precision that it needs."""
    whole = (sum if mechanism == "vanilla" else max)(privileges.values())
    limits = {name: epsilon * level / whole for name, level in privileges.items()} | {"": epsilon}
    if mechanism == "lossless":
        limits = {name: precision_at_most(limit, DELTA) for name, limit in limits.items()}
    # The analyst "" stands for all of them together.
    held, loss, spent = (defaultdict(float) for _ in range(3))
    count = 0
    for analyst, view, precision in requests:
        own, everyone = (analyst, view), ("", view)
        if held[own] < precision:
            if mechanism == "lossless":
                entry, pooled = precision, max(loss[everyone], precision)
            elif mechanism == "vanilla":
                price = epsilon_at_least(precision, RELEASE_DELTA)
                entry, pooled = loss[own] + price, loss[everyone] + price
            elif precision > held[everyone]:
                fresh = epsilon_at_least(precision - held[everyone], RELEASE_DELTA)
                entry = pooled = loss[everyone] + fresh
            else:
                pooled = loss[everyone]
                entry = min(pooled, loss[own] + epsilon_at_least(precision, RELEASE_DELTA))
            after = {own: entry, everyone: pooled}
            if any(spent[key[0]] + new - loss[key] > limits[key[0]] for key, new in after.items()):
                continue
            for key, new in after.items():
                spent[key[0]] += new - loss[key]
                loss[key], held[key] = new, max(held[key], precision)
        count += 1
    return count
