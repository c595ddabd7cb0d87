"""Agreement with known labels."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.metrics import adjusted_rand_score, fowlkes_mallows_score, normalized_mutual_info_score

from zoo.data.tables.agreement import paired_codes
from zoo.data.tables.encoding import Data
from zoo.data.tables.labels import known_codes


def evaluate(estimator: BaseEstimator, X: Data, y: ArrayLike) -> pd.Series:
    """How well the predictions match the labels: the adjusted Rand index, the normalised mutual information
    and the Fowlkes-Mallows index; for a model that predicts classes, also the accuracy and the log-loss."""
    predicted, labels = estimator.predict(X), np.asarray(y, dtype=object)
    groups, clusters = paired_codes(labels, predicted)
    known, scores = groups >= 0, {}
    if not known.any():
        return pd.Series(dtype=float)
    if (
        classes := getattr(estimator, "classes_", None)
    ) is not None:  # it may be a pipeline, or another library's
        codes = known_codes(labels, classes, len(labels))
        given = np.where(codes >= 0, estimator.predict_proba(X)[np.arange(len(codes)), codes], 0)[known]
        scores = {
            "accuracy": np.mean((predicted == labels)[known]),
            "log_loss": -np.log(given.clip(1e-15)).mean(),
        }
    pair = groups[known], clusters[known]
    scores |= {"ari": adjusted_rand_score(*pair), "nmi": normalized_mutual_info_score(*pair)}
    return pd.Series(scores | {"fowlkes_mallows": fowlkes_mallows_score(*pair)})
