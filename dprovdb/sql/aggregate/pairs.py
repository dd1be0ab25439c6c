"""Correlations, covariances and regressions, from sums over the rows that have both values."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.moments import (
    Estimate,
    Estimator,
    NeedsStages,
    Slopes,
    Unclipped,
    divisors,
    plan_count,
    plan_moment,
)
from dprovdb.sql.aggregate.partials import Answers, Partial, Partials
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.expr import Expr, not_null

Numbers = NDArray[Any]  # complex ones give the slopes
_STEP = 1e-100
_CLEARLY = 2  # standard errors, above which a variance may divide
_ROUNDING = 1e-9  # of a mean square


class _Formula(NamedTuple):
    """`of` takes the count, and then what `needs` names: a mean, or the covariance of two."""

    needs: tuple[str, ...]
    of: Callable[..., Numbers]
    divisors: tuple[str, ...] = ()
    low: float = -np.inf
    high: float = np.inf


_FORMULAS = {
    "covar_pop": _Formula(("xy",), lambda n, xy: xy),
    "covar_samp": _Formula(("xy",), lambda n, xy: xy * n / np.where(n.real >= 1.5, n - 1, np.nan)),
    "regr_sxy": _Formula(("xy",), lambda n, xy: n * xy),
    "regr_sxx": _Formula(("xx",), lambda n, xx: n * xx, low=0),
    "regr_syy": _Formula(("yy",), lambda n, yy: n * yy, low=0),
    "regr_slope": _Formula(("xy", "xx"), lambda n, xy, xx: xy / xx, ("xx",)),
    "regr_intercept": _Formula(
        ("x", "y", "xy", "xx"), lambda n, x, y, xy, xx: y - x * xy / xx, ("xx",)
    ),
    "corr": _Formula(
        ("xy", "xx", "yy"), lambda n, xy, xx, yy: xy / np.sqrt(xx * yy), ("xx", "yy"), -1, 1
    ),
    "regr_r2": _Formula(
        ("xy", "xx", "yy"), lambda n, xy, xx, yy: xy / xx * xy / yy, ("xx", "yy"), 0, 1
    ),
}


def plan_pair(
    aggregate: Aggregate, partials: Partials | LearnedPartials, conditions: tuple[Expr, ...]
) -> Estimator:
    assert aggregate.value is not None
    values = dict(zip("yx", aggregate.value.args, strict=True))
    if aggregate.name not in _FORMULAS:
        conditions = (*conditions, *map(not_null, values.values()))
        if aggregate.name == "regr_count":
            return plan_count(replace(aggregate, value=None), partials, conditions)
        average = replace(aggregate, name="avg", value=values[aggregate.name[-1]])
        return plan_moment(average, partials, conditions)
    if not isinstance(partials, LearnedPartials):
        raise NeedsStages(f"{aggregate.name}()", "Derive it from avg(x), avg(y) and avg(x * y).")
    formula = _FORMULAS[aggregate.name]
    count, product = partials.products(list(values.values()), conditions)
    names = sorted({*formula.needs, *"".join(formula.needs)})
    sums = {name: product(*(values[letter] for letter in name)) for name in names}
    return lambda answers: _estimate(formula, _Sums(count, sums, answers))


class _Sums:
    def __init__(self, count: Partial, sums: dict[str, Partial], answers: Answers) -> None:
        self.answers, self._partials = answers, {**sums, "n": count}
        counts, self._is_noisy = divisors(count, answers)
        self.values = {name: each.values(answers) for name, each in sums.items()} | {"n": counts}

    def estimate(self, formula: _Formula) -> Estimate:
        def at(values: dict[str, Numbers]) -> Numbers:
            with np.errstate(all="ignore"):
                return formula.of(values["n"], *(self._moment(n, values) for n in formula.needs))

        def slopes() -> Slopes:
            """A small imaginary step gives a derivative, with no difference that could cancel."""
            found = {
                name: at(self.values | {name: value + _STEP * 1j}).imag / _STEP
                for name, value in self.values.items()
            }
            found["n"] = found["n"] * self._is_noisy
            return [(each, np.nan_to_num(found[name])) for name, each in self._partials.items()]

        return Estimate(at(self.values), slopes)

    def is_positive(self, name: str) -> NDArray[np.bool_]:
        """Whether a variance stands out from its noise."""
        variance = self.estimate(_Formula((name,), lambda _, each: each))
        rounding = _ROUNDING * abs(self.values[name] / self.values["n"])
        return variance.values > _CLEARLY * variance.stderr(self.answers).values + rounding

    def _moment(self, name: str, values: dict[str, Numbers]) -> Numbers:
        centres, mean = self._partials[name].centres(self.answers), values[name] / values["n"]
        if len(name) == 1:
            return mean + centres[0]
        a, b = (self._moment(name[i], values) - centres[i] for i in (0, -1))
        return mean - a * b


def _estimate(formula: _Formula, sums: _Sums) -> Estimate:
    estimate = sums.estimate(formula)
    values = np.clip(estimate.values, formula.low, formula.high)
    for name in formula.divisors:
        values = np.where(sums.is_positive(name), values, np.nan)
    unclipped = Unclipped(estimate.values, formula.low, formula.high)
    return estimate._replace(values=values, unclipped=lambda: unclipped)
