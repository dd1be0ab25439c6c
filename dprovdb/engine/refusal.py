"""Tells an analyst which limit refuses a request, and nothing of how much others have spent."""

from dprovdb.engine.quote import Quote, Request
from dprovdb.errors import Error, LimitReached, TooLarge
from dprovdb.privacy.provenance import NO_LOSS, Breach
from dprovdb.views.planner import Accuracy

_STEPS_IN_A_DECADE = 200
# From the most accuracy to the least that is worth a hint. For ε the powers of ten are negated.
_DECADES_SEARCHED = {"epsilon": (-12, 4), "error": (-12, 6), "variance": (-24, 30)}


def refusal(request: Request, quote: Quote) -> Error:
    policy, mechanism = request.policy, request.policy.mechanism
    if (breach := quote.breach) is None:
        return TooLarge(
            f"the query would take you past {policy.stored_cells:,} stored cells",
            hint="Ask for fewer groups, or ask the curator to raise limits.stored_cells.",
        )
    size = f"delta {mechanism.delta:g}"
    if not breach.of_delta:
        size = f"epsilon {mechanism.epsilon(breach.limit):.4g}"
    whose = {"analyst": f'analyst "{request.analyst}"', "table": "the table"}.get(breach.kind)
    if whose is None:
        labels = {view.id: view.label for view in quote.views} | policy.view_names
        whose = f'view "{labels[breach.name]}"'
    columns = policy.coverage.columns.get(breach.name, ()) if breach.kind == "view" else ()
    names = " and ".join(sorted(name for _, _, name in columns))
    return LimitReached(
        f"the query would pass the privacy limit of {whose} ({size})",
        detail=f"You have spent epsilon {mechanism.epsilon(quote.spent):.4g}, and it would"
        f" take you to {mechanism.epsilon(quote.after):.4g}. Nothing was charged."
        + f" That limit covers every view that reads {names}."
        * bool(names),
        hint=_advice(request, breach),
    )


def _advice(request: Request, breach: Breach) -> str:
    if (best := _remembered_best(request)) is None:
        return "Your limit is spent. What dprovdb.provenance lists still answers for free."
    setting = f"SET dprovdb.{request.accuracy.kind} = {best:.10g}"
    if breach.kind == "analyst":
        return f"The best accuracy that your limit allows for this query: {setting}"
    return (
        f"Your own limit allows {setting}, but the {breach.kind}'s is shared."
        " Ask for less accuracy, or ask the curator."
    )


def _remembered_best(request: Request) -> float | None:
    """An analyst at their limit may be refused many times, with the same few hints."""
    accountant, hints = request.accountant, request.policy.hints
    facts: list[object] = [request.analyst, request.accuracy.kind, accountant.refreshes]
    facts.append(request.holdings.version)
    for query, options in request.asked:
        facts.append((query.groups, query.bound, query.quantum, query.derived))
        for each in options:
            releases = accountant.provenance.column(accountant.current(each.view.id)).releases
            facts.append((each.view.id, each.view.columns, each.squared_norm, len(releases)))
    if (known := hints.get(key := tuple(facts))) is None:
        hints.put(key, known := [_best_allowed(request)], len(facts))
    return known[0]


def _best_allowed(request: Request) -> float | None:
    """Bisects over the values with three digits, against this analyst's limit alone."""
    kind, policy, provenance = request.accuracy.kind, request.policy, request.accountant.provenance
    sign = -1 if kind == "epsilon" else 1
    left = policy.limits.analysts.get(request.analyst, NO_LOSS) - provenance.spent(request.analyst)

    def value(step: int) -> float:
        return float(f"{10 ** (sign * step / _STEPS_IN_A_DECADE):.3g}")

    def allowed(step: int) -> bool:
        accuracy = Accuracy(kind, value(step))
        for plan in policy.planner.plans(request.asked, accuracy, request.holdings):
            with request.accountant.lock:
                cost = sum(map(provenance.cost, request.releases(plan)), NO_LOSS)
            if not cost or not cost.exceeds(left):
                return True
        return False

    low, high = (decades * _STEPS_IN_A_DECADE for decades in _DECADES_SEARCHED[kind])
    if not allowed(high):
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if allowed(middle) else (middle, high)
    return value(high)
