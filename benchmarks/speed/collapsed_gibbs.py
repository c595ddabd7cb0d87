"""A collapsed Gibbs sweep, and the perplexity that 200 of them reach."""

from typing import Any

import numpy as np
import pandas as pd
import tomotopy

import zoo
from benchmarks.common import NEWSGROUPS, Results, newsgroups, perplexity_of, ratio, timed

SWEEPS = 200


def fit_tomotopy(train: Any, n_components: int, n_sweeps: int, n_threads: int) -> tuple[float, np.ndarray]:
    """The seconds of a sweep, and the loadings."""
    model = tomotopy.LDAModel(k=n_components, alpha=0.1, eta=0.01, seed=0)
    model.optim_interval = 0  # the priors stay as given, which also saves it time
    for row in train:
        if row.nnz:
            model.add_doc(list(map(str, np.repeat(row.indices, row.data.astype(int)))))
    model.train(0, workers=n_threads)
    seconds, _ = timed(lambda: model.train(n_sweeps, workers=n_threads))
    loadings = np.zeros((n_components, train.shape[1]))
    loadings[:, list(map(int, model.used_vocabs))] = [
        model.get_topic_word_dist(k) for k in range(n_components)
    ]
    return seconds / n_sweeps, loadings


def fit_ours(
    train: Any, n_components: int, n_sweeps: int, n_threads: int, **settings: Any
) -> tuple[float, Any]:
    """Only the last sweep counts, as in tomotopy. A sweep's time includes working out its objective."""
    settings |= {"max_iter": n_sweeps + 1, "burn_in": n_sweeps, "n_jobs": n_threads, "dtype": "float32"}
    model = zoo.LDA(n_components, method="collapsed-gibbs", alpha=0.1, gamma=0.01, random_state=0, **settings)
    return float(model.fit(train).history_["seconds"].diff().mean()), model


def run() -> Results:
    train, test = newsgroups()
    fit_ours(train[:200], 2, 1, 1)  # compiles the sweep
    rows = []
    for n_threads in (1, 2):
        theirs, loadings = fit_tomotopy(train, 50, SWEEPS, n_threads)
        ours, model = fit_ours(train, 50, SWEEPS, n_threads)
        perplexities = zoo.perplexity(model, test), perplexity_of(loadings)
        gap = f"{perplexities[0] / perplexities[1] - 1:+.1%}"
        rows.append((n_threads, ours, theirs, ratio(theirs / ours, 1), *perplexities, gap))
    yield f"{NEWSGROUPS} K = 50, alpha 0.1, gamma 0.01, {SWEEPS} sweeps. Both are approximate on two threads."
    columns = [
        "threads",
        "our sweep, s",
        "tomotopy's",
        "times faster",
        "our perplexity",
        "tomotopy's ",
        "gap",
    ]
    yield pd.DataFrame(rows, columns=columns)
