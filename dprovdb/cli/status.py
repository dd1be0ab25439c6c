"""Prints `curator.status` as tables."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_VIEWS_SHOWN = 30
_ANALYSTS_ACROSS = 6
_COMPOSITIONS = {"basic": "Basic", "advanced": "Advanced", "renyi": "Rényi"}


def print_status(status: dict[str, Any]) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 1000
    grouped, table = len(status["groups"]) > 1, status["table"]
    who = "group that has spent most" if grouped else "table"
    console.print(
        f"The {who} is at ε {table['epsilon_spent']:.4g}"
        f" of {table['epsilon_limit']:g} (δ {status['delta']:g}), after {status['releases']:,}"
        f" {status['mechanism']} release{'s' * (status['releases'] != 1)}."
    )
    if keys := status["keys"]:
        console.print(
            f"Showing open groups has spent δ {keys['delta_spent']:.3g} of the"
            f" {keys['delta_limit']:.3g} that is set aside for it."
        )

    def show(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for title in header:
            grid.add_column(Text(title), overflow="fold")
        for row in rows:
            grid.add_row(*map(Text, row))
        console.print()
        console.print(grid)

    figures = ["ε spent", "ε limit", "Used"]
    show(
        ["Analyst", "Privilege", *["Group"] * grouped, *figures],
        (
            [a["analyst"], str(a["privilege"] or "removed"), *[a["group"]] * grouped, *_figures(a)]
            for a in status["analysts"]
        ),
    )
    if grouped:
        show(["Group", *figures], ([g["group"], *_figures(g)] for g in status["groups"]))
        console.print(
            f"If the groups colluded after all: ε {status['epsilon_if_groups_collude']:.4g}"
        )

    views = status["views"][:_VIEWS_SHOWN]
    entries = {(e["analyst"], e["view"]): f"{e['epsilon']:.4g}" for e in status["provenance"]}
    spenders = [a["analyst"] for a in status["analysts"] if a["epsilon_spent"]]
    for start in range(0, max(len(spenders), 1) if views else 0, _ANALYSTS_ACROSS):
        names = spenders[start : start + _ANALYSTS_ACROSS]
        show(
            ["View", *names, *figures],
            (
                [v["view"], *(entries.get((n, v["view"]), "") for n in names), *_figures(v)]
                for v in views
            ),
        )
    if (more := len(status["views"]) - len(views)) > 0:
        console.print(f"{more:,} views with less spending are not shown; --json has them all.")
    if limited := [view for view in status["views"] if "covered" in view]:
        title = "All views that read the columns of"
        show([title, *figures], ([v["view"], *_figures(v["covered"])] for v in limited))

    epsilon, delta = status["epsilon_if_groups_collude"], status["delta_if_groups_collude"]
    pooled = ["Enforced", f"{epsilon:.4g}", f"{delta:.3g}"]
    others = [
        [_COMPOSITIONS[name], f"{loss['epsilon']:.4g}", f"{loss['delta']:.3g}"]
        for name, loss in status["compositions"].items()
    ]
    show(["Composition, all answers pooled", "ε", "δ"], [pooled, *others])


def _figures(row: dict[str, Any]) -> list[str]:
    if not row["epsilon_limit"]:
        return [f"{row['epsilon_spent']:.4g}", "", ""]
    return [
        f"{row['epsilon_spent']:.4g}",
        f"{row['epsilon_limit']:.4g}",
        f"{row['fraction_spent']:.1%}",
    ]
