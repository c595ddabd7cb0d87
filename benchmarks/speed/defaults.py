"""Whole fits, with ours and the peer each at its defaults."""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.mixture import GaussianMixture
from stepmix import StepMix

import zoo
from benchmarks import topic_peers
from benchmarks.common import Results, in_turns, newsgroups, perplexity_of, ratio, timed
from benchmarks.quality.problems import survey

N_SETS = 5
SLACK = 1e-4  # in the log-likelihood of a row
PUBLISHED = -2754.545  # gss82 in three classes
SHORTEST, LONGEST = 10, 1000  # words


def gaussians(n_rows: int, n_columns: int, n_components: int, spread: float) -> tuple[object, ...]:
    seconds, reached = np.zeros(2), np.zeros(2, int)
    for seed in range(N_SETS):
        rng = np.random.default_rng(seed)
        groups = rng.integers(n_components, size=n_rows)
        X = spread * rng.normal(size=(n_components, n_columns))[groups] + rng.normal(size=(n_rows, n_columns))
        planted = zoo.GaussianMixture(n_components, init=groups).fit(X).score(X)
        works = {
            name: partial(timed, partial(kind(n_components, random_state=0).fit, X))
            for name, kind in {"ours": zoo.GaussianMixture, "theirs": GaussianMixture}.items()
        }
        times, fits = zip(*in_turns(works, 1 if n_rows > 10_000 else 5).values(), strict=True)
        seconds += times
        labels = fits[1].predict_proba(X)  # the peer gets credit for the optimum that it was heading for
        ends = fits[0], zoo.GaussianMixture(n_components, init=labels, max_iter=15).fit(X)
        reached += [end.score(X) > planted - SLACK for end in ends]
    job = f"{n_components} Gaussians, {n_rows:,} x {n_columns}, {'apart' if spread > 1 else 'overlapping'}"
    return job, "scikit-learn", *(seconds / N_SETS), ratio(seconds[1] / seconds[0]), *reached


def latent_classes() -> tuple[object, ...]:
    X, seconds, reached = survey("gss82"), np.zeros(2), np.zeros(2, int)
    for seed in range(N_SETS):
        models = (
            zoo.NaiveBayesMixture(3, random_state=seed),
            StepMix(3, measurement="categorical", random_state=seed, progress_bar=0),
        )
        times, fits = zip(
            *in_turns({n: partial(timed, partial(each.fit, X)) for n, each in enumerate(models)}, 2).values(),
            strict=True,
        )
        seconds += times
        reached += [
            fit.score(X) * len(X) > PUBLISHED - 1 for fit in fits
        ]  # our default smoothing costs a little
    return "3 latent classes, gss82", "StepMix", *(seconds / N_SETS), ratio(seconds[1] / seconds[0]), *reached


def topics() -> Results:
    train = newsgroups()[0].astype(float)
    lengths = np.asarray(train.sum(axis=1)).ravel()
    train = train[(lengths >= SHORTEST) & (lengths <= LONGEST)]
    zoo.LDA(50, max_iter=2).fit(train)  # which loads the compiled products
    ours, model = timed(partial(zoo.LDA(50, random_state=0).fit, train))
    theirs, loadings = topic_peers.with_tomotopy(50, 500, 2, train)
    yield (
        f"50 topics on the {train.shape[0]:,} training newsgroup messages of {SHORTEST} to {LONGEST:,} "
        "words, with 20,000 words in "
        "the vocabulary. tomotopy makes 500 sweeps on two threads, with its default priors held fixed. A "
        "lower perplexity is better."
    )
    yield pd.DataFrame(
        [
            ("mixture-zoo", ours, perplexity_of(model.components_), ""),
            ("tomotopy", theirs, perplexity_of(loadings), ratio(theirs / ours)),
        ],
        columns=["library", "seconds", "held-out perplexity", "we are faster by"],
    )


def run() -> Results:
    rows = [gaussians(*size, spread) for size in ((200_000, 16, 20), (5000, 10, 8)) for spread in (3, 1)]
    yield (
        f"The mean seconds of {N_SETS} fits, and how many of them reach the planted or the published "
        "optimum. Each Gaussian fit is to "
        "another data set. Its groups have a standard deviation of 1, and their centres one of 3 (apart) "
        "or 1 (overlapping)."
    )
    columns = ["job", "peer", "our seconds", "its seconds", "we are faster by", "ours at the optimum", "its"]
    yield pd.DataFrame([*rows, latent_classes()], columns=columns)
    yield from topics()
