"""The report as one HTML page. Every name and query goes through `_text`."""

import hashlib
import html
from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime

from dprovdb.curator import counted
from dprovdb.curator.report import charts
from dprovdb.curator.report.facts import VIEWS, Analyst, Facts, weight
from dprovdb.curator.report.style import SHADES, STYLE
from dprovdb.engine.spending import Budget

_QUERY_CHARACTERS = 300
_STYLE_HASH = b64encode(hashlib.sha256(STYLE.encode()).digest()).decode()
_POLICY = (
    f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'; form-action 'none'"
)
_NOTHING_SPENT = "Nothing has been spent yet."


def page(facts: Facts, name: str, now: float) -> str:
    about = (
        f"{_text(name)} · {facts.mechanism} mechanism · δ {facts.table.delta:g}"
        f" · {counted(facts.releases, 'release')} · as of {_time(now)} UTC"
    )
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>Privacy spending: {_text(name)}</title>\n<style>{STYLE}</style>\n</head>",
        f"<body>\n<main>\n<header><h1>Privacy spending</h1><p>{about}</p></header>",
        f'<div class="tiles">{"".join(_tiles(facts))}</div>',
        _section("Analysts", *_analysts(facts)),
        _section("Who has learned what", *_matrix(facts)),
        _section("Spending over time", *_curves(facts, now)),
        *([_section("Open columns to declare", *_open(facts))] if facts.open_columns else []),
        _section("Latest refusals", *_refusals(facts)),
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _tiles(facts: Facts) -> Iterator[str]:
    def tile(title: str, figure: str, note: str) -> str:
        return f"<div><span>{title}</span><b>{figure}</b><small>{note}</small></div>"

    used = f"{facts.table.fraction_spent:.0%} of the budget is used"
    if facts.groups > 1:
        used += f"; ε {facts.pooled:.3g} if the {facts.groups} groups colluded"
    yield tile(_whole(facts), _against(facts.table), used)

    if facts.delta_on_keys is not None:
        note = f"of the {facts.delta_for_keys:.3g} that is set aside for showing them"
        yield tile("Open groups", f"δ {facts.delta_on_keys:.3g}", note)

    free = sum(analyst.free for analyst in facts.analysts)
    answered = free + sum(analyst.charged for analyst in facts.analysts)
    refused = sum(analyst.refused for analyst in facts.analysts)
    yield tile("Queries answered", f"{answered:,}", f"{free:,} of them at no cost")
    yield tile("Queries refused", f"{refused:,}", f"of {answered + refused:,} asked")

    score, note = "–", "needs an answered query"
    if facts.fairness is not None:
        weights = [weight(analyst.privilege) for analyst in facts.analysts if analyst.privilege]
        score, note = f"{facts.fairness:.2f}", "fixed, as all analysts have one privilege"
        if min(weights) < max(weights):
            scale = f"from {min(weights):.2f} to {max(weights):.2f}"
            note = f"{scale}; it rises as more answers go to higher privilege"
    yield tile("Fairness (nDCFG)", score, note)


def _analysts(facts: Facts) -> tuple[str, str]:
    grouped = facts.groups > 1

    def row(analyst: Analyst) -> str:
        budget, limit, used = analyst.budget, "", ""
        if analyst.privilege:
            limit = f"{budget.epsilon_limit:.3g}"
            share = f'<span class="share">{budget.fraction_spent:.0%}</span>'
            used = charts.bar(budget.fraction_spent) + share
        who = [str(analyst.privilege or "removed"), *[_text(analyst.group)] * grouped]
        counts = (f"{n:,}" for n in (analyst.charged, analyst.free, analyst.refused))
        cells = [*who, f"{budget.epsilon_spent:.3g}", limit, used, *counts]
        return _row(analyst.name, (f"<td>{cell}</td>" for cell in cells))

    header = ["Analyst", "Privilege", *["Group"] * grouped, "ε spent", "ε limit", "Budget used"]
    note = "Limits are those of the configuration as it is now."
    if facts.mechanism == "lossless":
        note += " The budget is counted in precision, so half the ε uses well under half of it."
    return note, _table("", [*header, "Charged", "Free", "Refused"], map(row, facts.analysts))


