"""Figures of scores."""

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from zoo.plots.canvas import MARKERS, axes, legend, plain

if TYPE_CHECKING:
    from zoo.evaluation.select import Selection


def selection(result: "Selection", ax: Axes | None = None) -> Axes:
    """The score against the number of components, with a line for each other setting, and the best ringed."""
    ax, table = axes(ax), result.table[result.table["usable"]]
    along = "n_components" if "n_components" in result.settings else result.settings[0]
    others = [name for name in result.settings if name != along]
    table = table.assign(line=table[others].map(str).agg(", ".join, axis=1) if others else "")
    if table[along].dtype.kind not in "if":
        table[along] = table[along].map(plain)
    for number, (name, line) in enumerate(table.sort_values(along).groupby("line")):
        style: dict[str, Any] = {
            "marker": MARKERS[number % len(MARKERS)],
            "markersize": 4,
            "label": plain(name),
        }
        ax.errorbar(line[along], line[result.criterion], line.get("standard_error"), linewidth=1, **style)
    best = table.iloc[0]
    ax.scatter([best[along]], [best[result.criterion]], 200, facecolors="none", edgecolors="black", zorder=3)
    ax.set(xlabel=along, ylabel=f"{result.criterion} (smaller is better)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if others:
        legend(ax, ", ".join(others))
    return ax
