"""Tells an analyst which values a distinct count may have missed."""

from collections.abc import Iterable

from dprovdb.connection.explain import rounded
from dprovdb.mirror.session import Notice
from dprovdb.views.distinct import DistinctView
from dprovdb.views.linear import Reading

_COUNTS_IN_A_NOTICE = 5


def distinct_notices(readings: Iterable[Reading]) -> list[Notice]:
    facts = dict.fromkeys(fact for each in readings if (fact := _fact(each)))
    return [Notice("; ".join(list(facts)[:_COUNTS_IN_A_NOTICE]))] if facts else []


def _fact(reading: Reading) -> str | None:
    view = reading.weights.view
    if not isinstance(view, DistinctView) or not view.may_miss(reading.weights):
        return None
    least, most = view.bounds(reading.weights)
    facts = [f"each person clipped to a learned bound of {rounded(most)}"] * (most >= 1)
    if least < 1:
        facts.append(f"values of fewer than about {rounded(1 / least)} people count only in part")
    error = rounded(float(reading.variances.max()) ** 0.5)
    return f"{view.parts[0].label}: {', '.join(facts)}, standard error {error}"
