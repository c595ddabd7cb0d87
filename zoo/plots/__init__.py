"""Figures. Each function draws on `ax`, or on a new pyplot figure, and returns the axes."""

from zoo.plots.clusters import clusters, dendrogram, memberships, profiles
from zoo.plots.programs import plates
from zoo.plots.scores import convergence, error_against_time, marginals, score_against_time, selection, traces
from zoo.plots.words import characteristic_vectors, topics, word_cluster_sizes

__all__ = [
    "characteristic_vectors",
    "clusters",
    "convergence",
    "dendrogram",
    "error_against_time",
    "marginals",
    "memberships",
    "plates",
    "profiles",
    "score_against_time",
    "selection",
    "topics",
    "traces",
    "word_cluster_sizes",
]
