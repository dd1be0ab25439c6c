"""The fields of dates and timestamps in UTC, for `extract`, `date_trunc` and `to_char`.

Spark's functions of timestamps raise on overflow, so only those of dates are used.
"""

import re
from datetime import date

from dprovdb.sources.spark.columns import text_literal
from dprovdb.sources.spark.span import Span
from dprovdb.sources.spark.steps import Steps
from dprovdb.sources.spark.times import DAYS_SINCE_1970
from dprovdb.sources.spark.values import Fixed, Text
from dprovdb.sources.spark.whole import Unlike, Whole
from dprovdb.views.values import DAY

# From the start of PostgreSQL's calendar to the year 200,000, where differences still fit a BIGINT.
_DAYS = Span(-2_451_545, 72_318_015)
_MICROSECONDS = {"day": DAY, "hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000}
_OF_A_DATE = {
    "month": "month({})",
    "quarter": "quarter({})",
    "week": "weekofyear({})",
    "day": "day({})",
    "doy": "dayofyear({})",
    "dow": "(dayofweek({}) - 1)",
    "isodow": "(weekday({}) + 1)",
}
_YEARS = {"year": "year({})", "isoyear": "extract(YEAROFWEEK FROM {})"}

_NUMBERS = {
    **{"YYYY": ("year", 4), "IYYY": ("isoyear", 4), "MM": ("month", 2), "DDD": ("doy", 3)},
    **{"DD": ("day", 2), "HH24": ("hour", 2), "MI": ("minute", 2), "SS": ("second", 2)},
    **{"IW": ("week", 2), "ID": ("isodow", 1), "Q": ("quarter", 1)},
}
_MONTHS = "January February March April May June July August September October November December"
_WEEKDAYS = "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"
_NAMES = {
    spelt(code): (field, [spelt(name[:length]) for name in names.split()])
    for code, field, names, length in (
        *(("Month", "month", _MONTHS, 9), ("Mon", "month", _MONTHS, 3)),
        *(("Day", "isodow", _WEEKDAYS, 9), ("Dy", "isodow", _WEEKDAYS, 3)),
    )
    for spelt in (str.upper, str.lower, str.title)
}
_CODES = "|".join([*_NAMES, *_NUMBERS, *map(str.lower, _NUMBERS)])
_FORMAT = re.compile(
    rf'(?!(?i:SSSS|IDDD))(?P<bare>FM|fm)?(?P<code>{_CODES})|"(?P<quoted>[^"\\]*)"|[-/:., _]'
)


def stored(sql: str, type: str) -> Fixed:
    """A value beyond `_DAYS` is read as that end."""
    unit, count = (1, f"unix_date({sql})")
    if type != "date":
        unit, count = DAY, f"unix_micros(CAST({sql} AS TIMESTAMP))"
    low, high = ((end + DAYS_SINCE_1970) * unit for end in (_DAYS.low, _DAYS.high))
    within = f"least(greatest({count}, {low}L), {high}L) - {DAYS_SINCE_1970 * unit}L"
    span = Span(_DAYS.low * unit, _DAYS.high * unit, 1)
    return Fixed(Whole(f"IF({sql} IS NULL, NULL, {within})", span))


def constant(text: str, type: str) -> Fixed | None:
    """The spellings that only total expressions have: a long interval, and a far New Year."""
    if found := re.fullmatch(r"(\S+) mons (\S+) days (\S+) hours (\S+) seconds (\S+) \w+", text):
        months, days, hours, seconds, microseconds = map(int, found.groups())
        microseconds += days * DAY + (hours * 3600 + seconds) * 10**6
        return Fixed(Whole.of(microseconds), months=Whole.of(months))
    if not (found := re.fullmatch(r"(\d{4,6})-01-01(?: 00:00:00(?:\+00)?)?( BC)?", text)):
        return None
    cycles, year = divmod((1 - int(found[1]) if found[2] else int(found[1])) - 2000, 400)
    days = cycles * 146_097 + (date(2000 + year, 1, 1) - date(2000, 1, 1)).days
    return Fixed(Whole.of(days if type == "date" else days * DAY))


class Moment:
    def __init__(self, steps: Steps, microseconds: Whole) -> None:
        self._steps, self._span = steps, microseconds.span
        self._moment = steps.let(microseconds.typed("BIGINT"))
        days = f"{self._down_to(DAY)} div {DAY}L + {DAYS_SINCE_1970}"
        self._date = steps.let(f"date_from_unix_date(CAST({days} AS INT))")

    def field(self, name: str) -> Fixed:
        if name in _YEARS:  # there is no year 0
            year = self._steps.let(_YEARS[name].format(self._date))
            sql = f"IF({year} > 0, {year}, {year} - 1)"
            return Fixed(Whole.made(sql, "INT", Span(-300_000, 300_000)))
        if name in _OF_A_DATE:
            return Fixed(Whole.made(_OF_A_DATE[name].format(self._date), "INT", Span(0, 366)))
        return of_the_clock(name, f"pmod({self._moment}, {DAY}L)")

    def truncated(self, unit: str) -> Fixed:
        if unit in _MICROSECONDS:
            sql = self._down_to(_MICROSECONDS[unit])
        elif unit in ("year", "quarter", "month", "week"):
            sql = f"((unix_date(trunc({self._date}, '{unit}')) - {DAYS_SINCE_1970}) * {DAY}L)"
        else:
            raise _unknown(unit)
        return Fixed(Whole(sql, Span(self._span.low - 366 * DAY, self._span.high, 1)))

    def months_since(self, other: "Moment") -> str:
        """The whole months of `age`."""
        (a, rest), (b, other_rest) = self._in_months(), other._in_months()
        later = f"{a} - {b} - CAST({rest} < {other_rest} AS INT)"
        earlier = f"{a} - {b} + CAST({rest} > {other_rest} AS INT)"
        return f"IF({self._moment} < {other._moment}, {earlier}, {later})"

    def formatted(self, format: str) -> Text:
        pieces: list[str] = []
        position = 0
        while position < len(format) or not pieces:
            if (token := _FORMAT.match(format, position)) is None:
                raise Unlike(
                    f"its format has `{format[position : position + 4]}`",
                    f"Use {', '.join(_NUMBERS)}, Month, Mon, Day, Dy and FM, or use extract().",
                )
            position = token.end()
            if token["code"]:
                pieces.append(self._written(token["code"], bool(token["bare"])))
            else:
                pieces.append(text_literal(token[0].strip('"')))
        return Text(f"IF({self._moment} IS NULL, NULL, concat({', '.join(pieces)}))")

    def iso(self, with_time: bool) -> str:
        """As in PostgreSQL's JSON."""
        pieces = [self.formatted('YYYY-MM-DD"T"HH24:MI:SS' if with_time else "YYYY-MM-DD").sql]
        if with_time:
            fraction = f"lpad(CAST(pmod({self._moment}, 1000000L) AS STRING), 6, '0')"
            pieces.append(f"trim(TRAILING '.0' FROM concat('.', {fraction}))")
        return f"concat({', '.join(pieces)}, IF(year({self._date}) > 0, '', ' BC'))"

    def _written(self, code: str, bare: bool) -> str:
        if code in _NAMES:
            field, names = _NAMES[code]
            width = 0 if bare else max(map(len, names))
            listed = ", ".join(f"'{name.ljust(width)}'" for name in names)
            return f"get(array({listed}), CAST({self.field(field).sql} AS INT) - 1)"
        field, width = _NUMBERS[code.upper()]
        number = self.field(field)
        text = self._steps.let(f"CAST(abs({number.sql}) div {10**number.scale} AS STRING)")
        return text if bare else f"lpad({text}, greatest(length({text}), {width}), '0')"

    def _in_months(self) -> tuple[str, str]:
        months = self._steps.let(f"(year({self._date}) * 12L + month({self._date}))")
        return months, self._steps.let(f"({self._moment} - {self.truncated('month').sql})")

    def _down_to(self, unit: int) -> str:
        return f"({self._moment} - pmod({self._moment}, {unit}L))"


def of_the_clock(name: str, microseconds: str) -> Fixed:
    """A field of the difference of two timestamps, or of the time since midnight."""
    if name == "second":
        return Fixed(
            Whole(f"({microseconds} % 60000000L)", Span(-(10**8), 10**8, 1)), 6, Whole.of(6)
        )
    if name not in _MICROSECONDS:
        raise _unknown(name)
    cycle = {"hour": 24, "minute": 60}.get(name, 2**27)
    sql = f"({microseconds} div {_MICROSECONDS[name]}L % {cycle}L)"
    return Fixed(Whole(sql, Span(-cycle, cycle, 1)))


def _unknown(unit: str) -> Unlike:
    return Unlike(
        f"it does not take the unit {unit} there",
        "Use year, quarter, month, week, day, hour, minute or second, on a date or a timestamp.",
    )
