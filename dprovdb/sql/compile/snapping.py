"""`dprovdb.snap_time`: rounds down the ends of a range of times, so that a sliding one repeats."""

import re
from collections.abc import Collection, Sequence

from dprovdb.errors import BadSetting
from dprovdb.mirror.session import MirrorSession
from dprovdb.sql.compile.constants import evaluate, fold
from dprovdb.views.domain import Path
from dprovdb.views.expr import Expr, const
from dprovdb.views.values import ENDLESS, TIMES

SNAP_TIME, OFF = "dprovdb.snap_time", "off"
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400, "week": 604_800}
_SHORT = {"s": "second", "sec": "second", "min": "minute", "h": "hour", "d": "day", "w": "week"}
_STEP = re.compile(r"([1-9][0-9]{0,3}) ?([a-z]+?)s?")
_A_MONDAY = "'2000-01-03'::timestamp"
_CLOCK_CALLS = ("now", "transaction_timestamp", "statement_timestamp")
_CLOCK_WORDS = ("CURRENT_DATE", "CURRENT_TIMESTAMP", "LOCALTIMESTAMP")


def step_named(text: str) -> str:
    """As SHOW gives it."""
    plain = " ".join(text.lower().split())
    if plain in (OFF, "0", ""):
        return OFF
    if (step := _STEP.fullmatch(plain)) and (unit := _SHORT.get(step[2], step[2])) in _SECONDS:
        return f"{step[1]} {unit}{'s' * (step[1] != '1')}"
    raise BadSetting(
        f'invalid value for parameter "{SNAP_TIME}": "{text}"',
        hint="Use off, or up to 9999 seconds, minutes, hours, days or weeks, as in '15 minutes'.",
    )


class Snapping:
    """Columns at the end of a `public` path are not protected."""

    def __init__(self, step: str, public: Collection[Path], mirror: MirrorSession) -> None:
        self._step, self._public, self._mirror = step, public, mirror
        self.moved: dict[str, str] = {}

    def folded(self, expr: Expr, parameters: Sequence[str | None]) -> Expr:
        """As `constants.fold` gives it, but with its times rounded."""
        if self._step == OFF:
            return fold(expr, parameters, self._mirror)
        return fold(expr.replaced(self._clocks), parameters, self._mirror).replaced(self._ends)

    def _is_range(self, node: Expr) -> bool:
        is_ordering = node.op == "operator" and node.value in ("<", "<=", ">", ">=")
        return is_ordering and any(column.path not in self._public for column in node.columns)

    def _ends(self, node: Expr) -> Expr | None:
        if not self._is_range(node):
            return None
        return node.with_args(
            self._rounded(arg) if arg.op == "const" else arg.replaced(self._ends)
            for arg in node.args
        )

    def _clocks(self, node: Expr) -> Expr | None:
        """Rounds the clock where no end is a time, as in `now() - x < interval '1 day'`."""
        if not self._is_range(node):
            return None
        has_end = any(arg.type in TIMES and not arg.columns for arg in node.args)
        inside = self._clocks if has_end else self._clock
        return node.with_args(arg.replaced(inside) for arg in node.args)

    def _clock(self, node: Expr) -> Expr | None:
        is_call = node.op == "call" and node.value in _CLOCK_CALLS
        if is_call or (node.op == "sql" and node.value[0].startswith(_CLOCK_WORDS)):
            return self._rounded(fold(node, (), self._mirror))
        return self._clocks(node)

    def _rounded(self, time: Expr) -> Expr:
        """Steps count from a Monday's midnight, in the session's time zone."""
        number, unit = self._step.removesuffix("s").split()
        cuts_days = int(number) * _SECONDS[unit] % _SECONDS["day"]
        if time.type not in TIMES or time.value in (None, *ENDLESS):
            return time
        if time.type == "date" and cuts_days:
            return time
        # Going back by the remainder never goes forward, even when the clocks have just changed.
        start = f"::timestamp - date_bin('{self._step}', "
        pieces = "(", " - (", start, f"::timestamp, {_A_MONDAY})))::{time.type}"
        before, after = evaluate([time, Expr("sql", time.type, [time] * 3, pieces)], self._mirror)
        if before == after:
            return time
        self.moved[str(before)] = str(after)
        return const(after, time.type)
