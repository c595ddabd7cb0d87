"""Refractionation on many rows in thousands of groups."""

from typing import Any

import numpy as np
import pandas as pd

import zoo
from benchmarks.common import Results, in_new_process, timed


def fit(n_rows: int, n_groups: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    groups = rng.integers(n_groups, size=n_rows)
    X = rng.normal(rng.normal(0, 3, (n_groups, 20))[groups], rng.uniform(0.5, 1.5, (n_groups, 20))[groups])
    seconds, model = timed(
        lambda: zoo.Refractionation(covariance_type="diag", fraction_size=3000, random_state=0).fit(X)
    )
    found = {"clusters": model.n_components_, "index": zoo.fowlkes_mallows(groups, model.labels_)}
    return {
        "rows": n_rows,
        "groups": n_groups,
        **found,
        "passes": model.n_iter_,
        "rounds": len(model.refinement_) - 1,
        "seconds": seconds,
        "seconds a pass": model.history_["seconds"].iloc[-1] / model.n_iter_,
    }


def run() -> Results:
    rows = [
        found | {"peak GB": peak}
        for found, peak in (in_new_process(fit, n, n // 100) for n in (20_000, 200_000))
    ]
    yield "Twenty columns, diagonal covariances, fractions of 3,000."
    yield pd.DataFrame(rows)
