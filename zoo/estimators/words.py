"""Methods for estimators whose components are distributions over words. Each takes those that it can have."""

import warnings
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax
from sklearn.utils.validation import check_is_fitted

from inference.data import SparseRows
from zoo.basics.arguments import require_integer
from zoo.basics.numbers import RandomState, generator_for, threads
from zoo.data.tables.checks import refuse_cells
from zoo.data.tables.conversion import to_numpy
from zoo.data.tables.encoding import Data
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.memberships import MembershipEstimator
from zoo.modelling.folding import query_scores

ROUNDING = 1e-5  # of a ratio of probabilities, in float32


class Evidence(NamedTuple):
    log_evidence: float  # in nats
    standard_error: float  # by the jackknife, over the runs
    effective_runs: float  # near 1, one run outweighs the others, and the estimate is likely too low


@runtime_checkable
class HasTopics(Protocol):
    def top_words(self, n_words: int = 10) -> pd.DataFrame: ...


def top_words(self: AnyEstimator, n_words: int = 10) -> pd.DataFrame:
    """Components x ranks: each component's likeliest words."""
    check_is_fitted(self)
    require_integer("n_words", n_words)
    return _words_by(self.components_, self.encoding_.features, n_words)


def score_query(self: MembershipEstimator[SparseRows], queries: Data, X: Data) -> np.ndarray:
    """Queries x documents: the log-probability that a document would go on with the query's words.

    The scores are averaged over, word by word: each word of the query is predicted, and then added to
    the document's component counts.
    """
    asked, rows = whole_counts(self, queries, "A query must hold whole counts"), self.encode_rows(X)
    with threads(self.n_jobs):
        return to_numpy(query_scores(self.model_, self.fitted_parameters(), asked, rows))


def evidence(
    self: AnyEstimator, X: Data, *, n_runs: int = 10, n_steps: int = 1000, random_state: RandomState = None
) -> Evidence:
    """log p(X) with the loadings and the scores integrated out, to choose `n_components` by.

    It takes the priors from the fit, and anneals `n_runs` times through `n_steps` collapsed sweeps.
    """
    from inference.topics.evidence import annealed_log_weight

    require_integer("n_runs", n_runs, least=2)
    require_integer("n_steps", n_steps)
    exact = self.with_results({}, dtype="float64", device="cpu")
    rows, generator = whole_counts(exact, X, "The evidence needs whole counts"), generator_for(random_state)
    if not rows.n_values:
        raise ValueError("The data holds no counts: every cell is zero or missing.")
    topics, vocabulary = exact.fitted_parameters(), exact.corpus_.vocabulary(exact.gamma_)
    logs = np.array(
        [annealed_log_weight(rows, topics, vocabulary, n_steps, generator) for _ in range(n_runs)]
    )
    without_each = [logsumexp(np.delete(logs, run)) for run in range(n_runs)]
    error, effective = np.std(without_each) * (n_runs - 1) ** 0.5, 1 / (softmax(logs) ** 2).sum()
    if effective < 2:
        warnings.warn(
            "One run outweighs the others, so the evidence is likely too low; raise n_steps.", stacklevel=2
        )
    return Evidence(float(logsumexp(logs) - np.log(n_runs)), float(error), float(effective))


def whole_counts(estimator: AnyEstimator, X: Data, rule: str) -> SparseRows:
    """`encode_rows`, for a job that has no meaning for fractions."""
    matrix = estimator.encode_matrix(X)
    refuse_cells(matrix, estimator.encoding_.features, lambda x: x % 1 > 0, rule)
    return estimator.rows_of(matrix, np.ones(matrix.shape[0]))


def telling_words(components: np.ndarray, weights: np.ndarray, features: list[str]) -> pd.DataFrame:
    """Words by their term of the divergence from the corpus, which puts those of every topic last. A word
    that a component uses less than the corpus does is left out."""
    loadings = np.maximum(components.astype(float), 1e-300)
    lifts = np.log(loadings / (weights @ loadings))
    words, n_kept = _words_by(loadings * lifts, features, 10), (lifts > -ROUNDING).sum(axis=1)
    lines = [" ".join(row[:size]) for row, size in zip(words.to_numpy(), n_kept, strict=True)]
    return pd.DataFrame({"telling words": lines}, words.index)


def _words_by(scores: np.ndarray, features: list[str], n_words: int) -> pd.DataFrame:
    """Words whose scores differ only by rounding keep the vocabulary's order."""
    digits, exponents = np.frexp(scores.astype(float))
    words = np.array(features)[
        np.argsort(-np.ldexp(digits.round(10), exponents), axis=1, kind="stable")[:, :n_words]
    ]
    return pd.DataFrame(words, columns=range(1, words.shape[1] + 1)).rename_axis("component", columns="rank")
