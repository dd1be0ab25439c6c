"""The entrance to the fast paths."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

from dprovdb.connection.executor import Executor, Query
from dprovdb.connection.unreliable import Checked, Columns, warning_of
from dprovdb.errors import Error
from dprovdb.fastpath.direct import Direct, Shown, count_row, direct_rows, read_direct
from dprovdb.fastpath.held import Held
from dprovdb.fastpath.ranges import Split
from dprovdb.fastpath.repeats import Repeats
from dprovdb.fastpath.shapes import Shapes
from dprovdb.mirror.session import UTF8, Encoding, MirrorSession, Notice, Output
from dprovdb.sql.aggregate.confidence import CLEARLY, ROUNDED_AWAY
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Plans
from dprovdb.sql.compile.snapping import OFF
from dprovdb.sql.rewrite.blocks import RANKS, Aggregate
from dprovdb.sql.select import Analysis

_MOST_VALUES_AT_ONCE = 2000  # of a result that the event loop writes
_MOST_VALUES = 50_000  # the mirror writes more, and meanwhile holds up no other thread
_JUST_THE_FIRST = Direct([Shown(1, "int8")], [], slice(0, None))
_DOUBTFUL_COUNT = warning_of(["count(*)"])


class _Form(NamedTuple):
    """What a statement of one block allows, whatever its literals."""

    split: Split | None  # None if its plans are not remembered
    direct: Direct | None
    is_count: bool  # of the rows within the ranges, and nothing else


class FastPath:
    def __init__(self, executor: Executor) -> None:
        self.shapes = Shapes()
        self.repeats = Repeats(executor.engine.accountant)
        self.executor = executor
        self._held = Held(executor.engine, executor.planning)
        self._forms = WeakKeyDictionary[Analysis, _Form]()

    def answer(
        self,
        query: Query,
        formats: Sequence[int],
        encoding: Encoding,
        notices: list[Notice] | None = None,
    ) -> Output | None:
        """What the general path would give, or None, and then nothing has changed.

        Without `notices` it never waits, and so gives only what is free and at hand.
        """
        (select, analysis, _), mirror, executor = query.analysed, query.mirror, self.executor
        if kept := self.repeats.find(self.repeats.key(query, formats, encoding)):
            executor.note(mirror.user, select.text, "free")
            return kept
        if (
            len(analysis.blocks) != 1
            or analysis.warning
            or query.is_admin
            or query.snap_time != OFF
        ):
            return None
        if query.accuracy.kind == "relative_error" or analysis.blocks[0].is_learned:
            return None
        if analysis.subqueries or any(
            each.aggregate.distinct or each.aggregate.name in RANKS
            for each in analysis.blocks[0].outputs
        ):
            return None
        if (form := self._forms.get(analysis)) is None:
            form = self._forms[analysis] = _form(analysis, mirror)
        may_wait, held = notices is not None, None
        if form.split and (form.direct or may_wait):
            try:
                if form.direct or not executor.is_empty(query):
                    held = self._held.find(query, form.split, may_wait, form.is_count)
            except Error:  # the general path will meet it again
                return None
        if held is not None and form.is_count and held[1]:
            count, noise = held[0].count(held[1]), held[0].noise
            is_doubtful = abs(count) <= CLEARLY * noise and noise > ROUNDED_AWAY
            if is_doubtful and query.unreliable == "hide":
                return None
            executor.note(mirror.user, select.text, "free")
            told = [_DOUBTFUL_COUNT] if is_doubtful and query.unreliable == "warn" else []
            return Output([count_row(count, formats[0])], told)

        direct = form.direct if _writes_plainly(mirror, encoding) else None
        if held is not None:
            choice, ranges = held
            plans, answers = choice.plans, choice.readings(ranges)
        elif notices is not None and direct:
            answered = executor.answered(query, notices, may_fail_to_finish=False)
            assert answered is not None
            plans, answers = answered
        else:
            return None

        most = _MOST_VALUES if may_wait else _MOST_VALUES_AT_ONCE
        told = list(plans.notices) if held is not None else []  # else the executor has told them
        if held is not None:
            plans = Plans(dict(zip(analysis.blocks, plans.blocks.values(), strict=True)))
        output = direct and self._output(query, direct, plans, answers, formats, most)
        if output is None and not may_wait:
            return None
        if held is not None:
            executor.note(mirror.user, select.text, "free")
        output = output or executor.finish(query, plans, answers)(mirror, formats, encoding)
        output.notices[:0] = told
        return output

    def _output(
        self,
        query: Query,
        direct: Direct,
        plans: Plans,
        answers: Answers,
        formats: Sequence[int],
        most: int,
    ) -> Output | None:
        """None leaves it to the mirror, which then also enforces the limits on a result."""
        [(block, plan)], limits = plans.blocks.items(), self.executor.limits
        if plan.values > most or plan.is_learned:
            return None

        def finish(columns: Columns) -> list[bytes] | None:
            return direct_rows(direct, columns[block], plan.ranks, formats)

        checked = Checked(query.analysed.analysis, plans, answers, query.unreliable)
        if (rows := finish(checked.columns)) is None or len(rows) > limits.result_rows:
            return None
        is_small = sum(map(len, rows)) <= limits.result_bytes
        return Output(rows, checked.warnings(rows, finish)) if is_small else None


def _form(analysis: Analysis, mirror: MirrorSession) -> _Form:
    assert analysis.rewritten is not None
    [block] = analysis.blocks
    direct = read_direct(analysis.rewritten.sql, block, mirror.catalog)
    if direct and len(analysis.empty_if) > (direct.rows.stop is not None):
        direct = None  # besides a LIMIT, its filter may show that it is empty
    if not analysis.reusable or not analysis.timeless:
        return _Form(None, direct, False)
    rest = (split := Split(block)).rest
    counts = [each.aggregate for each in rest.outputs] == [Aggregate("count", "int8", None)]
    return _Form(split, direct, counts and direct == _JUST_THE_FIRST and not rest.where + rest.keys)


def _writes_plainly(mirror: MirrorSession, encoding: Encoding) -> bool:
    is_iso = mirror.settings.get("datestyle", "ISO").startswith("ISO")
    return encoding == UTF8 and is_iso and mirror.exact is mirror
