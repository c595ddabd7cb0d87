"""Figures of scores."""

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from sklearn.utils.validation import check_is_fitted

from zoo.basics.arguments import require_choice
from zoo.drawing.canvas import MARKERS, axes, colour, legend, plain
from zoo.drawing.comparison import draw_curves, draw_marginals
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.posterior import burn_in, require_draws

if TYPE_CHECKING:
    from zoo.evaluation.comparison import Comparison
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
    label = (
        "p-value against the one before"
        if result.criterion == "blrt"
        else f"{result.criterion} (smaller is better)"
    )
    ax.set(xlabel=along, ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    if others:
        legend(ax, ", ".join(others))
    return ax


def convergence(model: AnyEstimator, ax: Axes | None = None) -> Axes:
    """The objective at each iteration, or of each chain. The first steps, which dwarf the rest, may be
    cut off."""
    check_is_fitted(model)
    ax, curves = axes(ax), model.fitted_results().get("chain_objectives", model.history_[["objective"]])
    ax.plot(curves.index + 1, curves, linewidth=1, marker="." * (len(curves) < 50))
    low, high = curves.iloc[len(curves) // 20 :].min(axis=None), curves.max(axis=None)
    if high > low:
        ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    if model.fit_method.samples:
        ax.axvspan(0, burn_in(model), color="0.92", zorder=0)
    ax.set(xlabel="iteration" + " (burn-in in grey)" * model.fit_method.samples, ylabel="objective")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return ax


def traces(model: AnyEstimator, name: str = "weights", ax: Axes | None = None) -> Axes:
    """The kept draws of a result, one chain after another: each component's first number of it."""
    require_choice("name", name, draws := require_draws(model))
    ax, (n_chains, n_draws, *shape) = axes(ax), draws[name].shape
    for number, values in enumerate(
        draws[name].reshape(n_chains * n_draws, *shape[:1] or [1], -1)[:, :, 0].T
    ):
        ax.plot(values, linewidth=0.7, color=colour(number), label=str(number))
    for chain in range(1, n_chains):
        ax.axvline(chain * n_draws - 0.5, color="black", linewidth=0.8)
    ax.set(xlabel="kept draw, chain after chain", ylabel=name)
    legend(ax, "component")
    return ax


def score_against_time(result: "Comparison", ax: Axes | None = None) -> Axes:
    """The held-out score as each fit went on. The time that scoring took is left out."""
    return draw_curves(result.layout().names, result.curves, ax=ax)


def error_against_time(result: "Comparison", ax: Axes | None = None) -> Axes:
    """How far each fit's means were from the reference's as it went on. During a burn-in it is a single
    draw."""
    if result.reference is None:
        raise ValueError("This comparison has no reference; pass one to zoo.compare as `reference`.")
    return draw_curves(result.layout().names, result.curves, "mean_error", ax)


def marginals(result: "Comparison", name: str | None = None, ax: Axes | None = None) -> Axes:
    """Each method's posterior of a few numbers, of one result or of all, over the reference's."""
    return draw_marginals(result.layout().names, result.marginals(name), ax)
