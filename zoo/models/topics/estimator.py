"""What a fitted topic model can tell its user."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted
from torch import Tensor

from inference.data import SparseRows
from inference.tensors import new_seed, nonzero
from inference.topics.kernel import Split
from zoo.data.checks import refuse_cells, require_integer
from zoo.data.conversion import sparse_rows, to_numpy, to_scipy
from zoo.models.topics.base import TopicBase

CHUNK_NUMBERS = 2**20  # documents x components that are folded in at a time


@dataclass(eq=False, repr=False)
class TopicModel(TransformerMixin, TopicBase):
    def transform(self, X: Any) -> np.ndarray:
        """Documents x components: the posterior mean of the scores."""
        prior = self._fitted().prior
        return to_numpy(torch.cat([prior.mean(counts, e) for _, counts, e in self._folded(self._data(X))]))

    def fit_transform(self, X: Any, y: Any = None, sample_weight: Any = None) -> np.ndarray:
        return self.fit(X, y, sample_weight).transform(X)

    def component_counts(self, X: Any) -> np.ndarray:
        """Documents x components: how many of a document's words each component is expected to have made."""
        return to_numpy(torch.cat([counts for _, counts, _ in self._folded(self._data(X))]))

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each document's shares of the components or, with `label_group`, the probability of each class."""
        scores = np.asarray(self.transform(X))
        shares = scores / scores.sum(axis=1, keepdims=True)
        return shares @ self.class_loadings_ if self.label_group else shares

    def score_samples(self, X: Any) -> np.ndarray:
        """A lower bound on each document's log-likelihood. To compare models, use `zoo.perplexity`."""
        topics, kernel = self._fitted(), self._kernel()
        return to_numpy(
            torch.cat([kernel.bounds(topics, chunk, c) for chunk, c, _ in self._folded(self._data(X))])
        )

    def score_query(self, queries: Any, X: Any) -> np.ndarray:
        """Queries x documents: the log-probability that a document would go on with the query's words.

        The scores are averaged over, word by word: each word of the query is predicted, and then added to
        the document's component counts.
        """
        topics, matrix = self._fitted(), self._matrix(queries)
        refuse_cells(matrix, self.encoding_.features, lambda x: x % 1 > 0, "A query must hold whole counts")
        tokens = self._rows(matrix, np.ones(matrix.shape[0])).tokens

        def score(words: Tensor, counts: Tensor, exposure: Tensor) -> Tensor:
            total = counts.new_zeros(len(counts))
            for word in words:
                joint = _shares(topics.prior.mean(counts, exposure)) * topics.loadings[:, word]
                total, counts = total + nonzero(joint.sum(1)).log(), counts + _shares(joint)
            return total

        each = tokens.column.split(tokens.offsets.diff().tolist())
        parts = [
            torch.stack([score(words, c, e) for words in each]) for _, c, e in self._folded(self._data(X))
        ]
        return to_numpy(torch.cat(parts, 1))

    def top_words(self, n_words: int = 10) -> pd.DataFrame:
        """Components x ranks: each component's likeliest words."""
        check_is_fitted(self)
        require_integer("n_words", n_words)
        return self._words_by(self.components_, n_words)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        return np.array([f"component_{k}" for k in range(len(self.weights_))], dtype=object)

    def _fitted(self) -> Any:
        check_is_fitted(self)
        return self._parameters()

    def _folded(self, data: SparseRows, share: float = 1.0) -> Iterator[tuple[SparseRows, Tensor, Tensor]]:
        """Each chunk with its component counts and exposure, when this `share` of the words is on show."""
        topics, prior = self._parameters(), self._loading_prior()
        for chunk in data.split(max(1, CHUNK_NUMBERS // len(topics.weights))):
            exposure = share * prior.exposure(chunk)
            with self._threads():
                counts = self._counts(chunk, topics, exposure)
            yield chunk, counts, exposure

    def _held_out(self, X: Any, generator: torch.Generator) -> tuple[float, float]:
        """Document completion: a coin decides whether each word is shown or has to be predicted."""
        matrix, topics = self._matrix(X), self._parameters()
        rule = "Held-out words are drawn from whole counts"
        refuse_cells(matrix, self.encoding_.features, lambda x: x % 1 > 0, rule)
        data = self._rows(matrix, np.ones(matrix.shape[0]))
        hidden = to_scipy(data)
        shown = hidden.copy()
        shown.data = (
            np.random.default_rng(new_seed(generator)).binomial(hidden.data.astype(np.int64), 0.5) * 1.0
        )
        hidden = hidden - shown
        shown.eliminate_zeros()
        shown, hidden = (sparse_rows(part, np.ones(len(data)), self._tensor) for part in (shown, hidden))
        folded = self._folded(replace(shown, missing=data.missing), share=0.5)
        shares = torch.cat([_shares(topics.prior.mean(counts, exposure)) for _, counts, exposure in folded])
        log_probabilities = Split.of(hidden, shares, topics.loadings.T).log_normalisers()
        return float(log_probabilities.sum(dtype=torch.float64)), float(
            hidden.values.sum(dtype=torch.float64)
        )

    def _words_by(self, scores: np.ndarray, n_words: int) -> pd.DataFrame:
        words = np.array(self.encoding_.features)[np.argsort(-scores, axis=1, kind="stable")[:, :n_words]]
        return pd.DataFrame(words, columns=range(1, words.shape[1] + 1)).rename_axis(
            "component", columns="rank"
        )

    def _describe(self) -> pd.DataFrame:
        """Words by their term of the divergence from the corpus, which puts those of every topic last."""
        loadings = np.maximum(self.components_.astype(float), 1e-300)
        words = self._words_by(loadings * np.log(loadings / (self.weights_ @ loadings)), 10)
        table = pd.DataFrame({"weight": self.weights_}, index=words.index)
        if self.label_group:
            table["class"] = self.classes_[self.class_loadings_.argmax(axis=1)]
        return table.assign(**{"telling words": words.agg(" ".join, axis=1)})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.positive_only = True
        tags.target_tags.required = bool(self.label_group)
        return tags


def _shares(scores: Tensor) -> Tensor:
    return scores / nonzero(scores.sum(1, keepdim=True))
