"""An iteration of latent class analysis with missing cells."""

import numpy as np
import pandas as pd
from stepmix import StepMix

import zoo
from benchmarks.common import Results, per_iteration, ratio


def run() -> Results:
    rng = np.random.default_rng(0)
    thresholds = rng.dirichlet(np.ones(5), (10, 30)).cumsum(axis=2)[rng.integers(10, size=100_000)]
    X = (rng.random((100_000, 30, 1)) > thresholds[:, :, :4]).sum(axis=2).astype(float)
    X[rng.random(X.shape) < 0.1] = np.nan
    settings = {"families": "categorical", "init": "random", "tol": 0, "random_state": 0}
    ours = per_iteration(lambda n: zoo.NaiveBayesMixture(10, max_iter=n, **settings).fit(X), 100, repeats=2)
    peer = {"measurement": "categorical_nan", "abs_tol": 0, "random_state": 0, "progress_bar": 0}
    theirs = per_iteration(lambda n: StepMix(10, max_iter=n, **peer).fit(X), 5, repeats=2)
    yield "Seconds for an iteration on 100,000 x 30 five-level columns, a tenth missing, K = 10, in float64."
    yield pd.DataFrame([{"ours": ours, "StepMix": theirs, "times faster": ratio(theirs / ours, 20)}])
