"""Runs one SELECT: plans its private parts, has the engine answer them, and finishes it."""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from functools import partial

from dprovdb.connection.direct import direct_rows
from dprovdb.connection.explain import spending_notice
from dprovdb.connection.own_tables import own_table
from dprovdb.connection.results import Finish
from dprovdb.connection.service import Service
from dprovdb.engine.answer import Outcome
from dprovdb.engine.held import CELLS_AT_HAND
from dprovdb.engine.quote import Request
from dprovdb.engine.reading import read_at_hand
from dprovdb.errors import Error, Forbidden
from dprovdb.mirror.backend import Size
from dprovdb.mirror.session import UTF8, Encoding, MirrorSession, Notice, Output
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Asking, Plans
from dprovdb.sql.compile import constants
from dprovdb.sql.rewrite.blocks import Block, Rewritten
from dprovdb.sql.select import Analysed
from dprovdb.views.boxed import NeedsFitted
from dprovdb.views.planner import Accuracy
from dprovdb.views.values import array_text

_TEXT_ARRAY = 1009
_BYTES_FOR_A_VALUE = 64
_VALUES_AT_HAND = 2000  # of a result that the event loop writes
_MOST_DIRECT_ROWS = 10_000  # the mirror writes more, and meanwhile holds up no other thread


