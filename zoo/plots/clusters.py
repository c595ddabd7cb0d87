"""Figures of clusters."""

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from scipy.cluster import hierarchy
from sklearn.utils.validation import check_is_fitted

from zoo.plots.canvas import axes

if TYPE_CHECKING:
    from zoo.models.hierarchical import HierarchicalGaussianClustering


def dendrogram(model: "HierarchicalGaussianClustering", n_leaves: int = 30, ax: Axes | None = None) -> Axes:
    """The top of the tree, with a colour for each chosen cluster."""
    check_is_fitted(model)
    ax, linkage = axes(ax), model.linkage_.copy()
    linkage[:, 2] = (linkage[:, 2] - linkage[-min(n_leaves, len(linkage)), 2]).clip(0)
    threshold = linkage[1 - model.n_components_, 2] if model.n_components_ > 1 else float("inf")
    hierarchy.dendrogram(linkage, n_leaves, "lastp", threshold, above_threshold_color="grey", ax=ax)
    ax.set(xlabel="a row, or (how many rows)", ylabel="rise in -2 log-likelihood")
    return ax
