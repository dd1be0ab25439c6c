"""One column's line of a draft: its domain as far as that is known, or why it is left out."""

from dataclasses import dataclass

from dprovdb.curator import FILL_IN, naming
from dprovdb.curator.draft import quoting, ranges
from dprovdb.curator.draft.constraints import Condition, conditions
from dprovdb.curator.draft.people import Withheld
from dprovdb.curator.draft.suggestions import Suggestions
from dprovdb.sources.drafting import PART_OF_A_KEY, Rules
from dprovdb.views.schema import ColumnType
from dprovdb.views.values import NUMBERS, ORDERED, TEXTS, TIMES, to_number

_FROM_CHECK, _FROM_ROWS = "from its CHECK", "FROM PRIVATE ROWS"


@dataclass(frozen=True)
class Drafter:
    rules: Rules
    rows: Suggestions | None  # with --from-data

    def line(self, column: ColumnType) -> str:
        found = conditions(column, self.rules.checks.get(column.name, ()))
        values, name = _listed(column, found), quoting.key(column.name)
        is_closed = bool(values or column.labels or column.type == "bool")
        if reason := self._why_left_out(column, is_closed):
            return f"# {name} is left out: {quoting.printable(reason)}"

        if values:
            domain, origins = _values(values), [_FROM_CHECK]
        elif is_closed:
            domain, origins = "", []
        elif column.type in ORDERED:
            domain, origins = self._range(column, found)
        else:
            domain, origins = self._list(column)
        type = "enum" if column.labels else column.declared
        return f"{name}: {{{domain}}}  # {', '.join([type, *map(quoting.printable, origins)])}"

    def _why_left_out(self, column: ColumnType, is_closed: bool) -> str | None:
        key = self.rules.keys.get(column.name)
        # The day or the kind in a key of several columns identifies no one.
        if key and not (key == PART_OF_A_KEY and (is_closed or column.type in TIMES)):
            return f"it is {key}"
        if column.type == "uuid":
            return "a uuid is an identifier"
        if not column.labels and column.type not in (*ORDERED, *TEXTS, "bool", "time"):
            return f"its type, {column.declared}, is not supported"
        if "://" in column.name:
            return "a name with :// cannot be configured"
        if not is_closed and naming.is_identifier(column.name):
            return "its name suggests an identifier"
        return None

    def _list(self, column: ColumnType) -> tuple[str, list[str]]:
        origins = []
        if self.rows:
            try:
                return _values(self.rows.values(column)), [_FROM_ROWS]
            except Withheld as reason:
                origins.append(str(reason))
        return f"values: {FILL_IN}", origins

    def _range(self, column: ColumnType, found: list[Condition]) -> tuple[str, list[str]]:
        bounds = ranges.constrained(column, found)
        origins = [_FROM_CHECK] if bounds != ranges.Bounds() else []
        if None in bounds and self.rows:
            try:
                pairs = zip(bounds, ranges.rounded(column, *self.rows.ends(column)), strict=True)
                bounds = ranges.Bounds(*(seen if known is None else known for known, seen in pairs))
                origins.append(_FROM_ROWS)
            except Withheld as reason:
                origins.append(str(reason))
        low, high = (
            FILL_IN if each is None else quoting.value(ranges.text(column, each)) for each in bounds
        )
        step = "1 day" if column.type in TIMES else ranges.text(column, ranges.step(column, bounds))
        return f"min: {low}, max: {high}, step: {step}", origins


def _listed(column: ColumnType, found: list[Condition]) -> list[str]:
    """The values that every list among the conditions allows, each once."""

    def meaning(text: str) -> object:
        if column.type in NUMBERS:
            return to_number(text, "numeric")
        return text.rstrip(" ") if column.type == "bpchar" else text

    lists = [{meaning(text): text for text in c.constants} for c in found if c.operator == "="]
    first = lists[0] if lists else {}
    return [text for each, text in first.items() if all(each in other for other in lists)]


def _values(values: list[str]) -> str:
    return f"values: [{', '.join(map(quoting.value, values))}]"
