"""A fit of the two-way Poisson mixture beside a linear SVM's, and how an iteration scales."""

import numpy as np
import pandas as pd
from scipy import sparse

import zoo
from benchmarks.common import Results, own_iteration, timed
from benchmarks.halves import PAIRS, halves, published, svm


def run() -> Results:
    models = {"tf-idf linear SVM": svm(), "the paper's model, M = 20, L = 20": published(20, 20)}
    models["the same in float32"] = published(20, 20, dtype="float32")
    models["and stopped early, at `tol=3e-3`"] = published(20, 20, dtype="float32", tol=3e-3)
    models["the defaults, which average ten restarts"] = zoo.TwoWayPoissonMixture(random_state=0)
    trainings = [halves(pair)[0][:2] for pair in PAIRS]
    seconds = np.array(
        [
            np.mean([min(timed(lambda m=m, t=t: m.fit(*t))[0] for _ in range(2)) for t in trainings])
            for m in models.values()
        ]
    )
    yield "Seconds for a fit to 1,000 documents and 5,000 words, over the seven pairs."
    yield pd.DataFrame({"model": list(models), "seconds": seconds, "times the SVM's": seconds / seconds[0]})

    X, y = trainings[0]
    shapes = {"10 times the documents": (sparse.vstack([X] * 10), np.tile(y, 10))}
    shapes["100 times the documents"] = sparse.vstack([X] * 100), np.tile(y, 100)
    rows = [
        (name, each.nnz, own_iteration(published(20, 20, max_iter=12, tol=0).fit(each, labels)))
        for name, (each, labels) in ({"one pair": (X, y)} | shapes).items()
    ]
    yield pd.DataFrame(rows, columns=["data", "non-zeros", "seconds an iteration"])