@dataclass
class Query:
    service: Service
    mirror: MirrorSession
    analysed: Analysed
    parameters: Sequence[str | None]
    accuracy: Accuracy
    threshold: float

    def run(self, notices: list[Notice]) -> Finish:
        """Anything that it spends is on disk when this returns."""
        rewritten, user = self.analysed.analysis.rewritten, self.mirror.user
        ledger, text = self.service.engine.accountant.ledger, self.analysed.select.text
        try:
            if self._is_empty():
                return lambda *_: Output([])
            if rewritten is None:
                return partial(self._in_mirror, text, [])
            if not self.analysed.analysis.blocks:
                return self._finish(rewritten, Plans(), {})
            plans, request, outcome = self._answered(rewritten)
        except Error:
            ledger.note(user, text, "refused")
            raise
        if outcome.paid.releases:
            notices.append(spending_notice(request, outcome))
        else:
            ledger.note(user, text, "free")
        if names := _midpoints(outcome.readings):
            notices.append(Notice(f"sums of {', '.join(names)} use the midpoints of its bins"))
        return self._finish(rewritten, plans, outcome.readings)

    def request(self) -> Request | None:
        """None if the result is sure to be empty, as with LIMIT 0. Planning spends nothing."""
        if self._is_empty():
            return None
        return self.service.engine.request(self.mirror.user, self._exact().queries, self.accuracy)

    def held_rows(self, formats: Sequence[int], encoding: Encoding) -> list[bytes] | None:
        """The result of a direct statement, if it is planned, free and small. It never waits."""
        planning, engine, user = self.service.planning, self.service.engine, self.mirror.user
        asking, rewritten = self._asking(), self.analysed.analysis.rewritten
        assert rewritten is not None
        for planned in (planning.boxed, planning.exact):
            plans = planned(asking, None)
            if plans is None or plans.size > CELLS_AT_HAND or plans.values > _VALUES_AT_HAND:
                continue
            readings = read_at_hand(
                engine.accountant, engine.policy.planner, user, plans.queries, self.accuracy
            )
            if readings is not None and not _midpoints(readings):
                [block] = plans.blocks
                columns = plans.columns(block, readings)
                rows = self._direct(rewritten, plans, columns, self.mirror, formats, encoding)
                if rows is not None:
                    engine.accountant.ledger.note(user, self.analysed.select.text, "free")
                return rows
        return None

    def _is_empty(self) -> bool:
        """Also refuses what is refused whatever the literals."""
        analysis, values = self.analysed.analysis, [*self.parameters, *self.analysed.literals]
        for expr, empty in analysis.empty_if:
            if constants.fold(expr, values, self.mirror).value in empty:
                return True
        if analysis.refusal is not None:
            raise copy(analysis.refusal)
        if analysis.blocks and self.mirror.user in self.service.config.admins:
            raise Forbidden("an admin cannot query protected tables", hint="Log in as an analyst.")
        return False

    def _asking(self) -> Asking:
        values = [*self.parameters, *self.analysed.literals]
        return Asking(self.analysed.analysis, values, self.threshold, self.mirror.builtin_settings)

    def _exact(self) -> Plans:
        if not self.analysed.analysis.blocks:
            return Plans()
        plans = self.service.planning.exact(self._asking(), self.mirror)
        assert plans is not None
        return plans

    def _answered(self, rewritten: Rewritten) -> tuple[Plans, Request, Outcome]:
        if (plans := self.service.planning.boxed(self._asking(), self.mirror)) is not None:
            with suppress(NeedsFitted):
                return self._answered_by(rewritten, plans)
        return self._answered_by(rewritten, self._exact())

    def _answered_by(self, rewritten: Rewritten, plans: Plans) -> tuple[Plans, Request, Outcome]:
        engine, text = self.service.engine, self.analysed.select.text
        request = engine.request(self.mirror.user, plans.queries, self.accuracy)
        if rewritten.direct is None and request.quote().releases:
            self._rehearse(rewritten)
        return plans, request, engine.answer(request, text, self.mirror.allowance.interrupt)

    def _rehearse(self, rewritten: Rewritten) -> None:
        """Has the mirror plan the finishing step, to meet its plain mistakes before any charge."""
        arrays = ["{}"] * sum(rewritten.widths)
        self._in_mirror(f"EXPLAIN (FORMAT json) {rewritten.sql}", arrays, self.mirror)
        if rewritten.trials:
            trials = ", ".join(f"{each} IS NULL" for each in rewritten.trials)
            self._in_mirror(f"SELECT ARRAY[{trials}]", [], self.mirror)

    def _finish(self, rewritten: Rewritten, plans: Plans, answers: Answers) -> Finish:
        columns = [
            column
            for source in rewritten.inputs
            for column in (
                plans.columns(source, answers)
                if isinstance(source, Block)
                else own_table(source, self.service, self.mirror.user)
            )
        ]
        if rewritten.direct is None or len(columns[0]) > _MOST_DIRECT_ROWS:
            return partial(self._in_mirror, rewritten.sql, [array_text(each) for each in columns])

        def finish(mirror: MirrorSession, formats: Sequence[int], encoding: Encoding) -> Output:
            if (rows := self._direct(rewritten, plans, columns, mirror, formats, encoding)) is None:
                arrays = [array_text(each) for each in columns]
                return self._in_mirror(rewritten.sql, arrays, mirror, formats, encoding)
            return Output(rows, input_bytes=_BYTES_FOR_A_VALUE * plans.values)

        return finish

    def _direct(
        self,
        rewritten: Rewritten,
        plans: Plans,
        columns: Sequence[Texts],
        mirror: MirrorSession,
        formats: Sequence[int],
        encoding: Encoding,
    ) -> list[bytes] | None:
        """None leaves it to the mirror, which then also enforces the limits on a result."""
        assert rewritten.direct is not None
        [plan], limits = plans.blocks.values(), self.service.config.limits
        is_iso = mirror.settings.get("datestyle", "ISO").startswith("ISO")
        if encoding != UTF8 or not is_iso or mirror.exact is not mirror:
            return None
        rows = direct_rows(rewritten.direct, columns, plan.ranks, formats)
        if rows is None or len(rows) > limits.result_rows:
            return None
        return rows if sum(map(len, rows)) <= limits.result_bytes else None

    def _in_mirror(
        self,
        sql: str,
        arrays: Sequence[str],
        mirror: MirrorSession,
        formats: Sequence[int] = (),
        encoding: Encoding = UTF8,
    ) -> Output:
        limits = self.service.config.limits
        types = [*self.analysed.analysis.types, *[_TEXT_ARRAY] * len(arrays)]
        most = Size(limits.result_rows, limits.result_bytes)
        try:
            return mirror.run(sql, [*self.parameters, *arrays], types, formats, encoding, most)
        except Error as error:
            error.position = None  # it would point into our SQL, not the client's
            raise


def _midpoints(answers: Answers) -> list[str]:
    return sorted({name for reading in answers.values() for name in reading.weights.midpoints})