def _matrix(facts: Facts) -> tuple[str, str]:
    if not facts.matrix:
        return _NOTHING_SPENT, ""
    names = [analyst.name for analyst in facts.featured]
    # The row of all the other views would leave the rest too pale to compare.
    most = max(row.entries.get(name, 0) for row in facts.matrix[:VIEWS] for name in names) or 1

    def cell(epsilon: float | None) -> str:
        if epsilon is None:
            return "<td></td>"
        return f'<td class="h{min(int(SHADES * epsilon / most), SHADES - 1)}">{epsilon:.3g}</td>'

    rows = (
        _row(view, [*(cell(entries.get(name)) for name in names), f"<td>{pooled:.3g}</td>"])
        for view, entries, pooled in facts.matrix
    )
    note = "The ε that each analyst has spent on each view. Pooled is what they know together."
    return note + _only_featured(facts), _table("heat", ["View", *names, "Pooled"], rows)


def _curves(facts: Facts, now: float) -> tuple[str, str]:
    if not facts.releases:
        return _NOTHING_SPENT, ""
    times = [at for curve in facts.curves.values() for at, _ in curve]
    span = min(times), max(now, *times)

    def figure(title: str, budget: Budget) -> str:
        curve = facts.curves[budget.analyst]
        return (
            f"<figure><figcaption>{_text(title)}<small>{_against(budget)}</small></figcaption>"
            f"{charts.spending(curve, budget.epsilon_limit, span, facts.refreshes)}</figure>"
        )

    figures = [figure(_whole(facts), facts.table)]
    figures += [figure(analyst.name, analyst.budget) for analyst in facts.featured]
    note = "A dashed line is the limit." + " A dotted one is a refresh." * bool(facts.refreshes)
    return note + _only_featured(facts), f'<div class="curves">{"".join(figures)}</div>'


def _open(facts: Facts) -> tuple[str, str]:
    rows = (
        _row(name, (f"<td>{cell}</td>" for cell in (f"{questions:,}", analysts, f"{epsilon:.3g}")))
        for name, questions, analysts, epsilon in facts.open_columns
    )
    note = (
        "Each different question about an open column is paid for anew. If you declare the"
        " column's bounds or values, and give its table a cap, one histogram can answer many of"
        " them. Take those from public knowledge, never from the rows."
    )
    return note, _table("", ["Column", "Questions", "Analysts", "ε pooled"], rows)


def _refusals(facts: Facts) -> tuple[str, str]:
    if not facts.refusals:
        return "No query has been refused.", ""

    def row(at: float, analyst: str, query: str) -> str:
        query = " ".join(query.split())
        short = query[:_QUERY_CHARACTERS] + "…" * (len(query) > _QUERY_CHARACTERS)
        return _row(_time(at), [f"<td>{_text(analyst)}</td><td><code>{_text(short)}</code></td>"])

    rows = (row(*event[:3]) for event in facts.refusals)
    note = "Past a limit, or a query that cannot be answered privately. A refusal costs nothing."
    return note, _table("queries", ["Time (UTC)", "Analyst", "Query"], rows)


def _section(title: str, note: str, body: str) -> str:
    return f"<section><h2>{title}</h2><p>{note}</p>\n{body}</section>"


def _table(style: str, header: Sequence[str], rows: Iterable[str]) -> str:
    titles = "".join(f'<th scope="col">{_text(title)}</th>' for title in header)
    return (
        f'<div class="scroll {style}"><table><thead><tr>{titles}</tr></thead>\n'
        f"<tbody>{''.join(rows)}</tbody></table></div>"
    )


def _row(title: str, cells: Iterable[str]) -> str:
    return f'<tr><th scope="row">{_text(title)}</th>{"".join(cells)}</tr>\n'


def _whole(facts: Facts) -> str:
    return "Group that has spent most" if facts.groups > 1 else "All analysts together"


def _only_featured(facts: Facts) -> str:
    shown = len(facts.featured)
    return f" Only the {shown} who have spent most are shown." * (shown < len(facts.analysts))


def _against(budget: Budget) -> str:
    limit = f" of {budget.epsilon_limit:.3g}" if budget.epsilon_limit else ", removed"
    return f"ε {budget.epsilon_spent:.3g}{limit}"


def _time(at: float) -> str:
    return datetime.fromtimestamp(at, UTC).strftime("%Y-%m-%d %H:%M")


def _text(text: str) -> str:
    """Control characters go too, since one of them can reverse the text that follows."""
    return html.escape("".join(c if c.isprintable() else "\ufffd" for c in text))
