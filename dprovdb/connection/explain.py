"""Tells an analyst what a statement costs: before, with EXPLAIN, and after, with a NOTICE."""

import json
import math
from collections.abc import Iterator
from typing import Any

from dprovdb.engine.answer import Outcome
from dprovdb.engine.quote import Quote, Request
from dprovdb.engine.refusal import refusal
from dprovdb.mirror.session import Notice
from dprovdb.sources.source import Source
from dprovdb.sql.parse.statements import Select
from dprovdb.views.linear import LinearQuery, Weights

_VIEWS_IN_A_NOTICE = 5


def spending_notice(request: Request, outcome: Outcome) -> Notice:
    errors: dict[str, float] = {}
    for reading in outcome.readings.values():
        name, error = (
            _name(request, reading.weights),
            math.sqrt(reading.variance * reading.weights.squared_norm),
        )
        errors[name] = max(error, errors.get(name, 0))
    views = [f"view {name}, standard error {_rounded(error)}" for name, error in errors.items()]
    if (more := len(views) - _VIEWS_IN_A_NOTICE) > 0:
        views[_VIEWS_IN_A_NOTICE:] = [f"and {more} more"]
    return Notice(f"{'; '.join(views)}; spent {_spending(request, outcome.paid)}")


def explain(request: Request | None, source: Source, as_json: bool, select: Select) -> list[str]:
    """`request` is None, or asks nothing, for a statement that reads no noisy cell."""
    plan: dict[str, Any] = {"Reads": [], "Epsilon": 0.0, "Admitted": True}
    lines = ["Reads no private data", "Cost: free", "Admitted: yes"]
    if request is not None and request.asked:
        quote = request.quote()
        source.check(quote.views)
        plan["Reads"] = list(_reads(request, quote))
        plan["Epsilon"], plan["Admitted"] = request.epsilon_cost(quote), quote.admitted
        lines = [f"Asked: dprovdb.{request.accuracy.kind} = {request.accuracy.value:g}"]
        for read in plan["Reads"]:
            cells = f"{read['Cells']:,} cell{'s' * (read['Cells'] > 1)}"
            lines.append(
                f"{read['Measure']} from view {read['View']} ({cells}, {read['Synopsis']})"
            )
            lines.append(f"  Standard error: {_rounded(read['Standard Error'])}")
            if read["Rows For Each Person"] is not None:
                lines.append(f"  Cap: {read['Rows For Each Person']:,} of each person's rows")
            lines.append(f"  Sensitivity: {read['Sensitivity']:.10g}")
            lines += [f"  Uses the midpoints of the bins of {name}" for name in read["Midpoints"]]
        lines.append(f"Cost: {_spending(request, quote) if quote.releases else 'free'}")
        if quote.admitted:
            lines.append("Admitted: yes")
        else:
            refused = refusal(request, quote)
            plan["Refusal"], plan["Hint"] = refused.message, refused.hint
            lines += [f"Admitted: no, {refused.message}", f"Hint: {refused.hint}"]
    if select.translated:
        plan["Translation"] = select.text
        lines.insert(0, f"Translation: {select.text}")
    return [json.dumps([{"Plan": plan}], indent=2)] if as_json else lines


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
                "View": _name(request, weights),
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


def _name(request: Request, weights: Weights) -> str:
    return request.policy.view_names.get(weights.view.id) or weights.view.label


def _spending(request: Request, quote: Quote) -> str:
    total = request.policy.mechanism.epsilon(quote.after)
    limit = float(request.policy.analyst_epsilons[request.analyst])
    return f"epsilon {request.epsilon_cost(quote):.4g}, bringing you to {total:.4g} of {limit:.4g}"


def _rounded(number: float) -> str:
    return f"{number:.3g}" if number < 999 else f"{number:,.0f}"
