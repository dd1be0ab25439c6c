"""Writes an experiment's numbers: Markdown tables, and a CSV file with every seed's value."""

import csv
from collections.abc import Sequence
from pathlib import Path

from benchmarks.evaluation.panels import Cell, Panel, Table


def markdown(panel: Panel, table: Table) -> str:
    def figure(cell: Cell) -> str:
        digits = panel.digits
        return f"{cell.mean:z,.{digits}f} ± {cell.spread:,.{digits}f}" if cell.values else "none"

    def ratio(above: Cell, below: Cell) -> str:
        return f"{above.mean / below.mean:.2f}" if below.mean else "none"

    rows = [
        [panel.x_label, *map(str, panel.xs)],
        ["---"] * (len(panel.xs) + 1),
        *([name, *map(figure, cells)] for name, cells in table.items()),
        *([f"{a} ÷ {b}", *map(ratio, table[a], table[b])] for a, b in panel.ratios),
    ]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return f"## {panel.y_label}: {panel.title} ({panel.seeds} seeds)\n\n{lines}"


def write_csv(path: Path, tables: Sequence[tuple[Panel, Table]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(["panel", "measure", "series", "x", "mean", "sd", "values"])
        writer.writerows(
            [panel.title, panel.y_label, name, x, c.mean, c.spread, " ".join(map(str, c.values))]
            for panel, table in tables
            for name, cells in table.items()
            for x, c in zip(panel.xs, cells, strict=True)
            if c.values
        )
