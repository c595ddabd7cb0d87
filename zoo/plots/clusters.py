"""Figures of clusters."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from scipy.cluster import hierarchy
from sklearn.utils.validation import check_is_fitted

from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data, count_rows, in_memory, listing, take_rows
from zoo.data.tables.frames import as_pandas
from zoo.data.text.unknown import warning_once
from zoo.drawing.canvas import axes, colour, legend, plain
from zoo.drawing.fonts import with_fonts
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.gaussians import GaussianEstimator
from zoo.estimators.summary import component_names, count_components
from zoo.estimators.words import HasTopics

if TYPE_CHECKING:
    from zoo.models.hierarchical import HierarchicalGaussianClustering

MOST_POINTS = 3000
MOST_BARS = 200
MOST_NAMED = 20


def dendrogram(model: "HierarchicalGaussianClustering", n_leaves: int = 30, ax: Axes | None = None) -> Axes:
    """The top of the tree, with a colour for each chosen cluster."""
    check_is_fitted(model)
    ax, linkage = axes(ax), model.linkage_.copy()
    linkage[:, 2] = (linkage[:, 2] - linkage[-min(n_leaves, len(linkage)), 2]).clip(0)
    threshold = linkage[1 - model.n_components_, 2] if model.n_components_ > 1 else float("inf")
    hierarchy.dendrogram(
        linkage,
        n_leaves,
        "lastp",
        threshold,
        above_threshold_color="grey",
        leaf_rotation=90,
        leaf_font_size=8,
        ax=ax,
    )
    ax.set(xlabel="a row, or (how many rows)", ylabel="rise in -2 log-likelihood")
    return ax


def clusters(
    model: AnyEstimator, X: Data, columns: tuple[object, object] | None = None, ax: Axes | None = None
) -> Axes:
    """The rows in two columns, with an ellipse that holds 95% of each Gaussian component.

    By default the columns are the two in which the components lie furthest apart for their width.
    """
    if not isinstance(model, GaussianEstimator):
        raise ValueError(f"{type(model).__name__} has no ellipses; try zoo.plots.profiles or memberships.")
    rows, names, gaussians = (
        model.encode_matrix(X),
        model.encoding_.features,
        model.fitted_parameters().components,
    )
    if len(names) < 2 or (columns is not None and not set(map(str, columns)) <= set(names)):
        raise ValueError(f"This needs two of the model's columns, which are {listing(names)}.")
    means = to_numpy(gaussians.means)
    apart = np.sort(np.argsort(-means.std(axis=0) / to_numpy(gaussians.variances.mean(0).sqrt()))[:2])
    pair = apart if columns is None else np.array([names.index(str(name)) for name in columns])
    covariances = to_numpy(
        gaussians.covariances.diag_embed() if gaussians.diagonal else gaussians.covariances
    )
    shown = np.arange(len(rows))[:: -(-len(rows) // MOST_POINTS)]
    ax, rows = axes(ax), rows[shown]
    owners, angles = (
        model.predict_memberships(rows if model.covariate_part is None else take_rows(X, shown)).argmax(
            axis=1
        ),
        np.linspace(0, 2 * np.pi, 100),
    )
    circle = np.sqrt(-2 * np.log(0.05)) * np.column_stack([np.cos(angles), np.sin(angles)])
    for k, (mean, covariance) in enumerate(
        zip(means[:, pair], covariances[:, pair][:, :, pair], strict=True)
    ):
        ax.scatter(rows[owners == k, pair[0]], rows[owners == k, pair[1]], s=9, color=colour(k), label=str(k))
        ax.plot(*(mean + circle @ np.linalg.cholesky(covariance).T).T, color=colour(k), linewidth=1)
    if (noise := owners == len(means)).any():
        _draw_noise(rows[noise][:, pair], ax)
    ax.set(xlabel=plain(names[pair[0]]), ylabel=plain(names[pair[1]]))
    if len(covariances) <= MOST_NAMED:
        legend(ax, "component")
    return with_fonts(ax)


def _draw_noise(strays: np.ndarray, ax: Axes) -> None:
    """The view widens to at most twice that of the groups. A stray beyond it is drawn on its edge."""
    low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
    shown = strays.clip(low - (high - low) / 2, high + (high - low) / 2)
    far = (np.abs(shown - strays) > 0).any(axis=1)
    for chosen, marker, label in ((~far, "x", "noise"), (far, "*", "noise, farther out")):
        if chosen.any():
            ax.scatter(shown[chosen, 0], shown[chosen, 1], s=14, color="grey", marker=marker, label=label)


def memberships(model: AnyEstimator, X: Data, ax: Axes | None = None) -> Axes:
    """A bar for each row, split among the components, with like rows together. At most 200 rows are shown."""
    X = in_memory(X)
    shares = model.predict_memberships(
        take_rows(X, np.unique(np.linspace(0, count_rows(X) - 1, MOST_BARS).astype(int)))
    )
    ax, shares = axes(ax, 3), shares[np.lexsort((-shares.max(axis=1), shares.argmax(axis=1)))]
    style: dict[str, Any] = {
        "colors": list(map(colour, range(shares.shape[1]))),
        "labels": list(map(str, component_names(model))),
    }
    ax.stackplot(range(len(shares) + 1), np.vstack([shares, shares[-1]]).T, step="post", linewidth=0, **style)
    ax.set(xlabel="rows", ylabel="membership", xlim=(0, len(shares)), ylim=(0, 1), xticks=[])
    if shares.shape[1] <= MOST_NAMED:
        legend(ax, "component")
    return ax


@warning_once()
def profiles(model: AnyEstimator, X: Data, y: ArrayLike | None = None, ax: Axes | None = None) -> Axes:
    """With `y`: each class's mean membership of each component. Without: each component's mean in the columns
    that differ most, in standard deviations of the column. Any noise component is left out of those means.
    If the components are distributions over words, each count is taken as a share of its row."""
    X, y = in_memory(X), as_pandas(y)
    shares = model.predict_memberships(X)
    if y is not None:
        table, scale = pd.DataFrame(shares).groupby(np.asarray(y)).mean(), {"cmap": "Blues", "vmin": 0.0}
    else:
        table = _standard_means(model, X, shares[:, : count_components(model)])
        table = table.loc[table.index.isin(table.abs().max(axis=1).nlargest(MOST_NAMED).index)]
        scale = {"cmap": "RdBu_r", "norm": CenteredNorm()}
    ax = axes(ax, 1.2 + 0.25 * len(table))
    mesh = ax.pcolormesh(table.columns, np.arange(len(table)), table, **scale)  # type: ignore[arg-type]
    ax.figure.colorbar(mesh, label="standard deviations" if y is None else "mean membership")
    ax.set_yticks(range(len(table)), list(map(plain, table.index)))
    ax.xaxis.set_major_locator(MaxNLocator(20, integer=True, min_n_ticks=1))
    if y is not None and model.has_noise:
        ax.set_xticks(table.columns, list(map(str, component_names(model))))
    ax.set(xlabel="component", ylim=(len(table) - 0.5, -0.5))
    return with_fonts(ax)


def _standard_means(model: AnyEstimator, X: Data, shares: np.ndarray) -> pd.DataFrame:
    """Columns x components. Each level of a column counts as a column of its own."""
    frame, levels = (
        pd.DataFrame(model.dense_rows(X), columns=model.encoding_.features),
        model.levels_ if model.input_rules.kind == "mixed" else {},
    )
    if isinstance(model, HasTopics) and not model.encoding_.levels:
        frame = frame.div(frame.sum(axis=1), axis=0)
    for name, values in levels.items():
        column = frame.pop(name)
        for value, level in zip(values, model.schema_.level_names(name), strict=True):
            frame[f"{name}={level}"] = (column == value).where(column.notna()).astype(float)
    usual = frame[shares.sum(axis=1) > 0.5]  # strays would swell the standard deviations
    standard = (frame - usual.mean()) / usual.std().replace(0, 1)
    return standard.fillna(0).T @ shares / (standard.notna().T.astype(float) @ shares).clip(lower=1e-300)
