"""Variational LDA: the time to reach the held-out perplexity of ten passes of scikit-learn."""

from typing import Any

import pandas as pd
from sklearn.decomposition import LatentDirichletAllocation

import zoo
from benchmarks.common import NEWSGROUPS, Results, in_new_process, newsgroups, perplexity_of, ratio, timed


def fit(train: Any, n_iterations: int, seed: int = 0) -> zoo.LDA:
    settings = {"alpha": 0.1, "gamma": 0.01, "dtype": "float32", "tol": 0, "random_state": seed}
    return zoo.LDA(50, max_iter=n_iterations, **settings).fit(train)


def run() -> Results:
    train, test = newsgroups()
    settings = {"doc_topic_prior": 0.1, "topic_word_prior": 0.01, "max_iter": 10, "random_state": 0}
    theirs, peer = timed(lambda: LatentDirichletAllocation(50, n_jobs=-1, **settings).fit(train))
    target = perplexity_of(peer.components_)
    n_iterations = next(n for n in range(1, 200) if zoo.perplexity(fit(train, n), test) <= target)
    ours, model = timed(lambda: fit(train, n_iterations))
    longer, further = timed(lambda: fit(train, 30))
    yield f"{NEWSGROUPS} K = 50, alpha 0.1, gamma 0.01, all cores. Times are for the whole `fit`."
    yield pd.DataFrame(
        [
            ("scikit-learn, batch", 10, theirs, target, ""),
            (
                "ours, to that perplexity",
                n_iterations,
                ours,
                zoo.perplexity(model, test),
                ratio(theirs / ours, 20),
            ),
            ("ours, going on", 30, longer, zoo.perplexity(further, test), ""),
        ],
        columns=["fit", "passes", "seconds", "held-out perplexity", "times sooner"],
    )
    yield f"A process with our fit peaks at {in_new_process(fit, train, 30)[1]:.2f} GB (target: under 1.5)."
