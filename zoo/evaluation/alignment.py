"""Compare the components of two fits, whose numbering is arbitrary."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from inference.chains import matching, reorder
from zoo.basics.arguments import require_integer
from zoo.estimators.estimator import Estimator
from zoo.evaluation.held_out import require_estimator
from zoo.evaluation.splits import fit_labels


def align(model: Estimator, reference: Estimator) -> np.ndarray:
    """For each component of the reference, the model's that is most like it (Hungarian method)."""
    ours, theirs = (each._profile(each._parameters()).double() for each in (model, reference))
    if ours.shape != theirs.shape:
        raise ValueError("Only fits of one model, with the same components and columns, can be aligned.")
    return matching(ours, theirs).cpu().numpy()


def recovery(model: Estimator, truth: Estimator) -> pd.DataFrame:
    """The largest and the mean error in each result, after alignment with the model that simulated the
    data."""
    found = model._recovered(reorder(model._parameters(), torch.from_numpy(align(model, truth))))
    errors = {
        name: (found[name] - value).abs().double()
        for name, value in truth._recovered(truth._parameters()).items()
    }
    return pd.DataFrame(
        {
            name: {"largest": float(e.max()), "mean": float(e.mean())}
            for name, e in errors.items()
            if e.numel()
        }
    ).T


def stability(estimator: Estimator, X: Any, y: Any = None, *, n_seeds: int = 5) -> pd.DataFrame:
    """Fit with the seeds 0, 1, ... A row for each pair of fits: the adjusted Rand index of their predictions,
    and the mean and the least correlation of their aligned components, each taken about the fit's average."""
    require_estimator(estimator)
    require_integer("n_seeds", n_seeds, least=2)
    fits = [
        clone(estimator).set_params(random_state=seed).fit(X, fit_labels(estimator, y))
        for seed in range(n_seeds)
    ]
    labels, profiles = (
        [fit.predict(X) for fit in fits],
        [fit._profile(fit._parameters()).cpu().numpy() for fit in fits],
    )
    rows = {}
    for a, b in itertools.combinations(range(n_seeds), 2):
        rows[a, b] = {"ari": adjusted_rand_score(labels[a], labels[b])}
        if len(profiles[a]) == len(profiles[b]) > 1:
            first, second = (p - p.mean(axis=0) for p in (profiles[a], profiles[b][align(fits[b], fits[a])]))
            cosines = (
                (first * second).sum(axis=1) / np.linalg.norm(first, axis=1) / np.linalg.norm(second, axis=1)
            )
            rows[a, b] |= {"mean_similarity": cosines.mean(), "least_similarity": cosines.min()}
    return pd.DataFrame(rows).T.rename_axis(["seed", "other_seed"])
