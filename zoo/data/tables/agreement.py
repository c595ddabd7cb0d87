"""Agreement between two labellings of the same rows."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.metrics import fowlkes_mallows_score

from zoo.basics.arguments import require_choice
from zoo.data.tables.frames import as_pandas


def fowlkes_mallows(groups: ArrayLike, clusters: ArrayLike, unlabelled: str = "drop") -> float:
    """The geometric mean of the chances that a pair in one group shares a cluster, and the reverse.

    Rows whose group is missing are dropped, which is Tantrum, Murua and Stuetzle's FM1. With
    `unlabelled="other"`, those that share a cluster with a labelled row make one more group: their FM2.
    """
    require_choice("unlabelled", unlabelled, ("drop", "other"))
    group, cluster = paired_codes(groups, clusters)
    kept = group >= 0 if unlabelled == "drop" else np.isin(cluster, cluster[group >= 0])
    return float(fowlkes_mallows_score(group[kept], cluster[kept]))


def confusion(truth: ArrayLike, predicted: ArrayLike, *, percent: bool = False) -> pd.DataFrame:
    """True classes x predictions: counts, or each class's percentages. Rows without a class are left out."""
    truth, predicted = as_pandas(truth), as_pandas(predicted)
    paired_codes(truth, predicted)
    table = pd.crosstab(np.asarray(truth), np.asarray(predicted), rownames=["true"], colnames=["predicted"])
    if table.columns.isin(table.index).all():
        table = table.reindex(columns=table.index.rename("predicted"), fill_value=0)
    return 100 * table.div(table.sum(axis=1), axis=0) if percent else table


def paired_codes(first: ArrayLike, second: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    if len(first := np.asarray(as_pandas(first))) != len(second := np.asarray(as_pandas(second))):
        raise ValueError(f"There are {len(first)} labels, and {len(second)} predictions.")
    return pd.factorize(first)[0], pd.factorize(second)[0]
