"""An iteration of EM with full covariances."""

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture

import zoo
from benchmarks.common import Results, per_iteration, ratio


def run() -> Results:
    rng = np.random.default_rng(0)
    X = 2 * rng.normal(size=(20, 16))[rng.integers(20, size=200_000)] + rng.normal(size=(200_000, 16))
    ours = per_iteration(lambda n: zoo.GaussianMixture(20, max_iter=n, tol=0, random_state=0).fit(X), 30)
    settings = {"tol": 0, "init_params": "random_from_data", "random_state": 0}
    theirs = per_iteration(lambda n: GaussianMixture(20, max_iter=n, **settings).fit(X), 5)
    yield "Seconds for an iteration of full-covariance EM on 200,000 x 16 with K = 20, in float64."
    yield pd.DataFrame([{"ours": ours, "scikit-learn": theirs, "times faster": ratio(theirs / ours, 5)}])
