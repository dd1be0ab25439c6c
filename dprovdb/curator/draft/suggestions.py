"""What `--from-data` may suggest: only what is common, whichever key is the person."""

from fractions import Fraction

from dprovdb.curator.draft.people import People, Withheld
from dprovdb.sources.drafting import Key, Relation
from dprovdb.sources.typical import MOST_VALUES, Typical
from dprovdb.views.schema import ColumnType


class Suggestions:
    """For one table. A method that has nothing to suggest raises Withheld."""

    def __init__(self, table: Relation, people: People, rows: Typical) -> None:
        self._table, self._rows = table, rows
        self._keys: list[Key] = []
        self._doubt = ""
        try:
            self._keys = people.keys(table)
        except Withheld as doubt:
            self._doubt = str(doubt)

    def counted(self) -> str:
        if self._doubt:
            return f"Nothing was counted: {self._doubt}."
        if not self._keys:
            return "Counted by rows alone: no key that could be a person was seen to repeat."
        labels = dict.fromkeys(key.label for key in self._keys)
        return f"Counted by rows, and by each of: {', '.join(labels)}."

    def values(self, column: ColumnType) -> list[str]:
        """Sorted, so that the order shows no counts."""
        values: set[str] = set()
        for person in self._people():
            common = self._rows.common(self._table, column, person)
            if not (values := values & common if person else common):
                raise _too_few(person)
        if len(values) > MOST_VALUES:
            raise Withheld("it has so many values that they may be names")
        return sorted(values)

    def ends(self, column: ColumnType) -> tuple[Fraction, Fraction]:
        """Numbers, or years."""
        lows, highs = [], []
        for person in self._people():
            if ends := self._rows.ends(self._table, column, person):
                lows.append(ends[0])
                highs.append(ends[1])
            if ends is None or max(lows) > min(highs):
                raise _too_few(person)
        return max(lows), min(highs)

    def _people(self) -> list[Key | None]:
        if self._doubt:
            raise Withheld("people could not be counted")
        return [None, *self._keys]


def _too_few(person: Key | None) -> Withheld:
    if person is None:
        return Withheld("too few rows share its values")
    return Withheld(f"too few people share its values, if {person.label} is the person")
