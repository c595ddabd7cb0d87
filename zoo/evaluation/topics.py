"""How readable a model's topics are, and their export for pyLDAvis."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.basics.arguments import require_choice, require_integer
from zoo.data.tables.conversion import split_missing
from zoo.data.tables.encoding import Data, in_memory
from zoo.data.text.unknown import warning_once
from zoo.estimators.estimator import AnyEstimator
from zoo.estimators.words import HasTopics

EPSILON = 1e-12  # added to the share of the texts that hold both words, as gensim does


@warning_once(at_all=False)  # the reference texts need not hold the model's words
def coherence(model: AnyEstimator, X: Data, measure: str = "npmi", n_words: int = 10) -> pd.Series:
    """For each topic, how much its top words occur in the same reference texts X. Larger is better.

    "npmi" is the mean normalised pointwise mutual information of the pairs, and "umass" the mean
    log-probability of a word given a higher one. A pair with a word that no text has gets the worst value:
    -1, or log(1e-12).
    """
    require_choice("measure", measure, ("npmi", "umass"))
    require_integer("n_words", n_words, least=2)
    present, scores = (split_missing(model.encode_matrix(X))[0] > 0).astype(float).tocsc(), []
    for top in _top(model, n_words):
        together = (present[:, top].T @ present[:, top]).toarray() / present.shape[0]
        lower, higher = np.tril_indices(len(top), -1)
        both, first, second = (
            together[lower, higher] + EPSILON,
            together[higher, higher],
            together[lower, lower],
        )
        with np.errstate(divide="ignore"):
            values = (
                np.log(both / first) if measure == "umass" else np.log(both / first / second) / -np.log(both)
            )
        values = np.where((measure == "npmi") & (both > 1), 1, values)  # both words are in every text
        scores.append(
            np.where(first * second > 0, values, -1 if measure == "npmi" else np.log(EPSILON)).mean()
        )
    return pd.Series(scores, name=measure).rename_axis("component")


def topic_diversity(model: AnyEstimator, n_words: int = 25) -> float:
    """The share of all the topics' top words that are distinct: 1 if no two topics have one in common."""
    top = _top(model, n_words)
    return len(np.unique(top)) / top.size


@warning_once()
def to_pyldavis(model: AnyEstimator, X: Data) -> dict[str, Any]:
    """The arguments of `pyLDAvis.prepare`. The topics keep their order, but are numbered from 1.

    So pyLDAvis's topic 1 is the model's component 0. The viewer takes 0 to mean that none is selected.
    """
    _top(model, 1)
    X = in_memory(X)
    counts = split_missing(model.encode_matrix(X))[0][:, : model.components_.shape[1]]
    return {
        "topic_term_dists": model.components_ / model.components_.sum(axis=1, keepdims=True),
        "doc_topic_dists": model.predict_memberships(X),
        "doc_lengths": counts.sum(axis=1).A1,
        "vocab": model.encoding_.features,
        "term_frequency": counts.sum(axis=0).A1,
        "sort_topics": False,
        "start_index": 1,
    }


def _top(model: AnyEstimator, n_words: int) -> np.ndarray:
    if not isinstance(model, HasTopics):
        raise ValueError(f"{type(model).__name__} has no topics.")
    words = model.top_words(n_words).to_numpy()
    return pd.Index(model.encoding_.features).get_indexer(words.ravel()).reshape(words.shape)
