"""The figures and the page of a comparison, from its tables."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator
from scipy.stats import gaussian_kde

from zoo.drawing import page
from zoo.drawing.canvas import MARKERS, axes, colour, legend, plain
from zoo.drawing.layout import Layout

REACH = 4.0  # of the marginals, in the reference's standard deviations
TALLEST = 0.92  # of a marginal, as a share of its strip
LABELS = {
    "held_out": "held-out log-probability (larger is better)",
    "mean_error": "error of the means, in reference sd",
}
MEANINGS = {
    "gap": "held_out less that of the best fit, on the same rows",
    "perplexity": "roughly, the number of words among which the model hesitates; smaller is better",
    "accuracy": "the share of the held-out labels that are right",
    "log_loss": "minus the mean log-probability of the right label; smaller is better",
    "ari": "the adjusted Rand index, which is 1 if the clusters match the labels and 0 by chance",
    "peak_mb": "how far the memory rose during the fit, in megabytes",
    "mean_error": "the distance from the reference's means, in its standard deviations",
    "sd_ratio": "the standard deviations over the reference's; below 1 is too sure",
    "r_hat": "near 1 if the chains agree",
    "ess": "the number of independent draws that the chains are worth",
    "pareto_k": "above 0.7 if the approximation misses part of the posterior",
}


def draw_curves(
    names: pd.Series, curves: pd.DataFrame, measure: str = "held_out", ax: Axes | None = None
) -> Axes:
    ax = axes(ax)
    for row, curve in curves.dropna(subset=measure).groupby("row"):
        marker = MARKERS[row % len(MARKERS)]
        ax.plot(
            curve["seconds"],
            curve[measure],
            marker=marker,
            markersize=4,
            color=colour(row),
            label=plain(names[row]),
        )
    ax.set(
        xscale="log",
        yscale="log" if measure == "mean_error" else "linear",
        xlabel="seconds",
        ylabel=LABELS[measure],
    )
    for axis in (ax.xaxis, ax.yaxis)[: 1 + (measure == "mean_error")]:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    legend(ax)
    return ax


def draw_marginals(names: pd.Series, marginals: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A strip for each number: the reference's density in grey, a line for each posterior, and a mark for
    each point estimate. Whatever lies beyond the strip is marked at its end."""
    numbers = list(dict.fromkeys(marginals["number"]))
    ax, grid = axes(ax, 1.2 + 0.7 * len(numbers)), np.linspace(-REACH, REACH, 200)
    for place, number in enumerate(numbers):
        base, own = len(numbers) - 1 - place, marginals[marginals["number"] == number].groupby("row")["value"]
        curves = {
            row: gaussian_kde(draws)(grid)
            for row, draws in own
            if len(draws) > 2 and draws.std() > 0.02 and abs(draws.mean()) < REACH
        }
        scale = TALLEST / min(max(curve.max() for curve in curves.values()), 1.0)
        for row, draws in own:
            label = None if place else "reference" if row < 0 else plain(names[row])
            if row < 0:
                ax.fill_between(grid, base, base + scale * curves[row], color="0.85", label=label)
            elif row in curves:
                ax.plot(
                    grid,
                    base + np.minimum(scale * curves[row], 1),
                    linewidth=1.2,
                    color=colour(row),
                    label=label,
                )
            else:
                at = np.clip(draws.mean(), -REACH, REACH)
                ax.plot(
                    at, base + 0.08, MARKERS[row % len(MARKERS)], markersize=5, color=colour(row), label=label
                )
    ax.set_yticks(np.arange(len(numbers))[::-1] + 0.3, [plain(number) for number in numbers])
    ax.set(xlabel="distance from the reference's mean, in its standard deviations", ylim=(-0.1, len(numbers)))
    legend(ax)
    return ax


def comparison_page(
    layout: Layout, curves: pd.DataFrame, marginals: pd.DataFrame | None, settings: Mapping[str, object]
) -> str:
    tables, models = layout.tables(), ", ".join(layout.table["model"].unique())
    meanings = {"held_out": f"the mean logarithm of the {settings['score']}"} | {
        name: MEANINGS[name] for table in tables for name in table if name in MEANINGS
    }
    parts = [
        page.paragraph(f"These fits of {models} were scored on data that they had not seen."),
        *(page.table(table, index=False) for table in tables),
        *map(page.paragraph, layout.sentences()),
        page.table(pd.DataFrame(meanings.items(), columns=["column", "what it is"]), index=False),
        *page.figure("Score against time", partial(draw_curves, layout.names, curves)),
    ]
    if marginals is not None:
        parts += page.figure("Error against time", partial(draw_curves, layout.names, curves, "mean_error"))
        parts += page.figure("Marginal posteriors", partial(draw_marginals, layout.names, marginals), 6.5)
    parts.append(page.paragraph("; ".join(f"{name}: {value}" for name, value in settings.items())))
    return page.page("Comparison", parts)
