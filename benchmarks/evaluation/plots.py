"""Draws an experiment: a line for each series' mean, in a band of one standard deviation."""

import io
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator
from PIL import Image

from benchmarks.evaluation.panels import Panel, Table

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_LOOKS = {
    "ChorusP": ("#000000", "x"),
    "Chorus": ("#999999", "s"),
    "sPrivateSQL": ("#CC79A7", "v"),
    "vanilla": ("#E69F00", "^"),
    "additive": ("#0072B2", "D"),
    "lossless": ("#009E73", "o"),
    "friction-free": ("#56B4E9", "P"),
    "tight": ("#D55E00", "x"),
}
_OVERLAPPING = ("ChorusP", "tight")  # these lie on another line
_GEOMETRIC = ("ε", "release_delta")
_MOST_TICKS = 6


def draw(path: Path, tables: Sequence[tuple[Panel, Table]], datasets: int) -> None:
    """One row of charts for each data set, or one row in all if each has one chart."""
    rows = datasets if len(tables) > datasets else 1
    columns = len(tables) // rows
    figure = Figure(figsize=(max(3.4 * columns, 8.4), 2.9 * rows + 0.6), layout="constrained")
    for axes, (panel, table) in zip(
        figure.subplots(rows, columns, squeeze=False).flat, tables, strict=True
    ):
        _chart(axes, panel, table)
    lines, names = axes.get_legend_handles_labels()
    across = len(names) if sum(map(len, names)) < 70 else (len(names) + 1) // 2
    figure.legend(lines, names, loc="outside upper center", ncols=across, frameon=False)
    figure.savefig(full := io.BytesIO(), format="png", dpi=110)
    Image.open(full).convert("RGB").quantize(256).save(path, optimize=True)  # half the size


def _chart(axes: Axes, panel: Panel, table: Table) -> None:
    uses: Counter[str] = Counter()
    for name, cells in reversed(table.items()):
        colour, marker = next(look for word, look in _LOOKS.items() if word in name)
        mean, spread = np.array(
            [(c.mean, c.spread) if c.values else (np.nan, np.nan) for c in cells]
        ).T
        dashed = uses[colour] > 0 or name.startswith(_OVERLAPPING)
        uses[colour] += 1
        style = {"linestyle": (0, (3, 3)), "zorder": 3, "fillstyle": "none"} if dashed else {}
        axes.plot(panel.xs, mean, color=colour, marker=marker, markersize=4, label=name, **style)
        low, high = (mean - spread).clip(min=0), mean + spread
        axes.fill_between(panel.xs, low, high, color=colour, alpha=0.15, linewidth=0)
    if panel.x_label in _GEOMETRIC:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(panel.xs) <= _MOST_TICKS:
        axes.set_xticks(panel.xs, [f"{x:g}" for x in panel.xs])
    axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{y:,g}"))
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.grid(color="#e6e6e6")
    axes.spines[["top", "right"]].set_visible(False)
