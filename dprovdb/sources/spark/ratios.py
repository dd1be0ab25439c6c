"""Rounds and compares a `numeric` quotient that has too many digits for Spark to hold.

PostgreSQL keeps at least 16 significant digits of it. Where that cannot carry it onto or past a
number of few places, the exact ratio of two integers gives the same result.
"""

from typing import NamedTuple

from dprovdb.sources.spark import numeric, whole
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.values import Fixed, Truth
from dprovdb.sources.spark.whole import Unlike, Whole


class Ratio(NamedTuple):
    top: Fixed
    bottom: Fixed

    def rounded(self, steps: Steps, places: int, how: str) -> Fixed:
        top, bottom = self._integers(places + (how == "round"))
        digits = whole.divided(steps, top * Whole.of(10**places), bottom, how)
        return Fixed(digits, places, Whole.of(places))

    def compared(self, steps: Steps, symbol: str, constant: Fixed) -> Truth:
        top, bottom = self._integers(constant.scale)
        bottom = bottom.named(steps)
        excess = top * Whole.of(10**constant.scale) - constant.digits * bottom
        return Truth(whole.compared(symbol, whole.sign(excess) * whole.sign(bottom), whole.ZERO))

    def _integers(self, places: int) -> tuple[Whole, Whole]:
        """A ratio that is not a number of these places is at least 1 / (bottom · 10^places) off."""
        scale = max(self.top.scale, self.bottom.scale)
        top, bottom = self.top.exact().at(scale), self.bottom.exact().at(scale)
        kept = 16 - numeric.exponent((top.span / bottom.span).most or 1) // 4 * 4  # places
        if top.span.most * 10**places >= 10**16 and bottom.span.most * 10**places >= 10**kept:
            raise Unlike(whole.TOO_LONG)
        return top, bottom
