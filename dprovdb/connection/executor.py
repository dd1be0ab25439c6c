"""Runs a SELECT: takes it through the stages of `sql`, with the engine's answers in between."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from dprovdb.cache import Cache
from dprovdb.config import Limits
from dprovdb.connection.explain import explain, snapping_notices, spending_notice
from dprovdb.connection.explain_distinct import distinct_notices
from dprovdb.connection.explain_ranks import rank_notices
from dprovdb.connection.explain_stages import add_what_was_charged, explain_stages, stage_notices
from dprovdb.connection.own_tables import OwnTables
from dprovdb.connection.results import Finish
from dprovdb.connection.rounds import Results, Rounds
from dprovdb.connection.unreliable import Checked, Columns
from dprovdb.engine.answer import Engine, Purchases
from dprovdb.engine.quote import Request
from dprovdb.engine.staged import Staged
from dprovdb.engine.stages import NotHeld
from dprovdb.errors import Error, Forbidden, Unsupported
from dprovdb.mirror.backend import Size
from dprovdb.mirror.session import UTF8, Encoding, MirrorSession, Notice, Output
from dprovdb.sql.aggregate.moments import Texts
from dprovdb.sql.aggregate.partials import Answers
from dprovdb.sql.aggregate.plans import Asking, Planning, Plans
from dprovdb.sql.compile import constants
from dprovdb.sql.parse.statements import Select
from dprovdb.sql.rewrite.blocks import Block, Subquery
from dprovdb.sql.select import Analysed, Analyser
from dprovdb.views.planner import Accuracy
from dprovdb.views.values import array_text
from dprovdb.wire.replies import row_values

_TEXT_ARRAY = 1009
_REPLAYED_CELLS = 500_000


class Query(NamedTuple):
    """An analysed SELECT, as one user asks it now."""

    analysed: Analysed
    parameters: Sequence[str | None]
    accuracy: Accuracy
    threshold: float
    settings: str  # those that can change what it means
    mirror: MirrorSession
    is_admin: bool
    snap_time: str
    unreliable: str  # the setting

    def has_stages(self, rounds: Rounds) -> bool:
        is_relative = self.accuracy.kind == "relative_error"
        return is_relative or rounds.outline.is_learned or bool(rounds.noisy)

    @property
    def asking(self) -> Asking:
        _, analysis, literals = self.analysed
        values = (*self.parameters, *literals)
        return Asking(analysis.blocks, values, self.threshold, self.settings, self.snap_time)


class _Replayed(NamedTuple):
    """A statement whose stages are all held. It stands until the analyst's holdings change."""

    outline: Plans  # kept, so that no other takes its `id`
    plans: Plans
    answers: Answers
    notices: list[Notice]


