"""Figures. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from zoo.plots.clusters import dendrogram
from zoo.plots.scores import selection
from zoo.plots.words import characteristic_vectors, word_cluster_sizes

__all__ = ["characteristic_vectors", "dendrogram", "selection", "word_cluster_sizes"]
