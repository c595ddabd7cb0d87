"""LDA: the time that we need for the held-out perplexity that each peer reaches."""

from functools import cache, partial
from typing import Any

import pandas as pd

import zoo
from benchmarks import topic_peers as peers
from benchmarks.common import NEWSGROUPS, Results, in_new_process, newsgroups, perplexity_of, ratio, timed

METHODS = {"variational": 40, "collapsed-variational": 25}  # with the most passes that are tried


def lda(method: str, n_passes: int) -> zoo.LDA:
    settings = {"alpha": peers.ALPHA, "gamma": peers.GAMMA, "dtype": "float32", "tol": 0, "random_state": 0}
    return zoo.LDA(50, method=method, max_iter=n_passes, **settings)


@cache
def curve(method: str) -> list[float]:
    """The perplexity after each pass."""
    model, scores = lda(method, METHODS[method]), []
    model.fit(
        newsgroups()[0], watch=lambda now: scores.append(perplexity_of(now.step.parameters.loadings.numpy()))
    )
    return scores


def quickest_to(target: float) -> tuple[float, str]:
    options = [(float("nan"), "not reached")]
    for method in METHODS:
        if n_passes := next((n for n, score in enumerate(curve(method), 1) if score <= target), None):
            seconds = min(timed(partial(lda(method, n_passes).fit, newsgroups()[0]))[0] for _ in range(2))
            options.append((seconds, f"{n_passes} `{method}`"))
    return min(options[1:] or options)


def fit(train: Any) -> None:
    lda("variational", 30).fit(train)


def run() -> Results:
    jobs = [
        ("scikit-learn, 10 batch passes", partial(peers.with_scikit_learn, 50, 10, "batch")),
        ("tomotopy, 200 sweeps", partial(peers.with_tomotopy, 50, 200, 2)),
        ("scikit-learn, 3 online passes", partial(peers.with_scikit_learn, 50, 3, "online")),
        ("gensim, 3 passes", partial(peers.with_gensim, 50, 3)),
        ("topica, 200 sweeps", partial(peers.with_topica, 50, 200, 2)),
    ]
    rows = []
    for name, work in jobs:
        theirs, loadings = work()
        ours, how = quickest_to(perplexity := perplexity_of(loadings))
        rows.append(
            (
                name,
                theirs,
                perplexity,
                ours,
                how,
                ratio(theirs / ours),
            )
        )
    yield (
        f"{NEWSGROUPS} K = 50, alpha 0.1, gamma 0.01, two threads. "
        f"Our time is the whole `fit`, its start included."
    )
    yield pd.DataFrame(
        rows,
        columns=[
            "peer",
            "its seconds",
            "its perplexity",
            "our seconds to that",
            "our passes",
            "we are faster by",
        ],
    )
    yield f"A process that makes 30 of our passes peaks at {in_new_process(fit, newsgroups()[0])[1]:.2f} GB."
