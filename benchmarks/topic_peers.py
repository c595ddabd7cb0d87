"""The other libraries' topic models on the newsgroups. Each gives its seconds and its loadings."""

from functools import cache
from typing import Any

import numpy as np
import tomotopy
import topica
from gensim.matutils import Sparse2Corpus
from gensim.models import LdaMulticore
from scipy import sparse
from sklearn.decomposition import LatentDirichletAllocation

from benchmarks.common import newsgroups, timed

ALPHA, GAMMA = 0.1, 0.01
Outcome = tuple[float, np.ndarray]


def as_tokens(counts: sparse.csr_matrix) -> list[list[str]]:
    return [list(map(str, np.repeat(row.indices, row.data.astype(int)))) for row in counts if row.nnz]


@cache
def tokens() -> list[list[str]]:
    return as_tokens(newsgroups()[0])


def in_our_order(loadings: Any, words: Any) -> np.ndarray:
    """A word that the peer never saw gets the least probability that any word has."""
    ordered = np.tile(np.min(loadings, axis=1, keepdims=True), newsgroups()[0].shape[1]).astype(float)
    ordered[:, list(map(int, words))] = loadings
    return ordered


def with_scikit_learn(n_components: int, n_passes: int, method: str) -> Outcome:
    settings = {
        "doc_topic_prior": ALPHA,
        "topic_word_prior": GAMMA,
        "learning_method": method,
        "batch_size": 2000,
    }
    model = LatentDirichletAllocation(n_components, max_iter=n_passes, n_jobs=-1, random_state=0, **settings)
    return timed(lambda: model.fit(newsgroups()[0]).components_)


def with_gensim(n_components: int, n_passes: int) -> Outcome:
    corpus = list(Sparse2Corpus(newsgroups()[0], documents_columns=False))
    settings = {"alpha": np.full(n_components, ALPHA), "eta": GAMMA, "eval_every": None, "random_state": 0}
    return timed(
        lambda: LdaMulticore(corpus, n_components, passes=n_passes, workers=2, **settings).get_topics()
    )


def with_tomotopy(
    n_components: int, n_sweeps: int, n_threads: int, counts: sparse.csr_matrix | None = None
) -> Outcome:
    model = tomotopy.LDAModel(k=n_components, alpha=ALPHA, eta=GAMMA, seed=0)
    model.optim_interval = 0  # the priors stay as given, which also saves it time
    for document in tokens() if counts is None else as_tokens(counts):
        model.add_doc(document)
    model.train(0, workers=n_threads)
    seconds, _ = timed(lambda: model.train(n_sweeps, workers=n_threads))
    return seconds, in_our_order(
        [model.get_topic_word_dist(k) for k in range(n_components)], model.used_vocabs
    )


def with_topica(n_components: int, n_sweeps: int, n_threads: int, sampler: str = "sparse") -> Outcome:
    priors = {"alpha_sum": ALPHA * n_components, "beta": GAMMA, "optimize_interval": 0}
    model = topica.LDA(n_components, num_threads=n_threads, sampler=sampler, **priors)
    corpus = topica.Corpus.from_documents(tokens())
    last_only = {"num_samples": 1, "sample_interval": 1, "keep_theta_draws": False, "check_every": n_sweeps}
    seconds, _ = timed(lambda: model.fit(corpus, iters=n_sweeps - 1, **last_only))
    return seconds, in_our_order(model.topic_word, model.vocabulary)


def nmf_with_topica(n_components: int, n_iterations: int) -> Outcome:
    settings = {
        "beta_loss": "kullback-leibler",
        "init": "random",
        "weighting": "count",
        "convergence_tol": 0.0,
    }
    model, corpus = topica.NMF(n_components, **settings), topica.Corpus.from_documents(tokens())
    seconds, _ = timed(lambda: model.fit(corpus, iters=n_iterations))
    return seconds, in_our_order(model.topic_word, model.vocabulary)
