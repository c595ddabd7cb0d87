"""Figures of words and topics."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from zoo.drawing.canvas import axes, legend, plain
from zoo.drawing.fonts import with_fonts
from zoo.estimators.estimator import AnyEstimator

if TYPE_CHECKING:
    from zoo.models.two_way_poisson import TwoWayPoissonMixture


def word_cluster_sizes(model: "TwoWayPoissonMixture", ax: Axes | None = None) -> Axes:
    """The number of words in each cluster of each class, largest first."""
    ax, classes = axes(ax), model.word_clusters()["size"].groupby(level="class")
    for number, (name, sizes) in enumerate(classes):
        width = 0.8 / classes.ngroups
        places = np.arange(len(sizes)) + 0.6 + (number + 0.5) * width
        ax.bar(places, sizes.sort_values(ascending=False), width, label=plain(name))
    ax.set(xlabel="word cluster, by size", ylabel="words")
    legend(ax)
    return ax


def characteristic_vectors(model: "TwoWayPoissonMixture", n_vectors: int = 2, ax: Axes | None = None) -> Axes:
    """The rates of each class's heaviest components, with the clusters in that order."""
    ax, sizes = axes(ax), model.word_clusters()["size"]
    for number, (name, rates) in enumerate(model.characteristic_vectors().groupby(level="class")):
        order = sizes.loc["all" if model.shared_clusters else name].sort_values(ascending=False).index
        heaviest = np.argsort(-model.weights_[rates.index.get_level_values("component")])[:n_vectors]
        for rank, ((_, component), vector) in enumerate(rates.iloc[heaviest].iterrows()):
            style: dict[str, Any] = {"color": f"C{number}", "linestyle": ["-", "--", ":"][rank % 3]}
            ax.plot(
                np.arange(len(order)) + 1,
                vector[order],
                label=plain(f"{name}, component {component}"),
                **style,
            )
    ax.set(xlabel="word cluster, by size", ylabel="a word's mean count")
    legend(ax)
    return ax


def topics(model: AnyEstimator, n_words: int = 8, ax: Axes | None = None) -> Axes:
    """A bar for each topic's share of the words, heaviest first, with its number and its likeliest words."""
    words, order = model.top_words(n_words).agg(" ".join, axis=1), np.argsort(-model.weights_)
    ax = axes(ax, 0.8 + 0.25 * len(order))
    ax.barh(range(len(order)), model.weights_[order], color="#c6dbef")
    for place, topic in enumerate(order):
        ax.text(
            0.01,
            place,
            plain(words[topic]),
            transform=ax.get_yaxis_transform(),
            va="center",
            size="small",
            clip_on=True,
        )
    ax.set_yticks(range(len(order)), order)
    ax.set(xlabel="share of the data", ylabel="topic", ylim=(len(order) - 0.5, -0.5))
    return with_fonts(ax)
