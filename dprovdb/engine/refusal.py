"""Tells an analyst which limit refuses a request, and nothing of how much others have spent."""

from decimal import ROUND_DOWN, Context
from fractions import Fraction

from dprovdb.engine.quote import Quote, Request, Stage
from dprovdb.errors import Error, LimitReached, TooLarge
from dprovdb.privacy.provenance import NO_LOSS, Breach, Loss
from dprovdb.views.planner import Accuracy

_STEPS_IN_A_DECADE = 200
# From the most accuracy to the least that is worth a hint. For ε the powers of ten are negated.
_DECADES_SEARCHED = {"epsilon": (-12, 4), "error": (-12, 6), "variance": (-24, 30)}
_SHARES = (Fraction(1, 10), Fraction(1))  # of what is left, that a hint's two offers spend

NOTHING_CHARGED = "Nothing was charged."
Offer = tuple[str, str]  # a SET statement, and what the query then costs


def refusal(request: Request, quote: Quote) -> Error:
    policy, mechanism = request.policy, request.policy.mechanism
    if (breach := quote.breach) is None:
        return TooLarge(
            f"the query would take you past {policy.stored_cells:,} stored cells",
            hint="Ask for fewer groups, or ask the curator to raise limits.stored_cells.",
        )
    detail = (
        f"You have spent epsilon {mechanism.epsilon(quote.spent):.4g}, and it would"
        f" take you to {mechanism.epsilon(quote.after):.4g}. {NOTHING_CHARGED}"
    )
    if breach.kind == "statement":
        share = f"{request.accuracy.max_cost:g} of your limit"
        message = f"the query would cost more than dprovdb.max_cost, which is {share}"
        return LimitReached(
            message, detail=detail, hint="Ask for less accuracy, or raise that setting."
        )
    size = f"delta {mechanism.delta:g}"
    if not breach.of_delta:
        size = f"epsilon {mechanism.epsilon(breach.limit):.4g}"
    whose = {"analyst": f'analyst "{request.analyst}"', "table": "the table"}.get(breach.kind)
    if whose is None:
        labels = {view.id: view.label for view in quote.views} | policy.view_names
        whose = f'view "{labels[breach.name]}"' if breach.name else "each view"
    columns = policy.coverage.columns.get(breach.name, ()) if breach.kind == "view" else ()
    names = " and ".join(sorted(name for _, _, name in columns))
    return LimitReached(
        f"the query would pass the privacy limit of {whose} ({size})",
        detail=detail + f" That limit covers every view that reads {names}." * bool(names),
        hint=_advice(request, breach),
    )


def _advice(request: Request, breach: Breach) -> str:
    if not (offers := _in_stages(request) if isinstance(request, Stage) else _remembered(request)):
        return "Your limit is spent. What dprovdb.provenance lists still answers for free."
    (thrifty, first), (best, last) = offers[0], offers[-1]
    advice = f"For the best that your own limit allows, {last}, {best}"
    if thrifty != best:
        advice = f"To keep most of your budget, {first}, {thrifty} or f{advice[1:]}"
    if breach.kind == "analyst":
        return advice
    return (
        f"The {breach.kind}'s limit is shared: ask for less accuracy, or ask the curator. {advice}"
    )


def _in_stages(request: Request) -> list[Offer]:
    """Only an ε fixes the cost of a statement whose bound is still to be learned."""
    mechanism, offers = request.policy.mechanism, []
    for share in _SHARES:
        epsilon = mechanism.epsilon(Loss(max(_left(request).amount, Fraction()) * share))
        if epsilon > 1e-4:
            value = float(Context(3, ROUND_DOWN).create_decimal(epsilon * 0.999))
            cost = Loss(Fraction(mechanism.share(value, 1).precision))
            offers.append(_offer(request, Accuracy("epsilon", value), cost))
    return offers


def _offer(request: Request, accuracy: Accuracy, cost: Loss) -> Offer:
    spent = request.accountant.provenance.spent(request.analyst)
    epsilon = Quote(spent=spent, cost=cost).epsilon(request.policy.mechanism)
    share = (
        f"{float(cost.amount / _left(request).amount):.0%} of what you have left" if cost else ""
    )
    price = f"adding epsilon {epsilon:.3g} ({share})" if cost else "at no cost"
    return f"SET dprovdb.{accuracy.kind} = {accuracy.value:.10g}", price


def _left(request: Request) -> Loss:
    limit = request.policy.limits.analysts.get(request.analyst, NO_LOSS)
    return limit - request.accountant.provenance.spent(request.analyst)


def _remembered(request: Request) -> list[Offer]:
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
        hints.put(key, known := _offers(request), len(facts))
    return known


def _offers(request: Request) -> list[Offer]:
    return [offer for share in _SHARES if (offer := _best_allowed(request, share))]


def _best_allowed(request: Request, share: Fraction) -> Offer | None:
    """Bisects over the values with three digits, against a share of what this analyst has left."""
    kind, policy, provenance = request.accuracy.kind, request.policy, request.accountant.provenance
    sign = -1 if kind == "epsilon" else 1
    left = Loss(_left(request).amount * share, _left(request).delta)

    def value(step: int) -> float:
        return float(f"{10 ** (sign * step / _STEPS_IN_A_DECADE):.3g}")

    def cost_of(step: int) -> Loss | None:
        accuracy = Accuracy(kind, value(step))
        for plan in policy.planner.plans(request.asked, accuracy, request.holdings):
            with request.accountant.lock:
                cost = sum(map(provenance.cost, request.releases(plan)), NO_LOSS)
            if not cost or not cost.exceeds(left):
                return cost
        return None

    low, high = (decades * _STEPS_IN_A_DECADE for decades in _DECADES_SEARCHED[kind])
    if cost_of(high) is None:
        return None
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if cost_of(middle) is not None else (middle, high)
    return _offer(request, Accuracy(kind, value(high)), cost_of(high) or NO_LOSS)
