"""Each model's kernel beside Pyro's SVI, from the same start to the same objective."""

import pandas as pd
from sklearn.base import clone

import zoo
from benchmarks.common import Results, ratio
from zoo import testing

ROWS = 2000
SVI_ITERATIONS = 25
SLACK = 1e-3  # for a row, word or cell


def run() -> Results:
    rows = []
    for name, model in zoo.registered().items():
        if "svi" not in model.methods:
            continue
        method = "em" if "em" in model.methods else "variational"  # the kernel whose guide SVI has
        kernel, X, y = testing.example(
            model(method=method), ROWS, init="random", max_iter=None, tol=None, n_jobs=1
        )
        clone(kernel).set_params(max_iter=2).fit(X, y)
        fits = kernel.fit(X, y), clone(kernel).set_params(method="svi", max_iter=SVI_ITERATIONS).fit(X, y)
        goal = min(fit.history_["objective"].max() for fit in fits) - SLACK * kernel.model_.kernel().size(
            kernel.encode_rows(X)
        )
        ours, theirs = (fit.history_["seconds"][fit.history_["objective"] >= goal].iloc[0] for fit in fits)
        rows.append((name, method, ours, theirs, ratio(theirs / ours)))
    yield (
        f"Seconds on {ROWS:,} rows from each model's own program, on one thread, from one random start, to "
        f"within {SLACK:g} a row, word or cell of the best objective that both reach (SVI in "
        f"{SVI_ITERATIONS} iterations)."
    )
    yield pd.DataFrame(rows, columns=["model", "kernel", "its seconds", "SVI's", "faster by"])
