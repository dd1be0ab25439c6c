"""Tells an analyst what a statement costs: before, with EXPLAIN, and after, with a NOTICE."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from dprovdb.engine.answer import Outcome
from dprovdb.engine.policy import Policy
from dprovdb.engine.quote import Quote, Request
from dprovdb.engine.refusal import refusal
from dprovdb.mirror.session import Notice
from dprovdb.sources.source import Source
from dprovdb.sql.parse.statements import Select
from dprovdb.views.linear import LinearQuery, Reading, Weights

_VIEWS_IN_A_NOTICE = 5


class Explained(NamedTuple):
    plan: dict[str, Any]
    lines: list[str]

    def written(self, as_json: bool, select: Select) -> list[str]:
        if select.translated:
            self.plan["Translation"] = select.text
            self.lines.insert(0, f"Translation: {select.text}")
        return [json.dumps([{"Plan": self.plan}], indent=2)] if as_json else self.lines

    def add_verdict(self, request: Request, quote: Quote) -> None:
        self.plan["Admitted"] = quote.admitted
        if quote.admitted:
            self.lines.append("Admitted: yes")
        else:
            refused = refusal(request, quote)
            self.plan["Refusal"], self.plan["Hint"] = refused.message, refused.hint
            self.lines.extend([f"Admitted: no, {refused.message}", f"Hint: {refused.hint}"])


def spending_notice(request: Request, outcome: Outcome) -> Notice:
    views = views_read(request.policy, outcome.readings.values())
    return Notice(
        "; ".join([*views, f"spent {spending(request.policy, request.analyst, outcome.paid)}"])
    )


def snapping_notices(step: str, moved: Mapping[str, str]) -> list[Notice]:
    times = [f"{before} down to {after}" for before, after in moved.items()]
    if (more := len(times) - _VIEWS_IN_A_NOTICE) > 0:
        times[_VIEWS_IN_A_NOTICE:] = [f"and {more} more"]
    return [Notice(f"dprovdb.snap_time = '{step}' rounded {', '.join(times)}")] if times else []


def views_read(policy: Policy, readings: Iterable[Reading]) -> list[str]:
    errors: dict[str, float] = {}
    for reading in readings:
        name = _name(policy, reading.weights)
        error = math.sqrt(reading.variance * reading.weights.squared_norm)
        errors[name] = max(error, errors.get(name, 0))
    views = [f"view {name}, standard error {rounded(error)}" for name, error in errors.items()]
    if (more := len(views) - _VIEWS_IN_A_NOTICE) > 0:
        views[_VIEWS_IN_A_NOTICE:] = [f"and {more} more"]
    return views


def explain(request: Request, source: Source) -> Explained:
    if not request.asked:
        lines = ["Reads no private data", "Cost: free", "Admitted: yes"]
        return Explained({"Reads": [], "Epsilon": 0.0, "Admitted": True}, lines)
    quote = request.quote()
    source.check(quote.views)
    plan: dict[str, Any] = {
        "Reads": list(_reads(request, quote)),
        "Epsilon": request.epsilon_cost(quote),
    }
    lines = [f"Asked: dprovdb.{request.accuracy.kind} = {request.accuracy.value:g}"]
    for read in plan["Reads"]:
        cells = f"{read['Cells']:,} cell{'s' * (read['Cells'] > 1)}"
        lines.append(f"{read['Measure']} from view {read['View']} ({cells}, {read['Synopsis']})")
        lines.append(f"  Standard error: {rounded(read['Standard Error'])}")
        if read["Rows For Each Person"] is not None:
            lines.append(f"  Cap: {read['Rows For Each Person']:,} of each person's rows")
        lines.append(f"  Sensitivity: {read['Sensitivity']:.10g}")
        lines += [f"  Uses the midpoints of the bins of {name}" for name in read["Midpoints"]]
    cost = spending(request.policy, request.analyst, quote) if quote.releases else "free"
    (explained := Explained(plan, [*lines, f"Cost: {cost}"])).add_verdict(request, quote)
    return explained


def _reads(request: Request, quote: Quote) -> Iterator[dict[str, Any]]:
    planner, held = request.policy.planner, request.holdings.releases
    buying = {release.snapshot.view: release for release in quote.releases}
    seen = set[tuple[str, str, float]]()
    for query, options in request.asked:
        releases = ((w.view.id, buying.get(w.view.id) or held.get(w.view.id)) for w in options)
        precisions = {id: release.precision for id, release in releases if release}
        weights = planner.best(options, precisions)
        id, error = (
            weights.view.id,
            math.sqrt(planner.unit_variance(weights) / precisions[weights.view.id]),
        )
        if (_measure(query), id, error) not in seen:
            seen.add((_measure(query), id, error))
            yield {
                "Measure": _measure(query),
                "View": _name(request.policy, weights),
                "Cells": weights.view.cells,
                "Synopsis": "held" if id not in buying else "to refine" if id in held else "to buy",
                "Standard Error": error,
                "Rows For Each Person": query.table.max_rows if query.table.people else None,
                "Sensitivity": weights.view.sensitivity(planner.neighbors) / weights.view.scale,
                "Midpoints": weights.midpoints,
            }


def _measure(query: LinearQuery) -> str:
    if query.fitted.view.counts_people:
        return "Count of people"
    return f"Sum (bound {query.bound:.10g})" if query.measure else "Count"


def _name(policy: Policy, weights: Weights) -> str:
    return policy.view_names.get(weights.view.id) or weights.view.label


def spending(policy: Policy, analyst: str, quote: Quote) -> str:
    total, limit = policy.mechanism.epsilon(quote.after), float(policy.analyst_epsilons[analyst])
    cost = quote.epsilon(policy.mechanism)
    return f"epsilon {cost:.4g}, bringing you to {total:.4g} of {limit:.4g}"


def rounded(number: float) -> str:
    return f"{number:.3g}" if abs(number) < 999 else f"{number:,.0f}"
