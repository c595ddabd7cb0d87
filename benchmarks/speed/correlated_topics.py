"""The correlated topic model: the time that we need for the held-out perplexity that tomotopy reaches."""

from functools import cache, partial

import numpy as np
import pandas as pd
import tomotopy

import zoo
from benchmarks import topic_peers as peers
from benchmarks.common import NEWSGROUPS, Results, newsgroups, perplexity_of, timed

N_TOPICS = 20
SWEEPS = (50, 100)
# Its draws of a document's logits in a sweep, and its inner draws for each: the default, and the quickest.
DRAWS = ((10, 5), (1, 1))
PASSES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 40)


def ours(n_passes: int) -> zoo.CorrelatedTopicModel:
    settings = {"gamma": peers.GAMMA, "dtype": "float32", "tol": 0, "random_state": 0}
    return zoo.CorrelatedTopicModel(N_TOPICS, max_iter=n_passes, **settings)


@cache
def our_result(n_passes: int) -> tuple[float, float]:
    seconds, model = min(
        (timed(partial(ours(n_passes).fit, newsgroups()[0])) for _ in range(2)), key=lambda run: run[0]
    )
    return seconds, zoo.perplexity(model, newsgroups()[1])


def their_perplexity(model: tomotopy.CTModel) -> float:
    """Its topics get the better of two priors for a new document: its own, and LDA's."""
    topics = peers.in_our_order([model.get_topic_word_dist(k) for k in range(N_TOPICS)], model.used_vocabs)
    holder = ours(1).set_params(init="random").fit(newsgroups()[0][:1000])
    holder.components_ = topics / topics.sum(axis=1, keepdims=True)
    holder.centre_, holder.precision_ = np.array(model.prior_mean), np.linalg.inv(model.prior_cov)
    return float(np.fmin(zoo.perplexity(holder, newsgroups()[1]), perplexity_of(topics)))


def run() -> Results:
    rows = []
    for n_draws in DRAWS:
        model, theirs = tomotopy.CTModel(k=N_TOPICS, eta=peers.GAMMA, seed=0), 0.0
        for document in peers.tokens():
            model.add_doc(document)
        model.num_beta_samples, model.num_tmn_samples = n_draws
        model.train(0, workers=2)
        for n_sweeps in SWEEPS:
            theirs += timed(partial(model.train, n_sweeps - model.global_step, workers=2))[0]
            target = their_perplexity(model)
            n_passes = next((n for n in PASSES if our_result(n)[1] <= target), None)
            seconds = our_result(n_passes)[0] if n_passes else np.nan
            rows.append(
                (
                    n_draws[0],
                    n_sweeps,
                    theirs,
                    target,
                    seconds,
                    n_passes or "not reached",
                    f"{theirs / seconds:.1f}",
                )
            )
    yield (
        f"{NEWSGROUPS} K = {N_TOPICS}, gamma 0.01, two threads. Our time is the whole `fit`, its "
        "start included."
    )
    titles = ["its draws of the logits", "its sweeps", "its seconds", "its perplexity", "our seconds to that"]
    yield pd.DataFrame(rows, columns=[*titles, "our passes", "we are faster by"])
    seconds, perplexity = our_result(PASSES[-1])
    yield f"After {PASSES[-1]} passes and {seconds:.1f} seconds our perplexity is {perplexity:,.0f}."
