"""Agreement with known labels."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.metrics import adjusted_rand_score, fowlkes_mallows_score, normalized_mutual_info_score

from zoo.data.tables.agreement import paired_codes
from zoo.data.tables.encoding import Data
from zoo.data.tables.frames import as_pandas
from zoo.data.tables.labels import blank_unknown, known_codes, warn_if_one_class_is_left
from zoo.data.text.unknown import warning_once

N_BLOCKS = 20  # of the jackknife


def evaluate(estimator: BaseEstimator, X: Data, y: ArrayLike) -> pd.Series:
    """How well the predictions match the labels: the adjusted Rand index, the normalised mutual information
    and the Fowlkes-Mallows index; for a model that predicts classes, also the accuracy and the log-loss. Rows
    whose label is None, NaN or -1 are left out, unless -1 is one of the model's classes."""
    known, score = _scorer(estimator, X, y)
    return pd.Series(score(known) if len(known) else {}, dtype=float)


def evaluate_with_errors(
    estimator: BaseEstimator, X: Data, y: ArrayLike, groups: np.ndarray | None = None
) -> tuple[dict[str, float], dict[str, float]]:
    """The same scores, and the variance of each over the rows, from leaving out a block of them at a time."""
    known, score = _scorer(estimator, X, y)
    if not len(known):
        return {}, {}
    blocks = (np.arange(len(known)) if groups is None else groups[known]) % N_BLOCKS
    if len(numbers := np.unique(blocks)) < 2:
        return score(known), {}
    without = pd.DataFrame([score(known[blocks != number]) for number in numbers])
    return score(known), ((len(numbers) - 1) * without.var(ddof=0)).to_dict()


@warning_once()
def _scorer(
    estimator: BaseEstimator, X: Data, y: ArrayLike
) -> tuple[np.ndarray, Callable[[np.ndarray], dict[str, float]]]:
    """The rows that have labels, and what scores any of them."""
    predicted, labels = estimator.predict(X), np.asarray(as_pandas(y), dtype=object)
    classes = getattr(estimator, "classes_", None)  # it may be a pipeline, or another library's
    if classes is None or -1 not in list(classes):
        warn_if_one_class_is_left(labels)
        labels = blank_unknown(labels)
    (groups, clusters), by_row = paired_codes(labels, predicted), {}
    if classes is not None and (groups >= 0).any():
        codes = known_codes(labels, classes, len(labels))
        given = np.where(codes >= 0, estimator.predict_proba(X)[np.arange(len(codes)), codes], 0)
        by_row = {"accuracy": predicted == labels, "log_loss": -np.log(given.clip(1e-15))}

    def score(rows: np.ndarray) -> dict[str, float]:
        pair, means = (
            (groups[rows], clusters[rows]),
            {name: float(each[rows].mean()) for name, each in by_row.items()},
        )
        means |= {"ari": adjusted_rand_score(*pair), "nmi": normalized_mutual_info_score(*pair)}
        return means | {"fowlkes_mallows": fowlkes_mallows_score(*pair)}

    return np.flatnonzero(groups >= 0), score
