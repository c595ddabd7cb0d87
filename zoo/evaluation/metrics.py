"""Agreement with known labels."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score, fowlkes_mallows_score, normalized_mutual_info_score

from zoo.basics.arguments import require_choice
from zoo.data.tables.labels import known_codes


def fowlkes_mallows(groups: Any, clusters: Any, unlabelled: str = "drop") -> float:
    """The geometric mean of the chances that a pair in one group shares a cluster, and the reverse.

    Rows whose group is missing are dropped, which is Tantrum, Murua and Stuetzle's FM1. With
    `unlabelled="other"`, those that share a cluster with a labelled row make one more group: their FM2.
    """
    require_choice("unlabelled", unlabelled, ("drop", "other"))
    groups, clusters = _paired_codes(groups, clusters)
    kept = groups >= 0 if unlabelled == "drop" else np.isin(clusters, clusters[groups >= 0])
    return float(fowlkes_mallows_score(groups[kept], clusters[kept]))


def confusion(truth: Any, predicted: Any, *, percent: bool = False) -> pd.DataFrame:
    """True classes x predictions: counts, or each class's percentages. Rows without a class are left out."""
    _paired_codes(truth, predicted)
    table = pd.crosstab(np.asarray(truth), np.asarray(predicted), rownames=["true"], colnames=["predicted"])
    if table.columns.isin(table.index).all():
        table = table.reindex(columns=table.index.rename("predicted"), fill_value=0)
    return 100 * table.div(table.sum(axis=1), axis=0) if percent else table


def _paired_codes(first: Any, second: Any) -> tuple[np.ndarray, np.ndarray]:
    if len(first) != len(second):
        raise ValueError(f"There are {len(first)} labels, and {len(second)} predictions.")
    return pd.factorize(np.asarray(first))[0], pd.factorize(np.asarray(second))[0]


def evaluate(estimator: Any, X: Any, y: Any) -> pd.Series:
    """How well the predictions match the labels: the adjusted Rand index, the normalised mutual information
    and the Fowlkes-Mallows index; for a model that predicts classes, also the accuracy and the log-loss."""
    predicted, labels = estimator.predict(X), np.asarray(y, dtype=object)
    groups, clusters = _paired_codes(labels, predicted)
    known, scores = groups >= 0, {}
    if not known.any():
        return pd.Series(dtype=float)
    if hasattr(estimator, "classes_"):
        codes = known_codes(labels, estimator.classes_, len(labels))
        given = np.where(codes >= 0, estimator.predict_proba(X)[np.arange(len(codes)), codes], 0)[known]
        scores = {
            "accuracy": np.mean((predicted == labels)[known]),
            "log_loss": -np.log(given.clip(1e-15)).mean(),
        }
    pair = groups[known], clusters[known]
    scores |= {"ari": adjusted_rand_score(*pair), "nmi": normalized_mutual_info_score(*pair)}
    return pd.Series(scores | {"fowlkes_mallows": fowlkes_mallows_score(*pair)})
