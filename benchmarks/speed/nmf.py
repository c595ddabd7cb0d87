"""An iteration of NMF under the Kullback-Leibler divergence."""

import pandas as pd
from sklearn.decomposition import NMF

import zoo
from benchmarks.common import NEWSGROUPS, Results, newsgroups, per_iteration, ratio


def run() -> Results:
    train, _ = newsgroups()
    shared = {"init": "random", "tol": 0, "random_state": 0}
    ours = per_iteration(lambda n: zoo.NMF(50, max_iter=n, dtype="float32", **shared).fit(train), 30)
    settings = {"solver": "mu", "beta_loss": "kullback-leibler", **shared}
    theirs = per_iteration(lambda n: NMF(50, max_iter=n, **settings).fit(train), 4, repeats=2)
    yield f"{NEWSGROUPS} Seconds for an iteration with K = 50. Ours also works out the objective."
    yield pd.DataFrame([{"ours": ours, "scikit-learn": theirs, "times faster": ratio(theirs / ours, 10)}])
