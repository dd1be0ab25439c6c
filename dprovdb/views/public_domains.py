"""The domain of a public table's column, where the configuration leaves it to the data."""

from collections.abc import Sequence
from fractions import Fraction

from dprovdb.views.domain import Domain, Exact, Listed, Ranged
from dprovdb.views.values import DAY, INTEGERS, ORDERED, to_number, whole_if_possible

MOST_VALUES = 10_000
_MOST_BINS = 100


def observed_domain(
    type: str, unit: Exact | None, nullable: bool, texts: Sequence[str]
) -> Domain | None:
    """`texts` are the least and the greatest value of an ordered type, or else all the values.

    None if they cannot be listed or bounded.
    """
    if type not in ORDERED:
        fits = 0 < len(texts) <= MOST_VALUES
        return Listed(type, tuple(sorted(texts)), nullable) if fits else None
    numbers = [to_number(text, type) for text in texts]
    ends = [whole_if_possible(Fraction(number)) for number in numbers if number is not None]
    if len(ends) != 2 or max(-ends[0], ends[1]) >= 10**38:
        return None
    step: Exact = DAY if "stamp" in type else unit or Fraction(1, 1000)
    while (
        type not in (*INTEGERS, "date")
        and "stamp" not in type
        and ends[1] - ends[0] > step * _MOST_BINS
    ):
        step = whole_if_possible(Fraction(step) * 10)
    low, high = ends[0] // step * step, ends[1] if unit else -(-ends[1] // step) * step
    return Ranged(type, low, high, step, unit, nullable)
