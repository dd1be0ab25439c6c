"""COUNT, SUM, AVG and the variances, from noisy counts and sums."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dprovdb.errors import Unsupported
from dprovdb.privacy.noise import Floats
from dprovdb.sql.aggregate.learned import LearnedPartials
from dprovdb.sql.aggregate.partials import Answers, Moments, Partial, Partials
from dprovdb.sql.aggregate.totals import not_negative
from dprovdb.sql.rewrite.blocks import Aggregate
from dprovdb.views.expr import Expr, not_null
from dprovdb.views.linear import Errors, Reading
from dprovdb.views.values import FLOATS, NUMBERS

Texts = list[str | None]
# The noisy partials that an estimate depends on, each with the derivative by it. The last
# says how much of the result each group holds.
Slopes = Sequence[tuple[Partial, Floats | float]]
_SLIGHT_ERROR = 0.2
LARGEST_BIGINT = 2.0**63 - 1024


class Unclipped(NamedTuple):
    """An estimate before it was moved within what the aggregate can be."""

    values: Floats
    low: Floats | float = -np.inf
    high: Floats | float = np.inf
    is_ratio: bool = False  # to the count that the last slope is of


class Estimate(NamedTuple):
    """An aggregate's value in each group. NaN stands for NULL."""

    values: Floats
    slopes: Callable[[], Slopes] = list  # few statements need them
    places: int | None = None  # the decimal places to show, where they are fixed
    written: Callable[[], Texts] | None = None  # where the values stand for another type
    unclipped: Callable[[], Unclipped] | None = None
    square: "Estimate | None" = None  # of a standard deviation
    # If it may fall short by more than noise: how high it could be, at so many standard errors.
    at_most: Callable[[float], Floats] | None = None

    def texts(self) -> Texts:
        if self.written:
            return self.written()
        values = (self.values + 0.0).tolist()  # never −0.0
        if self.places is None:
            return [None if v != v else repr(v) for v in values]
        if self.places == 0 and all(map(float.is_integer, values)):
            return list(map(str, map(int, values)))
        form = f"%.{self.places}f"
        return [None if v != v else form % v for v in values]

    def stderr(self, answers: Answers) -> "Estimate":
        """To first order in the noise."""
        variance, slopes = np.zeros(len(self.values)), self.slopes()
        for partial, slope in slopes:
            for other, other_slope in slopes:
                variance += slope * other_slope * partial.covariance(other, answers)
        return Estimate(_where(~np.isnan(self.values), np.sqrt(np.maximum(variance, 0))))

    def errors(self, answers: Answers) -> Errors:
        size = self.slopes()[-1][0]
        sizes, noise = size.values(answers), np.sqrt(size.covariance(size, answers))
        return Errors(self.values, self.stderr(answers).values, sizes, noise)


class NeedsStages(Unsupported):
    """Of an aggregate whose sums must be parts of one vector."""

    def __init__(self, what: str, instead: str) -> None:
        super().__init__(
            f"{what} is not supported without the lossless mechanism and automatic views",
            hint=instead,
        )


Estimator = Callable[[Answers], Estimate]


def whole_counts(partial: Partial, answers: Answers) -> Floats:
    return partial.derived(_whole, answers)


def _whole(reading: Reading) -> Floats:
    counts = np.rint(reading.values)
    if counts.min(initial=0) < 0:
        counts = not_negative(counts, reading.variances, is_whole=True)
    return np.minimum(counts, LARGEST_BIGINT)


def divisors(count: Partial, answers: Answers) -> tuple[Floats, NDArray[np.bool_]]:
    """Counts to divide by, with NaN for none, and where they are still noisy."""
    whole = whole_counts(count, answers)
    # Rounding removes slight noise. It would add to more, which may cancel with the sum's.
    noisy = count.covariance(count, answers) > _SLIGHT_ERROR**2
    return _where(whole > 0, np.where(noisy, count.values(answers), whole)), noisy


def plan_count(
    aggregate: Aggregate, partials: Partials | LearnedPartials, conditions: tuple[Expr, ...]
) -> Estimator:
    value = aggregate.value
    present = () if value is None else (not_null(value),)
    if value is not None and value.type == "record":  # IS NOT NULL would ask about its fields
        is_there = Expr("sql", "bool", [value], ("(num_nulls(", ") = 0)"))
        present = () if value.op == "sql" and value.value[0] == "ROW(" else (is_there,)
    count = partials.people if aggregate.name == "people" else partials.count
    partial = count((*conditions, *present))
    return lambda answers: count_estimate(partial, answers)


def count_estimate(partial: Partial, answers: Answers) -> Estimate:
    def unclipped() -> Unclipped:
        return Unclipped(partial.values(answers), 0, LARGEST_BIGINT)

    return Estimate(whole_counts(partial, answers), lambda: [(partial, 1.0)], 0, None, unclipped)


