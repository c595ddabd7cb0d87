"""Refractionation with its closing rounds of splitting, EM and merging, on refractionation.py's samples."""

from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results
from benchmarks.papers.refractionation import DIAGONAL, N_REPLICATIONS, example, stories, topics

CASES: list[tuple[int, dict[str, Any], int]] = [  # the example, the settings, and how many replications
    (4, DIAGONAL, N_REPLICATIONS),
    (4, DIAGONAL | {"n_components": 361}, N_REPLICATIONS),
    (1, {"max_passes": 1}, 1),
    (2, {"max_passes": 1}, 1),
]


def run() -> Results:
    X, y = stories(*topics())
    rows = [
        {"example": number, "replication": seed + 1}
        | figures(*example(number, X, y, np.random.default_rng(seed)), options)
        for number, options, n_replications in CASES
        for seed in range(n_replications)
    ]
    yield "The Fowlkes-Mallows index after the last pass, and after the refinement."
    yield pd.DataFrame(rows)


def figures(X: np.ndarray, groups: np.ndarray, options: dict[str, Any]) -> dict[str, object]:
    model = zoo.Refractionation(random_state=0, **options).fit(X)
    return {
        "number of clusters": "given" if model.n_components else "chosen",
        "clusters before": len(np.unique(model.pass_labels_[-1])),
        "index before": zoo.fowlkes_mallows(groups, model.pass_labels_[-1]),
        "rounds": len(model.refinement_) - 1,
        "clusters after": model.n_components_,
        "index after": zoo.fowlkes_mallows(groups, model.labels_),
    }
