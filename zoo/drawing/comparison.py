"""The figure and the page of a comparison, from its tables."""

from collections.abc import Mapping
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from zoo.drawing import page
from zoo.drawing.canvas import MARKERS, axes, legend, plain


def draw_curves(table: pd.DataFrame, curves: pd.DataFrame, ax: Axes | None = None) -> Axes:
    ax = axes(ax)
    telling = [
        name for name in ("model", "method", "components") if name in table and table[name].nunique() > 1
    ] or ["method"]
    for row, curve in curves.groupby("row"):
        label = plain(", ".join(map(str, table.loc[row, telling])))
        ax.plot(
            curve["seconds"], curve["held_out"], marker=MARKERS[row % len(MARKERS)], markersize=4, label=label
        )
    ax.set(xscale="log", xlabel="seconds", ylabel="held-out log-probability (larger is better)")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_minor_formatter("")
    legend(ax)
    return ax


def comparison_page(
    table: pd.DataFrame, curves: pd.DataFrame, left_out: Mapping[str, str], settings: Mapping[str, object]
) -> str:
    parts = [
        page.paragraph(f"held_out is the mean logarithm of the {settings['score']}; larger is better."),
        page.table(table, index=False),
        *(page.paragraph(f"Left out {method}: {why}.") for method, why in left_out.items()),
        *page.figure("Score against time", partial(draw_curves, table, curves)),
        page.paragraph("; ".join(f"{name}: {value}" for name, value in settings.items())),
    ]
    return page.page("Comparison", parts)
