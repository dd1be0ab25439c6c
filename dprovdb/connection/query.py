"""Runs one SELECT: plans its private parts, has the engine answer them, and finishes it."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial

from dprovdb.connection.explain import spending_notice
from dprovdb.connection.results import Finish, count_row
from dprovdb.connection.service import Service
from dprovdb.connection.tables import own_table
from dprovdb.errors import Error, Forbidden
from dprovdb.mirror.link import Size
from dprovdb.mirror.visit import UTF8, Encoding, Notice, Output, Visit
from dprovdb.quote import Request
from dprovdb.sql.linear import constants
from dprovdb.sql.linear.planning import Plans
from dprovdb.sql.linear.tallies import Answers
from dprovdb.sql.rewrite.blocks import Block, Rewritten
from dprovdb.sql.select import Analysed
from dprovdb.views.planner import Accuracy
from dprovdb.views.values import array_text

_TEXT_ARRAY = 1009


@dataclass
class Query:
    service: Service
    visit: Visit
    analysed: Analysed
    parameters: Sequence[str | None]
    accuracy: Accuracy
    threshold: float

    def run(self, notices: list[Notice]) -> Finish:
        """Anything that it spends is on disk when this returns."""
        rewritten, user = self.analysed.analysis.rewritten, self.visit.user
        ledger, text = self.service.engine.books.ledger, self.analysed.select.text
        try:
            planned = self.plan()
            if planned is None:
                return lambda *_: Output([])
            plans, request = planned
            if rewritten is None:
                return partial(self._in_mirror, text, [])
            if not plans:
                return self._finish(rewritten, plans, {})
            if rewritten.direct is None and request.quote().releases:
                self._rehearse(rewritten)
            outcome = self.service.engine.answer(request, text, self.visit.allowance.interrupt)
        except Error:
            ledger.note(user, text, "refused")
            raise
        if outcome.paid.releases:
            notices.append(spending_notice(request, outcome))
        else:
            ledger.note(user, text, "free")
        if names := sorted({n for r in outcome.readings.values() for n in r.weights.midpoints}):
            notices.append(Notice(f"sums of {', '.join(names)} use the midpoints of its bins"))
        return self._finish(rewritten, plans, outcome.readings)

    def plan(self) -> tuple[Plans, Request] | None:
        """None if the result is sure to be empty, as with LIMIT 0. Planning spends nothing."""
        analysis, config = self.analysed.analysis, self.service.config
        values = [*self.parameters, *self.analysed.literals]
        for expr, empty in analysis.empty_if:
            if constants.fold(expr, values, self.visit).value in empty:
                return None
        if analysis.refusal is not None:
            raise copy(analysis.refusal)
        blocks = analysis.rewritten.blocks if analysis.rewritten else []
        if blocks and self.visit.user in config.admins:
            raise Forbidden("an admin cannot query protected tables", hint="Log in as an analyst.")

        plans: Plans = {}
        if blocks:
            planning = self.service.planning
            plans = planning.plan(blocks, values, self.threshold, self.visit, analysis.timeless)
        queries = [query for plan in plans.values() for query in plan.queries]
        return plans, self.service.engine.request(self.visit.user, queries, self.accuracy)

    def _rehearse(self, rewritten: Rewritten) -> None:
        """Has the mirror plan the finishing step, to meet its plain mistakes before any charge."""
        arrays = ["{}"] * sum(rewritten.widths)
        self._in_mirror(f"EXPLAIN (FORMAT json) {rewritten.sql}", arrays, self.visit)
        if rewritten.trials:
            trials = ", ".join(f"{each} IS NULL" for each in rewritten.trials)
            self._in_mirror(f"SELECT ARRAY[{trials}]", [], self.visit)

    def _finish(self, rewritten: Rewritten, plans: Plans, answers: Answers) -> Finish:
        columns = [
            column
            for source in rewritten.inputs
            for column in (
                plans[source].columns(answers)
                if isinstance(source, Block)
                else own_table(source, self.service, self.visit.user)
            )
        ]
        if rewritten.direct is None:
            return partial(self._in_mirror, rewritten.sql, [array_text(each) for each in columns])
        counts = [int(columns[i][0] or 0) for i in rewritten.direct]
        return lambda _, formats, __: Output([count_row(counts, formats)])

    def _in_mirror(
        self,
        sql: str,
        arrays: Sequence[str],
        visit: Visit,
        formats: Sequence[int] = (),
        encoding: Encoding = UTF8,
    ) -> Output:
        limits = self.service.config.limits
        types = [*self.analysed.analysis.types, *[_TEXT_ARRAY] * len(arrays)]
        most = Size(limits.result_rows, limits.result_bytes)
        try:
            return visit.run(sql, [*self.parameters, *arrays], types, formats, encoding, most)
        except Error as error:
            error.position = None  # it would point into our SQL, not the client's
            raise
