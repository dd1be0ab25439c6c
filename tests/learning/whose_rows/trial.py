"""Holds a query over the tiny shop to PostgreSQL's answer, and to each row being one person's."""

import math
import random
from collections import Counter, defaultdict
from decimal import Decimal

import psycopg

from dprovdb.errors import Error
from dprovdb.sources.postgres.qualify import qualify
from dprovdb.sources.postgres.scan_sql import POSTGRES
from dprovdb.sources.postgres.vectors_sql import VECTORS
from dprovdb.views.learned import LearnedView
from tests.learning.whose_rows.tiny_shop import PEOPLE

# The last two are for arithmetic that would fail on some value of a declared domain.
REFUSALS = ("0A000", "42501", "54000", "22012", "22003")


class Fault(Exception):
    pass


class Trial:
    """`truth` is the schema that has the right answers, if any has. `scans` is the fixture."""

    def __init__(self, database, plain, truth, scans):
        self._database, self._plain, self.truth, self._scans = database, plain, truth, scans
        plain.prepare_threshold = None
        plain.execute(f"SET search_path = {truth or 'public'}; SET jit = off")

    def ask(self, sql):
        self._scans.clear()
        return self._database.ask("alice", sql, epsilon=1e19, threshold=1)

    def outcome(self, query):
        """The refusal, or `equal`, `empty` where both are, or `answered` where no one answer is
        right. It is `invalid` if PostgreSQL fails too. Anything else raises a `Fault`."""
        spent = self._database.budget("alice")
        try:
            answer = self.ask(query.sql)
        except psycopg.DataError:  # Python has no infinite date
            answer = None
        except Error as error:
            if query.mixes and error.sqlstate == "22012":
                return "invalid"  # it divides by a subquery's noisy result
            if error.sqlstate not in REFUSALS or self._database.budget("alice") != spent:
                if self._scans or self.right_answer(query.sql) is not None:
                    raise Fault(f"fails with {error.sqlstate}: {error}") from error
                return "invalid"
            return error if query.mixes or self.right_answer(query.sql) is not None else "invalid"
        self.check_people(query.sql)
        if query.is_wild or not self.truth or (theirs := self.right_answer(query.sql)) is None:
            return "answered"
        if query.mixes and any("too few people are hidden" in each for each in answer.notices):
            return "answered"  # a subquery's groups were many people's, and so were noisy
        compare(answer.rows, theirs, query.keys, query.may_hide)
        return "equal" if any(row[-1] for row in theirs) else "empty"

    def right_answer(self, sql):
        try:
            return self._plain.execute(sql.encode()).fetchall()
        except psycopg.Error:
            return None

    def check_people(self, seed, parts=None):
        """In the last scan, people add the same rows whoever else is there, in whatever order.

        Everyone is split in two: one person and the rest, or two halves.
        """
        chance = random.Random(seed)
        for view in self._scans[-1] if self._scans else ():
            sql = _rows_of(view)
            everyone = self._vectors(sql)
            for gone in parts or [chance.sample(PEOPLE, chance.choice([1, len(PEOPLE) // 2]))]:
                apart = Counter()
                for people in (gone, [each for each in PEOPLE if each not in gone]):
                    self._plain.execute(f"SET part.people = '{set(people)}'")
                    apart += self._vectors(sql.replace('"public" .', '"part" .'))
                if apart != everyone:
                    changed = f"{[*everyone - apart][:1]} became {[*apart - everyone][:1]}"
                    raise Fault(f"without {gone}, {changed}"[:600])

    def _vectors(self, sql):
        """How many people add each list of rows."""
        try:
            rows = self._plain.execute(sql.encode()).fetchall()
        except psycopg.Error as error:
            raise Fault(f"the scan fails: {error}") from error
        by_person = defaultdict(list)
        for number, (person, row) in enumerate(rows):
            by_person[person or number].append(row)
        return Counter(tuple(sorted(each)) for each in by_person.values())


def _rows_of(view):
    """A query of each row that a view's scan adds up, as its person and all that it adds."""
    if isinstance(view, LearnedView):
        values = [*map(VECTORS.condition, view.filters)]
        values += [VECTORS.key(view.dimensions)] if view.dimensions else []
        for part in view.parts:
            values += [VECTORS.condition(part.condition)] if part.condition else []
            values += [f"({VECTORS.summand(part.value)}) + 0"] if part.value else []  # -0 adds 0
            values += [VECTORS.key(part.of)] if part.of else []
    else:
        values = list(map(POSTGRES.stored, view.columns_read))
    rows = VECTORS.rows_of(
        view.table, {"adds": f"ROW({', '.join(values)})::text"}, view.columns_read
    )
    person = "person::text" if view.table.people else "NULL"
    return qualify(f"SELECT {person}, adds FROM ({rows}) AS rows")


def compare(ours, theirs, keys=0, may_hide=False):
    """A sum of no rows may be 0 for NULL."""
    mine, right = ({_key(row[:keys]): row[keys:] for row in rows} for rows in (ours, theirs))
    is_listed = mine.keys() <= right.keys() if may_hide else mine.keys() == right.keys()
    slack = 1e-3 + 1e-8 * sum(abs(float(n or 0)) for row in right.values() for n in row)
    if not (is_listed and len(mine) == len(ours)) or not all(
        math.isclose(a or 0, b or 0, rel_tol=1e-7, abs_tol=slack)
        for key, row in mine.items()
        for a, b in zip(row, right[key], strict=True)
    ):
        raise Fault(f"{sorted(ours, key=repr)} is not {sorted(theirs, key=repr)}"[:600])


def _key(values):
    return tuple(repr(float(v) + 0) if isinstance(v, float | Decimal) else v for v in values)
