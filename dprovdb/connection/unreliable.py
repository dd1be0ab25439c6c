"""Warns of the numbers that are mostly noise, or hides them, as `dprovdb.unreliable` says."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import compress

import numpy as np

from dprovdb.errors import Error
from dprovdb.mirror.session import Notice
from dprovdb.sql.aggregate.confidence import Marks
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Plans
from dprovdb.sql.rewrite.blocks import Aggregate, Block
from dprovdb.sql.select import Analysis

Columns = Mapping[Block, list[Texts]]
_MOST_NAMED = 4


class Checked:
    """The columns of the finishing query's blocks."""

    def __init__(self, analysis: Analysis, plans: Plans, answers: Answers, setting: str) -> None:
        assert analysis.rewritten is not None
        self._analysis = analysis
        self.columns = {b: plans.blocks[b].columns(answers) for b in analysis.rewritten.blocks}
        self._marks: dict[Block, Marks] = {}  # for each output and each row
        for block, plan in plans.blocks.items() if setting != "show" else ():
            is_read = block in self.columns or not block.keys  # a list has chosen among its groups
            if is_read and (marks := plan.unreliable(answers)) is not None:
                self._marks[block] = marks
        for block in self.columns.keys() & self._marks.keys() if setting == "hide" else ():
            outputs = self.columns[block][1 + len(block.keys) :]
            for texts, marks in zip(outputs, self._marks.pop(block), strict=True):
                for row in marks.nonzero()[0].tolist():
                    texts[row] = None

    @property
    def has_marks(self) -> bool:
        return bool(self._marks)

    def warnings(
        self, rows: list[bytes], finish: Callable[[Columns], list[bytes] | None]
    ) -> list[Notice]:
        """There is none if the rows would be the same without those groups, as in a top-N list."""
        if not self._marks:
            return []
        if self._analysis.may_omit_groups and all(b.keys for b in self._marks):
            try:
                if (others := finish(self._reliable())) is not None and sorted(others) == sorted(
                    rows
                ):
                    return []
            except Error as error:
                if error.sqlstate[:2] not in ("21", "22"):  # about the values
                    raise
        return [warning_of(list(dict.fromkeys(self._names())))]

    def _reliable(self) -> Columns:
        kept = {block: list(~np.asarray(marks.any(axis=0))) for block, marks in self._marks.items()}
        return {
            block: [list(compress(each, kept[block])) for each in own] if block in kept else own
            for block, own in self.columns.items()
        }

    def _names(self) -> Iterator[str]:
        for block, marks in self._marks.items():
            for output, own in zip(block.outputs, marks, strict=True):
                if groups := int(own.sum()):
                    where = f" in {groups:,} of {len(own):,} groups" * bool(block.keys)
                    yield _name(output.aggregate) + where


def warning_of(names: Sequence[str]) -> Notice:
    listed = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
    advice = "ask about more people, or for more accuracy"
    return Notice(f"mostly noise: {listed}; {advice}", "WARNING", "01000")


def _name(aggregate: Aggregate) -> str:
    if aggregate.name == "people":
        return "the count of people"
    columns = sorted({each.field for each in aggregate.value.columns}) if aggregate.value else "*"
    filtered = " FILTER (...)" * bool(aggregate.condition)
    return f"{aggregate.name}({'DISTINCT ' * aggregate.distinct}{', '.join(columns)}){filtered}"