@dataclass(frozen=True, eq=False)
class Executor:
    analyser: Analyser
    planning: Planning
    engine: Engine
    own_tables: OwnTables
    limits: Limits
    note: Callable[[str, str, str], None]  # adds a user's uncharged statement to the history
    _replayed: Cache[_Replayed] = field(default_factory=lambda: Cache(_REPLAYED_CELLS))

    def analyse(self, select: Select, types: Sequence[int], mirror: MirrorSession) -> Analysed:
        try:
            return self.analyser.analyse(select, types, mirror)
        except (Forbidden, Unsupported):
            self.note(mirror.user, select.text, "refused")
            raise

    def run(self, query: Query, notices: list[Notice]) -> Finish:
        """Anything that it spends is on disk when this returns."""
        if (answered := self.answered(query, notices)) is None:
            return lambda *_: Output([])
        moved = {
            a: b for plan in answered[0].blocks.values() for a, b in plan.snapping.moved.items()
        }
        notices += snapping_notices(query.snap_time, moved)
        return self.finish(query, *answered)

    def explain(self, query: Query, as_json: bool) -> list[str]:
        if self.is_empty(query) or not query.analysed.analysis.blocks:
            plan = explain(self._request(query, Plans()), self.engine.source)
        elif query.has_stages(rounds := self._rounds(query)):
            plan = explain_stages(self._staged(query, rounds, None), rounds)
        else:
            plan = explain(self._request(query, rounds.outline), self.engine.source)
        return plan.written(as_json, query.analysed.select)

    def answered(
        self, query: Query, notices: list[Notice], may_fail_to_finish: bool = True
    ) -> tuple[Plans, Answers] | None:
        """Its linear queries and their answers. None if the result is sure to be empty."""
        (select, analysis, _), mirror = query.analysed, query.mirror
        try:
            if self.is_empty(query):
                return None
            if analysis.warning:
                notices.append(Notice(analysis.warning, "WARNING", "01000"))
            if analysis.rewritten is None or not analysis.blocks:
                return Plans(), {}
            rounds = self._rounds(query)
            purchases = Purchases(mirror.user, select.text, mirror.allowance.interrupt)
            if query.has_stages(rounds):
                plans, answers = self._in_stages(query, rounds, purchases, notices)
                notices += rank_notices(plans, answers) + plans.notices
                return plans, answers
            request = self._request(query, plans := rounds.outline)
            if may_fail_to_finish and request.quote().releases:
                self._rehearse(query)
            outcome = self.engine.answer(request, purchases)
        except Error:
            self.note(mirror.user, select.text, "refused")
            raise
        if outcome.paid.releases:
            notices.append(spending_notice(request, outcome))
        else:
            self.note(mirror.user, select.text, "free")
        notices += distinct_notices(outcome.readings.values())
        notices += rank_notices(plans, outcome.readings)
        if names := sorted(
            {n for each in outcome.readings.values() for n in each.weights.midpoints}
        ):
            notices.append(Notice(f"sums of {', '.join(names)} use the midpoints of its bins"))
        notices += plans.notices
        return plans, outcome.readings

    def finish(self, query: Query, plans: Plans, answers: Answers) -> Finish:
        select, analysis, _ = query.analysed
        if analysis.rewritten is None:
            return partial(self._in_mirror, query, select.text, [])
        rewritten, checked = analysis.rewritten, Checked(analysis, plans, answers, query.unreliable)
        analyst = None if query.is_admin else query.mirror.user
        own = {
            n: self.own_tables.columns(n, analyst) for n in rewritten.inputs if isinstance(n, str)
        }

        def arrays(columns: Columns) -> list[str]:
            inputs = (
                own[each] if isinstance(each, str) else columns[each] for each in rewritten.inputs
            )
            return [array_text(column) for each in inputs for column in each]

        run = partial(self._in_mirror, query, rewritten.sql)
        plain = partial(run, arrays(checked.columns))

        def warning(mirror: MirrorSession, formats: Sequence[int], encoding: Encoding) -> Output:
            output = plain(mirror, formats, encoding)
            output.notices += checked.warnings(
                output.rows, lambda columns: run(arrays(columns), mirror, formats, encoding).rows
            )
            return output

        return warning if checked.has_marks else plain

    def is_empty(self, query: Query) -> bool:
        """As with LIMIT 0. Also refuses what is refused whatever the literals."""
        analysis = query.analysed.analysis
        for expr, empty in analysis.empty_if:
            if constants.fold(expr, query.asking.values, query.mirror).value in empty:
                return True
        if analysis.refusal is not None:
            raise copy(analysis.refusal)
        if analysis.blocks and query.is_admin:
            raise Forbidden("an admin cannot query protected tables", hint="Log in as an analyst.")
        return False

    def _rounds(self, query: Query) -> Rounds:
        analysis, asking = query.analysed.analysis, query.asking

        def plan(blocks: tuple[Block, ...], results: Results) -> Plans:
            numbered = {each.parameter: text for each, text in results.items()}
            numbers = range(len(asking.values) + 1, max(numbered, default=0) + 1)
            values = (*asking.values, *(numbered.get(n, constants.PENDING) for n in numbers))
            own = asking._replace(blocks=blocks, values=values)
            return self.planning.plans(own, query.mirror, analysis.timeless)

        def evaluate(subquery: Subquery, columns: Sequence[Texts]) -> str | None:
            arrays = [array_text(each) for each in columns]
            [row] = self._in_mirror(query, subquery.sql, arrays, query.mirror.exact).rows
            [value] = row_values(row)
            return None if value is None else value.decode()

        return Rounds(analysis, plan, evaluate)

    def _request(self, query: Query, plans: Plans) -> Request:
        return self.engine.request(query.mirror.user, plans.queries, query.accuracy)

    def _staged(self, query: Query, rounds: Rounds, purchases: Purchases | None) -> Staged:
        return Staged(self.engine, query.mirror.user, query.accuracy, rounds.in_order(), purchases)

    def _in_stages(
        self, query: Query, rounds: Rounds, purchases: Purchases, notices: list[Notice]
    ) -> tuple[Plans, Answers]:
        accountant, user = self.engine.accountant, query.mirror.user
        accountant.notice_changes()
        holdings = accountant.holdings[user]
        key = (id(rounds.outline), query.accuracy, holdings, holdings.version)
        if (free := self._replayed.get(key)) is None:
            try:
                (staged := self._staged(query, rounds, None)).run()
            except NotHeld:
                self._rehearse(query)
                try:
                    (staged := self._staged(query, rounds, purchases)).run()
                except Error as error:
                    add_what_was_charged(error, staged, rounds)
                    raise
            told = stage_notices(staged, rounds)
            if staged.stages.cost:
                notices += told
                return rounds.plans, staged.readings
            free = _Replayed(rounds.outline, rounds.plans, staged.readings, told)
            cells = sum(each.weights.view.footprint for each in free.answers.values())
            self._replayed.put(key, free, free.plans.size + cells)
        self.note(user, purchases.text, "free")
        notices += free.notices
        return free.plans, free.answers

    def _rehearse(self, query: Query) -> None:
        """Has the mirror plan all that it will run, to meet plain mistakes before any charge."""
        analysis = query.analysed.analysis
        assert analysis.rewritten is not None
        for each in (analysis.rewritten, *(each for each in analysis.subqueries if each.blocks)):
            arrays = ["{}"] * sum(each.widths)
            self._in_mirror(query, f"EXPLAIN (FORMAT json) {each.sql}", arrays, query.mirror)
            if each.trials:
                trials = ", ".join(f"{trial} IS NULL" for trial in each.trials)
                self._in_mirror(query, f"SELECT ARRAY[{trials}]", [], query.mirror)

    def _in_mirror(
        self,
        query: Query,
        sql: str,
        arrays: Sequence[str],
        mirror: MirrorSession,
        formats: Sequence[int] = (),
        encoding: Encoding = UTF8,
    ) -> Output:
        types = [*query.analysed.analysis.types, *[_TEXT_ARRAY] * len(arrays)]
        most = Size(self.limits.result_rows, self.limits.result_bytes)
        try:
            return mirror.run(sql, [*query.parameters, *arrays], types, formats, encoding, most)
        except Error as error:
            error.position = None  # it would point into our SQL, not the client's
            raise