def plan_moment(
    aggregate: Aggregate, partials: Partials | LearnedPartials, conditions: tuple[Expr, ...]
) -> Estimator:
    assert aggregate.value is not None
    if aggregate.value.type not in NUMBERS:
        raise Unsupported(
            f"{aggregate.name}() of type {aggregate.value.type} is not supported",
            hint="Convert it to a number first, as in x::numeric.",
        )
    moments = partials.moments(aggregate.value, conditions, derived=aggregate.name != "sum")
    total, digits, low, high = moments[:4]

    most = {"int8": LARGEST_BIGINT, "float4": 3.4e38}.get(aggregate.type, np.inf)

    def sums(noisy: Floats) -> Floats:
        noisy = noisy if digits is None else noisy.round(digits)
        return _clipped(noisy, -most if low < 0 else 0, most if high > 0 else 0)

    if aggregate.name == "sum":
        possible = moments.possible()
        places = None if digits is None or aggregate.value.type in FLOATS else max(digits, 0)

        def summed(answers: Answers) -> Estimate:
            found = sums(_of_one_sign(moments, answers))
            has_values = possible & ~_are_empty(moments, answers)
            return Estimate(
                _where(has_values, found),
                lambda: [(total, 1.0)],
                places,
                unclipped=lambda: Unclipped(
                    total.values(answers), -most if low < 0 else 0, most if high > 0 else 0
                ),
            )

        return summed

    count = moments.rows()

    def means(answers: Answers) -> tuple[Floats, Floats, NDArray[np.bool_]]:
        """Also the counts that it divides by, and where those are still noisy."""
        (counts, noisy), centre = divisors(count, answers), total.centre(answers)
        mean = (
            centre + total.values(answers) / counts
            if centre
            else sums(total.values(answers)) / counts
        )
        return _clipped(mean, low, high), counts, noisy

    def average(answers: Answers) -> Estimate:
        mean, counts, noisy = means(answers)
        offset = mean - total.centre(answers)
        return Estimate(
            mean,
            lambda: [(total, 1 / counts), (count, -offset / counts * noisy)],
            unclipped=lambda: Unclipped(
                total.centre(answers) + total.values(answers) / counts, low, high, True
            ),
        )

    if aggregate.name == "avg":
        return average

    squares = moments.squares()

    def dispersion(answers: Answers) -> Estimate:
        mean, counts, noisy = means(answers)
        shift, second = mean - squares.centre(answers), squares.values(answers) / counts
        correction: Floats | float = 1.0
        if aggregate.name.endswith("samp"):
            correction = counts / _where(counts >= 1.5, np.maximum(counts - 1, counts / 2))
        raw = Unclipped(
            (second - shift**2) * correction, 0, ((high - low) / 2) ** 2 * correction, True
        )
        values = np.clip(*raw[:3])
        by_partial: list[tuple[Partial, Floats | float]] = [
            (squares, 1.0),
            (total, -2 * shift),
            (count, (2 * shift * (mean - total.centre(answers)) - second) * noisy),
        ]
        slopes = [(partial, slope * correction / counts) for partial, slope in by_partial]
        variance = Estimate(values, lambda: slopes, unclipped=lambda: raw)
        if aggregate.name.startswith("var"):
            return variance
        # The root is infinitely steep at 0, so there its error is the root of the variance's.
        root = np.sqrt(values)
        slope = 1 / np.maximum(2 * root, np.sqrt(variance.stderr(answers).values) + 1e-300)
        return Estimate(
            root, lambda: [(partial, each * slope) for partial, each in slopes], square=variance
        )

    return dispersion


def _of_one_sign(moments: Moments, answers: Answers) -> Floats:
    """Its sums, which keep their total where the bounds allow just one sign."""
    total, sign = moments.total, (moments.high > 0) - (moments.low < 0)
    sums = total.values(answers)
    if not (sign * sums < 0).any():
        return sums
    scale, variances = sign * 10.0 ** (moments.digits or 0), total.covariance(total, answers)
    is_whole = moments.digits is not None
    units = np.rint(sums * scale) if is_whole else sums * scale
    return not_negative(units, variances * scale**2, is_whole) / scale


def _are_empty(moments: Moments, answers: Answers) -> NDArray[np.bool_]:
    """The groups in which the noisy numbers at hand show that no row has a value."""
    total = moments.total
    sizes, errors = np.abs(total.values(answers)), np.sqrt(total.covariance(total, answers))
    least = max(moments.low, -moments.high, 0)  # that one row adds
    are_empty = (sizes < least / 2) & (errors < least * _SLIGHT_ERROR)
    for count in moments.counted():
        is_exact = count.covariance(count, answers) < _SLIGHT_ERROR**2
        are_empty |= is_exact & (count.values(answers) < 0.5) & (sizes <= 6 * errors)
    return are_empty


def _clipped(values: Floats, low: float, high: float) -> Floats:
    """As `np.clip`, which takes several times as long on a short array."""
    return np.minimum(np.maximum(values, low), high)


def _where(known: NDArray[np.bool_], values: Floats) -> Floats:
    return np.where(known, values, np.nan)
