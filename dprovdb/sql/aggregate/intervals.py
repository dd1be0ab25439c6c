"""SUM and AVG of intervals. Their length comes from one sum, of seconds.

PostgreSQL adds months, days and time apart, so `extract(day FROM avg(x))` does not follow from the
length. Sums of the months and of the days therefore say how to write it.
"""

import math
from dataclasses import replace

import numpy as np

from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.moments import (
    Estimate,
    Estimator,
    NeedsStages,
    Texts,
    divisors,
    plan_moment,
)
from dprovdb.sql.aggregate.partials import Answers, Partial, Partials
from dprovdb.sql.compile.intervals import LONGEST, field, has_months, in_seconds
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.expr import Expr, const, operator
from dprovdb.views.values import interval_text

_DAY = 86_400
_WEIGHT = 0.5  # of the sums that only say how to write it, so that they add little noise
_ROUNDING = 1e-9  # of a length, since each person's entries are truncated


def plan_interval(
    aggregate: Aggregate, partials: Partials | LearnedPartials, conditions: tuple[Expr, ...]
) -> Estimator:
    value = aggregate.value
    assert value is not None
    if not isinstance(partials, LearnedPartials):
        raise NeedsStages(f"{aggregate.name}() of intervals", "Use extract(epoch FROM x).")
    seconds = replace(aggregate, type="numeric", value=in_seconds(value))
    length = plan_moment(seconds, partials, conditions)
    moments = partials.moments(in_seconds(value), conditions, derived=aggregate.name != "sum")
    count = moments.rows() if aggregate.name == "avg" else None

    def summed(**days: int) -> Partial:
        first, *rest = (
            operator("*", "numeric", field(unit, value), const(f"{n * _DAY * _WEIGHT}", "numeric"))
            for unit, n in days.items()
        )
        each = operator("+", "numeric", first, *rest) if rest else first
        return partials.beside(moments.total, each, conditions)

    months, days = summed(year=360, month=30) if has_months(value) else None, summed(day=1)

    def estimate(answers: Answers) -> Estimate:
        found = length(answers)

        def written() -> Texts:
            rows = divisors(count, answers)[0] if count else np.ones(len(found.values))

            def whole(total: Partial | None, unit: int) -> Floats:
                if total is None:
                    return np.zeros(len(rows))
                sums = total.values(answers) + total.centre(answers) * rows
                return np.rint(sums / (unit * _WEIGHT)) / rows

            noise = np.sqrt(days.covariance(days, answers)) / _WEIGHT / rows
            parts = (found.values, whole(months, 30 * _DAY), whole(days, _DAY), noise)
            return list(map(_text, *(each.tolist() for each in parts)))

        return found._replace(written=written)

    return estimate


def _text(seconds: float, months: float, days: float, noise: float) -> str | None:
    """As PostgreSQL divides an interval: what is left of the months goes to the days."""
    if math.isnan(seconds + months + days):
        return None
    seconds = min(max(seconds, -LONGEST), LONGEST)
    if math.isclose(seconds, round(seconds), rel_tol=_ROUNDING):
        seconds = round(seconds)
    left, parts = seconds, []
    for amount, unit in ((months, 30 * _DAY), (days + 30 * math.fmod(months, 1), _DAY)):
        # Noise alone should not make a part exceed the whole, or have the other sign.
        part, most = math.trunc(round(amount, 9)), math.trunc(left / unit)
        within = min(max(part, min(most, 0)), max(most, 0))
        parts.append(within if noise > 1 and abs(part - within) <= 1 + 4 * noise / unit else part)
        left -= parts[-1] * unit
    if max(map(abs, parts)) >= 2**31 or abs(left) * 10**6 >= 2**63:
        parts, left = [0, math.trunc(seconds / _DAY)], math.fmod(seconds, _DAY)
    return interval_text(parts[0], parts[1], round(left * 10**6))
