"""Tells an analyst what a statement's stages learned, hid, missed and cost."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from dprovdb.connection.explain import Explained, rounded, spending, views_read
from dprovdb.connection.explain_distinct import distinct_notices
from dprovdb.connection.rounds import Rounds
from dprovdb.engine import relative
from dprovdb.engine.learning import Learned
from dprovdb.engine.refusal import NOTHING_CHARGED
from dprovdb.engine.staged import Staged
from dprovdb.engine.stages import NotHeld
from dprovdb.errors import Error
from dprovdb.mirror.session import Notice
from dprovdb.privacy.provenance import Loss
from dprovdb.sql.compile.constants import PENDING
from dprovdb.views.derived import Derived
from dprovdb.views.learned import Aggregation, Part
from dprovdb.views.search import Search

_SETS_IN_A_NOTICE, _PARTS_IN_A_NOTICE = 3, 8
_LONGEST_RESULT = 60  # characters
_CLIPPING_ALLOWED = 2  # times the relative error, before it gets a WARNING of its own
_ASK_AGAIN = "ask about more people, or for more accuracy with a dprovdb.max_cost that allows it"


def stage_notices(staged: Staged, rounds: Rounds) -> list[Notice]:
    """A free statement has its NOTICE too, if clipping or hiding can matter to it."""
    stages, learned = staged.stages, list(staged.learned.values())
    facts = _of_subqueries(rounds) + [
        fact for each in learned[:_SETS_IN_A_NOTICE] for fact in _facts(each, bool(stages.cost))
    ]
    if stages.cost:
        declared = (r for query, r in staged.readings.items() if not isinstance(query, Part))
        facts += views_read(stages.policy, declared)
        share = float(stages.cost.amount / stages.policy.limits.analysts[stages.analyst].amount)
        paid = spending(stages.policy, stages.analyst, stages.paid)
        facts.append(f"spent {paid} ({rounded(float(f'{share * 100:.2g}'))}% of your budget)")
    notices = [Notice("; ".join(dict.fromkeys(facts)))] if facts else []
    notices += distinct_notices(staged.readings.values())
    return notices + [Notice(text, "WARNING", "01000") for text in _warnings(staged)]


def add_what_was_charged(error: Error, staged: Staged, rounds: Rounds) -> None:
    stages = staged.stages
    if stages.cost:
        facts = [fact for each in staged.learned.values() for fact in _facts(each)]
        facts += _of_subqueries(rounds)
        charged = f"Its earlier stages spent {spending(stages.policy, stages.analyst, stages.paid)}"
        learned = f", and learned: {'; '.join(facts)}" * bool(facts)
        rest = (error.detail or "").replace(f" {NOTHING_CHARGED}", "")
        error.detail = f"{rest} {charged}{learned}. You hold them for the next try.".strip()


def explain_stages(staged: Staged, rounds: Rounds) -> Explained:
    stages, request, ceiling = staged.stages, None, None
    try:
        staged.run()
    except NotHeld as needed:
        request, ceiling = needed.request, needed.ceiling
    accuracy = stages.accuracy
    lines = [f"Asked: dprovdb.{accuracy.kind} = {accuracy.value:g}"]
    reads: list[dict[str, Any]] = []
    for each in staged.learned.values():
        lines += _lines(each, request is None)
        reads += _reads(each)
    later = (each.aggregation for each in rounds.plans.sets if each.aggregation)
    lines += [
        line for line in dict.fromkeys(m for a in later for m in _of_joins(a)) if line not in lines
    ]
    for query in (query for each in staged.sets for query in each.queries):
        view, error = query.fitted.view, None
        if reading := staged.readings.get(query):
            view = reading.weights.view
            error = math.sqrt(reading.variance * reading.weights.squared_norm)
        measure = "Sum" if query.measure else "Count"
        reads.append({"Measure": measure, "View": view.label, "Standard Error": error})
        lines.append(f"{measure} from view {view.label}")
        lines.append(
            f"  Standard error: {'still to be learned' if error is None else rounded(error)}"
        )
    shown = [None if text == PENDING else _abridged(text) for text in rounds.noisy.values()]
    lines += [f"Result of a subquery: {text or 'still to be learned'}" for text in shown]
    plan: dict[str, Any] = {"Reads": reads} | ({"Subquery Results": shown} if shown else {})

    if request is None:
        lines += [f"Warning: {text}" for text in _warnings(staged)]
        plan |= {"Epsilon": 0.0, "Admitted": True}
        return Explained(plan, [*lines, "Cost: free", "Admitted: yes"])
    quote = priced = request.quote()
    if most := ceiling or stages.budget * quote.admitted:
        priced = replace(quote, cost=Loss(Fraction(most)))
    how = "at most" if ceiling or stages.budget or accuracy.kind == "relative_error" else "at least"
    lines.append(f"Cost: {how} {spending(stages.policy, stages.analyst, priced)}")
    plan |= {"Epsilon": request.epsilon_cost(priced), "Epsilon Is": how}
    (explained := Explained(plan, lines)).add_verdict(request, quote)
    return explained


def _of_subqueries(rounds: Rounds) -> list[str]:
    known = [_abridged(text) for text in rounds.noisy.values() if text != PENDING]
    facts = [
        f"a subquery's noisy result, {text}, is taken as exact"
        for text in known[:_SETS_IN_A_NOTICE]
    ]
    if groups := sum(rounds.left_out.values()):
        facts.append(f"groups that may be empty are left out of a subquery: {groups:,}")
    return facts


def _abridged(text: str | None) -> str:
    if text is None:
        return "NULL"
    if text.startswith("[["):  # rows, or else a JSON value like them
        with suppress(ValueError, TypeError):
            text = ", ".join(f"({', '.join(v or 'NULL' for v in row)})" for row in json.loads(text))
    return text[:_LONGEST_RESULT] + "..." * (len(text) > _LONGEST_RESULT) or "''"


def _facts(learned: Learned, is_paid: bool = False) -> Iterator[str]:
    for part in learned.aggregation.parts[:_PARTS_IN_A_NOTICE]:
        facts = []
        if (bound := learned.bound(part)) and not learned.is_declared:
            facts.append(f"each person clipped to a learned bound of {rounded(bound)}")
        if (error := learned.error(part)) and (facts or is_paid):
            facts.append(f"standard error {rounded(error)}")
        if facts:
            yield f"{_label(learned, part)}: {', '.join(facts)}"
    if isinstance(table := learned.aggregation.table, Derived) and table.person_rows:
        yield f"joins multiply one person's rows to at most {table.person_rows:,}"
    if learned.view is not None and learned.unseen >= 1:
        yield f"up to about {rounded(round(learned.unseen))} people may be above the bound"
    if learned.threshold is not None:
        yield f"a group needs about {rounded(math.ceil(learned.threshold))} people to be shown"
        if hidden := _hidden(learned):
            yield f"the hidden groups hold {hidden}"


def _lines(learned: Learned, is_complete: bool) -> Iterator[str]:
    aggregation, pending = learned.aggregation, "still to be learned"
    name = learned.view.label if learned.view else aggregation.table.label
    yield f"Clipped sums of each person's rows, from {'view' if learned.view else 'table'} {name}"
    yield from _of_joins(aggregation)
    if isinstance(aggregation, Search):
        yield "  Histograms: each closes in on what the last one showed"
    elif aggregation.keys and aggregation.groups is not None:
        yield f"  Groups: {len(aggregation.groups):,}, which are public"
    elif learned.threshold is not None:
        people = rounded(math.ceil(learned.threshold))
        yield f"  Groups: {len(learned.groups or ()):,} shown; one needs about {people} people"
        yield f"  Hidden groups hold: {_hidden(learned) or pending}"
    elif aggregation.keys:
        yield f"  Groups: {pending}; those of too few people are hidden"
    if learned.view is not None and learned.unseen >= 1:
        yield f"  People above the bound: up to about {rounded(round(learned.unseen))}"
    for read in _reads(learned):
        if read["Bound"] is None:
            yield f"  {read['Measure']}: {'too few people' if is_complete else f'bound {pending}'}"
        else:
            error = pending if read["Standard Error"] is None else rounded(read["Standard Error"])
            bound = (
                f"{'bound' if learned.is_declared else 'learned bound'} {rounded(read['Bound'])}"
            )
            yield f"  {read['Measure']}: {bound}, standard error {error}"


def _of_joins(aggregation: Aggregation) -> Iterator[str]:
    if isinstance(table := aggregation.table, Derived) and table.person_rows:
        most = f"{table.person_rows:,} rows (limits.person_rows)"
        yield f"  Joins multiply one person's rows to at most {most}"


def _reads(learned: Learned) -> Iterator[dict[str, Any]]:
    hidden = learned.hidden()
    for part in (*learned.aggregation.parts, *learned.aggregation.distinct):
        yield {
            "Measure": (label := _label(learned, part))[0].upper() + label[1:],
            "View": learned.view and learned.view.label,
            "Bound": learned.bound(part),
            "Standard Error": learned.error(part),
            "People To Be Shown": learned.threshold,
            "Hidden Share": hidden and hidden[3],
        }


def _warnings(staged: Staged) -> list[str]:
    texts = [text for each in staged.learned.values() for text in _of_learning(each)]
    if staged.stages.accuracy.kind == "relative_error":
        texts += _of_misses(staged)
    return list(dict.fromkeys(texts))


def _of_learning(learned: Learned) -> Iterator[str]:
    lacking = [part.label for part in learned.aggregation.parts if learned.bound(part) is None]
    if lacking and learned.groups == () and learned.aggregation.keys:
        yield f"too few people match for any group to be shown; {_ASK_AGAIN}"
    elif lacking and not isinstance(learned.aggregation, Search):
        yield (
            f"too few people match to learn a bound for the {', '.join(dict.fromkeys(lacking))}, so"
            f" such a count is 0, and what needs such a sum is NULL; {_ASK_AGAIN}"
        )
    if learned.is_off_the_scale:
        yield "many people's totals were clipped to the largest bound there is; use larger units"
    _, amount, error, _ = learned.hidden() or (None, 0, 0, 0)
    if learned.threshold is None and abs(amount) > max(5 * error, 1e-6):
        yield f"rows whose keys are not among the public groups hold {_hidden(learned)}"
    elif learned.threshold is not None and learned.hides_much:
        yield f"groups of too few people are hidden, and hold {_hidden(learned)}"


def _of_misses(staged: Staged) -> Iterator[str]:
    accuracy, missing, groups, worst = staged.stages.accuracy, 0, 0, 0.0
    for each in staged.sets:
        errors = [e for e in each.errors(staged.readings) if np.isfinite(e.size_errors).all()]
        shown = list(each.shown(staged.readings))
        ratios = [relative.relative_errors(e)[shown] for e in errors if e.is_by_group]
        if not staged.is_used(each):
            missing += int((np.max(ratios, axis=0) > accuracy.value).sum()) if ratios else 0
            groups += len(shown)
        worst = max(worst, relative.reached(errors).error)
    clipped = max((each.may_clip for each in staged.learned.values()), default=0)
    reached = f"{math.ceil(worst * 1000) / 1000:.1%}" if worst < 1 else "over 100%"
    if worst > accuracy.value:
        yield (
            f"the relative error reached is {reached}, not {accuracy.value * 100:g}%, within"
            f" dprovdb.max_cost = {accuracy.max_cost:g} and the limits; raise it to buy more"
        )
    elif clipped > _CLIPPING_ALLOWED * accuracy.value:
        yield (
            f"the bound is coarse, so clipping may move sums and counts by about {clipped:.0%};"
            " ask for more accuracy to learn it better"
        )
    elif missing:
        yield (
            f"{missing:,} of {groups:,} groups are too small for a relative error of"
            f" {accuracy.value * 100:g}%; those that hold most of the result reach {reached}"
        )


def _label(learned: Learned, part: Part) -> str:
    if isinstance(learned.aggregation, Search):
        return f"counts for {learned.aggregation.label}"
    centres = learned.view.asked.get(part, ()) if learned.view else ()
    about = " and ".join(f"{centre:.6g}" for centre in centres)
    return f"{part.label} about {about}" if about else part.label


def _hidden(learned: Learned) -> str | None:
    if (hidden := learned.hidden()) is None or hidden[2] == math.inf:
        return None
    part, amount, error, share = hidden
    if not part.signed and amount < 0:
        amount = share = 0
    return f"about {share:.0%} of the {part.label} ({rounded(amount)} ± {rounded(error)})"
